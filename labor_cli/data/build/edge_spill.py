"""The first pass over a table's edges or foreign keys, which keeps them on disk with a code for each id.

The vertices can be numbered only afterwards, as those without a table show in the edges alone. Memory grows
with the number of ids, and not of edges.
"""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from labor_cli.data import ids
from labor_cli.data.arrays import from_arrow
from labor_cli.data.build.keys import BLANK, UNKNOWN, IdSpace
from labor_cli.data.build.parts import EdgeChunk
from labor_cli.data.build.table_times import TableTimes
from labor_cli.data.npy import read_ahead
from labor_cli.data.read.sheets.cells import INTEGERS, NUMBERS, Columns, column_as_text
from labor_cli.data.read.sheets.sheet import Sheet
from labor_cli.data.read.table_rows import TableRows
from labor_cli.data.report import LoadReport
from labor_cli.data.tables import EDGES
from labor_cli.errors import InputError
from labor_cli.graph import Array, first_bad_weight

BATCH_IDS = 1 << 20


def _id_cells(block: Columns, space: IdSpace) -> Any:
    """Row by row: as integers where they all are, and else as text. An empty cell is null."""
    if (matrix := block.as_matrix(INTEGERS)) is not None:
        return pa.array(matrix.astype(np.int64, copy=False).ravel())
    if len(block.arrays) == 1 and block.arrays[0].type in INTEGERS:
        return block.arrays[0].cast(pa.int64())
    texts = replace(block, arrays=list(map(ids.in_hexadecimal, block.arrays))).as_cells().values
    if pc.min(pc.binary_length(texts)).as_py() == 0:
        texts = pc.if_else(pc.equal(texts, ""), None, texts)
    integers = None if ids.is_text(space.spellings) else ids.as_integers(texts)
    return texts if integers is None else integers


class _Block(NamedTuple):
    """The ids of each group of foreign keys; and other `arrays`, named as the fields of `EdgeChunk` are."""

    ids: list[Any]
    arrays: dict[str, Array]


class EdgeSpill:
    """`spaces` has an id space for each of the table's foreign keys. If both ends of its edges share one,
    their ids are met row by row.
    """

    def __init__(
        self, rows: TableRows, spaces: list[IdSpace], times: TableTimes, report: LoadReport, scratch: Path
    ) -> None:
        self.rows, self.spaces, self._times, self._report = rows, spaces, times, report
        self.length = 0
        self.rows_skipped = 0
        """Those at the top that turn out to be no edges."""
        self.unreadable_weight = ""
        self._relations: dict[str, int] = {}
        self._folder, self._batches = Path(tempfile.mkdtemp(dir=scratch)), 0
        self._are_edges = rows.table.rows == EDGES
        self._groups = [[at] for at in range(len(spaces))]
        """The foreign keys whose ids are read together."""
        if self._are_edges and spaces[0] is spaces[1]:
            self._groups = [[0, 1]]
        for blocks in read_ahead(self._read_batches()):
            self._write_batch(blocks)
            blocks.clear()
            pa.default_memory_pool().release_unused()
        for doubt in filter(None, (sheet.doubts.get("points") for sheet in rows.sheets)):
            report.refuse("weights", doubt)  # No other numbers have been read so far.

    def _weights_in(self, sheet: Sheet, block: Columns) -> Array:
        try:
            numbers = block.as_matrix(NUMBERS | {pa.bool_()})
            weights = np.ravel(sheet.reals(block.as_cells()) if numbers is None else numbers).astype(float)
        except InputError as error:
            self.unreadable_weight = self.unreadable_weight or str(error)
            self._report.refuse("weights", str(error))
            return np.ones(len(block))
        if (bad := first_bad_weight(weights)) is not None:
            fault = f"the weight {weights[bad]} is negative or not finite"
            self._report.refuse("weights", f"{block.where(bad)}: {fault}.")
        return weights

    def _relations_in(self, block: Columns) -> Array:
        words = column_as_text(block.arrays[0])
        if (blank := pc.index(words, "").as_py()) >= 0:
            raise InputError(f"{self.rows.where(block, blank)}: the relation is missing.")
        found, known = words.dictionary_encode(), self._relations
        numbers = [known.setdefault(name, len(known)) for name in found.dictionary.to_pylist()]
        return np.array(numbers, np.int32)[from_arrow(found.indices)]

    def _read_blocks(self) -> Iterator[_Block]:
        table = self.rows.table
        others = {"times": table.time, "weights": table.weight, "which": table.relation}
        others = {name: column for name, column in others.items() if column and self._are_edges}
        keys = [column for column, _ in table.foreign_keys]
        for sheet, block in self.rows.blocks([*keys, *others.values()]):
            arrays, own = {}, {name: block.columns([at]) for at, name in enumerate(others, len(self.spaces))}
            if "times" in own:
                arrays["times"] = self._times.in_block(self.rows, own["times"])
            if "weights" in own:
                arrays["weights"] = self._weights_in(sheet, own["weights"])
            if "which" in own:
                arrays["which"] = self._relations_in(own["which"])
            by_group = [_id_cells(block.columns(each), self.spaces[each[0]]) for each in self._groups]
            yield _Block(by_group, arrays)

    def _read_batches(self) -> Iterator[list[_Block]]:
        """Each batch goes over the known ids again, so batches grow with them and the time stays linear."""
        blocks, count = [], 0
        for block in self._read_blocks():
            blocks.append(block)
            count += sum(map(len, block.ids))
            if count >= max(BATCH_IDS, 5 * sum(len(each.spellings) for each in set(self.spaces)) // 4):
                yield blocks
                blocks, count = [], 0
        if blocks:
            yield blocks

    def _write_batch(self, blocks: list[_Block]) -> None:
        by_group = [
            self.spaces[group[0]].codes([block.ids[at] for block in blocks]).reshape(-1, len(group))
            for at, group in enumerate(self._groups)
        ]
        codes = by_group[0] if len(by_group) == 1 else np.hstack(by_group)
        if self._are_edges and codes.min() == BLANK:
            row, end = np.argwhere(codes == BLANK)[0]
            raise self._missing_end(self.length + row, end)
        arrays = {name: np.concatenate([block.arrays[name] for block in blocks]) for name in blocks[0].arrays}
        for name, values in (arrays | {"codes": codes.astype(np.int32, copy=False)}).items():
            np.save(self._folder / f"{self._batches}-{name}.npy", values)
        self.length, self._batches = self.length + len(codes), self._batches + 1

    def _missing_end(self, row: int, end: int) -> InputError:
        return InputError(f"{self.rows.where_is(row)}: the {('source', 'target')[end]} is missing.")

    def batches(self, name: str = "codes") -> Iterator[Array]:
        """Of weights; or of codes, with a column for each foreign key."""
        for at in range(self._batches):
            yield np.load(self._folder / f"{at}-{name}.npy")[0 if at else self.rows_skipped :]

    def pairs(self) -> Iterator[tuple[Array, Array]]:
        return ((codes[:, 0], codes[:, 1]) for codes in self.batches())

    def first_use(self, space: IdSpace, spelling: str) -> str:
        """The first row that has this id. Empty if there is none."""
        code, done = pc.index(space.spellings, spelling).as_py(), self.rows_skipped
        for codes in self.batches():
            if len(found := np.argwhere((codes == code) & [each is space for each in self.spaces])):
                return self.rows.where_is(done + found[0, 0])
            done += len(codes)
        return ""

    def references(self, at: int) -> Iterator[tuple[Array, Array]]:
        """For foreign key number `at`: the rows that fill it, and what their codes mean."""
        done = 0
        for codes in self.batches():
            meanings = self.spaces[at].meanings.take(codes[:, at])
            filled = np.flatnonzero(meanings != BLANK).astype(np.int32)
            yield filled + done, meanings[filled]
            done += len(codes)

    def check_keys(self) -> None:
        """Once all tables are read, stop at an id that names no vertex."""
        table = self.rows.table
        for at, ((column, _), space) in enumerate(zip(table.foreign_keys, self.spaces, strict=True)):
            done = skipped = 0
            for codes in self.batches() if space.meanings[:-1].min(initial=0) < 0 else ():
                meanings = space.meanings.take(codes[:, at])
                if self._are_edges and BLANK in meanings:
                    raise self._missing_end(done + int(np.argmax(meanings == BLANK)), at)
                if len(unknown := np.flatnonzero(meanings == UNKNOWN)) and not table.skip_unknown_keys:
                    where, key = self.rows.where_is(done + unknown[0]), space.spellings[codes[unknown[0], at]]
                    raise InputError(
                        f"{where}: {column!r} is {str(key)[:40]!r}, and no row of {space.title} has that "
                        "key. In a declared table, skip_unknown_keys = true leaves such edges out."
                    )
                done, skipped = done + len(codes), skipped + len(unknown)
            if skipped:
                rows = f"{skipped:,} rows of {table.name}"
                self._report.remark(f"{rows} have an unknown key in {column!r}, and give no edge there.")

    @property
    def relations(self) -> list[str]:
        """The names that a table of edges gives them."""
        return list(self._relations) or [self.rows.table.relation_name or self.rows.table.name]

    def chunks(self) -> Iterator[EdgeChunk]:
        """A table's edges, with their codes. This is the last pass, so it frees the disk as it goes."""
        for at in range(self._batches):
            arrays = {}
            for file in list(self._folder.glob(f"{at}-*")):
                arrays[file.stem.partition("-")[2]] = np.load(file)[0 if at else self.rows_skipped :]
                file.unlink()
            codes = arrays.pop("codes")
            yield EdgeChunk(codes[:, 0], codes[:, 1], **arrays)

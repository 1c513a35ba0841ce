"""The first pass over a table's edges or foreign keys, which keeps them on disk with a code for each id.

The vertices can be numbered only afterwards, as those without a table show in the edges alone. Memory grows
with the number of ids, and not of edges.
"""

import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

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


class EdgeSpill:
    """`spaces` has an id space for each of the table's foreign keys. If both ends of its edges share one,
    their ids are met row by row.
    """

    def __init__(
        self, rows: TableRows, spaces: list[IdSpace], times: TableTimes, report: LoadReport, scratch: Path
    ) -> None:
        self.rows, self.spaces, self._times, self._report = rows, spaces, times, report
        self.length, self.rows_skipped = 0, 0
        """The number of rows; and of those at the top that turn out to be no edges."""
        self.unreadable_weight = ""
        self._relations: dict[str, int] = {}
        self._folder, self._batches = Path(tempfile.mkdtemp(dir=scratch)), 0
        self._are_edges = rows.table.rows == EDGES
        self._groups = (
            [[0, 1]] if self._are_edges and spaces[0] is spaces[1] else [[at] for at in range(len(spaces))]
        )
        for blocks in read_ahead(self._read_batches()):
            self._write_batch(blocks)
            blocks.clear()
            pa.default_memory_pool().release_unused()
        self._review()

    def _weights_in(self, sheet: Sheet, block: Columns) -> Array:
        try:
            numbers = block.as_matrix(NUMBERS | {pa.bool_()})
            weights = (
                (sheet.reals(block.as_cells()) if numbers is None else numbers).ravel().astype(np.float64)
            )
        except InputError as error:
            self.unreadable_weight = self.unreadable_weight or str(error)
            self._report.refuse("weights", str(error))
            return np.ones(len(block))
        if (bad := first_bad_weight(weights)) is not None:
            self._report.refuse(
                "weights", f"{block.where(bad)}: the weight {weights[bad]} is negative or not finite."
            )
        return weights

    def _relations_in(self, block: Columns) -> Array:
        words = column_as_text(block.arrays[0])
        if (blank := pc.index(words, "").as_py()) >= 0:
            raise InputError(f"{self.rows.where(block, blank)}: the relation is missing.")
        found = words.dictionary_encode()
        numbers = [
            self._relations.setdefault(name, len(self._relations)) for name in found.dictionary.to_pylist()
        ]
        return np.array(numbers, np.int32)[from_arrow(found.indices)]

    def _read_batches(self) -> Iterator[list[dict[Any, Any]]]:
        """Of each block: the ids of each group by its number, and its other arrays by their names."""
        table, blocks, count = self.rows.table, list[dict[Any, Any]](), 0
        readers: dict[str, tuple[str, Callable[[Sheet, Columns], Array]]] = {
            "times": (table.time, lambda _, block: self._times.in_block(self.rows, block)),
            "weights": (table.weight, self._weights_in),
            "which": (table.relation, lambda _, block: self._relations_in(block)),
        }
        readers = {name: each for name, each in readers.items() if each[0] and self._are_edges}
        for sheet, block in self.rows.blocks(
            [column for column, _ in (*table.foreign_keys, *readers.values())]
        ):
            blocks.append(
                {
                    at: _id_cells(block.columns(group), self.spaces[group[0]])
                    for at, group in enumerate(self._groups)
                }
            )
            for at, (name, (_, read)) in enumerate(readers.items(), len(self.spaces)):
                blocks[-1][name] = read(sheet, block.columns([at]))
            # Each batch goes over the known ids again, so batches grow with them and the time stays linear.
            count += len(block) * len(self.spaces)
            if count >= max(BATCH_IDS, 5 * sum(len(each.spellings) for each in set(self.spaces)) // 4):
                yield blocks
                blocks, count = [], 0
        if blocks:
            yield blocks

    def _write_batch(self, blocks: list[dict[Any, Any]]) -> None:
        by_group = [
            self.spaces[group[0]].codes([block.pop(at) for block in blocks]).reshape(-1, len(group))
            for at, group in enumerate(self._groups)
        ]
        codes = by_group[0] if len(by_group) == 1 else np.hstack(by_group)
        if self._are_edges and codes.min() == BLANK:
            raise self._missing_end(*np.argwhere(codes == BLANK)[0] + [self.length, 0])
        others = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
        for name, values in (others | {"codes": codes.astype(np.int32, copy=False)}).items():
            np.save(self._folder / f"{self._batches}-{name}.npy", values)
        self.length, self._batches = self.length + len(codes), self._batches + 1

    def _missing_end(self, row: int, end: int) -> InputError:
        return InputError(f"{self.rows.where_is(row)}: the {('source', 'target')[end]} is missing.")

    def _review(self) -> None:
        """Of the table's numbers, only weights have been read so far."""
        for doubt in filter(None, (sheet.doubts.get("points") for sheet in self.rows.sheets)):
            self._report.refuse("weights", doubt)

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
                    raise InputError(
                        f"{self.rows.where_is(done + unknown[0])}: {column!r} is "
                        f"{str(space.spellings[codes[unknown[0], at]])[:40]!r}, and no row of {space.title} has "
                        "that key. In a declared table, skip_unknown_keys = true leaves such edges out."
                    )
                done, skipped = done + len(codes), skipped + len(unknown)
            if skipped:
                self._report.remark(
                    f"{skipped:,} rows of {table.name} have an unknown key in {column!r}, and give no edge there."
                )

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

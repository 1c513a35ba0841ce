"""From tables with keys to vertices and edges. The vertices are held in memory, and the edges stream."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from labor_cli.data import ids
from labor_cli.data.arrays import from_arrow
from labor_cli.data.assemble.classes import number_classes
from labor_cli.data.formats import splits
from labor_cli.data.formats.keyed_tables import stem_of
from labor_cli.data.formats.rows import VertexRows
from labor_cli.data.formats.tables.cells import NUMBERS, Columns, column_as_text
from labor_cli.data.formats.tables.sheets import Sheet
from labor_cli.data.options import NONE, ReadOptions
from labor_cli.data.report import LoadReport, some
from labor_cli.data.table_schema import EDGES, VERTICES, Table
from labor_cli.data.typed.encoding import encode
from labor_cli.data.typed.keys import BLANK, UNKNOWN, IdSpace, spellings_of
from labor_cli.data.typed.parts import EdgeChunk, TypedParts, VertexSet
from labor_cli.data.typed.roles import unused_columns
from labor_cli.data.typed.table_rows import TableRows
from labor_cli.data.typed.times import TimeColumn, common_clock
from labor_cli.data.vertices import Vertices
from labor_cli.data.vocabulary import PARTS
from labor_cli.errors import InputError
from labor_cli.graph import Array, offsets

BATCH_ROWS = 1 << 19
Describe = Callable[[dict[str, Vertices]], list[VertexSet]]
"""Gives a `VertexSet` for each type that has no table, from the vertices that the edges name."""


class _Spilled(NamedTuple):
    """A chunk of edges in a file, as codes in two id `spaces`. None stands for the table's own rows."""

    file: Path
    table: str
    names: list[str]
    spaces: tuple[str | None, str]


def _as_they_are(met: dict[str, Vertices]) -> list[VertexSet]:
    return [VertexSet(name, vertices.count, vertices.ids) for name, vertices in met.items()]


def _titles(columns: Sequence[str]) -> str:
    return some([f"column {name}" if name.isdecimal() else repr(name) for name in columns if name], 12)


class _Reader:
    def __init__(
        self, tables: list[TableRows], options: ReadOptions, report: LoadReport, scratch: Path
    ) -> None:
        self.tables, self.options, self.report, self.scratch = tables, options, report, scratch
        self.of_vertices = [rows for rows in tables if rows.table.rows == VERTICES]
        self.time_columns = {rows: self._time_column(rows) for rows in tables if rows.table.time}
        self.clock = common_clock(
            {f"the table {rows.table.name}": own for rows, own in self.time_columns.items()}
        )
        self.sets = {rows.table.name: self._vertex_set(rows) for rows in self.of_vertices if rows.sheets}
        self.spaces = {
            space: self._id_space(space)
            for space in dict.fromkeys(r.table.known_as for r in self.of_vertices)
        }
        self.spilled: list[_Spilled] = []
        self.skipped = Counter[tuple[str, str]]()
        """The unknown keys, by table and column."""

    def _time_column(self, rows: TableRows) -> TimeColumn:
        _, first = next(rows.blocks([rows.table.time]))
        return TimeColumn.of(first.arrays[0], rows.table.time_unit)

    def _times(self, rows: TableRows, block: Columns, column: int) -> Array:
        assert self.clock
        return self.time_columns[rows].read(
            block.arrays[column], self.clock, partial(rows.where, block), self._doubt
        )

    def _doubt(self, text: str) -> None:
        if not any("Unix times" in warning for warning in self.report.warnings):
            self.report.warn(text)

    def _keys(self, rows: TableRows) -> Any:
        spellings, filled = spellings_of(rows.column(rows.table.key))
        if not filled.all():
            raise InputError(f"{rows.where_is(int(filled.argmin()))}: the key {rows.table.key!r} is missing.")
        return ids.keys_of(spellings, f"the table {rows.table.name}")

    def _vertex_set(self, rows: TableRows) -> VertexSet:
        table = rows.table
        keys = self._keys(rows) if table.key else None
        count = sum(len(block) for _, block in rows.blocks(["1"])) if keys is None else len(keys)
        vertices = VertexSet(table.name, count, keys)
        if table.time:
            vertices.times = np.concatenate(
                [self._times(rows, block, 0) for _, block in rows.blocks([table.time])]
            )
        if table.features or table.categories:
            vertices.features = partial(encode, rows)
        if table.target:
            try:
                self._read_target(rows, vertices)
            except InputError as error:
                self.report.faults["labels"] = str(error)
        if self.options.split_from != NONE:
            self._read_split(rows, vertices)
        return vertices

    def _read_target(self, rows: TableRows, vertices: VertexSet) -> None:
        column, about = rows.column(rows.table.target), f"{rows.table.target!r} of {rows.table.name}"
        if column.type.num_fields:
            raise InputError(f"{about} holds lists, and a target must be one class or number.")
        values = from_arrow(column if column.type in NUMBERS else column_as_text(column))
        found = number_classes(values, [], about, self.options.unlabelled, insist=True)
        vertices.labels, vertices.targets, self.report.class_names = found.labels, found.targets, found.names
        self.report.used["labels"] = "; ".join(filter(None, [about, found.remark]))
        if found.warning:
            self.report.warn(found.warning)

    def _read_split(self, rows: TableRows, vertices: VertexSet) -> None:
        """From a column, or from files that are called train, val and test."""
        parts = {sheet: splits.part_named(stem_of(sheet.path)) for sheet in rows.sheets}
        if rows.table.split:
            about, words = (
                f"{rows.table.split!r} of {rows.table.name}",
                column_as_text(rows.column(rows.table.split)),
            )
            found = splits.from_words(VertexRows.of(about, about, from_arrow(words)))
            vertices.split = {part: np.flatnonzero(each.whole()) for part, each in found.items()}
            self.report.used["split"] = about
        elif len(parts) > 1 and all(parts.values()):
            blocks = rows.blocks(["1"])
            own = np.concatenate(
                [np.full(len(block), PARTS.index(parts[sheet] or "")) for sheet, block in blocks]
            )
            vertices.split = {part: np.flatnonzero(own == at) for at, part in enumerate(PARTS)}
            self.report.used["split"] = some([sheet.path.name for sheet in rows.sheets])

    def _members(self, space: str) -> list[TableRows]:
        return [rows for rows in self.of_vertices if rows.table.known_as == space]

    def _id_space(self, space: str) -> IdSpace:
        members = self._members(space)
        keys = [self.sets[rows.table.name].ids for rows in members if rows.table.key]
        starts = offsets(np.array(list(map(len, keys)), np.int64))

        def where(row: int) -> str:
            member = int(np.searchsorted(starts, row, "right")) - 1
            return members[member].where_is(row - starts[member])

        return IdSpace(pa.concat_arrays(ids.alike(*keys)), where) if keys else IdSpace()

    def _codes(self, rows: TableRows, block: Columns, at: int) -> Array:
        """Those of the table's foreign key number `at`, which is that column of the block too."""
        (column, space), table = rows.table.foreign_keys[at], rows.table
        codes = self.spaces[space].codes(block.arrays[at], f"the table {table.name}")
        if table.rows == EDGES and (codes == BLANK).any():
            row = int(np.argmax(codes == BLANK))
            raise InputError(f"{rows.where(block, row)}: the {('source', 'target')[at]} is missing.")
        if (codes == UNKNOWN).any():
            row, owners = (
                int(np.argmax(codes == UNKNOWN)),
                some([each.table.name for each in self._members(space)]),
            )
            fault = (
                f"{rows.where(block, row)}: {column!r} is {str(block.arrays[at][row])[:40]!r}, and no row of "
                f"{owners} has that key."
            )
            if not table.skip_unknown_keys:
                raise InputError(
                    f"{fault} To leave out such edges, declare the table with skip_unknown_keys = true."
                )
            self.skipped[table.name, column] += int(np.count_nonzero(codes == UNKNOWN))
        return codes

    def _spill(
        self, rows: TableRows, names: list[str], spaces: tuple[str | None, str], **arrays: Array
    ) -> None:
        is_edge = (arrays["sources"] >= 0) & (arrays["targets"] >= 0)
        file = self.scratch / f"typed-edges-{len(self.spilled)}.npz"
        np.savez(file, allow_pickle=False, **{name: values[is_edge] for name, values in arrays.items()})
        self.spilled.append(_Spilled(file, rows.table.name, names, spaces))

    def _batches(self, rows: TableRows, more: list[str]) -> Iterator[tuple[Sheet, Columns]]:
        """Each batch goes over the known ids again, so batches grow with them and the time stays linear."""
        columns, spaces = zip(*rows.table.foreign_keys, strict=True)
        return rows.batches(
            [*columns, *more], lambda: max(BATCH_ROWS, *(len(self.spaces[each]) for each in spaces))
        )

    def spill_foreign_keys(self, rows: TableRows) -> None:
        """Each is a relation, from a row to the one that it refers to. An empty cell gives no edge."""
        done = 0
        for _, block in self._batches(rows, []):
            own, done = np.arange(done, done + len(block), dtype=np.int32), done + len(block)
            for at, (column, space) in enumerate(rows.table.foreign_keys):
                self._spill(rows, [column], (None, space), sources=own, targets=self._codes(rows, block, at))

    def spill_edges(self, rows: TableRows) -> None:
        table = rows.table
        more = {key: name for key in ("time", "weight", "relation") if (name := getattr(table, key))}
        place = {key: 2 + at for at, key in enumerate(more)}
        for sheet, block in self._batches(rows, list(more.values())):
            arrays, names = (
                {"sources": self._codes(rows, block, 0), "targets": self._codes(rows, block, 1)},
                [table.relation_name or table.name],
            )
            if table.time:
                arrays["times"] = self._times(rows, block, place["time"])
            if table.weight:
                try:
                    arrays["weights"] = sheet.values(block.columns([place["weight"]])).ravel()
                except InputError as error:
                    self.report.refuse_weights(str(error))
            if table.relation:
                words = column_as_text(block.arrays[place["relation"]])
                if (blank := pc.index(words, "").as_py()) >= 0:
                    raise InputError(f"{rows.where(block, blank)}: the relation is missing.")
                encoded = words.dictionary_encode()
                arrays["which"], names = from_arrow(encoded.indices), encoded.dictionary.to_pylist()
            self._spill(rows, names, (table.foreign_keys[0][1], table.foreign_keys[1][1]), **arrays)

    def number_vertices(self, describe: Describe) -> tuple[list[VertexSet], Iterator[EdgeChunk]]:
        """Only now is it known how many vertices the types without a table have."""
        met = {
            r.table.name: self.spaces[r.table.known_as].met(r.table.name)
            for r in self.of_vertices
            if not r.sheets
        }
        self.sets |= {each.name: each for each in describe({name: own for name, (own, _) in met.items()})}
        sets = [self.sets[rows.table.name] for rows in self.of_vertices]
        first = dict(
            zip((each.name for each in sets), offsets(np.array([each.count for each in sets])), strict=False)
        )

        def vertex_of_code(name: str) -> Array:
            own = self.sets[name]
            return first[name] + (
                Vertices(own.count, own.ids).find(met[name][1])
                if name in met and own.count
                else np.arange(own.count)
            )

        by_space = {
            space: np.concatenate([vertex_of_code(rows.table.name) for rows in self._members(space)]).astype(
                np.int32
            )
            for space in self.spaces
        }
        return sets, self._chunks(by_space, first)

    def _chunks(self, by_space: dict[str, Array], first: dict[str, int]) -> Iterator[EdgeChunk]:
        for file, table, names, (source, target) in self.spilled:
            with np.load(file) as stored:
                arrays = dict(stored)
            file.unlink()
            sources = (
                first[table] + arrays["sources"]
                if source is None
                else by_space[source].take(arrays["sources"])
            )
            targets, which = by_space[target].take(arrays["targets"]), arrays.get("which", 0)
            yield EdgeChunk(names, which, sources, targets, arrays.get("weights"), arrays.get("times"))

    def write_report(self) -> None:
        def listed(columns_of: Callable[[Table], Sequence[str]]) -> str:
            found = {rows.table.name: _titles(columns_of(rows.table)) for rows in self.tables}
            return "; ".join(f"{name} ({titles})" for name, titles in found.items() if titles)

        used = {
            "edges": listed(lambda table: [*(column for column, _ in table.foreign_keys), table.relation]),
            "weights": listed(lambda table: [table.weight]),
            "times": listed(lambda table: [table.time]),
            "vertices": listed(lambda table: [table.key]),
            "features": listed(lambda table: table.features + table.categories),
        }
        self.report.used = {role: text for role, text in used.items() if text} | self.report.used
        for rows in self.tables:
            if unused := unused_columns(rows):
                self.report.unused.append(f"{_titles(unused)} in {rows.table.name}")
            for sheet in rows.sheets:
                for doubt in [
                    *sheet.warnings.values(),
                    *([sheet.about_hidden("a row")] if sheet.hidden else []),
                ]:
                    self.report.warn(doubt)
        for (name, column), count in self.skipped.items():
            self.report.warn(
                f"{count:,} rows of {name} have an unknown key in {column!r}, and give no edge there."
            )


def from_tables(
    where: str,
    tables: list[TableRows],
    options: ReadOptions,
    report: LoadReport,
    scratch: Path,
    describe: Describe = _as_they_are,
) -> TypedParts:
    for rows in tables:
        rows.check_columns()
    reader = _Reader(tables, options, report, scratch)
    for rows in tables:
        if rows.table.rows == EDGES:
            reader.spill_edges(rows)
        elif rows.table.foreign_keys:
            reader.spill_foreign_keys(rows)
    reader.write_report()
    encodes = any(rows.table.features or rows.table.categories for rows in tables)
    return TypedParts(where, report, *reader.number_vertices(describe), reader.clock, encodes=encodes)

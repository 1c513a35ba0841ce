"""Edge lists, in text or Parquet. One pass encodes the ids, and a second numbers them."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from labor_cli.data.account import some
from labor_cli.data.join import ids
from labor_cli.data.join.join import Join
from labor_cli.data.join.vertices import Vertices
from labor_cli.data.readers.count_line import vertices_of_count_line
from labor_cli.data.readers.edge_columns import (
    TRIPLES,
    declares_undirected,
    edge_columns,
    holds_times,
    holds_triples,
    is_edge_header,
)
from labor_cli.data.readers.edge_spill import EdgeSpill
from labor_cli.data.readers.lines import mask
from labor_cli.data.readers.sheets import Sheet, open_sheet
from labor_cli.data.readers.text_rules import is_number
from labor_cli.data.readers.vertex_kinds import warn_of_two_kinds
from labor_cli.data.sniff import head_of
from labor_cli.data.sources import Source
from labor_cli.data.writer import DatasetWriter
from labor_cli.errors import InputError
from labor_cli.graph import first_bad_weight

_MARKED_SECOND_ID = re.compile(r'"?[#%]?[^\W\d][^,;|\s]*+[,;|\t ]++"?[#%]\w[^,;|\s]*+([,;|\t]|( [\d.]+)?$)')


def _without_weights(sheet: Sheet, columns: list[int]) -> str:
    way_out = f"To ignore the weights, pass --columns {columns[0] + 1},{columns[1] + 1}."
    if columns == [0, 1, 2] and not any(map(is_number, sheet.sample_of(1) + sheet.sample_of(2))):
        way_out += " If the rows are triples of a head, a relation and a tail, pass --columns 1,3."
    return way_out


def _spill(sheet: Sheet, columns: list[int], writer: DatasetWriter) -> EdgeSpill:
    spill = EdgeSpill(writer.scratch)
    for cells in sheet.blocks(columns):
        ends, weights = cells.columns([0, 1]).values, None
        if (empty := pc.index(ends, "").as_py()) >= 0:
            raise InputError(f"{cells.where(empty // 2)}: the {('source', 'target')[empty % 2]} is missing.")
        if len(columns) == 3:
            try:
                weights = sheet.reals(cells.column(2)).ravel()
            except InputError as error:
                raise InputError(f"{error} {_without_weights(sheet, columns)}") from error
            if (bad := first_bad_weight(weights)) is not None:
                writer.refuse_weights(
                    f"{cells.where(bad)}: the weight {weights[bad]} is negative or not finite."
                )
        spill.add(ends, weights)
    spill.flush()
    return spill


def _first_use(sheet: Sheet, columns: list[int], spelling: str) -> str:
    for cells in sheet.blocks(columns[:2]):
        if (at := pc.index(cells.values, spelling).as_py()) >= 0:
            return cells.where(at // 2)
    return str(sheet.path)


def _ids_of(sheet: Sheet, columns: list[int], spill: EdgeSpill, strict: bool) -> Any:
    try:
        return ids.canonical(spill.spellings, strict)
    except ids.DoubtfulId as doubt:
        way_out = f" To keep it as it is, pass --columns {columns[0] + 1},{columns[1] + 1}."
        raise InputError(
            f"{_first_use(sheet, columns, doubt.spelling)}: the id {doubt.spelling[:40]!r} {doubt.reason}."
            + ("" if "floating" in doubt.reason else way_out)
        ) from None


def _recurring(spill: EdgeSpill) -> list[bool]:
    """For each id of the first row, whether a different row has it too."""
    found = np.zeros(2, bool)
    for at, (codes, _) in enumerate(spill.batches()):
        pairs = codes.reshape(-1, 2)
        if at == 0:
            first = pairs[0]
        others = pairs[(pairs[:, 0] != first[0]) | (pairs[:, 1] != first[1])]
        found |= [(others == code).any() for code in first]
        if found.all():
            break
    return found.tolist()


def _check_text_ids(sheet: Sheet, columns: list[int], spill: EdgeSpill) -> None:
    """Among names, neither an unknown header nor a commented row can be told from an edge."""
    if sheet.hidden:
        raise InputError(sheet.about_hidden("an edge"))
    first = [sheet.sample[0][column] for column in columns[:2]]
    if sheet.header or any(any(map(str.isdigit, name)) for name in first) or len(spill.spellings) <= 2:
        return
    if not any(_recurring(spill)):
        raise InputError(
            f"{sheet.path}: the first row, {first[0]!r} and {first[1]!r}, may be a header or an edge. Pass "
            f"--columns {first[0]},{first[1]} for a header, or --columns 1,2 for an edge."
        )


def _may_have_pandas_header(sheet: Sheet, spill: EdgeSpill, keys: Any) -> bool:
    """A first row of 0,1 is most often an edge. Not so if the other ids are far from those, or are names."""
    first, *rest = sheet.sample
    if sheet.header or not rest or first != [str(column) for column in range(sheet.width)]:
        return False
    if sheet.width == 3 and all("." in row[2] for row in rest):
        return True
    has_next = not ids.is_text(keys) and (mask(keys) == 2).any()
    return not has_next and len(keys) > 3 and not _recurring(spill)[0]


def _doubts(sheet: Sheet, columns: list[int], spill: EdgeSpill, keys: Any) -> Iterator[str]:
    """The other readings that the rows suggest."""
    yield from sheet.warnings.values()
    if sheet.hidden and ids.is_text(keys):
        yield sheet.about_hidden("an edge")
    if _may_have_pandas_header(sheet, spill, keys):
        yield (
            f"The first row of {sheet.path}, {','.join(sheet.sample[0])}, is taken for an edge. If it is the "
            "header that pandas gives to unnamed columns, remove it, or name the columns source and target."
        )
    if len(columns) == 3 and holds_times(sheet, columns[2]):
        yield (
            f"{sheet.title(columns[2]).capitalize()} of {sheet.path} seems to hold times, and is taken for "
            f"the weights. labor does not sample by time. {_without_weights(sheet, columns)}"
        )


def _account_for(sheet: Sheet, columns: list[int], writer: DatasetWriter) -> None:
    roles = zip(("source", "target", "weight"), map(sheet.title, columns), strict=False)
    writer.account.read_as.append(sheet.description)
    writer.account.used["edges"] = f"{sheet.path.name} ({', '.join(map(' '.join, roles))})"
    if unused := [sheet.title(column) for column in range(sheet.width) if column not in columns]:
        writer.account.unused.append(f"{some(unused)} in {sheet.path.name}")


def add_edge_sheet(sheet: Sheet, wanted: Sequence[str], writer: DatasetWriter, join: Join) -> None:
    """Unless the columns are `wanted` by name or number, whatever is in doubt is refused."""
    columns = edge_columns(sheet, tuple(wanted))
    _account_for(sheet, columns, writer)
    join.edge_columns = sheet.names
    if declares_undirected(sheet):
        writer.declare_undirected()
    spill = _spill(sheet, columns, writer)
    keys = _ids_of(sheet, columns, spill, strict=not wanted)
    if not wanted and not all(is_number(row[column]) for row in sheet.sample for column in columns[:2]):
        _check_text_ids(sheet, columns, spill)
    counted = None if wanted else vertices_of_count_line(sheet, spill, keys, writer.account)
    vertex = join.settle(counted or Vertices.named(keys, complete=False)).find(keys).astype(np.int32)
    pa.default_memory_pool().release_unused()
    for at, (codes, weights) in enumerate(spill.batches()):
        skip = 1 if counted and at == 0 else 0
        ends, weights = vertex[codes[2 * skip :]], None if weights is None else weights[skip:]
        writer.add_edges(ends[0::2], ends[1::2], weights, f"{sheet.path}, edge")
    for doubt in _doubts(sheet, columns, spill, keys):
        writer.account.warn(doubt)
    spill.discard()
    if not wanted and len(columns) == 3 and holds_triples(sheet) and not sheet.header:
        writer.account.warn(f"Column 3 is taken for the weights, but {sheet.path} {TRIPLES}")
    else:
        names = [sheet.names[column] for column in columns[:2]] if sheet.header else []
        warn_of_two_kinds(sheet.path, names, join.vertices, writer)


def _has_marked_ids(path: Path) -> bool:
    """Whether an early line has a hashtag or the like as its second id, where no comment can begin."""
    lines = head_of(path).content.replace(b"\0", b"").decode(errors="replace").splitlines()
    mostly_numbers = 2 * sum(line.lstrip('" ')[:1].isdigit() for line in lines) > len(lines)
    return not mostly_numbers and any(map(_MARKED_SECOND_ID.match, lines))


def open_edge_sheet(path: Path, wanted: Sequence[str]) -> Sheet:
    names = {word.lower() for word in wanted if not word.isdecimal()}

    def is_header(row: list[str]) -> bool:
        return is_edge_header(row) or (bool(names) and names <= {cell.lower() for cell in row})

    return open_sheet(path, is_header, least=2, marked_ids=_has_marked_ids(path))


def read(source: Source, writer: DatasetWriter, join: Join) -> None:
    wanted = source.options.columns
    sheet = open_edge_sheet(source.files["edges"], wanted)
    if not wanted and sheet.is_ragged:
        raise InputError(
            f"{sheet.path} has lines of many lengths, so it is no edge list. If each line is a vertex and "
            "its neighbours, pass --read-as adjacency-list or --read-as directed-adjacency-list."
        )
    add_edge_sheet(sheet, wanted, writer, join)
    is_one_to_one = writer.is_source.sum() == writer.is_target.sum() == writer.edges_read
    if source.rivals and is_one_to_one and writer.num_vertices > 1.5 * writer.edges_read > 3:
        writer.account.warn(f"No id repeats in {sheet.path}, as in a table of codes. {source.other_choices}")

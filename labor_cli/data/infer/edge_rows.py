"""The schema of an edge list, and what its rows put in doubt. The first may be a header, or counts."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from labor_cli.data import ids
from labor_cli.data.arrays import from_arrow
from labor_cli.data.formats.tables.sheets import Sheet
from labor_cli.data.formats.tables.text_rules import is_number
from labor_cli.data.infer.edge_columns import (
    TRIPLES,
    declares_undirected,
    doubt_about_times,
    edge_columns,
    holds_triples,
)
from labor_cli.data.report import LoadReport, some
from labor_cli.data.schema import EdgeSchema
from labor_cli.data.schema.edge_spill import EdgeSpill
from labor_cli.data.schema.tables import Tables
from labor_cli.data.vocabulary import is_edge_header
from labor_cli.errors import InputError

_FEW_EDGES = 5
"""Among fewer, a first edge often has the look of counts by chance."""
_FEW_IDS = 10
_HEADER_WORDS = ["source", "src", "from", "start", "target", "tgt", "dst", "dest", "to", "end"]


def _counts(row: list[str]) -> tuple[int, int] | None:
    """`n m`, or `n n m` as in Matrix Market."""
    are_whole = all(cell.isdecimal() and len(cell) < 19 for cell in row)
    if are_whole and (len(row) == 2 or row[:1] * 2 == row[:-1]):
        return int(row[0]), int(row[-1])
    return None


def _with_count_line(schema: EdgeSchema, spill: EdgeSpill, report: LoadReport) -> EdgeSchema:
    """The first line may give the numbers of vertices and edges."""
    sheet, keys = spill.sheet, spill.ids()
    counts, rest = _counts(sheet.sample[0]), spill.edges - 1
    if sheet.header or not counts or ids.is_text(keys) or not rest or rest not in (counts[1], 2 * counts[1]):
        return schema
    (n, m), is_used = counts, spill.used_below_first_row()
    used = from_arrow(keys)[is_used]
    first = next((first for first in (0, 1) if first <= used.min() and used.max() < first + n), None)
    if first is None and len(used) != n:
        return schema
    if rest < _FEW_EDGES and is_used[:2].any():
        return schema
    if is_used.all():
        raise InputError(
            f"{sheet.path}, line {sheet.first_line}: {n} and {m} may be the numbers of vertices and edges, "
            "or an edge. Put # before the line if they are counts, or pass --columns 1,2 if they are an edge."
        )
    report.warn(
        f"The first line of {sheet.path} is taken for its counts, {n:,} vertices and {m:,} edges. If it is "
        "an edge, pass --columns 1,2."
    )
    if first is None or (used.min() > 0 and used.max() < n):  # The ids of those without edges are unknown.
        return replace(schema, count_line=True)
    return replace(schema, count_line=True, vertices=n, first_id=first)


def _recurring(spill: EdgeSpill) -> list[bool]:
    """For each id of the first row, whether a different row has it too."""
    found = np.zeros(2, bool)
    for at, codes in enumerate(spill.batches()):
        pairs = codes.reshape(-1, 2)
        if at == 0:
            first = pairs[0]
        others = pairs[(pairs[:, 0] != first[0]) | (pairs[:, 1] != first[1])]
        found |= [(others == code).any() for code in first]
        if found.all():
            break
    return found.tolist()


def _check_text_ids(spill: EdgeSpill) -> None:
    """Among names, neither an unknown header nor a commented row can be told from an edge."""
    sheet, columns = spill.sheet, spill.columns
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
    """A first row of 0,1 is most often an edge. Not so if the other ids are far from those, or are names.

    Nor if 0 is the one id that has a single edge, as when the others count from 1.
    """
    first, *rest = sheet.sample
    if sheet.header or not rest or first != [str(column) for column in range(sheet.width)]:
        return False
    if sheet.width == 3 and all("." in row[2] for row in rest):
        return True
    if len(keys) <= 3 or _recurring(spill)[0]:
        return False
    if ids.is_text(keys) or not (from_arrow(keys) == 2).any():
        return True
    uses = sum(np.bincount(codes, minlength=len(keys)) for codes in spill.batches())
    return len(keys) > _FEW_IDS and bool(np.min(uses, where=np.arange(len(keys)) > 0, initial=2) > 1)


def _other_header(spill: EdgeSpill) -> list[str]:
    """Two ids, first met together, that could name the source and the target."""
    spellings = spill.spellings
    if not spill.sheet.header or not ids.is_text(spellings):
        return []
    for at in np.flatnonzero(from_arrow(pc.is_in(pc.ascii_lower(spellings), pa.array(_HEADER_WORDS)))):
        if is_edge_header(row := spellings[int(at) : int(at) + 2].to_pylist()):
            return list(row)
    return []


def _doubts(spill: EdgeSpill) -> Iterator[str]:
    """The other readings that the rows suggest."""
    sheet, columns, keys = spill.sheet, spill.columns, spill.ids()
    yield from sheet.warnings.values()
    if sheet.hidden and ids.is_text(keys):
        yield sheet.about_hidden("an edge")
    if _may_have_pandas_header(sheet, spill, keys):
        yield (
            f"The first row of {sheet.path}, {','.join(sheet.sample[0])}, is taken for an edge. If it is the "
            "header that pandas gives to unnamed columns, remove it, or name the columns source and target."
        )
    if not sheet.warnings.get("other header") and (row := _other_header(spill)):
        yield f"{','.join(row)} in {sheet.path} is taken for an edge. If it is a second header, remove it."
    if len(columns) == 3:
        yield from doubt_about_times(sheet, columns)


def guess_edge_table(sheet: Sheet, wanted: tuple[str, ...], tables: Tables) -> EdgeSchema:
    """Unless the columns are `wanted` by name or number, whatever is in doubt is refused."""
    columns, report = edge_columns(sheet, wanted), tables.contents.report
    roles = zip(("source", "target", "weight"), map(sheet.title, columns), strict=False)
    report.read_as.append(sheet.description)
    report.used["edges"] = f"{sheet.path.name} ({', '.join(map(' '.join, roles))})"
    if unused := [sheet.title(column) for column in range(sheet.width) if column not in columns]:
        report.unused.append(f"{some(unused)} in {sheet.path.name}")
    weights = columns[2] if len(columns) == 3 else None
    schema = EdgeSchema(tuple(columns[:2]), weights, undirected=declares_undirected(sheet))
    spill = tables.spill(schema)
    try:
        spill.ids(strict=not wanted)
    except InputError as error:
        if wanted or not holds_triples(sheet):
            raise
        raise InputError(f"{sheet.path} {TRIPLES}") from error
    if not wanted:
        if not all(is_number(row[column]) for row in sheet.sample for column in columns[:2]):
            _check_text_ids(spill)
        schema = _with_count_line(schema, spill, report)
    for doubt in _doubts(spill):
        report.warn(doubt)
    return schema

"""One list of edges with the files beside it. Every check runs, whether or not it has types and times."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from labor_cli.data.arrays import from_arrow, whole_numbers
from labor_cli.data.build.edge_spill import EdgeSpill
from labor_cli.data.build.keys import IdCheck, IdSpace
from labor_cli.data.build.parts import EdgeChunk, EdgeList, Parts, VertexSet
from labor_cli.data.build.table_times import TableTimes
from labor_cli.data.infer.arrays import ArrayGuesser
from labor_cli.data.infer.edge_arrays import guess_edge_arrays, time_keys
from labor_cli.data.infer.edge_columns import EdgeColumns, declares_undirected, edge_columns
from labor_cli.data.infer.edge_kinds import Ends, two_kinds
from labor_cli.data.infer.edge_rows import EdgeRows
from labor_cli.data.infer.edge_times import may_hold_times
from labor_cli.data.infer.guess import guess_vertex_data
from labor_cli.data.infer.guesser import Guesser
from labor_cli.data.infer.sheets import SheetGuesser
from labor_cli.data.infer.two_types import describe_two_types
from labor_cli.data.options import ReadOptions
from labor_cli.data.read.arrays.bundles import Bundle
from labor_cli.data.read.contents import Contents, Edges, Source, VertexTable
from labor_cli.data.read.sheets.sheet import Sheet
from labor_cli.data.read.table_rows import TableRows
from labor_cli.data.report import LoadReport, some
from labor_cli.data.vertices import Vertices
from labor_cli.data.vocabulary import PARTS, is_time_name
from labor_cli.errors import InputError
from labor_cli.graph import Array, check_ids
from labor_cli.graph_types import PLAIN, Clock


class _Reading(NamedTuple):
    """`types` are those of the sources and the targets, if they have any."""

    edges: Edges
    types: list[str]
    check: IdCheck
    clock: Clock | None = None
    arrays: Bundle | None = None
    """The other arrays of its file."""


def _doubt_times(sheet: Sheet, columns: EdgeColumns, options: ReadOptions, report: LoadReport) -> None:
    """A column of times may be unread, or be taken for the weights."""
    others = [at for at in range(sheet.width) if at not in (columns.source, columns.target, columns.relation)]
    for column in [] if options.time_column else [at for at in others if may_hold_times(sheet, at)]:
        what, way_in = f"{sheet.title(column)} of {sheet.path}", f"pass --time-column {column + 1}"
        report.refuse_unread_times(what, way_in)
        if column == columns.weight and not options.columns:
            report.refuse(
                "weights",
                f"{what} seems to hold times. If it does, {way_in}. If they are weights, pass --time-column "
                "none.",
            )


def _describe(sheet: Sheet, columns: EdgeColumns, report: LoadReport) -> None:
    report.read_as.append(sheet.description + ("" if columns.relation is None else ", as triples"))
    roles = (f"{role} {sheet.title(column)}" for role, column in columns.by_role.items() if role != "time")
    report.used["edges"] = f"{sheet.path.name} ({', '.join(roles)})"
    if columns.time is not None:
        report.used["times"] = f"{sheet.path.name} ({sheet.title(columns.time)})"
    if unused := [sheet.title(column) for column in range(sheet.width) if column not in columns]:
        report.unused.append(f"{some(unused)} in {sheet.path.name}")


def _in_table(sheet: Sheet, source: Source, contents: Contents) -> _Reading:
    """Unless the user or the format names the columns, whatever is in doubt about them is refused."""
    options, report, types = source.options, contents.report, source.options.end_types
    columns, is_named = edge_columns(sheet, contents, options), bool(options.columns or contents.edge_columns)
    rows = TableRows(columns.as_table(sheet), [sheet])
    times, space = TableTimes([rows], options.time_unit, report), IdSpace(sheet.path.name)
    spill = EdgeSpill(rows, [space, space], times, report, source.scratch)
    way_out = "" if is_named else f"To keep it as it is, pass {columns.option}."
    check = IdCheck(partial(spill.first_use, space), way_out)
    # Two types need not spell their ids alike, so theirs are judged later, type by type.
    listed = EdgeRows(sheet, columns, spill, check if len(set(types)) < 2 else check._replace(way_out=""))
    sheet.review(report, "an edge")
    listed.check_titles()
    stated = None
    if not is_named:
        listed.check_rows()
        stated = listed.skip_count_line(not types and columns.time is columns.relation is None, report)
    ends = Ends(spill.pairs, len(listed.keys), listed.keys)
    if not is_named:
        listed.check_third_column(ends)
        listed.check_order_of_triples(ends)
    is_one_to_one = ends.is_source.sum() == ends.is_target.sum() == ends.edges
    if source.rivals and is_one_to_one and len(listed.keys) > 1.5 * ends.edges > 3:
        raise InputError(f"no id repeats in {sheet.path}, as in a table of codes.")
    if not (options.vertex_types or contents.edge_columns):
        is_declared = any(re.match(r"%\s*bip\b", line) for line in sheet.comments)
        types = two_kinds(ends, sheet.path, report, [sheet.names[at] for at in columns[:2]], is_declared)
    _doubt_times(sheet, columns, options, report)
    _describe(sheet, columns, report)
    named = listed.keys.filter(ends.is_source | ends.is_target) if spill.rows_skipped else listed.keys
    edges = Edges(
        stated or Vertices.named(named, complete=False),
        spill.chunks(),
        f"{sheet.path}, edge",
        space.spellings if len(set(types)) == 2 else listed.keys,
        undirected=declares_undirected(sheet),
        pairs=spill.pairs,
        relations=spill.relations,
    )
    if not types and columns.relation is not None:
        types = ["entity"] * 2
    return _Reading(edges, types, check, times.clock)


def _in_other_form(given: Edges | Bundle, source: Source, contents: Contents) -> _Reading:
    options, report = source.options, contents.report
    edges, arrays = (given, None) if isinstance(given, Edges) else guess_edge_arrays(given, contents, source)
    if options.has_times:
        raise InputError(
            f"{source.path} is read without times. Only an edge list, or a graph of PyG or DGL, takes "
            "--time-column."
        )
    if options.end_types and edges.vertices.complete:
        raise InputError(f"--vertex-types does not apply to {source.path}, which states its vertices.")
    if not options.vertex_types and not edges.vertices.complete:
        two_kinds(Ends(edges.ends, edges.vertices.count, edges.ids), source.path, report)
    unread = edges.attributes if isinstance(given, Edges) else time_keys(given, edges.count)
    for name in [] if options.time_column else filter(is_time_name, unread):
        way_in = f"pass --time-column {name} (for PyG and DGL; else save the edges as a table)"
        report.refuse_unread_times(f"{name!r} of {source.path}", way_in)
    report.used.setdefault("edges", source.path.name)
    return _Reading(edges, options.end_types, IdCheck(lambda _: str(source.path)), arrays=arrays)


def _in_order_of_use(edges: Edges, end: int) -> Array:
    if end == 0 and edges.listed_sources is not None:
        return edges.listed_sources
    is_met, found = np.zeros(len(edges.ids or ()) or edges.vertices.count, bool), []
    for chunk in edges.ends():
        found.append(from_arrow(pc.unique(pa.array(chunk[end][~is_met[chunk[end]]]))))
        is_met[found[-1]] = True
    return np.concatenate(found)


def _checked(chunks: Iterable[EdgeChunk], count: int, where: str) -> Iterator[EdgeChunk]:
    for chunk in chunks:
        sources, targets = (check_ids(whole_numbers(ends, where), count, where) for ends in chunk[:2])
        yield chunk._replace(sources=sources, targets=targets)


def _sets_and_edges(found: _Reading) -> tuple[list[VertexSet], EdgeList]:
    """Two types need not spell their ids alike."""
    edges, types, check = found.edges, found.types or [PLAIN.source] * 2, found.check
    chunks: Iterable[EdgeChunk] = (EdgeChunk(*chunk) for chunk in edges.chunks)
    if types[0] == types[1]:
        sets = [VertexSet(types[0], edges.vertices, edges.ids)]
    else:
        spellings = pa.array(np.arange(edges.vertices.count)) if edges.ids is None else edges.ids
        sets = [
            check.vertex_set(name, spellings, _in_order_of_use(edges, end)) for end, name in enumerate(types)
        ]
    if edges.ids is None and types != [PLAIN.source] * 2:  # The writer checks those of a plain graph.
        chunks = _checked(chunks, edges.vertices.count, edges.where)
    return sets, EdgeList(types[:1], edges.relations, types[1:], chunks, edges.where, length=edges.count)


def _guessers_inside(path: Path, contents: Contents) -> Iterator[Guesser]:
    """For the tables of vertices that the graph's own file holds."""
    for table in contents.vertex_data:
        if isinstance(table, VertexTable):
            yield SheetGuesser(table.path, table.open, ("nodes",), table.id_column, table.keys)
        else:
            yield Guesser(path, [role for role, read in table._asdict().items() if read], table)


def _describe_one_type(own: VertexSet, source: Source, contents: Contents, arrays: Bundle | None) -> None:
    inside = list(_guessers_inside(source.path, contents))
    if arrays is not None and own.vertices.ids is None:
        inside.append(ArrayGuesser(source.path, arrays, own=True))
    elif arrays is not None:  # One of them lists the ids, and the others follow that list.
        inside.append(ArrayGuesser(source.path, arrays, ("nodes",)))
        options = replace(source.options, row_order=source.options.row_order or "table")
        source = replace(source, options=options)
    guess_vertex_data(own, source, contents.report, inside)
    if not own.vertices.are_numbers:
        contents.report.read_as.append("ids numbered from 0 in sorted order")


def read_edge_list(source: Source, contents: Contents) -> tuple[Parts, Edges]:
    """The graph's parts; and its edges, which say whether they stand for both directions."""
    given, report = contents.edges, contents.report
    if isinstance(given, Sheet):
        found, source = _in_table(given, source, contents), replace(source, edge_columns=given.names)
    else:
        found = _in_other_form(given, source, contents)
    if found.edges.undirected:
        report.read_as.append("undirected, so each edge has both directions")
    if [*found.edges.relations] != [PLAIN.name]:  # A knowledge graph's valid.txt and test.txt list edges.
        others = [each for each in source.side_files if not set(each.roles) & set(PARTS)]
        report.unused_files += [each.path.name for each in source.side_files if each not in others]
        source = replace(source, side_files=others)
    sets, edges = _sets_and_edges(found)
    if len(sets) == 1:
        _describe_one_type(sets[0], source, contents, found.arrays)
    else:
        report.unused += [f"{some(list(found.arrays))} in {source.path.name}"] if found.arrays else []
        describe_two_types(sets, source, report)
    return Parts(str(source.path), report, sets, [edges], found.clock), found.edges

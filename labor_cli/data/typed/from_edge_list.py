"""One edge list with two types of vertex, with times, or with a relation in each row."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from labor_cli.data.formats.contents import Contents, Source
from labor_cli.data.formats.tables.sheets import Sheet
from labor_cli.data.infer.columns import select
from labor_cli.data.infer.edge_columns import (
    are_triples,
    column_called,
    declares_undirected,
    doubt_about_times,
    edge_columns,
)
from labor_cli.data.infer.edge_review import doubt_about_kinds, kinds_named
from labor_cli.data.options import WrongChoice
from labor_cli.data.report import LoadReport, some
from labor_cli.data.schema import EdgeSchema
from labor_cli.data.schema.tables import Tables
from labor_cli.data.store.writer import DatasetWriter
from labor_cli.data.table_schema import EDGES, Table, about_edge_column
from labor_cli.data.typed.beside import describe_types
from labor_cli.data.typed.from_tables import from_tables
from labor_cli.data.typed.parts import EdgeChunk, TypedParts
from labor_cli.data.typed.table_rows import TableRows
from labor_cli.data.vertices import EdgeEnds, Vertices
from labor_cli.data.vocabulary import (
    PARTS,
    SOURCE,
    TARGET,
    columns_named,
    is_index_name,
    noun_of,
    triple_columns,
    weight_columns,
)
from labor_cli.errors import InputError
from labor_cli.graph_types import PLAIN


def _merges_two_kinds(sheet: Sheet, source: Source, tables: Tables) -> bool:
    """Whether the header names two kinds, as `user_id,item_id` does, and some id is in both columns."""
    with suppress(InputError):
        first, second, *weight = edge_columns(sheet, source.options.columns)
        if not source.options.vertex_types and kinds_named(sheet.names[first], sheet.names[second]):
            spill = tables.spill(EdgeSchema((first, second), weight[0] if weight else None))
            is_source, is_target = np.zeros((2, len(spill.spellings)), bool)
            for codes in spill.batches():
                is_source[codes[0::2]] = is_target[codes[1::2]] = True
            return bool((is_source & is_target).any())
    return False


def _time_column(sheet: Sheet, source: Source) -> int | None:
    return column_called(sheet, source.options.time_column) if source.options.has_times else None


def _holds_triples(contents: Contents, sheet: Sheet, source: Source) -> bool:
    return contents.are_triples or (
        not source.options.columns and are_triples(sheet, _time_column(sheet, source))
    )


def has_types(source: Source, tables: Tables) -> bool:
    """Whether the user or the file says that its edge list has types or times."""
    sheet, options = tables.contents.edges, source.options
    if not isinstance(sheet, Sheet) or tables.contents.edge_columns:
        return False
    is_told = options.end_types or options.has_times or _holds_triples(tables.contents, sheet, source)
    return bool(is_told) or _merges_two_kinds(sheet, source, tables)


def _ends_by_header(sheet: Sheet, free: list[int], types: list[str]) -> list[int]:
    """The columns that are named after the types, or source and target; or else the only two that can be."""
    names, ends = sheet.names, [at for at in free if not is_index_name(sheet.names[at])]
    by_type = [[at for at in ends if noun_of(names[at]) == noun_of(name)] for name in types or ["", ""]]
    for sources, targets in (by_type, [columns_named(names, each) for each in (SOURCE, TARGET)]):
        if len(sources) == len(targets) == 1 and sources != targets:
            return sources + targets
    ends = [at for at in ends if at not in weight_columns(names)]
    if len(ends) == 2:
        is_swapped = by_type[0] != by_type[1] and (ends[1:] == by_type[0] or ends[:1] == by_type[1])
        return ends[::-1] if is_swapped else ends
    if len(ends) > 2 and not types and kinds_named(names[ends[0]], names[ends[1]]):
        return ends[:2]
    raise InputError(
        f"{sheet.path}: cannot tell the edges from the columns {some(names, 20)}. Choose the source, target "
        "and any weight with --columns, by name or by number from 1."
    )


def _columns(sheet: Sheet, source: Source, triples: bool) -> dict[str, int]:
    """By role: source, target, and any time, weight and relation."""
    options, time = source.options, _time_column(sheet, source)
    chosen = [at for at in range(sheet.width) if at != time]
    roles = ("source", "relation", "target") if triples else ("source", "target", "weight")
    if options.columns:
        chosen = [at for at in edge_columns(sheet, options.columns) if at != time]
    elif sheet.header and not triples:
        chosen = _ends_by_header(sheet, chosen, options.end_types) + weight_columns(sheet.names)[:1]
    elif named := triple_columns(sheet.names):
        chosen = named
    elif sheet.header or len(chosen) > len(roles):
        wanted = "the head, the relation and the tail" if triples else "the source, the target and any weight"
        raise InputError(f"cannot tell which columns of {sheet.path} are {wanted}. Name them in --columns.")
    needed = roles if triples else roles[:2]
    if len(chosen) < len(needed):
        raise InputError(f"{sheet.path} needs a column for each of {', '.join(needed)}, beside any time.")
    return dict(zip(roles, chosen, strict=False)) | ({} if time is None else {"time": time})


def _end_types(sheet: Sheet, source: Source, columns: dict[str, int], report: LoadReport) -> list[str]:
    names = [sheet.names[columns[end]] for end in ("source", "target")]
    if not source.options.vertex_types and (kinds := kinds_named(*names)):
        report.warn(
            f"{names[0]!r} and {names[1]!r} of {sheet.path} are taken for two types of vertex, each with its "
            f"own ids. To say so, pass --vertex-types {','.join(kinds)}; if they are one, --vertex-types "
            "none."
        )
        return kinds
    return source.options.end_types or ["entity" if "relation" in columns else PLAIN.source] * 2


def _doubts(sheet: Sheet, columns: dict[str, int]) -> Iterator[str]:
    ends = [columns["source"], columns["target"]]
    if "weight" in columns and "time" not in columns:
        yield from doubt_about_times(sheet, [*ends, columns["weight"]])
    first, later = [sheet.sample[0][at] for at in ends], {row[at] for row in sheet.sample[1:] for at in ends}
    could_be_names = not any(map(str.isdigit, "".join(first))) and later.isdisjoint(first)
    if could_be_names and not sheet.header and "time" not in columns:
        yield (
            f"The first row of {sheet.path} is taken for an edge. If it is a header, name the columns by it "
            "in --columns."
        )


def _watching_kinds(parts: TypedParts, names: list[str]) -> Iterator[EdgeChunk]:
    """The edges as they are. Once all have passed, it warns if their ends seem to be of two kinds."""
    (own,), count = parts.vertices, 0
    is_source, is_target = np.zeros((2, own.count), bool)
    for chunk in parts.edges:
        is_source[chunk.sources] = is_target[chunk.targets] = True
        count += len(chunk.sources)
        yield chunk
    for doubt in doubt_about_kinds(
        parts.where, names, EdgeEnds(Vertices(own.count, own.ids), is_source, is_target, count)
    ):
        parts.report.warn(doubt)


def from_edge_list(source: Source, contents: Contents, writer: DatasetWriter) -> TypedParts:
    sheet, report = contents.edges, contents.report
    assert isinstance(sheet, Sheet)
    for role, origin in source.origins.items():
        if not origin.files and not source.side_files and select(origin.words, sheet.names):
            raise WrongChoice(about_edge_column(role, origin.words, sheet.path))
    columns = _columns(sheet, source, triples := _holds_triples(contents, sheet, source))
    if triples:  # A knowledge graph's valid.txt and test.txt list edges, and not vertices.
        others = [each for each in source.side_files if not set(each.roles) & set(PARTS)]
        report.unused_files += [each.path.name for each in source.side_files if each not in others]
        source = replace(source, side_files=others)
    if declares_undirected(sheet):
        writer.preparation = replace(writer.preparation, add_reverse=True)
    types = _end_types(sheet, source, columns, report)
    words = {
        role: sheet.names[at] if sheet.names.count(sheet.names[at]) == 1 and sheet.names[at] else str(at + 1)
        for role, at in columns.items()
    }
    ends = ((words.pop("source"), types[0]), (words.pop("target"), types[1]))
    edges = Table(sheet.path.name, (sheet.path,), EDGES, foreign_keys=ends, relation_name=PLAIN.name, **words)  # type: ignore[arg-type]
    tables = [*(TableRows(Table(name)) for name in dict.fromkeys(types)), TableRows(edges, [sheet])]
    report.read_as.append(sheet.description + (", as triples" if triples else ""))
    for doubt in _doubts(sheet, columns):
        report.warn(doubt)
    describe = partial(describe_types, source, report)
    parts = from_tables(str(sheet.path), tables, source.options, report, source.scratch, describe)
    if source.options.vertex_types or len(parts.vertices) > 1:
        return parts
    return parts._replace(edges=_watching_kinds(parts, [name for name, _ in ends] if sheet.header else []))

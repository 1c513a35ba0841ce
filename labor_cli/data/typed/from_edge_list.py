"""One edge list with two types of vertex, with times, or with a relation in each row.

The files beside it are guessed at as for a plain graph.
"""

import tempfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from labor_cli.data.assemble import assemble
from labor_cli.data.formats.contents import Contents, Edges, Source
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
from labor_cli.data.infer.guess import Guess
from labor_cli.data.options import WrongChoice
from labor_cli.data.report import LoadReport, some
from labor_cli.data.schema import EdgeSchema
from labor_cli.data.schema.tables import Tables
from labor_cli.data.store.writer import DatasetWriter, Preparation
from labor_cli.data.table_schema import EDGES, Table, about_edge_column
from labor_cli.data.typed.from_tables import from_tables
from labor_cli.data.typed.parts import EdgeChunk, TypedParts, VertexSet
from labor_cli.data.typed.table_rows import TableRows
from labor_cli.data.vertices import EdgeEnds, Vertices
from labor_cli.data.vocabulary import (
    PARTS,
    SOURCE,
    TARGET,
    columns_named,
    is_index_name,
    plain,
    weight_columns,
)
from labor_cli.errors import InputError
from labor_cli.graph import Array
from labor_cli.graph_types import PLAIN

_ARRAYS_OF = {"features": ("features",), "labels": ("labels", "targets", "unlabelled"), "split": PARTS}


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


def _holds_triples(contents: Contents, sheet: Sheet, source: Source) -> bool:
    return contents.are_triples or (not source.options.columns and are_triples(sheet))


def has_types(source: Source, tables: Tables) -> bool:
    """Whether the user or the file says that its edge list has types or times."""
    sheet, options = tables.contents.edges, source.options
    if not isinstance(sheet, Sheet) or tables.contents.edge_columns:
        return False
    is_told = options.end_types or options.has_times or _holds_triples(tables.contents, sheet, source)
    return bool(is_told) or _merges_two_kinds(sheet, source, tables)


def _ends_by_header(sheet: Sheet, free: list[int], types: list[str]) -> list[int]:
    """The columns that are called source and target, or after the types; or else the first two."""
    by_type = [[at for at in free if plain(sheet.names[at]).startswith(plain(name))] for name in types]
    for sources, targets in (
        [columns_named(sheet.names, each) for each in (SOURCE, TARGET)],
        by_type or [[], []],
    ):
        if sources and targets and sources[0] != targets[0]:
            return [sources[0], targets[0]]
    ends = [at for at in free if not is_index_name(sheet.names[at])]
    if len(ends) < 2 or (len(ends) > 2 and not kinds_named(*(sheet.names[at] for at in ends[:2]))):
        raise InputError(
            f"{sheet.path}: cannot tell the edges from the columns {some(sheet.names, 20)}. Choose the "
            "source, target and any weight with --columns, by name or by number from 1."
        )
    return ends[:2]


def _columns(sheet: Sheet, source: Source, triples: bool) -> dict[str, int]:
    """By role: source, target, and any time, weight and relation."""
    options = source.options
    found = {"time": column_called(sheet, options.time_column)} if options.has_times else {}
    free = [at for at in range(sheet.width) if at not in found.values()]
    roles = ("source", "relation", "target") if triples else ("source", "target", "weight")
    if options.columns:
        chosen = [at for at in edge_columns(sheet, options.columns) if at in free]
    elif sheet.header and not triples:
        chosen = _ends_by_header(sheet, free, options.end_types) + weight_columns(sheet.names)[:1]
    elif len(chosen := free) > len(roles) and not sheet.header:
        raise InputError(f"{sheet.path} has {sheet.width} columns and no header. Choose with --columns.")
    if len(chosen) < 2 + triples:
        raise InputError(
            f"{sheet.path} needs a column for each of {', '.join(roles[: 2 + triples])}, beside any time."
        )
    return dict(zip(roles, chosen, strict=False)) | found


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


class _Beside(NamedTuple):
    """What the files beside the edge list hold, if they describe these `vertices`."""

    vertices: Vertices
    arrays: dict[str, Array]
    report: LoadReport


def _read_beside(source: Source, vertices: Vertices) -> _Beside:
    """Unless the `vertices` are complete, the files may add more."""
    folder = Path(tempfile.mkdtemp(dir=source.scratch))
    writer = DatasetWriter(folder, folder, Preparation())
    tables = Tables(Contents(LoadReport(), Edges(vertices, [], str(source.path))), folder)
    guess = Guess(source, tables)
    guess.review(ends := assemble(tables, guess.schema(), writer))
    arrays = {path.stem: np.load(path, mmap_mode="r") for path in folder.glob("*.npy")}
    return _Beside(ends.vertices, arrays, writer.account)


def _owner(role: str, found: dict[str, _Beside], report: LoadReport) -> str:
    """The type that the file of that role describes: by its rows, and then by its name."""
    fitting = [name for name, each in found.items() if role in each.report.used]
    named = [name for name in fitting if name.lower() in found[name].report.used[role].lower()]
    if len(fitting) > 1 and len(named) != 1:
        report.warn(
            f"The {role} fit both types, and are taken for those of {fitting[0]}. If they are not, put "
            f"{fitting[1]} in the name of their file."
        )
    return [*named, *fitting, *found][0]


def _describe(source: Source, report: LoadReport, met: dict[str, Vertices]) -> list[VertexSet]:
    found, errors = dict[str, _Beside](), []
    for name, vertices in met.items():
        try:
            found[name] = _read_beside(source, replace(vertices, complete=len(met) > 1))
        except InputError as error:  # A split that does not fit this type may fit the other.
            errors.append(error)
    if errors and not any("split" in each.report.used for each in found.values()):
        raise errors[0]
    final = met | {name: each.vertices for name, each in found.items()}
    sets = {name: VertexSet(name, vertices.count, vertices.ids) for name, vertices in final.items()}
    for role, keys in _ARRAYS_OF.items():
        _, arrays, own = found[owner := _owner(role, found, report)]
        sets[owner].take({key: arrays[key] for key in keys if key in arrays})
        report.take(own, role, f", for {owner}" if len(met) > 1 else "")
    report.unused += own.unused
    report.unused_files += own.unused_files
    return list(sets.values())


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
    describe = partial(_describe, source, report)
    parts = from_tables(str(sheet.path), tables, source.options, report, source.scratch, describe)
    if source.options.vertex_types or len(parts.vertices) > 1:
        return parts
    return parts._replace(edges=_watching_kinds(parts, [name for name, _ in ends] if sheet.header else []))

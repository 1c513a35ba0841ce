"""From a source in any format to the store's writer: read it, infer what it leaves open, and build."""

import os
from dataclasses import replace

import pyarrow as pa

from labor_cli.data.build.assemble import assemble
from labor_cli.data.build.from_tables import from_tables
from labor_cli.data.build.parts import Parts
from labor_cli.data.infer.edge_list import read_edge_list
from labor_cli.data.infer.roles import assign_roles
from labor_cli.data.infer.sources import find_source
from labor_cli.data.infer.typed_arrays import from_arrays
from labor_cli.data.options import NONE, WrongChoice
from labor_cli.data.read import FORMATS, LIMITED_OPTIONS, Format, load
from labor_cli.data.read.archives import unpack
from labor_cli.data.read.contents import Contents, Source
from labor_cli.data.read.keyed_tables import KeyedTables
from labor_cli.data.read.sniff import reading
from labor_cli.data.read.typed_arrays import TypedArrays
from labor_cli.data.report import LoadReport, some
from labor_cli.data.store.writer import UNDIRECTED, DatasetWriter
from labor_cli.data.tables import DRAFT_HINT, SeveralTables
from labor_cli.errors import InputError


def _convert_archive(source: Source, writer: DatasetWriter, expected: str) -> None:
    folder = writer.scratch / "unpacked"
    unpack(source.path, source.format, folder)
    try:
        inner = find_source(folder, source.options, expected)
        if "archive" in inner.files:
            raise InputError(f"{inner.path} is an archive inside an archive. Unpack the outer one first.")
        beside_archive = {role: origin for role, origin in source.origins.items() if origin.files}
        convert(replace(inner, origins=inner.origins | beside_archive), writer)
    except InputError as error:
        message = str(error).replace(f"{folder}{os.sep}", f"{source.path}: ")
        raise InputError(message.replace(str(folder), str(source.path))) from error
    writer.account.replace(f"{folder}{os.sep}", f"{source.path}: ")
    writer.account.unused_files += inner.unused


def _format_of(source: Source) -> Format:
    """Plain text is an edge list, unless the options or another format's probe say otherwise."""
    found, options = FORMATS[source.format], source.options
    if options.read_as and options.read_as != found.name:
        if not found.may_be_read_as(options.read_as):
            raise InputError(f"{source.path} is in the {found.name} format, not {options.read_as}.")
        return FORMATS[options.read_as]
    if "text" in found.kinds and not options.read_as and not options.columns:
        probed = (each for each in FORMATS.values() if each.probe and load(each.probe)(source.path))
        return next(probed, found)
    return found


def _left_to_plain(source: Source) -> list[str]:
    """The files beside Neo4j's tables that only a plain edge list is read with."""
    beside = source.plain.side_files if source.plain else []
    return [each.path.name for each in beside if each.path not in source.files.values()]


def _is_plain_after_all(read: KeyedTables, source: Source) -> bool:
    """Neo4j's tables with one type and one relation, or with their types named as the classes.

    Times may be those of the nodes, so they keep the tables' own reader, unless that would drop a file.
    """
    options = source.options
    types_are_classes = options.labels_from in {rows.table.type_column for rows in read.tables} - {""}
    return types_are_classes or (read.is_plain and (not options.has_times or bool(_left_to_plain(source))))


def _parts(read: Contents | KeyedTables | TypedArrays, source: Source, writer: DatasetWriter) -> Parts:
    options = source.options
    if isinstance(read, Contents):
        parts, edges = read_edge_list(source, read)
        if edges.undirected:
            writer.preparation = UNDIRECTED
        elif edges.add_reverse:
            writer.preparation = replace(writer.preparation, add_reverse=True)
        return parts
    if options.end_types:
        raise InputError(f"{source.path} says what its vertices are, so --vertex-types does not apply.")
    if isinstance(read, TypedArrays):
        return from_arrays(read, options)
    if read.both_directions and not writer.preparation.keeps_direction:
        writer.preparation = replace(writer.preparation, add_reverse=True)
    report = LoadReport([read.read_as], unused=[*read.unused], unused_files=_left_to_plain(source))
    assign_roles(read, options, report)
    if read.is_plain and not options.has_times:
        read.name_as_plain()
    return from_tables(read.tables, source, report)


def _read_and_build(found: Format, source: Source, writer: DatasetWriter) -> None:
    read = load(found.reader)(source)
    if source.plain and _is_plain_after_all(read, source):
        return convert(source.plain, writer)
    if isinstance(read, KeyedTables) and read.options:
        source = replace(source, options=read.options)
    assemble(_parts(read, source, writer), writer, source.options.split_times)


def convert(source: Source, writer: DatasetWriter, expected: str = "") -> None:
    """`expected` is the format that an archive must turn out to hold."""
    if "archive" in source.files:
        return _convert_archive(source, writer, expected)
    with reading(source.path):
        found = _format_of(source)
        takes = set(found.takes) | ({"time_column"} if source.options.time_column == NONE else set())
        for option in source.options.given.keys() & set(LIMITED_OPTIONS) - takes:
            flag = "--" + option.replace("_", "-")
            raise InputError(f"{flag} does not apply to {source.path}, which is in the {found.name} format.")
        try:
            _read_and_build(found, replace(source, scratch=writer.scratch), writer)
        except InputError as error:
            if not source.rivals or isinstance(error, WrongChoice):
                raise
            raise SeveralTables(
                f"{error} {source.path.name} is taken for the graph because of its name. If the edges are in "
                f"another file ({some(source.rivals)}), give the path of that.{DRAFT_HINT}"
            ) from error
    pa.default_memory_pool().release_unused()  # Sorting the edges comes next.

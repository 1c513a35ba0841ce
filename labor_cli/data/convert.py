"""From a source in any format to the store's writer: read it, guess its schema, and assemble it."""

import os
from dataclasses import replace

import pyarrow as pa

from labor_cli.data.assemble import assemble
from labor_cli.data.formats import FORMATS, Format, load
from labor_cli.data.formats.archives import unpack
from labor_cli.data.formats.contents import Source
from labor_cli.data.formats.sniff import reading
from labor_cli.data.infer.guess import Guess
from labor_cli.data.infer.sources import find_source
from labor_cli.data.options import WrongChoice
from labor_cli.data.schema.tables import Tables
from labor_cli.data.store.writer import DatasetWriter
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
        if not (found.is_text and FORMATS[options.read_as].is_text):
            raise InputError(f"{source.path} is in the {found.name} format, not {options.read_as}.")
        return FORMATS[options.read_as]
    if "text" in found.kinds and not options.read_as and not options.columns:
        probed = (each for each in FORMATS.values() if each.probe and load(each.probe)(source.path))
        return next(probed, found)
    return found


def _read_guess_assemble(found: Format, source: Source, writer: DatasetWriter) -> None:
    try:
        tables = Tables(load(found.reader)(source), writer.scratch)
        guess = Guess(source, tables)
        ends = assemble(tables, guess.schema(), writer)
    except InputError as error:
        if not source.rivals or isinstance(error, WrongChoice):
            raise
        raise InputError(f"{error} {source.other_choices}") from error
    writer.account.used.setdefault("edges", source.path.name)
    guess.review(ends)


def convert(source: Source, writer: DatasetWriter, expected: str = "") -> None:
    """`expected` is the format that an archive must turn out to hold."""
    if "archive" in source.files:
        return _convert_archive(source, writer, expected)
    with reading(source.path):
        found = _format_of(source)
        for option in {"columns", "edges_from"} & source.options.given.keys() - set(found.takes):
            flag = "--" + option.replace("_", "-")
            raise InputError(f"{flag} does not apply to {source.path}, which is in the {found.name} format.")
        _read_guess_assemble(found, replace(source, scratch=writer.scratch), writer)
    pa.default_memory_pool().release_unused()  # Sorting the edges comes next.

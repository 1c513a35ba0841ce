"""From a source in any format to the store's writer."""

import os
from collections.abc import Callable

from labor_cli.data.archives import unpack
from labor_cli.data.readers import arrays, edge_list, graphsaint, matrices, ogb, planetoid
from labor_cli.data.sniff import reading
from labor_cli.data.sources import ReadOptions, Source, find_source
from labor_cli.data.writer import DatasetWriter
from labor_cli.errors import InputError

_READERS: dict[str, Callable[[Source, DatasetWriter], None]] = {
    "graphsaint": graphsaint.read_graphsaint,
    "reddit": arrays.read_reddit,
    "npz": arrays.read_arrays,
    "ogb": ogb.read_ogb,
    "planetoid": planetoid.read_planetoid,
    "matrix-market": matrices.read_matrix_market,
    "matlab": matrices.read_matlab,
}


def _convert_archive(source: Source, writer: DatasetWriter, options: ReadOptions, expected: str) -> None:
    folder = writer.scratch / "unpacked"
    unpack(source.path, source.format, folder)
    try:
        inner = find_source(folder, expected)
        if "archive" in inner.files:
            raise InputError(f"{inner.path} is an archive inside an archive. Unpack the outer one first.")
        convert(inner, writer, options)
    except InputError as error:
        message = str(error).replace(f"{folder}{os.sep}", f"{source.path}: ")
        raise InputError(message.replace(str(folder), str(source.path))) from error


def convert(source: Source, writer: DatasetWriter, options: ReadOptions, expected: str = "") -> None:
    """`expected` is the format that an archive must turn out to hold."""
    if "archive" in source.files:
        return _convert_archive(source, writer, options, expected)
    with reading(source.path):
        if source.format == "edge-list":
            return edge_list.read_edge_list(source, writer, options.columns)
        if options.columns:
            raise InputError(
                f"--columns is for edge lists, and {source.path} is in the {source.format} format."
            )
        _READERS[source.format](source, writer)

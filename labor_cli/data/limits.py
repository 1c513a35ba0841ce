"""Limits on what is read. They lie well above real datasets, so that only broken files meet them."""

from collections.abc import Sequence

from labor_cli import machine
from labor_cli.data.report import some
from labor_cli.errors import InputError, LaborError
from labor_cli.graph import MAX_VERTICES
from labor_cli.units import format_bytes

MAX_EXPANDED_BYTES = 4 * 10**12
MAX_EXPANSION = 1000
"""How many times its packed size a file may expand to, once it passes `FREE_EXPANSION_BYTES`."""
FREE_EXPANSION_BYTES = 2 * 10**9
FREE_STREAM_BYTES = 2 * 10**8
"""The same for a tar archive or compressed text, whose size shows only as it is unpacked."""
MAX_MEMBERS = 100_000
MAX_LINE_BYTES = 1 << 24
MAX_CLASSES = 1_000_000
MAX_FEATURES = 1_000_000
MAX_DEPTH = 100
"""How deeply JSON, XML, GML and YAML may be nested."""
MAX_DOCUMENT_BYTES = {
    "JSON": 2 * 10**9,
    "XML": 2 * 10**9,
    "Pajek": 2 * 10**9,
    "GML": 2 * 10**8,
    "YAML": 10**5,
}
"""For the formats that are held in memory whole."""
MAX_PICKLE_BYTES = 2 * 10**8
"""Without a torch file's tensors, which lie beside its pickle."""
BYTES_PER_VERTEX = 24
"""What conversion keeps in memory for each vertex."""


def check_expansion(where: object, packed: int, expanded: int, is_stream: bool = False) -> None:
    free = min(FREE_EXPANSION_BYTES, FREE_STREAM_BYTES) if is_stream else FREE_EXPANSION_BYTES
    if expanded > MAX_EXPANDED_BYTES or expanded > max(free, MAX_EXPANSION * packed):
        raise InputError(
            f"{where} expands from {format_bytes(packed)} to {format_bytes(expanded)}, past the limit of "
            f"{MAX_EXPANSION} times its size or {format_bytes(MAX_EXPANDED_BYTES)}. "
            "If it is sound, unpack it first."
        )


def check_columns(where: object, count: int) -> None:
    if count > MAX_FEATURES:
        raise InputError(f"{where} has {count:,} columns; the limit is {MAX_FEATURES:,}.")


def check_classes(where: object, count: int) -> None:
    if count > MAX_CLASSES:
        raise InputError(f"{where} has more different labels than the limit of {MAX_CLASSES:,}.")


def check_vertices(where: object, count: int) -> None:
    if count < 1:
        raise InputError(f"{where} holds no vertices.")
    if count > MAX_VERTICES:
        raise InputError(f"{where} has {count:,} vertices; the limit is {MAX_VERTICES:,}.")
    if count * BYTES_PER_VERTEX > machine.total_memory():
        raise InputError(
            f"{where} has {count:,} vertices, which need {format_bytes(count * BYTES_PER_VERTEX)} "
            f"to convert: more than the {format_bytes(machine.total_memory())} of memory that labor may use."
        )


def check_document(where: object, language: str, size: int) -> None:
    if size > (limit := MAX_DOCUMENT_BYTES[language]):
        raise InputError(f"{where} is past the limit of {format_bytes(limit)} for {language}.")


def check_depth(where: object, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise InputError(f"{where} is nested more deeply than the limit of {MAX_DEPTH} levels.")


def heterogeneous(where: object, types: Sequence[str]) -> InputError:
    return InputError(
        f"{where} is a heterogeneous graph, with several types of vertex or edge ({some(types)}). "
        "labor does not read those from this format. Save it as PyG's HeteroData, or declare its tables; "
        "see docs/types-and-times.md."
    )


def several_graphs(where: object, count: int) -> InputError:
    return InputError(f"{where} lists {count:,} graphs, and labor samples from one.")


def out_of_memory(doing: str, name: str, vertices: int) -> LaborError:
    size = f", which has {vertices:,} vertices" if vertices else ""
    return LaborError(
        f"out of memory while {doing} {name}{size}. labor may use {format_bytes(machine.total_memory())}."
    )

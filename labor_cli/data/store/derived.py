"""Arrays that are worked out from a graph, and kept in the store so that later commands need not."""

import hashlib
import time
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from tokenize import TokenError
from typing import NamedTuple

import numpy as np

from labor_cli import files
from labor_cli.data import store
from labor_cli.graph import Array, Graph

FORMAT_VERSION = 1
WORTH_KEEPING_SECONDS = 1.0
WORTH_KEEPING_EDGES = 5_000_000
_HASHED_BYTES = 1 << 24


class Derived(NamedTuple):
    """`seconds` is what it took to work out the `values`, even where they have now been read from a file."""

    values: Array
    seconds: float


def _folder(graph: Graph) -> Path:
    """By the arrays themselves, as a graph may differ from the stored one that it came from."""
    digest = hashlib.sha256(f"{graph.num_vertices} {graph.num_edges}".encode())
    for array in (graph.indptr, graph.indices, graph.weights, graph.types and graph.types.row_starts):
        if array is not None:
            digest.update(np.ascontiguousarray(array).data)
    return store.home() / "derived" / digest.hexdigest()[:32]


def _read(path: Path) -> Derived | None:
    """None if it is absent, of another format, or damaged, which the archive's checksums show."""
    faults = (OSError, EOFError, ValueError, KeyError, RuntimeError, zipfile.BadZipFile)
    with suppress(*faults), path.open("rb") as file, np.lib.npyio.NpzFile(file) as kept:
        if kept.zip and kept.zip.testzip() is None and kept["format"] == FORMAT_VERSION:
            return Derived(kept["values"], float(kept["seconds"]))
    return None


def _write(path: Path, made: Derived) -> None:
    with files.replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, format=FORMAT_VERSION, values=made.values, seconds=made.seconds)


def timed(work_out: Callable[[], Array]) -> Derived:
    began = time.perf_counter()
    return Derived(work_out(), time.perf_counter() - began)


def _kept(path: Path, graph: Graph, work_out: Callable[[Graph], Array], always_keep: bool) -> Derived:
    if kept := _read(path):
        return kept
    made = timed(lambda: work_out(graph))
    if always_keep or made.seconds >= WORTH_KEEPING_SECONDS:
        # A store that is read-only or full only makes the next command work it out again.
        with suppress(files.CannotWrite):
            _write(path, made)
    return made


def derive(graph: Graph, name: str, work_out: Callable[[Graph], Array], always_keep: bool = False) -> Derived:
    """`work_out(graph)`, from the store if it is there. The `name` must change whenever the result would.

    What is quick to work out is not kept, unless that is asked for.
    """
    return _kept(_folder(graph) / f"{name}.npz", graph, work_out, always_keep)


def derive_if_stored(graph: Graph, name: str, work_out: Callable[[Graph], Array]) -> Array:
    """For what is quicker than hashing the rows. It is kept only for a large graph whose hash is known."""
    if not graph._stored_hash or graph.num_edges < WORTH_KEEPING_EDGES:
        return work_out(graph)
    return _kept(store.home() / "derived" / graph._stored_hash / f"{name}.npz", graph, work_out, True).values


def _digest(*tables: Array) -> Array:
    digest = hashlib.sha256()
    for table in tables:
        digest.update(f"{table.dtype} {table.shape}".encode())
        for part in np.array_split(table, 1 + table.nbytes // _HASHED_BYTES):
            digest.update(np.ascontiguousarray(part).data)
    return np.frombuffer(digest.digest(), np.uint8)


def derive_table(graph: Graph, name: str, given: Array, work_out: Callable[[], Array]) -> Derived:
    """For a table that also depends on a `given` one, and may outgrow memory. It is mapped from NAME.npy.

    NAME.npz has a hash of the two tables, which shows both another `given` and a damaged file.
    """
    path = _folder(graph) / f"{name}.npy"
    if about := _read(path.with_suffix(".npz")):
        with suppress(OSError, EOFError, ValueError, TokenError):
            if np.array_equal(about.values, _digest(given, kept := np.load(path, mmap_mode="r"))):
                return Derived(kept, about.seconds)
    made = timed(work_out)
    with suppress(files.CannotWrite):
        with files.replacing(path) as scratch, scratch.open("wb") as file:
            np.save(file, made.values)
        _write(path.with_suffix(".npz"), Derived(_digest(given, made.values), made.seconds))
    return made

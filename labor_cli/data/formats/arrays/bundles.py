"""A bundle is a file's arrays by name, whether it is from NumPy, MATLAB or torch."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

from labor_cli.data.formats.arrays.matlab_files import matlab_bundle
from labor_cli.data.formats.arrays.sparse import CHUNK, Sparse, SparseFile, sparse_prefixes
from labor_cli.data.formats.arrays.torch_files import torch_bundle
from labor_cli.data.formats.sniff import head_of, kind_of
from labor_cli.data.npy import HeldArray, NpyStream, npz_keys
from labor_cli.graph import Array

Dense = NpyStream | HeldArray
Stored = Dense | Sparse
Bundle = Mapping[str, Callable[[], Stored]]
"""An array is opened only when it is called for, so that one which is not needed cannot be at fault.

The array of a file that has only one has the empty name.
"""
_OF_A_MATRIX = ("data", "indices", "indptr", "row", "col", "coords", "shape", "format", "_is_array")


def _npz_bundle(path: Path) -> Bundle:
    keys = npz_keys(path)
    prefixes = sparse_prefixes(keys)
    in_matrices = {prefix + key for prefix in prefixes for key in _OF_A_MATRIX}
    found: dict[str, Callable[[], Stored]] = {p.rstrip("_."): partial(SparseFile, path, p) for p in prefixes}
    return found | {key: partial(NpyStream, path, key) for key in keys if key not in in_matrices}


def _is_matlab(path: Path) -> bool:
    return head_of(path).content.startswith(b"MATLAB ")


def is_bundle(path: Path) -> bool:
    return kind_of(path) in ("npy", "npz", "torch") or _is_matlab(path)


def open_bundle(path: Path) -> Bundle:
    if _is_matlab(path):
        return matlab_bundle(path)
    if (kind := kind_of(path)) == "torch":
        return torch_bundle(path)
    return _npz_bundle(path) if kind == "npz" else {"": partial(NpyStream, path)}


def edge_chunks(
    ends: Sequence[Dense], pairs_in_columns: bool, weights: Dense | None = None
) -> Iterator[tuple[Array, ...]]:
    """From the sources and the targets, or from one array of shape (2, edges) or (edges, 2)."""
    first, half = ends[0], ends[0].size // 2
    chunks: Iterator[tuple[Array, ...]]
    if len(ends) == 2:
        chunks = zip(first.flat(CHUNK), ends[1].flat(CHUNK), strict=True)
    elif pairs_in_columns != first.fortran_order:
        chunks = zip(first.flat(CHUNK, 0, half), first.flat(CHUNK, half), strict=True)
    else:
        chunks = ((pairs[0::2], pairs[1::2]) for pairs in first.flat(2 * CHUNK))
    if not weights:
        return chunks
    return ((*pair, values) for pair, values in zip(chunks, weights.flat(CHUNK), strict=True))

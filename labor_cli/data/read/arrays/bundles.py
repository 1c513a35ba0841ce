"""A bundle is a file's arrays by name, whether it is from NumPy, MATLAB or torch."""

import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from labor_cli.data.npy import HeldArray, NpyStream, npz_keys
from labor_cli.data.read.arrays.sparse import CHUNK, HeldSparse, Sparse, SparseFile, sparse_prefixes
from labor_cli.data.read.arrays.torch_files import torch_bundle
from labor_cli.data.read.sniff import damaged, head_of, kind_of
from labor_cli.errors import InputError
from labor_cli.graph import Array

Dense = NpyStream | HeldArray
Stored = Dense | Sparse
Bundle = Mapping[str, Callable[[], Stored]]
"""An array is opened only when it is called for, so that one which is not needed cannot be at fault.

The array of a file that has only one has the empty name.
"""
_OF_A_MATRIX = ("data", "indices", "indptr", "row", "col", "coords", "shape", "format", "_is_array")
_MATLAB_TRIAL = """
import contextlib, sys, scipy.io
with contextlib.suppress(Exception):
    scipy.io.loadmat(sys.argv[1], appendmat=False)
"""


def _npz_bundle(path: Path) -> Bundle:
    keys = npz_keys(path)
    prefixes = sparse_prefixes(keys)
    in_matrices = {prefix + key for prefix in prefixes for key in _OF_A_MATRIX}
    found: dict[str, Callable[[], Stored]] = {p.rstrip("_."): partial(SparseFile, path, p) for p in prefixes}
    return found | {key: partial(NpyStream, path, key) for key in keys if key not in in_matrices}


def _matlab_array(value: Any, where: str) -> Stored:
    if hasattr(value, "tocoo"):
        return HeldSparse(value, where)
    values = np.asarray(value, object if isinstance(value, list) else None)
    if values.dtype == object and not all(isinstance(each, str) for each in values.flat):
        raise InputError(f"{where} is a cell array or a struct, not a matrix.")
    return HeldArray(values, where)


def _matlab_bundle(path: Path) -> Bundle:
    """The variables, up to version 7."""
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    # SciPy's reader crashes on some damaged files, so another process tries it first.
    if subprocess.run([sys.executable, "-P", "-c", _MATLAB_TRIAL, path], capture_output=True).returncode:
        raise InputError(f"{path} is damaged, or too large for the memory: SciPy's reader crashed on it.")
    try:
        with path.open("rb") as file:
            variables: dict[str, Any] = loadmat(file, simplify_cells=True)
    except NotImplementedError as error:
        raise InputError(f"{path} is a MATLAB 7.3 file. Save it with save(..., '-v7').") from error
    except MatReadError as error:
        raise damaged(path, error) from error
    for value in list(variables.values()):  # SuiteSparse keeps its matrix in a struct, as Problem.A.
        variables = (value if isinstance(value, dict) else {}) | variables
    return {
        name: partial(_matlab_array, value, f"{path} ({name})")
        for name, value in variables.items()
        if not name.startswith("__") and not isinstance(value, dict)
    }


def _is_matlab(path: Path) -> bool:
    return head_of(path).content.startswith(b"MATLAB ")


def is_bundle(path: Path) -> bool:
    return kind_of(path) in ("npy", "npz", "torch") or _is_matlab(path)


def open_bundle(path: Path) -> Bundle:
    if _is_matlab(path):
        return _matlab_bundle(path)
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

"""A bundle is a file's arrays by name, whether it is from NumPy, MATLAB or torch."""

import subprocess
import sys
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from labor_cli.data.npy import HeldArray, NpyStream, npz_keys
from labor_cli.data.read.arrays.sparse import HeldSparse, Sparse, SparseFile, sparse_prefixes
from labor_cli.data.read.arrays.torch_files import torch_arrays
from labor_cli.data.read.sniff import damaged, head_of, kind_of
from labor_cli.errors import InputError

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
    if (kind := kind_of(path)) != "torch":
        return _npz_bundle(path) if kind == "npz" else {"": partial(NpyStream, path)}
    arrays, typed = torch_arrays(path)
    if typed:
        raise InputError(f"{path} holds a graph with several types, so it can only be a dataset of its own.")
    return arrays

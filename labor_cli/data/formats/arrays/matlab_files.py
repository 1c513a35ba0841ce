"""The variables in a MATLAB file, up to version 7."""

import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from labor_cli.data.formats.arrays.sparse import HeldSparse
from labor_cli.data.npy import HeldArray
from labor_cli.errors import InputError

_TRIAL = """
import contextlib, sys, scipy.io
with contextlib.suppress(Exception):
    scipy.io.loadmat(sys.argv[1], appendmat=False)
"""


def _check_scipy_survives(path: Path) -> None:
    """SciPy's reader crashes on some damaged files, so another process tries it first."""
    if subprocess.run([sys.executable, "-P", "-c", _TRIAL, path], capture_output=True).returncode:
        raise InputError(f"{path} is damaged, or too large for the memory: SciPy's reader crashed on it.")


def _array(value: Any, where: str) -> HeldArray | HeldSparse:
    if hasattr(value, "tocoo"):
        return HeldSparse(value, where)
    values = np.asarray(value, object if isinstance(value, list) else None)
    if values.dtype == object and not all(isinstance(each, str) for each in values.flat):
        raise InputError(f"{where} is a cell array or a struct, not a matrix.")
    return HeldArray(values, where)


def matlab_bundle(path: Path) -> dict[str, Callable[[], HeldArray | HeldSparse]]:
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    _check_scipy_survives(path)
    try:
        with path.open("rb") as file:
            variables: dict[str, Any] = loadmat(file, simplify_cells=True)
    except NotImplementedError as error:
        raise InputError(f"{path} is a MATLAB 7.3 file. Save it with save(..., '-v7').") from error
    except MatReadError as error:
        raise InputError(f"{path} is truncated or damaged: {error}") from error
    for value in list(variables.values()):  # SuiteSparse keeps its matrix in a struct, as Problem.A.
        variables = (value if isinstance(value, dict) else {}) | variables
    return {
        name: partial(_array, value, f"{path} ({name})")
        for name, value in variables.items()
        if not name.startswith("__") and not isinstance(value, dict)
    }

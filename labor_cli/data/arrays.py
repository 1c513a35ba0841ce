"""NumPy arrays from whatever a caller has: tensors, sparse matrices, lists."""

from typing import Any

import numpy as np
from numpy.dtypes import StringDType

from labor_cli.errors import InputError
from labor_cli.graph import Array

_GAP = b"\xff"
"""Between packed texts. UTF-8 never has this byte."""


def as_array(value: Any) -> Array:
    """Without a copy, where NumPy can share the memory."""
    if hasattr(value, "detach"):
        value = value.detach().cpu().to_dense()
        return np.asarray(value.float() if str(value.dtype) == "torch.bfloat16" else value)
    try:
        return np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    except ValueError as error:
        raise InputError("its rows differ in length.") from error


def from_arrow(values: Any) -> Array:
    return np.asarray(values.to_numpy(zero_copy_only=False))


def whole_numbers(values: Array, where: str) -> Array:
    """`values` as integers. Floats are accepted when nothing is lost."""
    if values.dtype.kind in "iu":
        return values
    if values.dtype.kind not in "fb":
        raise InputError(f"{where} must hold integers, not {values.dtype}.")
    wrong = ~(np.abs(values) < 2.0**53) | (values != np.floor(values))
    if wrong.any():
        raise InputError(f"{where} must hold integers, but has {values[wrong][0]}.")
    return values.astype(np.int64)


def count_distinct(values: Array) -> int:
    """By sorting, which for integers is many times as quick as `np.unique`."""
    return int(np.count_nonzero(np.diff(np.sort(values)))) + min(1, len(values))


def list_as_array(values: Any) -> Array:
    """Names stay Python's strings, as NumPy's would all take the room of the longest."""
    are_names = isinstance(values, list) and values and all(isinstance(each, str) for each in values)
    return np.array(values, object if are_names else None)


def pack_texts(texts: Array) -> Array:
    """As bytes, since a .npy file can hold strings of varying width only in a pickle."""
    return np.frombuffer(_GAP.join(text.encode() for text in texts), np.uint8)


def unpack_texts(packed: Array) -> Array:
    return np.array([text.decode() for text in packed.tobytes().split(_GAP)], StringDType())


def mapping_of(array: Array) -> np.memmap | None:
    base = array.base
    while isinstance(base, np.ndarray) and not isinstance(base, np.memmap):
        base = base.base
    return base if isinstance(base, np.memmap) else None


def is_mapped(array: Array) -> bool:
    return isinstance(array, np.memmap) or mapping_of(array) is not None


def spread(values: Array, places: Array | slice | None, count: int, absent: float) -> Array:
    """`count` rows, with the `values` at their `places`. Without places, they are all the rows already."""
    if places is None or (isinstance(places, slice) and len(values) == count):
        return values
    whole = np.full((count, *values.shape[1:]), absent, values.dtype)
    whole[places] = values
    return whole


def mask_of(places: Array, count: int) -> Array:
    return spread(np.ones(len(places), bool), places, count, False)

"""Reads a pickle as data. Nothing that it names is imported or called: an `Inert` record stands in."""

import pickle
import re
import struct
from collections.abc import Callable, Collection
from typing import IO, Any, ClassVar

import numpy as np

from labor_cli.data import limits
from labor_cli.errors import InputError
from labor_cli.graph import Array
from labor_cli.units import format_bytes

_MOST_NAMES = 1000
_MAPPINGS = ("collections.OrderedDict", "collections.defaultdict")
_HASHED = {
    **dict.fromkeys(pickle.SETITEMS + pickle.DICT, slice(None, None, 2)),
    **dict.fromkeys(pickle.ADDITEMS + pickle.FROZENSET, slice(None)),
    pickle.SETITEM[0]: slice(-2, -1),
}
"""The instructions that hash values, and where those are on the stack."""


class Inert:
    """Each name in a pickle gets a subclass. An object keeps the `args` of its call, and any `state`."""

    name = ""
    args: Any
    state: Any = None

    def __new__(cls, *args: Any, **_: Any) -> "Inert":
        record = super().__new__(cls)
        record.args = args
        return record

    def __setstate__(self, state: Any) -> None:
        self.state = state

    def _ignore(self, *_: Any) -> None:
        """The items of a list or a mapping of some other class."""

    __setitem__ = append = _ignore


class _Mapping(dict[Any, Any]):
    """It stands in for the `_MAPPINGS`."""

    def __init__(self, *_: Any) -> None:
        super().__init__()

    def __setstate__(self, state: Any) -> None:
        """Its attributes are of no use."""


def check_pickle_size(where: object, size: int) -> None:
    if size > limits.MAX_PICKLE_BYTES:
        limit = format_bytes(limits.MAX_PICKLE_BYTES)
        raise InputError(f"{where} is damaged, or its pickle is past the limit of {limit}.")


class _Bounded:
    """A file that yields no more than the limit, whatever length an instruction claims."""

    def __init__(self, file: IO[bytes], where: object) -> None:
        self._file, self._where, self._left = file, where, limits.MAX_PICKLE_BYTES

    def _spend(self, count: int) -> None:
        self._left -= count
        check_pickle_size(self._where, limits.MAX_PICKLE_BYTES - self._left)

    def read(self, count: int) -> bytes:
        self._spend(count)
        return self._file.read(count)

    def readline(self) -> bytes:
        self._spend(len(line := self._file.readline(self._left + 1)))
        return line


def _with_flat_keys(code: int, follow: Callable[[Any], None]) -> Callable[[Any], None]:
    """Hashing a deeply nested key could take for ever, or overflow the stack."""

    def checked(reader: Any) -> None:
        for key in reader.stack[_HASHED[code]]:
            if any(isinstance(part, tuple | frozenset) for part in (key if isinstance(key, tuple) else ())):
                raise ValueError("a key is neither a name nor a number")
        follow(reader)

    return checked if code in _HASHED else follow


class PickleReader(pickle._Unpickler):
    """Unlike the one in C, it reserves no memory on a pickle's word, and its instructions can be checked.

    If `allowed` is given, the pickle may refer to no other classes and functions.
    """

    dispatch: ClassVar = {
        code: _with_flat_keys(code, follow)
        for code, follow in pickle._Unpickler.dispatch.items()
        if code != pickle.BYTEARRAY8[0]
    }

    def __init__(self, file: IO[bytes], where: object, allowed: Collection[str] | None = None) -> None:
        super().__init__(_Bounded(file, where), fix_imports=False, encoding="latin-1")
        self._where, self._allowed = where, allowed
        self._stand_ins: dict[str, type] = dict.fromkeys(_MAPPINGS, _Mapping)
        self.storages: list[Any] = []
        """Those of torch that the pickle has named."""

    def find_class(self, module: str, name: str) -> type:
        if (self._allowed is not None and name not in self._allowed) or len(self._stand_ins) > _MOST_NAMES:
            raise InputError(f"{self._where} refers to {module}.{name}, which is not allowed in this format.")
        if (full := f"{module}.{name}") not in self._stand_ins:
            self._stand_ins[full] = type("Inert", (Inert,), {"name": full})
        return self._stand_ins[full]

    def persistent_load(self, key: Any) -> Inert:
        self.storages.append(key)
        return self.find_class("torch", "storage")(*key)

    def content(self) -> Any:
        """The next pickle in the file."""
        try:
            return self.load()
        except (pickle.UnpicklingError, AttributeError, AssertionError, struct.error) as error:
            raise ValueError(f"its pickle is faulty ({error})") from error


def numpy_array(record: Any) -> Array:
    """Rebuilt from the bytes that NumPy put into the pickle. It may be a single number."""
    if isinstance(record, Inert) and record.name.endswith("multiarray.scalar"):
        shape, fortran, (dtype, data) = (), False, record.args
    elif isinstance(record, Inert) and isinstance(record.state, tuple):
        *_, shape, dtype, fortran, data = record.state
    else:
        raise ValueError("an array is missing")
    data = data.args[0] if isinstance(data, Inert) else data
    if not isinstance(dtype, Inert) or not isinstance(data, str | bytes):
        raise ValueError("an array holds objects, not numbers")
    data = data.encode("latin-1") if isinstance(data, str) else data
    order, kind = dtype.state[1], dtype.args[0]
    if not re.fullmatch(r"[<>|=][biufUS]\d{1,3}", order + kind):
        raise ValueError("an array has an unknown type")
    return np.frombuffer(data, np.dtype(order + kind)).reshape(shape, order="F" if fortran else "C")

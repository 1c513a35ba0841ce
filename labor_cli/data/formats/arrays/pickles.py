"""Reads a pickle as data. Python's own tokeniser lists its instructions, and none of them is carried out.

Where a pickle would import a name, call it or set up an object, an `Inert` record of that stands in.
"""

import pickletools
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from labor_cli.data import limits
from labor_cli.errors import InputError
from labor_cli.graph import Array
from labor_cli.units import format_bytes

_CONSTANTS = {"NONE": None, "NEWTRUE": True, "NEWFALSE": False, "EMPTY_TUPLE": ()}
_LITERALS = ("INT", "LONG", "FLOAT", "STRING", "BYTES", "UNICODE", "BYTEARRAY")
_MAPPINGS = ("collections.OrderedDict", "collections.defaultdict")


@dataclass(eq=False, repr=False)
class Inert:
    """A name that the pickle refers to, with the `args` it is called with and the `state` it is given."""

    name: str
    args: Any = ()
    state: Any = None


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


def _as_dict(keys_and_values: list[Any]) -> dict[Any, Any]:
    """Hashing a deeply nested key could take for ever, so only flat ones pass. An `Inert` hashes at once."""
    for key in keys_and_values[::2]:
        parts = key if type(key) is tuple else [key]
        if not all(isinstance(part, str | bytes | int | float | Inert | None) for part in parts):
            raise ValueError("a key is neither a name nor a number")
    return dict(zip(keys_and_values[::2], keys_and_values[1::2], strict=True))


class _Machine:
    """The stack that the instructions work on."""

    def __init__(self, where: object, allowed: Collection[str] | None) -> None:
        self.stack: list[Any] = []
        self._marks: list[int] = []
        self._memo: dict[int, Any] = {}
        self._where, self._allowed = where, allowed

    def _pop(self, count: int | None = None) -> list[Any]:
        """That many values, or those since the last mark."""
        start = self._marks.pop() if count is None else len(self.stack) - count
        if start < 0:
            raise ValueError("an instruction lacks its values")
        values = self.stack[start:]
        del self.stack[start:]
        return values

    def _refer_to(self, module: Any, name: Any) -> Inert:
        if not isinstance(module, str) or not isinstance(name, str):
            raise ValueError("a name is not text")
        if self._allowed is not None and name not in self._allowed:
            raise InputError(f"{self._where} refers to {module}.{name}, which is not allowed in this format.")
        return Inert(f"{module}.{name}")

    def _add(self, values: list[Any], in_pairs: bool) -> None:
        target = self.stack[-1]
        if in_pairs and isinstance(target, dict):
            target.update(_as_dict(values))
        elif isinstance(target, list):
            target += values

    def _new_value(self, code: str, argument: Any) -> Any:
        match code:
            case "EMPTY_LIST" | "EMPTY_SET":
                return []
            case "EMPTY_DICT":
                return {}
            case "LIST" | "FROZENSET":
                return self._pop()
            case "TUPLE" | "TUPLE1" | "TUPLE2" | "TUPLE3":
                return tuple(self._pop(int(code[5:]) if code[5:] else None))
            case "DICT":
                return _as_dict(self._pop())
            case "GET" | "BINGET" | "LONG_BINGET":
                return self._memo[argument]
            case "GLOBAL":
                return self._refer_to(*argument.split(" ", 1))
            case "STACK_GLOBAL":
                return self._refer_to(*self._pop(2))
            case "BINPERSID":
                return Inert("storage", *self._pop(1))
            case "REDUCE" | "NEWOBJ" | "NEWOBJ_EX":
                called, args, *_ = self._pop(3 if code == "NEWOBJ_EX" else 2)
                name = called.name if isinstance(called, Inert) else ""
                return {} if name in _MAPPINGS else Inert(name, args)
        if code in _CONSTANTS or any(word in code for word in _LITERALS):
            return _CONSTANTS.get(code, argument)
        raise ValueError(f"it uses the pickle instruction {code}")

    def follow(self, code: str, argument: Any) -> None:
        match code:
            case "PROTO" | "FRAME" | "STOP":
                pass
            case "MARK":
                self._marks.append(len(self.stack))
            case "POP" | "POP_MARK":
                self._pop(1 if code == "POP" else None)
            case "PUT" | "BINPUT" | "LONG_BINPUT" | "MEMOIZE":
                self._memo[len(self._memo) if argument is None else argument] = self.stack[-1]
            case "APPEND" | "APPENDS" | "ADDITEMS":
                self._add(self._pop(1 if code == "APPEND" else None), in_pairs=False)
            case "SETITEM" | "SETITEMS":
                self._add(self._pop(2 if code == "SETITEM" else None), in_pairs=True)
            case "BUILD":
                (state,) = self._pop(1)
                if isinstance(self.stack[-1], Inert):
                    self.stack[-1].state = state
            case _:
                self.stack.append(self._new_value(code, argument))


def read_pickle(file: IO[bytes], where: object, allowed: Collection[str] | None = None) -> Any:
    """The next pickle in `file`. If `allowed` is given, it may refer to no other classes and functions."""
    machine = _Machine(where, allowed)
    for instruction, argument, _ in pickletools.genops(_Bounded(file, where)):  # type: ignore[arg-type]
        machine.follow(instruction.name, argument)
    return machine.stack[-1]


def numpy_array(record: Any) -> Array:
    """Rebuilt from the bytes that NumPy put into the pickle."""
    if not isinstance(record, Inert) or not isinstance(record.state, tuple):
        raise ValueError("an array is missing")
    *_, shape, dtype, fortran, data = record.state
    data = data.args[0] if isinstance(data, Inert) else data
    if not isinstance(dtype, Inert) or not isinstance(data, str | bytes):
        raise ValueError("an array holds objects, not numbers")
    data = data.encode("latin-1") if isinstance(data, str) else data
    order, kind = dtype.state[1], dtype.args[0]
    if not re.fullmatch(r"[<>|=][biufUS]\d{1,3}", order + kind):
        raise ValueError("an array has an unknown type")
    return np.frombuffer(data, np.dtype(order + kind)).reshape(shape, order="F" if fortran else "C")

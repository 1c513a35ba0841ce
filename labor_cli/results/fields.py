"""Dataclasses to JSON and back, and the marks that their fields carry as `Annotated[type, mark, ...]`."""

import math
from collections.abc import Callable, Iterator
from dataclasses import MISSING, dataclass, fields, is_dataclass
from enum import Enum
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, NamedTuple, TypeVar, Union, get_args, get_origin, get_type_hints

T = TypeVar("T")
Range = tuple[float, float]
"""The least and the most that a quantity can be."""
POSITIVE: Range = (0, math.inf)
SHARE: Range = (0, 1)


@dataclass(frozen=True)
class Estimate:
    """A mean, and half its 95% interval. A field `x` of this type is `x` and `x_ci` in JSON."""

    value: float | None = None
    ci: float | None = None

    def ends(self, within: Range = POSITIVE) -> Range:
        """Those of the interval, cut off where the quantity's range ends."""
        value, ci = self.value or 0, self.ci or 0
        return min(value, max(within[0], value - ci)), max(value, min(within[1], value + ci))


def as_estimate(value: Estimate | float | None) -> Estimate:
    return value if isinstance(value, Estimate) else Estimate(value)


@dataclass(frozen=True)
class ByLayer:
    """An `Estimate` for each layer. In JSON, `x` and `x_ci` are lists."""

    value: list[float] | None = None
    ci: list[float] | None = None

    def __getitem__(self, layer: int) -> Estimate:
        return Estimate(self.value[layer] if self.value else None, self.ci[layer] if self.ci else None)

    def __len__(self) -> int:
        return len(self.value or ())

    @property
    def total(self) -> Estimate:
        """The layers rise and fall together, so their intervals are added up."""
        return Estimate(sum(self.value or ()), sum(self.ci) if self.ci else None)


@dataclass(frozen=True)
class OnlyWith:
    """JSON leaves the field out while the field `name` is None; by default, while it is None itself."""

    name: str = ""


@dataclass(frozen=True)
class Inline:
    """JSON has the fields of this dataclass in its place, `without` some."""

    without: tuple[str, ...] = ()


@dataclass(frozen=True)
class Spread:
    """JSON has the `Estimate`s of this dict in its place. It reads back those that no other field names."""


@dataclass(frozen=True)
class Derived:
    """The field follows from the other records too, and is kept up to date as they come."""

    of: Callable[[Any, Any], Any]
    """From a record and the result that holds it."""


class FieldInfo(NamedTuple):
    """A field. `types` lists what it may hold, apart from None."""

    name: str
    types: tuple[Any, ...]
    marks: tuple[Any, ...]
    required: bool

    def marked(self, kind: type[T]) -> list[T]:
        return [mark for mark in self.marks if isinstance(mark, kind)]

    @property
    def has_interval(self) -> bool:
        return self.types in ((Estimate,), (ByLayer,))


def _alternatives(hint: Any) -> tuple[Any, ...]:
    is_union = get_origin(hint) in (Union, UnionType)
    return tuple(each for each in (get_args(hint) if is_union else (hint,)) if each is not NoneType)


@cache
def declared(cls: Any) -> tuple[FieldInfo, ...]:
    hints, found = get_type_hints(cls, include_extras=True), []
    for field in fields(cls):
        whole = hints[field.name]
        hint, *marks = get_args(whole) if get_origin(whole) is Annotated else [whole]
        required = field.default is MISSING and field.default_factory is MISSING
        found.append(FieldInfo(field.name, _alternatives(hint), tuple(marks), required))
    return tuple(found)


def stored_fields(thing: Any) -> Iterator[tuple[FieldInfo, Any]]:
    """The fields that JSON has of a dataclass, with their values."""
    for field in declared(thing.__class__):
        value = getattr(thing, field.name)
        if any(getattr(thing, mark.name or field.name) is None for mark in field.marked(OnlyWith)):
            continue
        if inline := field.marked(Inline):
            yield from (pair for pair in stored_fields(value) if pair[0].name not in inline[0].without)
        elif field.marked(Spread):
            yield from ((FieldInfo(name, (Estimate,), (), False), each) for name, each in value.items())
        else:
            yield field, value


def to_json(value: Any) -> Any:
    """`value` in JSON's own types, with None for a number that is not finite."""
    if hasattr(value, "tolist"):  # NumPy's, which is not imported here, as `labor --help` would wait for it.
        value = value.tolist()
    if is_dataclass(value):
        found: dict[str, Any] = {}
        for field, item in stored_fields(value):
            found[field.name] = item.value if field.has_interval else item
            if field.has_interval:
                found[f"{field.name}_ci"] = item.ci
        value = found
    if isinstance(value, dict):
        return {key: to_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_json(item) for item in value]
    if isinstance(value, Enum):
        return value.value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _rebuilt(types: tuple[Any, ...], value: Any) -> Any:
    """As the first of the `types` whose fields are all there."""
    first, *others = types
    if value is None:
        return None
    if is_dataclass(first):
        try:
            return from_json(first, value)  # type: ignore[arg-type]
        except KeyError:
            if not others:
                raise
            return _rebuilt(tuple(others), value)
    if get_origin(first) is list:
        return [_rebuilt(_alternatives(get_args(first)[0]), item) for item in value]
    if get_origin(first) is dict:
        return {key: _rebuilt(_alternatives(get_args(first)[1]), item) for key, item in value.items()}
    return first(value) if isinstance(first, type) and issubclass(first, Enum) else value


def _other_estimates(cls: Any, content: dict[str, Any]) -> dict[str, Estimate]:
    taken = {field.name for field in declared(cls)}
    names = [name for name in content if f"{name}_ci" in content and name not in taken]
    return {name: Estimate(content[name], content[f"{name}_ci"]) for name in names}


def from_json(cls: type[T], content: dict[str, Any]) -> T:
    """A field that was added after `content` was written gets its default. One with none is a KeyError."""
    values = {}
    for field in declared(cls):  # type: ignore[arg-type]
        if field.marked(Inline):
            values[field.name] = from_json(field.types[0], content)
        elif field.marked(Spread):
            values[field.name] = _other_estimates(cls, content)
        elif field.name not in content and not field.required:
            continue
        elif field.has_interval:
            values[field.name] = field.types[0](content[field.name], content.get(f"{field.name}_ci"))
        else:
            values[field.name] = _rebuilt(field.types, content[field.name])
    return cls(**values)

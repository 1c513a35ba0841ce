"""A sampler as it is named, with its options: `labor-1`, `labor-0+fixed-fanout`, `package.module:Name`."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

from labor_cli import user_code
from labor_cli.errors import InputError, unknown
from labor_cli.sampling import families
from labor_cli.sampling.families import Family, Parameter, all_options, family_of, hyphenated, method_named

T = TypeVar("T")


@dataclass(frozen=True)
class Spec:
    """A sampling method and its options."""

    method: str
    weighted: bool = False
    fixed_fanout: bool = False
    layer_dependency: bool = False
    batch_dependency: int = 1
    own: tuple[tuple[str, Any], ...] = ()
    """The family's other options, where they differ from their defaults. `value` reads them."""

    @property
    def family(self) -> Family:
        family = family_of(self.method)
        assert family, self.method
        return family

    @property
    def is_baseline(self) -> bool:
        """Whether its method is ns, with any options."""
        return self.method == families.BASELINE

    def value(self, parameter: Parameter[T]) -> T:
        return self.options.get(parameter.name, parameter.default)

    @cached_property
    def iterations(self) -> int | None:
        """LABOR's number of fixed-point iterations, or None for as many as convergence takes."""
        number = self.method.rpartition("-")[2]
        return int(number) if self.family.iterates and number.isdigit() else None

    @property
    def is_indexed(self) -> bool:
        return self.family.iterates and self.value(families.INDEXED)

    @property
    def options(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        changed = [each.name for each in families.SHARED if getattr(self, each.name) != each.default]
        return {name: getattr(self, name) for name in changed} | dict(self.own)

    @property
    def label(self) -> str:
        """The text that `parse_spec` turns back into this."""
        words = [self.method]
        for name, value in self.options.items():
            number = str(value).replace("e+", "e")  # A plus would begin the next option.
            if not self.family.is_users:  # To a plug-in, 1.0 and 1 may differ.
                number = number.removesuffix(".0")
            words.append(hyphenated(name) if value is True else f"{hyphenated(name)}={number}")
        return "+".join(words)

    def runs_on(self, backend: str) -> bool:
        builder = self.family.builders.get(backend)
        return builder is not None and self.options.keys().isdisjoint(builder.lacks)

    def sampler_class(self, backend: str) -> Any:
        return families.load(self.family.builders[backend].sampler)

    def takes_types(self, backend: str) -> bool:
        return self.runs_on(backend) and self.family.builders[backend].takes_types

    def can_add(self, option: str) -> bool:
        return option in self.family.options and not (self.is_indexed and option in families.NOT_WITH_INDEX)

    def check_takes_times(self, graph: str) -> None:
        if self.is_indexed:
            raise InputError(
                f"{graph} has times, which +indexed does not take, as a vertex's edges are sorted by them. "
                "Drop that option."
            )

    def with_options(self, **options: Any) -> "Spec":
        """A copy with `options` set. One that the method does not have is refused."""
        if self.family.is_users:
            own = self.options | options
            weighted = bool(own.pop(families.WEIGHTED.name, False))
            return Spec(self.method, weighted, own=tuple(sorted(own.items())))
        known = all_options()
        for name in options.keys() - known.keys():
            raise unknown("sampler option", name, known)
        given = self.options | options
        changed = [each for name, each in known.items() if given.get(name, each.default) != each.default]
        is_indexed = families.INDEXED in changed
        if is_indexed and self.iterations != 0:
            raise InputError(f"{self.method} has no option indexed. It is for labor-0.")
        for each in changed:
            word = hyphenated(each.name)
            if each not in self.family.parameters:
                raise InputError(f"{self.method} has no option {word}.")
            if is_indexed and each.name in families.NOT_WITH_INDEX:
                raise InputError(f"{self.method} cannot combine indexed with {word}. Drop one of them.")
        values: dict[str, Any] = {each.name: each.checked(given[each.name]) for each in changed}
        shared = {each.name: values.pop(each.name, each.default) for each in families.SHARED}
        return Spec(self.method, **shared, own=tuple(values.items()))


def _parse_option(word: str) -> tuple[str, float]:
    known = all_options()
    name, equals, value = word.lower().partition("=")
    if not (parameter := known.get(name.replace("-", "_"))):
        raise unknown("sampler option", word, map(hyphenated, known))
    if parameter.kind is bool and not equals:
        return parameter.name, True
    if parameter.kind is not bool and equals:
        return parameter.name, parameter.parse(value)
    numbers = [each for each in known.values() if each.kind is not bool]
    *most, last = (f"{hyphenated(each.name)}={each.symbol}" for each in numbers)
    raise InputError(f"cannot read {word!r}: {', '.join(most)} and {last} take a value, others none.")


def parse_spec(text: str) -> Spec:
    method, *words = (part.strip() for part in text.split("+"))
    spec = Spec(method_named(method))
    options = user_code.parse_parameters(words) if spec.family.is_users else dict(map(_parse_option, words))
    return spec.with_options(**options)


_NUMBER = r"-?\.?\d[^,+:]*(?=[,+]|$)"
_LISTED_VALUES = re.compile(rf"(?<==){_NUMBER}(?:,\s*{_NUMBER})+")


def _with_single_values(text: str) -> Iterator[str]:
    """`a+x=1,2+y` stands for `a+x=1+y` and `a+x=2+y`."""
    if not (listed := _LISTED_VALUES.search(text)):
        yield text
        return
    for value in listed[0].split(","):
        yield from _with_single_values(text[: listed.start()] + value.strip() + text[listed.end() :])


def parse_specs(texts: Iterable[str]) -> list[Spec]:
    """The distinct samplers in comma-separated lists, in order. A number after a comma is one more value."""
    names = [name for text in texts for name in re.split(rf",(?!\s*{_NUMBER})", text)]
    return list(dict.fromkeys(parse_spec(each) for name in names for each in _with_single_values(name)))

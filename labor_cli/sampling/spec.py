"""Sampler names and options: `labor-1`, `labor-0+fixed-fanout`, `package.module:Name`."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from labor_cli.errors import InputError, unknown
from labor_cli.units import parse_size

SCALABLE_SAMPLERS = ("ns", "labor-0", "labor-1", "labor-star")
"""Those of the paper's samplers whose counts follow the batch size."""
PAPER_SAMPLERS = (*SCALABLE_SAMPLERS, "ladies", "pladies")
SAINT_UNITS = {"saint-edge": "edges", "saint-node": "vertices", "saint-walk": "roots"}
NAMES = (*PAPER_SAMPLERS, *SAINT_UNITS)
BACKENDS = ("native", "torch", "dgl")

_ALIASES = {"neighbor": "ns", "neighbour": "ns", "labor": "labor-0", "labor-*": "labor-star"}
_PLUGIN = re.compile(r"[^\W\d][\w.]*:[^\W\d][\w.]*")

OPTION_FAMILIES = {
    "weighted": ("ns", "labor", "ladies"),
    "fixed_fanout": ("labor",),
    "layer_dependency": ("labor", "ladies"),
    "batch_dependency": ("labor", "ladies"),
    "walk_length": ("saint-walk",),
}
_COUNTS = ("batch_dependency", "walk_length")


LARGEST_PI = 1e20
"""`pi_t` grows without end beside a seed that keeps every edge. Past this, more would change nothing."""


def converged(previous: float, objective: float) -> bool:
    """labor-star's rule: the expected vertex count changed by less than 1e-4 of itself."""
    return not abs(previous - objective) >= 1e-4 * objective > 0


@dataclass(frozen=True)
class Spec:
    """A sampling method and its options."""

    method: str
    weighted: bool = False
    fixed_fanout: bool = False
    layer_dependency: bool = False
    batch_dependency: int = 1
    walk_length: int = 0
    """The steps of each of saint-walk's walks. 0 stands for the number of layers."""

    @property
    def family(self) -> str:
        if ":" in self.method:
            return "plugin"
        return "ladies" if self.method == "pladies" else self.method.split("-")[0]

    @property
    def iterations(self) -> int | None:
        """LABOR's number of fixed-point iterations, or None for as many as convergence takes."""
        count = self.method.removeprefix("labor-")
        return None if count == "star" else int(count)

    @property
    def options(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        plain = Spec(self.method)
        return {o: getattr(self, o) for o in OPTION_FAMILIES if getattr(self, o) != getattr(plain, o)}

    @property
    def label(self) -> str:
        """The text that `parse_spec` turns back into this."""
        words = [o.replace("_", "-") + ("" if v is True else f"={v}") for o, v in self.options.items()]
        return "+".join([self.method, *words])

    def takes(self, option: str) -> bool:
        return not {self.family, self.method}.isdisjoint(OPTION_FAMILIES[option])

    def with_options(self, **options: Any) -> "Spec":
        """A copy with `options` set. One that the method does not have is refused."""
        changed = replace(self, **options)
        for option in changed.options:
            if not self.takes(option):
                raise InputError(f"{self.method} has no option {option.replace('_', '-')}.")
        if changed.batch_dependency < 1:
            raise InputError(f"batch dependency must be at least 1, not {changed.batch_dependency}.")
        return changed


def _method(text: str) -> str:
    if _PLUGIN.fullmatch(text):
        return text
    name = text.lower().replace("_", "-")
    name = _ALIASES.get(name, name)
    if match := re.fullmatch(r"labor-?(\d{1,4})", name):
        return f"labor-{int(match[1])}"
    if name not in NAMES:
        raise unknown("sampler", text, NAMES)
    return name


def parse_spec(text: str) -> Spec:
    method, *words = (part.strip() for part in text.split("+"))
    options: dict[str, Any] = {}
    for word in words:
        name, equals, value = word.lower().replace("-", "_").partition("=")
        if name not in OPTION_FAMILIES:
            raise unknown("sampler option", word, (option.replace("_", "-") for option in OPTION_FAMILIES))
        if (name in _COUNTS) != bool(equals):
            raise InputError(
                f"cannot read {word!r}: batch-dependency=K and walk-length=N take a value, others none."
            )
        options[name] = parse_size(value, name.replace("_", "-")) if equals else True
    return Spec(_method(method)).with_options(**options)


def parse_specs(texts: Iterable[str]) -> list[Spec]:
    """The distinct samplers in comma-separated lists, in order."""
    return list(dict.fromkeys(parse_spec(part) for text in texts for part in text.split(",")))

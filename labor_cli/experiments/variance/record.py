"""What `labor variance` measures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any

from labor_cli.experiments.common import SamplingRecord, SamplingSettings
from labor_cli.identity import Affects
from labor_cli.results.fields import Estimate, OnlyWith
from labor_cli.results.gate import Better
from labor_cli.results.metrics import Gated, Shown, vs_ns
from labor_cli.results.result import Result
from labor_cli.results.table import Number, number, significant, times
from labor_cli.units import counted

COLUMNS = {
    "batch": "int64",
    "vertex": "int64",
    "degree": "int64",
    "hajek_mse": "double",
    "hajek_squared_bias": "double",
    "ht_mse": "double",
    "ht_squared_bias": "double",
    "ht_theory": "double",
    "target": "double",
    "empty_share": "double",
    "vertices": "double",
}


@dataclass(frozen=True, kw_only=True)
class VarianceSettings(SamplingSettings):
    """One layer is measured. `fanout` lists the fanouts that it is measured at, one after another."""

    batches: Annotated[int, Affects.EFFORT]
    draws: Annotated[int, Affects.EFFORT]
    signal: str

    @property
    def uses_data(self) -> bool:
        return self.signal == "features"

    def headline(self, records: Sequence[Any]) -> list[str]:
        *first, last = self.fanout.split(",")
        fanout = f"fanout {last}"
        if first:
            fanout = f"one layer at each of the fanouts {', '.join(first)} and {last}"
        own = [*self.batch_words(records), fanout, counted(self.batches, "batch", "batches")]
        return own + super().headline(records)


_percent = partial(number, decimals=2, scale=100)


def _bias(table: str, heading: str, estimator: str) -> Shown:
    """In brackets if it cannot be told from zero."""

    def cell(record: Any, result: object) -> Number:
        shown = significant(getattr(record, f"{estimator}_bias"))
        is_noise = shown.value and estimator in (record.bias_within_noise or ())
        return replace(shown, text=f"({shown})") if is_noise else shown

    return Shown(table, heading, lambda shown: shown, of=cell)


@dataclass(kw_only=True)
class DegreeRange:
    """The means over the seeds whose degrees lie in a range, both ends included."""

    degrees: list[int]
    seeds: int
    hajek_mse: Annotated[float, Shown("by-degree", "Hajek")]
    ht_mse: Annotated[float | None, Shown("by-degree", "HT")]
    ht_theory: Annotated[float | None, Shown("by-degree", "HT theory")]
    hajek_bias: Annotated[float | None, _bias("by-degree", "bias", "hajek")]
    ht_bias: float | None
    bias_within_noise: Annotated[list[str] | None, OnlyWith()] = None
    """The estimators, of hajek and ht, whose bias the sets of seeds cannot tell from zero."""
    target: float
    empty_share: Annotated[float, Shown("by-degree", "% empty", _percent)]


@dataclass(kw_only=True)
class VarianceRecord(SamplingRecord):
    fanout: str
    batch_size: int
    batches: int
    seeds: int
    later_layer: Annotated[bool | None, OnlyWith()] = None
    """True if a typed graph's first layer leaves no choice, so that a later one was measured."""
    vertices: Annotated[Estimate, Shown("error", "V^1", lambda mean: number(mean.value)), Gated()]
    hajek_mse: Annotated[
        Estimate, Shown("error", "Hajek", lambda mean: significant(mean.value)), Gated(Better.LESS)
    ]
    ht_mse: Annotated[
        Estimate, Shown("error", "HT", lambda mean: significant(mean.value)), Gated(Better.LESS)
    ]
    ht_theory: Annotated[
        float | None,
        Shown("error", "HT theory"),
        Shown("error", "Hajek vs ns", times, of=vs_ns(lambda record: record.hajek_mse.value)),
    ]
    hajek_bias: Annotated[float | None, _bias("bias", "bias Hajek", "hajek")]
    ht_bias: Annotated[float | None, _bias("bias", "bias HT", "ht")]
    bias_within_noise: Annotated[list[str] | None, OnlyWith()] = None
    target: float
    empty_share: Annotated[float, Shown("bias", "% empty", _percent)]
    by_degree: list[DegreeRange]

    @property
    def key(self) -> str:
        return f"{self.variant}, k={self.fanout}"

    @property
    def group(self) -> str:
        return self.fanout

    def observations(self, settings: VarianceSettings) -> int:
        return self.batches


VarianceResult = Result[VarianceSettings, VarianceRecord]

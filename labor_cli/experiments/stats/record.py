"""What `labor stats` measures."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Annotated, Any

from labor_cli.experiments.by_type import CountsByType
from labor_cli.experiments.common import SamplingRecord, SamplingSettings, batch_dependency
from labor_cli.identity import Affects
from labor_cli.results.fields import SHARE, ByLayer, Derived, Estimate, Inline, OnlyWith
from labor_cli.results.gate import Better, Quantity
from labor_cli.results.intervals import TIMING_BLOCKS
from labor_cli.results.metrics import Gated, Shown, vs_ns
from labor_cli.results.result import TASK_COLUMNS, AnyResult, Result
from labor_cli.results.table import in_bytes, milliseconds, number, significant, times, whole_if_large
from labor_cli.units import counted

COLUMNS = {
    "batch": "int64",
    "layer": "int64",
    "vertices": "int64",
    "edges": "int64",
    "batch_seconds": "double",
    "cache_misses": "int64",
}
ADDED_COLUMNS = {"vertex_bound": "double", "copies": "int64"} | TASK_COLUMNS


@dataclass(frozen=True, kw_only=True)
class StatsSettings(SamplingSettings):
    batches: Annotated[int, Affects.EFFORT]
    cache_size: int | None
    bound: Annotated[bool | None, Affects.EFFORT, OnlyWith()] = None

    def headline(self, records: Sequence[Any]) -> list[str]:
        own = [f"fanout {self.fanout}", counted(self.batches, "batch", "batches")]
        return self.batch_words(records) + own + super().headline(records)


def _noise_of_the_rate(rate: Quantity, record: "StatsRecord", result: AnyResult) -> Quantity:
    """The rate is as uncertain, in proportion, as the time of one batch."""
    seconds = record.batch_seconds
    ci = seconds.ci / seconds.value * record.batches_per_second if seconds.ci and seconds.value else None
    return rate._replace(ci=ci, observations=min(TIMING_BLOCKS, record.batches))


_WITH_CACHE = OnlyWith("cache_misses")


@dataclass(kw_only=True)
class StatsRecord(SamplingRecord):
    batch_size: int
    batches: int
    independent_batches: Annotated[int | None, OnlyWith()] = None
    vertices: Annotated[ByLayer, Shown("vertices", "V^{}", whole_if_large, first_layer=1), Gated(name="V^{}")]
    ratio_to_ns: Annotated[
        float | None,
        Derived(vs_ns(lambda record: record.vertices[-1].value)),
        Shown("vertices", "vs ns", times),
    ] = None
    edges: Annotated[
        ByLayer,
        Shown("edges", "E^{}", whole_if_large),
        Shown("edges", "vs ns", times, of=vs_ns(lambda record: record.edges[-1].value)),
        Gated(name="E^{}"),
    ]
    copies: Annotated[
        ByLayer, OnlyWith(), Shown("copies", "C^{}", whole_if_large, first_layer=1), Gated(name="C^{}")
    ] = ByLayer()
    """With times: the vertices, once for each time at which they are reached."""
    vertices_with_means: Annotated[
        Estimate, OnlyWith("edges_with_means"), Shown("means", "vertices", whole_if_large)
    ] = Estimate()
    edges_with_means: Annotated[float | None, OnlyWith(), Shown("means", "edges", whole_if_large)] = None
    """What a training reads and counts, where stored means stand in for a last fanout of `all`."""
    by_type: Annotated[CountsByType, Inline()] = field(default_factory=CountsByType)
    vertex_bound: Annotated[
        float | None,
        OnlyWith(),
        Shown("bound", "vertices", whole_if_large, of=lambda record, _: record.vertices[-1]),
        Shown("bound", "bound", whole_if_large),
    ] = None
    above_bound: Annotated[
        Estimate,
        OnlyWith("vertex_bound"),
        Shown("bound", "above it, %", partial(number, decimals=1, scale=100, within=(-1, math.inf))),
    ] = Estimate()
    cache_miss_rate: Annotated[
        Estimate,
        _WITH_CACHE,
        Shown("cache", "miss rate, %", partial(significant, scale=100, within=SHARE)),
        Gated(Better.LESS),
    ] = Estimate()
    cache_misses: Annotated[float | None, _WITH_CACHE, Shown("cache", "rows fetched", number)] = None
    bytes_per_batch: Annotated[float | None, _WITH_CACHE, Shown("cache", "bytes fetched", in_bytes)] = None
    batch_seconds: Annotated[Estimate, Shown("time", "ms per batch", milliseconds)]
    batches_per_second: Annotated[
        float, Shown("time", "batches/s"), Gated(Better.MORE, timing=True, adjust=_noise_of_the_rate)
    ]

    @property
    def costs(self) -> dict[str, Estimate]:
        """Those of a batch."""
        return {"vertices": self.vertices[-1], "edges": self.edges.total, "sampling time": self.batch_seconds}

    def observations(self, settings: StatsSettings) -> int:
        return self.independent_batches or self.batches

    @property
    def least_effort(self) -> int:
        dependency = batch_dependency(self)
        return 2 * dependency if dependency > 1 else 1


StatsResult = Result[StatsSettings, StatsRecord]

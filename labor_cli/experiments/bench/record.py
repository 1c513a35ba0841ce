"""What `labor bench` measures."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from labor_cli.experiments.common import SamplingRecord, SamplingSettings
from labor_cli.identity import Affects
from labor_cli.results.fields import Estimate, OnlyWith
from labor_cli.results.gate import Better
from labor_cli.results.metrics import Gated
from labor_cli.results.result import Result

SECTIONS = ("sampling", "threads", "batch-sizes", "step", "batches")
COLUMNS = {
    "section": "string",
    "configuration": "string",
    "threads": "int64",
    "round": "int64",
    "seconds": "double",
    "vertices": "int64",
    "edges": "int64",
}


@dataclass(frozen=True, kw_only=True)
class BenchSettings(SamplingSettings):
    """`backend` lists all that are timed."""

    rounds: Annotated[int, Affects.EFFORT]
    sections: Annotated[str, Affects.EFFORT]

    def headline(self, records: Sequence[Any]) -> list[str]:
        return [*self.batch_words(records), f"fanout {self.fanout}"]


@dataclass(kw_only=True)
class Timing:
    """One back end's. `seconds` is the median over the rounds."""

    configuration: str
    vertices: Annotated[Estimate, Gated(name="input vertices")]
    seconds: Annotated[Estimate, Gated(Better.LESS, timing=True)]
    peak_memory_bytes: Annotated[int | None, OnlyWith()] = None


@dataclass(kw_only=True)
class PeerTiming(Timing):
    """That of a back end beside the native one. Its time over ours is given only if the counts agree."""

    counts_agree: bool | None
    ratio: float | None = None
    ratio_range: list[float] | None = None


Timings = dict[str, PeerTiming | Timing]
"""By back end."""


@dataclass(kw_only=True)
class WholeBatch(Timing):
    """Of our PyG loader. PyG's own runs ns whatever our sampler is, and `ratio` is its time over ours."""

    floor_seconds: float
    pyg_lib: Annotated[Timing | None, OnlyWith()] = None
    ratio: Annotated[float | None, OnlyWith()] = None
    ratio_range: Annotated[list[float] | None, OnlyWith()] = None


@dataclass(kw_only=True)
class ThreadRate:
    threads: int
    batches_per_second: float
    ratio: float
    """Over the rate on one thread."""
    batches_per_second_ci: Annotated[float | None, OnlyWith()] = None

    @property
    def rate(self) -> Estimate:
        return Estimate(self.batches_per_second, self.batches_per_second_ci)


@dataclass(kw_only=True)
class BenchRecord(SamplingRecord):
    """A section that was not run is None."""

    batch_size: int
    sampling: Annotated[Timings | None, OnlyWith()] = None
    over_plain: Annotated[float | None, OnlyWith()] = None
    """For a sampler with options: its native time over that without them, taken in turns."""
    random_weights: Annotated[bool | None, OnlyWith()] = None
    """True if the sampler needs weights that the graph does not have."""
    dgl_may_differ: Annotated[bool | None, OnlyWith()] = None
    """True if DGL's form of the sampler is known to give other counts on some graphs. That is no failure."""
    floor_seconds: Annotated[float | None, OnlyWith()] = None
    bytes_per_second: Annotated[float | None, OnlyWith()] = None
    threads: Annotated[list[ThreadRate] | None, OnlyWith()] = None
    batch_sizes: Annotated[dict[str, Timings] | None, OnlyWith()] = None
    step: Annotated[Timings | None, OnlyWith()] = None
    whole_batches: Annotated[dict[str, WholeBatch] | None, OnlyWith()] = None
    """By the place of the features: memory, or disk."""

    def observations(self, settings: BenchSettings) -> int:
        return settings.rounds

    def disagreeing(self) -> list[str]:
        """The back ends whose counts differ from the native ones, in any section."""
        sections = (self.sampling, self.step, *(self.batch_sizes or {}).values())
        return [
            backend
            for timings in sections
            for backend, timing in (timings or {}).items()
            if isinstance(timing, PeerTiming) and timing.counts_agree is False
        ]

    def parts(self) -> dict[str, Timing]:
        timed: dict[str, Any] = {"sampling": self.sampling, "step": self.step, "batches": self.whole_batches}
        return {
            f"{name}, {backend}: ": timing
            for name, each in timed.items()
            for backend, timing in (each or {}).items()
        }


BenchResult = Result[BenchSettings, BenchRecord]

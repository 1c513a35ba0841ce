"""What `labor advise` finds."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated, Any

from labor_cli.experiments.common import model_words
from labor_cli.results.fields import Derived, Estimate, Inline, OnlyWith
from labor_cli.results.result import TASK_COLUMNS, Record, Result, Settings
from labor_cli.training.config import Config
from labor_cli.units import ALL, counted, format_bytes, format_sizes

COLUMNS = {
    "stage": "string",
    "step": "int64",
    "train_seconds": "double",
    "val_score": "double",
    "val_loss": "double",
    "vertices": "double",
    "edges": "double",
    "error": "double",
} | TASK_COLUMNS
SAME_COUNT, SAME_TIME = 1.02, 1.25
"""Within these factors, counts and times are taken to be equal."""
FEWEST_SEEDS, FEWEST_STEPS = 2, 20
"""Final runs that are fewer or shorter than this are no ground for advice."""


class Stage(StrEnum):
    COUNTS = "counts"
    SCREENING = "screening"
    FINAL = "final"


@dataclass(frozen=True, kw_only=True)
class AdviseSettings(Settings):
    config: Annotated[Config, Inline()]
    fanout: str
    seconds: float
    vertex_budget: int | None
    batch_size: int | None
    inputs: Annotated[str | None, OnlyWith()] = None
    guessing_loss: float | None = None
    limit_decides: bool = False
    """False if there is no limit, or if it is so wide that it rules out none of the usual batch sizes."""
    no_training: str | None = None
    """Why the candidates are ranked by their counts, if they are."""
    left_out: dict[str, str] | None = None
    """The samplers that have no candidate, and why."""
    nothing_to_sample: Annotated[str | None, OnlyWith()] = None
    """Why no sampler was raced against ns, if none was."""
    seconds_needed: Annotated[float | None, OnlyWith()] = None
    """The --time to try next, if the runs gave no ground for advice."""
    raced_fanouts: Annotated[list[str] | None, OnlyWith()] = None
    """If there were several. `fanout` is then that of the baseline."""

    def headline(self, records: Sequence[Any]) -> list[str]:
        words = [
            model_words(self.config, self.inputs, bool(self.sees)),
            f"fanout {' or '.join(self.raced_fanouts or [self.fanout])}",
        ]
        if self.vertex_budget:
            words.append(f"limit {self.vertex_budget:,} vertices")
        if self.config.memory_limit:
            words.append(f"limit {format_bytes(self.config.memory_limit)}")
        return words + super().headline(records)


@dataclass(frozen=True)
class BatchCosts:
    """The means over a few batches. `error` is 1 for what theory gives ns."""

    seeds_per_batch: float
    vertices: float
    edges: float
    error: float
    sample_seconds: float
    vertices_ci: float | None = None
    edges_ci: float | None = None
    error_ci: float | None = None

    def is_no_worse_than(self, other: "BatchCosts") -> bool:
        return (
            self.seeds_per_batch * SAME_COUNT >= other.seeds_per_batch
            and self.vertices <= other.vertices * SAME_COUNT
            and self.edges <= other.edges * SAME_COUNT
            and self.error <= other.error * SAME_COUNT
            and self.sample_seconds <= other.sample_seconds * SAME_TIME
        )

    @property
    def product(self) -> float:
        """What ranks candidates where training cannot: vertices per seed, edges per seed and error."""
        return self.vertices / self.seeds_per_batch * self.edges / self.seeds_per_batch * self.error

    @property
    def per_seed(self) -> dict[str, Estimate]:
        """The vertices and edges per seed, and the error."""
        seeds = self.seeds_per_batch
        return {
            "vertices": Estimate(self.vertices / seeds, self.vertices_ci and self.vertices_ci / seeds),
            "edges": Estimate(self.edges / seeds, self.edges_ci and self.edges_ci / seeds),
            "error": Estimate(self.error, self.error_ci),
        }


@dataclass(frozen=True, kw_only=True)
class StepTime:
    """The mean seconds of a step. Those of sampling and fetching are what the model waited for."""

    sampling: float
    fetching: float
    model: float

    @property
    def total(self) -> float:
        return self.sampling + self.fetching + self.model


def why_no_advice(result: "AdviseResult") -> str | None:
    """None if what was measured bears out the first candidate."""
    best, settings = result.records[0], result.settings
    if best.dropped:
        return best.dropped
    if settings.no_training:
        return settings.no_training if settings.seconds_needed else None
    if best.weights_ignored:
        return f"the model could not take the weights of {best.name}"
    steps = counted(round(best.steps or 0), "step", "steps")
    if not best.beats_guessing:
        return (
            f"no run got clearly below the loss of guessing, {settings.guessing_loss:.3f}. The leader got to "
            f"{best.val_loss.value:.3f} in {steps}"
        )
    if best.stage != Stage.FINAL or best.runs < FEWEST_SEEDS:
        return "the leaders have not been compared over several seeds"
    if (best.steps or 0) < FEWEST_STEPS:
        return f"the leader's final runs had only {steps}"
    return None


def _is_advised(record: "AdviseRecord", result: "AdviseResult") -> bool:
    return record is result.records[0] and not why_no_advice(result)


@dataclass(kw_only=True)
class AdviseRecord(Record):
    """One candidate. docs/results.md explains the fields."""

    batch_size: int
    batch_size_at_limit: Annotated[int | None, OnlyWith()] = None
    fanout: list[int]
    command: str
    pyg: str | None
    stage: Stage
    dropped: str | None
    is_baseline: bool
    costs: Annotated[BatchCosts, Inline()]
    is_advised: Annotated[bool, Derived(_is_advised)] = False
    runs: int = 0
    steps: float | None = None
    train_seconds: float | None = None
    step_seconds: StepTime | None = None
    val_score: Estimate = Estimate()
    val_loss: Estimate = Estimate()
    target_loss: float | None = None
    beats_guessing: bool | None = None
    reached_target: int | None = None
    seconds_to_target: float | None = None
    speedup: float | None = None
    speedup_interval: list[float] | None = None
    too_close_to_call: bool | None = None
    has_other_fanout: Annotated[bool | None, OnlyWith()] = None
    ends_worse: Annotated[bool | None, OnlyWith()] = None
    sampler_speedup: Annotated[float | None, OnlyWith()] = None
    sampler_speedup_interval: Annotated[list[float] | None, OnlyWith("sampler_speedup")] = None
    fanout_speedup: Annotated[float | None, OnlyWith()] = None
    fanout_speedup_interval: Annotated[list[float] | None, OnlyWith("fanout_speedup")] = None
    means_bytes: Annotated[int | None, OnlyWith()] = None
    means_seconds: Annotated[float | None, OnlyWith()] = None

    @property
    def fanout_words(self) -> str:
        return format_sizes([ALL if k < 0 else k for k in self.fanout])

    @property
    def key(self) -> str:
        return f"{self.name} at {self.batch_size:,}" + f" and {self.fanout_words}" * bool(
            self.has_other_fanout
        )


AdviseResult = Result[AdviseSettings, AdviseRecord]

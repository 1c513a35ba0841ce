"""What `labor train` measures."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Annotated, Any, cast

from labor_cli.experiments.common import SamplingRecord, SamplingSettings, model_words
from labor_cli.identity import Affects
from labor_cli.results.fields import POSITIVE, Estimate, Inline, OnlyWith, Range, Spread, as_estimate
from labor_cli.results.gate import SCORE_LEVEL, Better, Quantity
from labor_cli.results.metrics import Gated, Shown
from labor_cli.results.result import TASK_COLUMNS, AnyResult, Result
from labor_cli.results.table import Measured, Number, in_bytes, number, significant
from labor_cli.status import Status
from labor_cli.tasks import DEFAULT_TASK, TASKS
from labor_cli.tasks.classify import MICRO_F1
from labor_cli.tasks.link_scores import HITS_AT
from labor_cli.tasks.metrics import Metric, Scores, field_of
from labor_cli.tasks.task import Task
from labor_cli.training.config import Config

COLUMNS = {
    "model": "string",
    "repeat": "int64",
    "step": "int64",
    "status": "string",
    "loss": "double",
    "val_f1": "double",
    "test_f1": "double",
    "vertices": "int64",
    "edges": "int64",
    "cumulative_vertices": "int64",
    "cumulative_edges": "int64",
    "sample_seconds": "double",
    "fetch_seconds": "double",
    "model_seconds": "double",
    "train_seconds": "double",
    "eval_seconds": "double",
    "peak_memory_bytes": "int64",
}
ADDED_COLUMNS = {"timed_on": "string", "val_score": "double", "test_score": "double", "copies": "int64"}
ADDED_COLUMNS |= TASK_COLUMNS
_FOR_LINKS = OnlyWith("hits_k")


@dataclass(frozen=True, kw_only=True)
class TrainSettings(SamplingSettings):
    config: Annotated[Config, Inline()]
    repeats: Annotated[int, Affects.EFFORT]
    vertex_budget: int | None
    ranks: int
    inputs: Annotated[str | None, OnlyWith()] = None
    """What the model was given, unless it was just the features."""

    @property
    def uses_data(self) -> bool:
        return True

    @property
    def task_class(self) -> type[Task]:
        return cast(type[Task], TASKS[self.task or DEFAULT_TASK].load())

    @property
    def unused(self) -> tuple[str, ...]:
        return ("batch_size",) if self.vertex_budget else ()

    def headline(self, records: Sequence[Any]) -> list[str]:
        budget = self.vertex_budget
        size = [f"budget {budget:,} vertices"] if budget else self.batch_words(records)
        own = [model_words(self.config, self.inputs, bool(self.sees)), *size, f"fanout {self.fanout}"]
        return own + super().headline(records)


@dataclass(frozen=True, kw_only=True)
class Baselines:
    """What is scored without training. A baseline that has no field of its own is among the `rules`."""

    hits_k: Annotated[int | None, _FOR_LINKS] = None
    common_neighbours: Annotated[Scores | None, _FOR_LINKS] = None
    untrained: Annotated[Scores | None, _FOR_LINKS] = None
    degrees: Annotated[Scores | None, _FOR_LINKS] = None
    degrees_reversed: Annotated[bool | None, _FOR_LINKS] = None
    """Whether `degrees` ranks the lowest first."""
    constant: Annotated[Scores | None, OnlyWith()] = None
    rules: Annotated[dict[str, Scores] | None, OnlyWith()] = None

    @classmethod
    def of(cls, by_name: dict[str, Scores]) -> "Baselines":
        rules = dict(by_name)
        constant = rules.pop("constant", None)
        if "common_neighbours" not in rules:
            return cls(constant=constant, rules=rules or None)
        is_reversed = "reversed_degrees" in rules
        return cls(
            hits_k=HITS_AT,
            common_neighbours=rules.pop("common_neighbours"),
            untrained=rules.pop("untrained", None),
            degrees=rules.pop("reversed_degrees" if is_reversed else "degrees"),
            degrees_reversed=is_reversed,
            constant=constant,
            rules=rules,
        )

    @property
    def shown(self) -> dict[str, Scores]:
        """Those that were scored, by their names in tables."""
        named = {
            "a constant": self.constant,
            "untrained model": self.untrained,
            "common neighbours": self.common_neighbours,
            "reversed degrees" if self.degrees_reversed else "degrees": self.degrees,
        } | {name.replace("_", " "): scores for name, scores in (self.rules or {}).items()}
        if "three steps" in named and self.common_neighbours and self.common_neighbours["test_auc"] == 0.5:
            del named["common neighbours"]  # The two sides of a bipartite graph share none.
        return {name: scores for name, scores in named.items() if scores}


def examples_scored(result: AnyResult, part: str) -> int:
    return int(min(result.settings.task_class.most_scored, getattr(result.dataset, part)))


def error_of(value: float, metric: Metric, part: str, record: "TrainRecord", result: AnyResult) -> float:
    """The standard error that the choice of examples gives a score. It is infinite if unknown."""
    task, examples = result.settings.task_class, max(1, examples_scored(result, part))
    if metric.is_share:
        return math.sqrt(max(0, value * (1 - value)) / examples)
    scores = {each.name: record.score(part, each).value for each in task.metrics}
    return math.inf if None in scores.values() else task.standard_error(metric.name, scores, examples)


def score_cell(score: Measured, within: Range = POSITIVE) -> Number:
    """Three decimals, unless it is in units for which those are too many or too few."""
    value = as_estimate(score).value
    is_usual = not value or 0.01 <= abs(round(value, 3)) < 10
    return number(score, 3, within=within) if is_usual else significant(score, within=within)


def _as_score(
    score: Quantity, record: "TrainRecord", result: AnyResult, metric: Metric | None = None
) -> Quantity:
    """A single run's score is taken to be as uncertain as the choice of the examples makes it."""
    metric = metric or result.settings.config.scored_by
    score = score._replace(better=Better(metric.sign), level=SCORE_LEVEL)
    if score.value is None:
        return score
    part = score.name.partition("_")[0]  # As in val_f1 or test_auc.
    return score._replace(assumed_error=error_of(score.value, metric, part, record, result))


def _other_test_score(score: Quantity, record: "TrainRecord", result: AnyResult) -> Quantity | None:
    """The run's own metric is judged as `test_score`. Each of the others has its own direction."""
    for metric in result.settings.task_class.metrics:
        if score.name == field_of("test", metric.name) and metric.name != record.metric:
            return _as_score(score, record, result, metric)
    return None


def _unless_f1(score: Quantity, record: "TrainRecord", result: AnyResult) -> Quantity | None:
    """Micro-F1 has its own quantity."""
    return _as_score(score, record, result) if result.settings.config.metric else None


def _score(part: str) -> Shown:
    def cell(record: "TrainRecord", result: AnyResult) -> Number:
        return score_cell(getattr(record, f"{part}_score"), result.settings.config.scored_by.within)

    return Shown("scores", part + " {settings.config.score_name}", lambda shown: shown, of=cell)


def _over_steps(count: Quantity, record: "TrainRecord", result: AnyResult) -> Quantity | None:
    if result.settings.vertex_budget:  # The batch size then comes from a search, and has noise of its own.
        return None
    return count._replace(observations=record.independent_batches or round(record.steps * record.repeats))


def _over_hits(seconds: Quantity, record: "TrainRecord", result: AnyResult) -> Quantity:
    return seconds._replace(observations=record.reached_target)


def _between_runs(rate: Quantity, record: "TrainRecord", result: AnyResult) -> Quantity:
    """The interval of a single run says nothing of how two runs differ, so the tolerance alone decides."""
    return rate if record.repeats > 1 else rate._replace(ci=None)


def _per_step(work: str) -> Shown:
    def seconds(record: "TrainRecord", result: AnyResult) -> float | None:
        total = getattr(record, f"{work}_seconds")
        return None if total is None else total / record.steps

    return Shown("cost", f"{work} ms", partial(number, decimals=1, scale=1000), of=seconds)


@dataclass(kw_only=True)
class TrainRecord(SamplingRecord):
    """A time is a mean over the runs. It and the memory come only from steps under the result's settings."""

    model: str
    status: Status
    cause: str | None
    repeats: int
    batch_size: Annotated[int, Shown("scores", "batch", number)]
    steps: Annotated[float, Shown("scores", "steps", number)]
    best_step: list[int] = field(default_factory=list)
    val_f1: Annotated[Estimate, Gated(adjust=_as_score)]
    test_f1: Annotated[Estimate, Gated(adjust=_as_score)]
    metric: str = MICRO_F1
    val_score: Annotated[Estimate, _score("val"), Gated(adjust=_unless_f1)] = Estimate()
    test_score: Annotated[Estimate, _score("test"), Gated(adjust=_unless_f1)] = Estimate()
    majority_val_score: float | None = None
    majority_test_score: float | None = None
    baselines: Annotated[Baselines, Inline()] = field(default_factory=Baselines)
    inputs: str = "features"
    reached_target: int
    independent_batches: Annotated[int | None, OnlyWith()] = None
    vertices_per_step: Annotated[
        Estimate, Shown("cost", "vertices", lambda mean: number(mean.value)), Gated(adjust=_over_steps)
    ]
    copies_per_step: Annotated[
        Estimate,
        OnlyWith(),
        Shown("cost", "copies", lambda mean: number(mean.value), when=lambda settings: settings.sees),
    ] = Estimate()
    edges_per_step: Annotated[
        Estimate, Shown("cost", "edges", lambda mean: number(mean.value)), Gated(adjust=_over_steps)
    ]
    seconds_to_target: Annotated[
        Estimate,
        Shown("scores", "s to target", when=lambda settings: settings.config.target_f1),
        Gated(Better.LESS, timing=True, adjust=_over_hits),
    ]
    steps_per_second: Annotated[
        Estimate,
        Shown("scores", "steps/s"),
        Gated(Better.MORE, timing=True, adjust=_between_runs),
    ]
    sample_seconds: Annotated[float | None, _per_step("sample")]
    fetch_seconds: Annotated[float | None, _per_step("fetch")]
    model_seconds: Annotated[float | None, _per_step("model")]
    eval_seconds: float | None
    steps_timed_otherwise: Annotated[int | None, OnlyWith()] = None
    steps_by_period: Annotated[int | None, OnlyWith()] = None
    peak_memory_bytes: Annotated[int | None, Shown("cost", "peak memory", in_bytes)]
    base_memory_bytes: Annotated[int | None, OnlyWith()] = None
    scores: Annotated[dict[str, Estimate], Spread(), Gated(adjust=_other_test_score)] = field(
        default_factory=dict
    )
    """For a task that `scores_all_metrics`: by part and metric, as in `test_mae`."""

    @property
    def fault(self) -> Status | None:
        return self.status if self.status.is_fault else None

    def observations(self, settings: TrainSettings) -> int:
        return self.repeats

    def score(self, part: str, metric: Metric) -> Estimate:
        return self.scores.get(field_of(part, metric.name), Estimate())


TrainResult = Result[TrainSettings, TrainRecord]

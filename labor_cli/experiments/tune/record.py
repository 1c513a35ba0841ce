"""What `labor tune` finds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from labor_cli.experiments.common import model_words
from labor_cli.identity import Affects
from labor_cli.results.fields import Inline, OnlyWith
from labor_cli.results.gate import Better, Quantity
from labor_cli.results.metrics import Gated, Shown
from labor_cli.results.result import TASK_COLUMNS, AnyResult, Record, Result, Settings
from labor_cli.results.table import NO_NUMBER, Number, Value, number
from labor_cli.status import Status
from labor_cli.training.config import Config

COLUMNS = {
    "trial": "int64",
    "status": "string",
    "seconds": "double",
    "steps": "int64",
    "val_f1": "double",
    "learning_rate": "double",
    "machine": "string",
}
ADDED_COLUMNS = {"timed_on": "string", "val_score": "double"} | TASK_COLUMNS


@dataclass(frozen=True, kw_only=True)
class TuneSettings(Settings):
    config: Annotated[Config, Inline(without=("learning_rate",))]
    trials: Annotated[int, Affects.EFFORT]
    layers: int
    inputs: Annotated[str | None, OnlyWith()] = None
    """What the model was given, unless it was just the features."""

    @property
    def uses_data(self) -> bool:
        return True

    def headline(self, records: Sequence[Any]) -> list[str]:
        return [model_words(self.config, self.inputs, bool(self.sees)), *super().headline(records)]


@dataclass(frozen=True, kw_only=True)
class Trial:
    """A finished trial. `seconds` is the time to the target, and None on a miss."""

    trial: int
    variant: str
    fanout: str
    batch_size: int
    learning_rate: float
    status: Status
    seconds: float | None
    steps: int
    val_f1: float | None
    machine: str
    timed_on: Annotated[str | None, OnlyWith()] = None
    val_score: Annotated[float | None, OnlyWith()] = None


def _of_best(heading: str, show: Callable[[Trial], Value]) -> Shown:
    return Shown("best", heading, lambda best: show(best) if best else NO_NUMBER)


def _hits(record: "TuneRecord") -> Number:
    return Number(record.reached_target, f"{record.reached_target} of {record.trials}", {"of": record.trials})


def _whether_any(hits: Quantity, record: "TuneRecord", result: AnyResult) -> Quantity:
    return hits._replace(value=float(record.reached_target > 0), assumed_error=0)


@dataclass(kw_only=True)
class TuneRecord(Record):
    """`variant` is the best trial's sampler, and `searched` the one that the search began from."""

    searched: str = ""
    study: str
    target_f1: float
    trials: int
    trials_timed_otherwise: Annotated[int | None, OnlyWith()] = None
    reached_target: Annotated[
        int,
        Shown("best", "reached", _hits, of=lambda record, _: record),
        Gated(Better.MORE, name="reaches the target", adjust=_whether_any),
    ]
    seconds: Annotated[float | None, Shown("best", "best seconds"), Gated(Better.LESS, timing=True)]
    best: Annotated[
        Trial | None,
        _of_best("batch", lambda best: number(best.batch_size)),
        _of_best("fanout", lambda best: best.fanout),
        _of_best("learning rate", lambda best: Number(best.learning_rate, f"{best.learning_rate:g}")),
    ]
    command: str | None
    means_bytes: Annotated[int | None, OnlyWith()] = None
    means_seconds: Annotated[float | None, OnlyWith()] = None

    @property
    def key(self) -> str:
        return self.searched

    @property
    def winner(self) -> str:
        return self.best.variant if self.best else self.key

    @property
    def winner_notes(self) -> list[str]:
        return (
            [] if self.winner == self.key else [f"{self.winner} won the search that began from {self.key}."]
        )


TuneResult = Result[TuneSettings, TuneRecord]

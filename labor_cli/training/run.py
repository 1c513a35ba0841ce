"""What one training run measured, and how it ended."""

from dataclasses import dataclass, field, replace
from typing import Any, NotRequired, TypedDict

from labor_cli.status import Status
from labor_cli.tasks.metrics import Scores


class StepRow(TypedDict):
    """docs/results.md explains each. It is a dict because a checkpoint holds only plain values."""

    step: int
    loss: float
    val_f1: float | None
    vertices: int
    edges: int
    cumulative_vertices: int
    cumulative_edges: int
    sample_seconds: float
    fetch_seconds: float
    model_seconds: float
    train_seconds: float
    eval_seconds: float
    peak_memory_bytes: int
    timed_on: str | None
    val_score: float | None
    copies: NotRequired[int]
    val_loss: NotRequired[float]


@dataclass
class Run:
    """`status` is None until the run has ended."""

    rows: list[StepRow] = field(default_factory=list)
    status: Status | None = None
    cause: str | None = None
    best_step: int = 0
    val_f1: float | None = None
    test_f1: float | None = None
    val_score: float | None = None
    test_score: float | None = None
    """By the run's metric. The two above are micro-F1 whatever that is."""
    all_scores: Scores | None = None
    """For a task that `scores_all_metrics`."""

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Run":
        return replace(cls(**state), status=Status(state["status"]) if state["status"] else None)

    def state(self) -> dict[str, Any]:
        return vars(self) | {"status": str(self.status or "")}

    @property
    def has_fault(self) -> bool:
        return self.status is not None and self.status.is_fault

    @property
    def train_seconds(self) -> float:
        return self.rows[-1]["train_seconds"] if self.rows else 0

    def rows_timed_on(self, conditions: str) -> list[StepRow]:
        """A resumed run may hold steps from another machine, whose times say nothing of this one."""
        return [row for row in self.rows if row["timed_on"] == conditions]

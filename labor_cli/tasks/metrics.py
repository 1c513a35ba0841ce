"""What a metric is, and how scores are kept by part and metric."""

import math
from collections.abc import Callable
from typing import NamedTuple

from labor_cli.graph import Array

PARTS = {"val": "validation", "test": "test"}
"""The parts that are scored, with their names in sentences."""
Scores = dict[str, float]
"""By part and metric, under the names that `field_of` gives."""
_SHORT_NAMES = {"roc-auc": "auc", "hits@10": "hits"}


class Metric(NamedTuple):
    """`score` takes the true labels and the predictions."""

    name: str
    title: str
    score: Callable[[Array, Array], float]
    higher_is_better: bool = True
    is_share: bool = True
    """Whether it lies between 0 and 1, and is about as uncertain as a share of the examples."""
    most: float = math.inf
    """The highest that it can be, if it is no share."""

    @property
    def sign(self) -> int:
        return 1 if self.higher_is_better else -1

    @property
    def within(self) -> tuple[float, float]:
        """The least and the most that it can be."""
        if self.is_share:
            return 0, 1
        return -math.inf if self.higher_is_better else 0, self.most

    def is_better(self, score: float, other: float) -> bool:
        return self.sign * score > self.sign * other

    def reaches(self, score: float, target: float) -> bool:
        return self.sign * score >= self.sign * target


class Score(NamedTuple):
    """By the run's metric. Classification adds micro-F1 whatever that is, and other tasks every metric."""

    value: float
    f1: float | None = None
    by_metric: dict[str, float] | None = None
    loss: float | None = None


def field_of(part: str, metric: str) -> str:
    """What records and checkpoints call a score, as in `test_mae`."""
    return f"{part}_{_SHORT_NAMES.get(metric, metric)}"


def by_part(val: dict[str, float], test: dict[str, float]) -> Scores:
    """From each part's scores, by the names of their metrics."""
    parts = zip(PARTS, (val, test), strict=True)
    return {field_of(part, metric): value for part, scores in parts for metric, value in scores.items()}

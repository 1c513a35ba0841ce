"""Predicting a number for each vertex. Scores are in the target's own units."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from labor_cli.data.report import some
from labor_cli.graph import Array
from labor_cli.tasks.metrics import Metric, Score, Scores
from labor_cli.tasks.task import VertexTask

if TYPE_CHECKING:
    from torch import Tensor

    from labor_cli.sampling.loader import TimedBatch


def _is_amount(name: str) -> bool:
    try:
        return math.isfinite(float(name))
    except ValueError:
        return False


def mean_absolute_error(truth: Array, predicted: Array) -> float:
    return float(np.abs(truth - predicted).mean())


def root_mean_squared_error(truth: Array, predicted: Array) -> float:
    return math.sqrt(np.square(truth - predicted).mean())


def r_squared(truth: Array, predicted: Array) -> float:
    """1 is perfect, and 0 is what the mean of `truth` scores. Where that does not vary, any miss scores 0."""
    error, spread = np.square(truth - predicted).mean(), truth.var()
    return float(1 - error / spread) if np.ptp(truth) else float(error == 0)


MAE = Metric("mae", "MAE", mean_absolute_error, higher_is_better=False, is_share=False)
RMSE = Metric("rmse", "RMSE", root_mean_squared_error, higher_is_better=False, is_share=False)
R2 = Metric("r2", "R²", r_squared, is_share=False, most=1)


@dataclass(frozen=True, eq=False)
class Regression(VertexTask):
    """The model learns the target less `centre`, over `scale`. Both come from the training vertices."""

    squares: bool = False
    """Whether the loss is the squared error, which suits RMSE and R², or else the absolute one."""

    name = "regression"
    metrics = (MAE, RMSE, R2)
    reads = ("labels", "features", "split")

    @cached_property
    def labels(self) -> Array:
        """Classes that are numbers, as stars from 1 to 5 are, serve as well."""
        dataset = self.dataset
        if dataset.targets is not None:
            return dataset.targets
        return np.array([*map(float, dataset.class_names), np.nan])[dataset.labels]

    def is_labelled(self, vertices: Array) -> Array:
        return ~np.isnan(self.labels[vertices])

    @cached_property
    def _of_training(self) -> Array:
        return self.labels[self.labelled(self.pool)]

    def _best_constant(self, values: Array) -> float:
        return float(values.mean() if self.squares else np.median(values))

    @cached_property
    def centre(self) -> float:
        return self._best_constant(self._of_training)

    @cached_property
    def scale(self) -> float:
        """What predicting `centre` would score, so that the loss starts at about 1."""
        return (RMSE if self.squares else MAE).score(self._of_training, np.array(self.centre)) or 1

    def refusal(self) -> str | None:
        dataset, name = self.dataset, self.dataset.name
        if reason := super().refusal():
            return reason
        if dataset.targets is None and dataset.labels is None:
            return self._about_no_labels("targets")
        if dataset.targets is None and (dataset.multilabel or not all(map(_is_amount, dataset.class_names))):
            kind = "several to a vertex" if dataset.multilabel else f"names ({some(dataset.class_names, 3)})"
            return f"--task regression needs a number for each vertex, and the labels of {name} are {kind}."
        if dataset.targets is None and (number := dataset.account.no_class):
            return (
                f"{number} in the targets of {name} may be a number, or mean that there is none. Pass "
                f"--unlabelled none if it is a number, and --unlabelled {number} if not."
            )
        if len(self._of_training) > 1 and not np.ptp(self._of_training):
            return f"all the training vertices of {name} have the same target, so there is nothing to learn."
        return self._about_too_few()

    def aimed_at(self, metric: Metric) -> Self:
        return replace(self, squares=metric.name != MAE.name)

    def labels_as_inputs(self, vertices: Array) -> Array:
        return (super().labels_as_inputs(vertices) - self.centre) / self.scale

    def output_width(self, hidden: int) -> int:
        return 1

    def targets(self, timed: "TimedBatch", drawn: Array, ranks: int) -> tuple[Array, Array]:
        values, weights = super().targets(timed, drawn, ranks)
        return np.nan_to_num((values - self.centre) / self.scale).astype(np.float32), weights

    def loss(self, outputs: "Tensor", labels: "Tensor") -> "Tensor":
        errors = outputs[:, 0] - labels
        return errors.square() if self.squares else errors.abs()

    def _loss_of(self, truth: Array, predicted: Array | float) -> float:
        errors = np.abs(truth - predicted) / self.scale
        return float(np.mean(errors**2 if self.squares else errors))

    def chance_loss(self, truth: Array) -> float:
        return self._loss_of(truth, self._best_constant(truth))

    def score(self, truth: Array, predicted: Array, metric: Metric, with_loss: bool) -> Score:
        values = self.centre + self.scale * predicted[:, 0].astype(np.float64)
        scores, loss = self.by_metric(truth, values), self._loss_of(truth, values) if with_loss else None
        return Score(scores[metric.name], by_metric=scores, loss=loss)

    @classmethod
    def standard_error(cls, name: str, scores: dict[str, float], examples: int) -> float:
        """For the squares it assumes normal errors."""
        spread = {
            "mae": math.sqrt(max(0, scores["rmse"] ** 2 - scores["mae"] ** 2)),
            "rmse": scores["rmse"] / math.sqrt(2),
            "r2": math.sqrt(2) * (1 - scores["r2"]),
        }
        return spread.get(name, math.inf) / math.sqrt(examples)

    def baselines(self, metric: Metric) -> dict[str, Scores]:
        """The best constant for each score: the training vertices' median for MAE, and else their mean."""
        median, mean = np.median(self._of_training), self._of_training.mean()

        def scores(truth: Array) -> dict[str, float]:
            return {each.name: each.score(truth, median if each is MAE else mean) for each in self.metrics}

        return {"constant": self._on_held_out(scores)}

    @classmethod
    def notes_on_scores(cls, examples: int, baselines: Iterable[str]) -> list[str]:
        return [
            "MAE and RMSE are in the target's own units, and lower is better. The constant is the median of "
            "the training targets for MAE, and their mean for the others."
        ]

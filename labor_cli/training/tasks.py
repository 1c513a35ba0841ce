"""What differs between classifying vertices and predicting links: the outputs, the loss and the scores."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from labor_cli import progress
from labor_cli.data.dataset import Dataset
from labor_cli.data.links import LinkDataset
from labor_cli.devices import HOST, as_tensor
from labor_cli.errors import InputError
from labor_cli.graph import Array
from labor_cli.sampling.loader import Timed
from labor_cli.training.config import Config
from labor_cli.training.evaluation import Evaluation, Scorer
from labor_cli.training.link_evaluation import LinkEvaluation
from labor_cli.training.link_scores import (
    Questions,
    common_neighbours,
    degree_products,
    link_scores,
    questions_on,
)
from labor_cli.training.preparation import labelled
from labor_cli.training.scores import (
    LINK_METRICS,
    METRICS,
    ROC_AUC,
    SCORED_LINKS,
    by_part,
    differs_from_f1,
    majority_score,
    metric_for,
)

RIVAL_VERTICES = 20_000


class Targets(NamedTuple):
    """The loss is a sum over the rows of `labels`, weighted by `weights`."""

    labels: Array
    weights: Array


class Baselines(NamedTuple):
    """What is scored without training."""

    majority_val: float | None = None
    majority_test: float | None = None
    common_neighbours: dict[str, float] | None = None
    untrained: dict[str, float] | None = None
    degrees: dict[str, float] | None = None


class VertexTask:
    scores_pairs = False

    def __init__(self, dataset: Dataset) -> None:
        assert dataset.labels is not None
        self.dataset, self.labels = dataset, dataset.labels

    def outputs(self, config: Config) -> int:
        return self.dataset.num_classes

    def targets(self, timed: Timed, everyone: Array, ranks: int) -> Targets:
        """`everyone` is what the step drew from the pool, for all `ranks`, whose gradients are averaged."""
        seeds, weights = as_tensor(timed.batch.seeds, HOST).numpy(), timed.batch.loss_weights
        is_labelled = self.dataset.is_labelled
        share = np.float32(ranks / max(1, is_labelled[everyone].sum())) if weights is None else weights
        return Targets(np.maximum(0, self.labels[seeds]), (share * is_labelled[seeds]).astype(np.float32))

    def metric(self, chosen: str | None) -> tuple[str, str | None]:
        """The run's metric, and the same as a setting.

        One that gives micro-F1's numbers is no setting, so the results of version 0.1 still match.
        """
        if chosen not in (None, *METRICS):
            raise InputError(f"--metric {chosen} is for --task link.")
        metric = metric_for(self.dataset, chosen)
        return metric, metric if differs_from_f1(metric, self.dataset.multilabel) else None

    def baselines(self, metric: str) -> Baselines:
        dataset, labels = self.dataset, self.labels
        parts = (dataset.seed_pool, dataset.val, dataset.test)
        train, *scored = (labels[:0] if part is None else labels[labelled(dataset, part)] for part in parts)
        val, test = (majority_score(metric, train, truth) if len(truth) else None for truth in scored)
        return Baselines(val, test)

    def evaluation(self, *arguments: Any, **options: Any) -> Scorer:
        return Evaluation(self.dataset, *arguments, **options)


class LinkTask:
    """It has the methods of `VertexTask`."""

    scores_pairs = True

    def __init__(self, dataset: LinkDataset) -> None:
        self.dataset = dataset

    def outputs(self, config: Config) -> int:
        return config.hidden

    def targets(self, timed: Timed, everyone: Array, ranks: int) -> Targets:
        """A link weighs as much as its negatives together."""
        assert timed.pairs is not None
        is_link = np.arange(timed.pairs[:, 1:].size) % (1 + self.dataset.negatives) == 0
        weights = np.where(is_link, 1, 1 / self.dataset.negatives) * (ranks / 2 / len(everyone))
        return Targets(is_link[:, None].astype(np.float32), weights.astype(np.float32))

    def metric(self, chosen: str | None) -> tuple[str, str | None]:
        if chosen not in (None, *LINK_METRICS):
            raise InputError(
                f"--metric {chosen} is for vertices. For links, choose from {', '.join(LINK_METRICS)}."
            )
        return chosen or ROC_AUC, chosen or ROC_AUC

    @cached_property
    def _questions(self) -> tuple[Questions, Questions]:
        links = self.dataset.links
        val, test = (
            questions_on(self.dataset, part, SCORED_LINKS, RIVAL_VERTICES) for part in (links.val, links.test)
        )
        return val, test

    def baselines(self, metric: str) -> Baselines:
        with progress.task("counting common neighbours"):
            graph = self.dataset.both_ways()
            shared, popular = (
                by_part(*(link_scores(rank(graph, part)) for part in self._questions))
                for rank in (common_neighbours, degree_products)
            )
        return Baselines(common_neighbours=shared, degrees=popular)

    def evaluation(self, *arguments: Any, **options: Any) -> Scorer:
        return LinkEvaluation(self.dataset, self._questions, *arguments, **options)


def task_of(dataset: Dataset) -> VertexTask | LinkTask:
    return LinkTask(dataset) if isinstance(dataset, LinkDataset) else VertexTask(dataset)

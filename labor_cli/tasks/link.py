"""Predicting links."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from labor_cli import progress
from labor_cli.data.dataset import Dataset
from labor_cli.data.edge_keys import unpack
from labor_cli.data.store.derived import derive
from labor_cli.errors import InputError
from labor_cli.graph import Array, Graph
from labor_cli.sampling.families import LINKS
from labor_cli.sampling.pairs import EdgeSeeds
from labor_cli.tasks import inputs
from labor_cli.tasks.link_scores import (
    FIELD_OF,
    LINK_METRICS,
    SCORED_LINKS,
    by_part,
    evaluation_pairs,
    link_loss,
    link_scores,
)
from labor_cli.tasks.link_split import Links, link_hashes, split_links
from labor_cli.tasks.task import Baselines, Examples, Metric, Score, Task

if TYPE_CHECKING:
    from torch import Tensor

    from labor_cli.sampling.loader import TimedBatch

NEGATIVE_VERTICES = 20_000
"""The negatives of the final scores are drawn from this many vertices."""
SAMPLED_LINKS, SAMPLED_NEGATIVE_VERTICES = 1000, 2000
STRUCTURE = "degrees and positions"


@dataclass(frozen=True, eq=False, kw_only=True)
class LinkPrediction(Task):
    """The graph of its `dataset` holds the training links alone."""

    edge_seeds: EdgeSeeds = field()
    links: Links
    adds_structure: bool
    """Whether a model is given the degrees and positions of the vertices, beside their features."""

    name = "link"
    metrics = tuple(LINK_METRICS.values())
    reads = ("features",)
    most_scored = SCORED_LINKS
    batch_unit = LINKS
    largest_batch_is = largest_batch_holds = "half the training edges"

    @classmethod
    def of(cls, dataset: Dataset, negatives: int = 1, no_structure: bool = False, **_: Any) -> Self:
        dataset, links, edge_seeds = split_links(dataset, negatives)
        task = cls(dataset, edge_seeds=edge_seeds, links=links, adds_structure=not no_structure)
        task._note_split()
        return task

    def _note_split(self) -> None:
        graph, (train, val, test) = self.dataset.graph, self.split_sizes
        progress.note(
            f"For link prediction, {self.dataset.name} has {train:,} training, {val:,} validation and "
            f"{test:,} test edges, counting an edge, its reverse and its repeats as one. This split is "
            "labor's own, so scores are not comparable with published ones, such as OGB's."
        )
        if self.edge_seeds.sides:
            progress.note("The graph is bipartite, or nearly, so a corrupted end stays on its side.")
        is_reached = graph.degrees() > 0
        is_reached[graph.indices] = True
        if (cold := 1 - is_reached[np.stack(unpack(self.links.test))].all(axis=0).mean()) > 0.2:
            progress.note(
                f"{cold:.0%} of the test edges have an end with no training edge, so scores may reflect "
                "little more than that."
            )

    @property
    def pool(self) -> Array:
        return self.edge_seeds.pool

    @property
    def largest_batch(self) -> int:
        """A batch's links are left out of its blocks, so it must not hold them all."""
        return len(self.pool) // 2

    @property
    def seeds_per_example(self) -> int:
        return 2 + self.edge_seeds.negatives

    @property
    def split_sizes(self) -> list[int]:
        return list(map(len, self.links))

    def note_batch_size(self, size: int) -> None:
        if (share := size / len(self.pool)) > 0.1:
            progress.note(
                f"A batch of {size:,} holds {share:.0%} of the training edges, and the model cannot see "
                "those. A smaller one leaves it more of the graph."
            )

    def both_ways(self) -> Graph:
        """The graph, with each training link in both directions."""
        if self.dataset.symmetric:
            return self.dataset.graph
        low, high = unpack(self.links.train)
        return Graph.from_edges(np.append(low, high), np.append(high, low), self.dataset.graph.num_vertices)

    @property
    def input_words(self) -> str | None:
        if not self.adds_structure:
            return super().input_words
        return STRUCTURE if self.dataset.features is None else f"features, {STRUCTURE}"

    def _with_inputs(self, dataset: Dataset) -> Dataset:
        """The degrees and positions in the graph of training edges, followed by any features."""
        if not self.adds_structure:
            return super()._with_inputs(dataset)
        from labor_cli.tasks.link_structure import POSITION_WIDTH, POSITIONS_FILE, positions_in

        added, features = 2 + POSITION_WIDTH, dataset.features
        width = added if features is None else added + features.shape[1]
        table = inputs.blank_table(dataset.graph.num_vertices, width)
        with progress.task("working out the vertices' positions"):
            inputs.write_degrees(dataset.graph, table)
            table[:, 2:added] = derive(self.both_ways(), POSITIONS_FILE, positions_in).values
            if features is not None:
                table[:, added:] = features
        return replace(dataset, features=table)

    def output_width(self, hidden: int) -> int:
        return hidden

    def targets(self, timed: "TimedBatch", drawn: Array, ranks: int) -> tuple[Array, Array]:
        """A link weighs as much as its negatives together."""
        assert timed.pairs is not None
        negatives = self.edge_seeds.negatives
        is_link = np.arange(timed.pairs[:, 1:].size) % (1 + negatives) == 0
        weights = np.where(is_link, 1, 1 / negatives) * (ranks / 2 / len(drawn))
        return is_link[:, None].astype(np.float32), weights.astype(np.float32)

    def loss(self, outputs: "Tensor", labels: "Tensor") -> "Tensor":
        import torch.nn.functional as F

        return F.binary_cross_entropy_with_logits(outputs, labels, reduction="none").mean(1)

    def chance_loss(self, truth: Array) -> float:
        return math.log(2)

    def metric(self, chosen: str | None) -> Metric:
        if chosen not in (None, *FIELD_OF):
            raise InputError(
                f"--metric {chosen} is for vertices. For links, choose from {', '.join(FIELD_OF)}."
            )
        return super().metric(chosen)

    def pairs_of(self, part: Array, most_links: int, negative_vertices: int) -> Examples:
        """Some of a part's links, each with the pairs that it is ranked against."""
        chosen = part[np.argsort(link_hashes(part))[:most_links]]
        return evaluation_pairs(self.dataset.name, self.links, self.edge_seeds, chosen, negative_vertices)

    @cached_property
    def held_out(self) -> list[Examples]:
        return [self.pairs_of(part, SCORED_LINKS, NEGATIVE_VERTICES) for part in self.links[1:]]

    def validation_examples(self, exact: bool, most: int | None) -> Examples:
        if most:
            return self.pairs_of(self.links.val, most // 2, most // 2)
        if exact:
            return self.held_out[0]
        return self.pairs_of(self.links.val, SAMPLED_LINKS, SAMPLED_NEGATIVE_VERTICES)

    def score(self, truth: Array, predicted: Array, metric: Metric, with_loss: bool) -> Score:
        scores, loss = link_scores(predicted), link_loss(predicted) if with_loss else None
        return Score(scores[FIELD_OF[metric.name]], others=scores, loss=loss)

    def baselines(self, metric: Metric) -> Baselines:
        from labor_cli.tasks.link_structure import common_neighbours, degree_products

        with progress.task("counting common neighbours"):
            graph = self.both_ways()
            shared = by_part(*(link_scores(common_neighbours(graph, part)) for part in self.held_out))
            val, test = (degree_products(graph, part) for part in self.held_out)
        # Where most vertices have one edge, a held-out link gives itself away by its ends' low degrees.
        sign = 1 if link_scores(val)["auc"] >= 0.5 else -1
        popular = by_part(link_scores(sign * val), link_scores(sign * test))
        return Baselines(common_neighbours=shared, degrees=popular)

"""Predicting links."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from labor_cli import progress
from labor_cli.data.dataset import Dataset
from labor_cli.data.edge_keys import unpack
from labor_cli.data.report import some
from labor_cli.data.store.derived import derive
from labor_cli.errors import InputError
from labor_cli.graph import Array, Graph
from labor_cli.sampling.families import LINKS
from labor_cli.sampling.pairs import EdgeSeeds
from labor_cli.tasks import inputs, typed_inputs
from labor_cli.tasks.empty_batches import cause_of_empty_batches
from labor_cli.tasks.link_events import are_always_seen, ranked_by_time, split_events
from labor_cli.tasks.link_scores import (
    EVAL_NEGATIVES,
    LINK_METRICS,
    SCORED_LINKS,
    as_examples,
    link_loss,
    link_scores,
    ranked_rows,
)
from labor_cli.tasks.link_split import Links, link_hashes, link_of, one_edge_each, split_links
from labor_cli.tasks.metrics import Metric, Score, Scores
from labor_cli.tasks.task import Examples, Task
from labor_cli.tasks.typed_inputs import DEGREE_WIDTH, TypedInputs

if TYPE_CHECKING:
    from torch import Tensor

    from labor_cli.sampling.loader import TimedBatch

NEGATIVE_VERTICES = 20_000
"""The negatives of the final scores are drawn from this many vertices."""
SAMPLED_LINKS, SAMPLED_NEGATIVE_VERTICES = 1000, 2000
_MANY = 0.2
"""A share of the test edges that can sway the scores."""
STRUCTURE = "degrees and positions"
_BIPARTITE = "The graph is bipartite, or nearly, so a corrupted end stays on its side."


@dataclass(frozen=True, eq=False, kw_only=True)
class LinkPrediction(Task):
    """The graph of its `dataset` holds the training links alone, unless the links have `times`."""

    edge_seeds: EdgeSeeds = field()
    links: Links
    no_structure: bool = False
    """Whether a model goes without the degrees and positions of the vertices, beside their features."""
    times: Links | None = None

    name = "link"
    metrics = LINK_METRICS
    examples_are = "edges"
    reads = ("features",)
    most_scored = SCORED_LINKS
    batch_unit = LINKS

    @classmethod
    def of(cls, dataset: Dataset, negatives: int = 1, relation: str | None = None, **options: Any) -> Self:
        if fault := dataset.account.faults.get("times"):
            raise InputError(
                f"the links of {dataset.name} cannot be split, as its times are in doubt: {fault}"
            )
        if dataset.graph.types and dataset.graph.types.clock:
            dataset, links, times, edge_seeds = split_events(dataset, negatives, relation)
        else:
            (dataset, links, edge_seeds), times = split_links(dataset, negatives, relation), None
        task = cls(dataset, edge_seeds=edge_seeds, links=links, times=times, relation=relation, **options)
        for text in task._notes_on_time() if times else task._notes_on_split():
            progress.note(text)
        return task

    def _are_given_away(self, links: Array) -> Array:
        return are_always_seen(self.dataset.graph, link_of(*unpack(links)))

    def _notes_on_time(self) -> Iterator[str]:
        (train, val, test), graph, sides = self.split_sizes, self.dataset.graph, self.edge_seeds.sides
        assert self.times and graph.types and graph.types.clock and sides and sides.since is not None
        val_from, test_from = (graph.types.clock.show(part[0]) for part in self.times[1:])
        yield (
            f"For link prediction, {self.dataset.name} is split by time: {train:,} edges for training, "
            f"{val:,} for validation from {val_from}, and {test:,} for testing from {test_from}."
        )
        if not self.edge_seeds.is_directed:
            since = np.zeros(graph.num_vertices, np.int64)
            since[sides.vertices] = sides.since
            are_known = since[np.stack(unpack(self.links.test))] < self.times.test
            yield from self._note_on_new_ends(are_known, "earlier edge")
        if shown := self._are_given_away(self.links.test).sum():
            yield f"An edge without a time gives away {shown:,} of the test edges, so those are not scored."
        if len(graph.types.vertex_types) == 1 and len(sides.starts) > 2:
            yield _BIPARTITE

    def _note_on_new_ends(self, are_known: Array, what: str) -> Iterator[str]:
        """`are_known` has a row for each end of the test edges."""
        if (new := 1 - are_known.all(axis=0).mean()) > _MANY:
            yield (
                f"{new:.0%} of the test edges have an end with no {what}, so scores may reflect little more "
                "than that."
            )

    def _notes_on_split(self) -> Iterator[str]:
        graph, (train, val, test) = self.dataset.graph, self.split_sizes
        yield (
            f"For link prediction, {self.dataset.name} has {train:,} training, {val:,} validation and "
            f"{test:,} test edges, counting an edge, its reverse and its repeats as one. This split is "
            "labor's own, so scores are not comparable with published ones, such as OGB's."
        )
        if self.edge_seeds.sides and len(self.dataset.vertex_types) == 1:
            yield _BIPARTITE
        is_reached = graph.degrees() > 0
        is_reached[graph.indices] = True
        yield from self._note_on_new_ends(is_reached[np.stack(unpack(self.links.test))], "training edge")

    def refusal(self) -> str | None:
        """Also where the graph gives the held-out links away."""
        graph, name = self.dataset.graph, self.dataset.name
        if self.times:
            shown = max(self._are_given_away(part).mean() for part in self.links[1:])
            if shown > _MANY:
                return (
                    f"in {name}, {shown:.0%} of the validation or test edges join vertices that an edge "
                    "without a time joins too, and all examples see those. If they are copies or came later, "
                    "leave their relation out of the graph. If they came first, give them an early time, and "
                    "name the relations to predict in --relation."
                )
        elif graph.types and self.relation is None and (keys := one_edge_each(graph.types)):
            return (
                f"in {name}, a vertex has at most one edge of {some(keys, 3)}, as with a foreign key. Where "
                "that is held out, its absence gives it away. To predict the rows of a table, declare "
                'rows = "edges". Otherwise, name the relations to predict in --relation.'
            )
        return super().refusal()

    @cached_property
    def why_no_edges(self) -> str | None:
        """Without times, the training links are in the graph."""
        if not self.times:
            return None
        ends = np.concatenate(unpack(self.links.train), dtype=np.int32)
        return cause_of_empty_batches(self.dataset.graph, ends, np.tile(self.times.train, 2))

    @property
    def pool(self) -> Array:
        return self.edge_seeds.pool

    @cached_property
    def example_times(self) -> Array | None:
        return self.edge_seeds.times

    @property
    def largest_batch(self) -> int:
        """Without times, a batch's links are left out of its blocks, so it must not hold them all."""
        return len(self.pool) if self.times else len(self.pool) // 2

    def largest_batch_words(self, as_number: bool) -> str:
        return "all the training edges" if self.times else "half the training edges"

    @property
    def seeds_per_example(self) -> int:
        return 2 + self.edge_seeds.negatives

    @property
    def split_sizes(self) -> list[int]:
        return list(map(len, self.links))

    def note_batch_size(self, size: int) -> None:
        if not self.times and (share := size / len(self.pool)) > 0.1:
            progress.note(
                f"A batch of {size:,} holds {share:.0%} of the training edges, and the model cannot see "
                "those. A smaller one leaves it more of the graph."
            )

    def _first_links(self) -> tuple[Array, Array]:
        """In a typed graph: the pairs that any relation joins, each with the time since when."""
        runs = typed_inputs.dated_edges(self.dataset.graph)
        links, since = np.concatenate([[link_of(*ends), since] for *ends, since in runs], axis=1)
        order = np.lexsort((since, links))
        first = order[np.diff(links[order], prepend=-1) != 0]
        return links[first], since[first]

    def both_ways(self) -> Graph:
        """Without times: the graph that a model may know of, with each of its links in both directions."""
        graph = self.dataset.graph
        if self.dataset.symmetric and not graph.types:
            return graph
        low, high = unpack(self._first_links()[0] if graph.types else self.links.train)
        return Graph.from_edges(np.append(low, high), np.append(high, low), graph.num_vertices)

    @property
    def _has_positions(self) -> bool:
        """With times they would have to be worked out anew for every example."""
        return not (self.no_structure or self.times)

    @property
    def input_words(self) -> str | None:
        if not self._has_positions:
            return super().input_words
        return f"features, {STRUCTURE}" if self.dataset.feature_widths else STRUCTURE

    def _with_inputs(self, dataset: Dataset) -> Dataset:
        """The degrees and positions in the graph of training edges, followed by any features."""
        if self.no_structure:
            return super()._with_inputs(dataset)
        with progress.task("working out the vertices' positions"):
            positions, features = self._positions(), dataset.features
            added = DEGREE_WIDTH + positions.shape[1]
            table = inputs.blank_table(
                len(positions), added if features is None else added + features.shape[1]
            )
            inputs.write_degrees(dataset.graph, table)
            table[:, DEGREE_WIDTH:added] = positions
            if features is not None:
                table[:, added:] = features
        return replace(dataset, features=table)

    def _positions(self) -> Array:
        from labor_cli.tasks.link_structure import POSITIONS_FILE, positions_in

        return derive(self.both_ways(), POSITIONS_FILE, positions_in).values

    def _typed_inputs(self, scaled_by: dict[str, Array]) -> TypedInputs:
        if not self._has_positions:
            return super()._typed_inputs(scaled_by)
        with progress.task("working out the vertices' positions"):
            positions = self._positions()
            given = typed_inputs.of(self.dataset, False, scaled_by, positions.shape[1])
        given.structure[:, DEGREE_WIDTH:] = positions
        return given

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
        names = [metric.name for metric in self.metrics]
        if chosen not in (None, *names):
            raise InputError(f"--metric {chosen} is for vertices. For links, choose from {', '.join(names)}.")
        return super().metric(chosen)

    def pairs_of(self, part: Array, most_links: int, negative_vertices: int) -> Examples:
        """Some of a part's links, each with the pairs that it is ranked against."""
        if self.times:
            times = self.times.val if part is self.links.val else self.times.test
            is_scored = ~self._are_given_away(part)
            by_time = ranked_by_time(part, times, is_scored, self.edge_seeds, most_links, negative_vertices)
            return as_examples(self.dataset.name, self.edge_seeds, by_time)
        chosen = part[np.argsort(link_hashes(part))[:most_links]]
        rows = ranked_rows(self.links, self.edge_seeds, chosen, negative_vertices)
        return as_examples(self.dataset.name, self.edge_seeds, {None: rows})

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
        return Score(scores[metric.name], by_metric=scores, loss=loss)

    def baselines(self, metric: Metric) -> dict[str, Scores]:
        from labor_cli.tasks.link_baselines import History, link_baselines

        with progress.task("scoring the baselines"):
            if self.times:
                events = np.concatenate(self.links), np.concatenate(self.times)
                history = History.of(*self._first_links(), self.dataset.graph.num_vertices, events)
            else:
                history = History(self.both_ways())
            return link_baselines(self.held_out, history, self.edge_seeds.sides)

    @classmethod
    def notes_on_scores(cls, examples: int, baselines: Iterable[str]) -> list[str]:
        from labor_cli.tasks.link_baselines import RANKS_BY

        note = f"Each of {examples:,} test edges is ranked against {EVAL_NEGATIVES} corrupted ones."
        note += "".join(f" '{name}' ranks {RANKS_BY[name]}." for name in baselines if name in RANKS_BY)
        return [f"{note} So few edges give only rough scores." if examples < 200 else note]

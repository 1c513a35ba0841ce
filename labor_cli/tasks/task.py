"""What every task provides, and what those that predict something of each vertex share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from labor_cli import progress
from labor_cli.data.dataset import Dataset
from labor_cli.data.report import some
from labor_cli.errors import InputError
from labor_cli.graph import Array
from labor_cli.sampling.families import SEEDS
from labor_cli.sampling.keys import Key
from labor_cli.sampling.pairs import EdgeSeeds
from labor_cli.sampling.spec import Spec
from labor_cli.tasks import TASKS, inputs, typed_inputs
from labor_cli.tasks.empty_batches import cause_of_empty_batches
from labor_cli.tasks.metrics import Metric, Score, Scores, by_part
from labor_cli.tasks.typed_inputs import KnownTargets, TypedInputs

if TYPE_CHECKING:
    from torch import Tensor

    from labor_cli.sampling.loader import Batches, TimedBatch
    from labor_cli.sampling.protocol import BaseSampler

SAMPLED_VERTICES = 4000
_WITHOUT = {"features": "To train without them", "split": "For a random split"}


class Examples(NamedTuple):
    """They are scored against `truth`, from the model's outputs for `vertices`. `ends` is as in `Pairs`.

    With `times`, which rise, each output comes from the edges that are earlier than its time.
    """

    vertices: Array
    truth: Array
    ends: Array | None = None
    times: Array | None = None

    def by_time(self) -> Iterator[tuple[int | None, slice]]:
        """Each time, with the stretch of `vertices` that has it."""
        if self.times is None:
            yield None, slice(None)
            return
        for time in np.unique(self.times):
            yield int(time), slice(*np.searchsorted(self.times, [time, time + 1]).tolist())


@dataclass(frozen=True, eq=False)
class Task(ABC):
    """A dataset, and what is learnt on it. Batches are drawn from the `pool` of its training examples."""

    dataset: Dataset
    edge_seeds: EdgeSeeds | None = None
    """Given if the examples are edges. Otherwise they are vertices, and are the seeds themselves."""
    relation: str | None = field(default=None, kw_only=True)
    """The relations that are predicted, if the user has named any."""
    typed_inputs: TypedInputs | None = field(default=None, kw_only=True)
    """For a graph with types or times, `trainable` puts the model's inputs here."""
    is_standardised: bool = field(default=False, kw_only=True)
    """Whether `trainable` has standardised the features."""

    name: ClassVar[str]
    metrics: ClassVar[tuple[Metric, ...]]
    """The first is the default."""
    scores_all_metrics: ClassVar[bool] = True
    """Whether a result has every metric, or only the run's."""
    examples_are: ClassVar[str] = "vertices"
    reads: ClassVar[tuple[str, ...]] = ("features", "split")
    """The parts of the dataset whose faults stop it from training."""
    most_scored: ClassVar[float] = np.inf
    """The most examples of a part that are scored."""
    batch_unit: ClassVar[str] = SEEDS

    @classmethod
    def of(cls, dataset: Dataset, **options: Any) -> Self:
        """`options` come from the flags that its row of `TASKS` names."""
        return cls(dataset, **options)

    @property
    def pool(self) -> Array:
        return self.dataset.seed_pool

    @cached_property
    def example_times(self) -> Array | None:
        """It is indexed by the numbers in the pool."""
        from labor_cli.sampling.loader import times_by_vertex

        return times_by_vertex(self.dataset, self.pool)

    @property
    def is_timed(self) -> bool:
        """Whether each example sees only its own past."""
        return self.example_times is not None

    def batches(self, sampler: "BaseSampler", size: int, seed: int, threads: int) -> "Batches":
        from labor_cli.sampling.loader import Batches

        return Batches(
            sampler, self.pool, size, seed, threads, edge_seeds=self.edge_seeds, times=self.example_times
        )

    @cached_property
    def why_no_edges(self) -> str | None:
        """The cause, if its batches would have none."""
        times = None if self.example_times is None else self.example_times[self.pool]
        return cause_of_empty_batches(self.dataset.graph, self.pool, times)

    @property
    def largest_batch(self) -> int:
        return len(self.pool)

    def largest_batch_words(self, as_number: bool) -> str:
        return "the number of training vertices" if as_number else "the whole training set"

    @property
    def seeds_per_example(self) -> int:
        return 1

    @property
    def split_sizes(self) -> list[int]:
        return self.dataset.split_sizes

    def batch_size(self, spec: Spec, wanted: int) -> int:
        """The training set limits a batch of seeds, but not one that is drawn with replacement."""
        return min(wanted, self.largest_batch) if spec.family.takes_seeds else wanted

    def note_batch_size(self, size: int) -> None:
        """Say what a batch of that size leaves the model to see, if that is not plain."""
        return

    def refusal(self) -> str | None:
        """Why nothing can make the dataset fit to train on."""
        dataset = self.dataset
        for role in self.reads:
            if fault := dataset.account.faults.get(role):
                flag = f"pass --{role}-from none"
                if dataset.registered:
                    flag = f'set {role}_from = "none" in its entry'
                way_out = f" {_WITHOUT[role]}, {flag}." if role in _WITHOUT else ""
                if role == "split" and dataset.graph.types:  # Its own way out keeps the order of time.
                    way_out = ""
                return f"the {role} of {dataset.name} cannot be used: {fault}{way_out}"
        return None

    def with_split(self) -> Self:
        """With a training and a validation part."""
        return self

    @property
    def input_words(self) -> str | None:
        """What `trainable` will give the model, unless that is just the features."""
        if self.dataset.graph.types:
            return typed_inputs.words(self.dataset, self.is_timed)
        return inputs.STAND_IN if self.dataset.features is None else None

    def _with_inputs(self, dataset: Dataset) -> Dataset:
        return inputs.with_stand_ins(dataset) if dataset.features is None else dataset

    def _typed_inputs(self, scaled_by: dict[str, Array]) -> TypedInputs:
        return typed_inputs.of(self.dataset, self.is_timed, scaled_by)

    @cached_property
    def _training_rows(self) -> dict[str, Array]:
        """For each type that has features, the rows that may be used to scale them."""
        if not self.dataset.graph.types:
            return dict.fromkeys(self.dataset.feature_widths, self.dataset.seed_pool)
        times = self.held_out[0].times if self.is_timed else None
        return typed_inputs.training_rows(self.dataset, None if times is None else int(times[0]))

    @property
    def has_odd_scale(self) -> bool:
        """For a task `with_split`: whether its features are standardised unless the user says otherwise."""
        tables = ((self.dataset.features_of(name), rows) for name, rows in self._training_rows.items())
        is_odd = any(table is not None and inputs.has_odd_scale(table, rows) for table, rows in tables)
        return is_odd and not inputs.are_the_papers(self.dataset)

    def trainable(self, standardise: bool | None = None) -> Self:
        """With all that training needs. What is made up for it is the same each time."""
        if reason := self.refusal():
            raise InputError(f"{reason} labor stats, budget and variance work all the same.")
        task = self.with_split()
        scales = task.has_odd_scale if standardise is None else standardise
        if scales and not standardise:
            progress.note(
                f"The features of {task.dataset.name} are very large, very small or very unequal in scale, "
                "so they are standardised. To keep them as they are, pass --no-standardise."
            )
        if (dataset := task.dataset).graph.types:
            given = task._typed_inputs(task._training_rows if scales else {})
            return replace(task, typed_inputs=given, is_standardised=scales)
        if dataset.features is not None and scales:
            dataset = replace(dataset, features=inputs.standardised(dataset.features, dataset.seed_pool))
        return replace(self, dataset=self._with_inputs(dataset), is_standardised=scales)

    @property
    def input_tables(self) -> list[Array]:
        """All that the model of a `trainable` task reads its rows from."""
        if self.typed_inputs:
            return [*self.typed_inputs.features, self.typed_inputs.structure]
        assert self.dataset.features is not None
        return [self.dataset.features]

    @abstractmethod
    def output_width(self, hidden: int) -> int:
        """How many numbers the model gives for a vertex."""

    @abstractmethod
    def targets(self, timed: "TimedBatch", drawn: Array, ranks: int) -> tuple[Array, Array]:
        """A batch's labels, and the weight of each in the loss.

        `drawn` is what the step drew from the pool, for all `ranks`, whose gradients are averaged.
        """

    @abstractmethod
    def loss(self, outputs: "Tensor", labels: "Tensor") -> "Tensor":
        """For each row."""

    @abstractmethod
    def chance_loss(self, truth: Array) -> float:
        """The least loss on these labels of a model that gives every vertex the same outputs."""

    @cached_property
    @abstractmethod
    def held_out(self) -> list[Examples]:
        """For the final validation score, and for the test score."""

    @abstractmethod
    def validation_examples(self, exact: bool, most: int | None) -> Examples:
        """For validation during training. There are fewer unless it is `exact`, and about `most` if given."""

    def predictions(self, outputs: "Tensor", metric: Metric, with_loss: bool) -> "Tensor":
        """What `score` needs of a chunk of the model's outputs."""
        return outputs.float()

    def score(self, truth: Array, predicted: Array, metric: Metric, with_loss: bool) -> Score:
        import torch

        loss = float(self.loss(torch.tensor(predicted), torch.tensor(truth)).mean()) if with_loss else None
        scores = self.by_metric(truth, predicted)
        return Score(scores[metric.name], by_metric=scores, loss=loss)

    def by_metric(self, truth: Array, predicted: Array) -> dict[str, float]:
        return {metric.name: float(metric.score(truth, predicted)) for metric in self.metrics}

    @classmethod
    def standard_error(cls, name: str, scores: dict[str, float], examples: int) -> float:
        """Of the score `name`, which is no share, from the choice of the examples. Infinite if unknown.

        `scores` are those of the same examples, by metric.
        """
        return math.inf

    def metric(self, chosen: str | None) -> Metric:
        for metric in self.metrics:
            if chosen in (None, metric.name):
                return metric
        owners = (name for name, entry in TASKS.items() for m in entry.load().metrics if m.name == chosen)
        choices = ", ".join(metric.name for metric in self.metrics)
        raise InputError(
            f"--metric {chosen} is for --task {next(owners)}. For this one, choose from {choices}."
        )

    def aimed_at(self, metric: Metric) -> Self:
        """With the loss that suits that metric."""
        return self

    def metric_setting(self, metric: Metric) -> str | None:
        """What results, checkpoints and studies record of it."""
        return metric.name

    def baselines(self, metric: Metric) -> dict[str, Scores]:
        """What is scored without training, by name."""
        return {}

    @classmethod
    def notes_on_scores(cls, examples: int, baselines: Iterable[str]) -> list[str]:
        """For the table of all its metrics on so many `examples`, which has rows for those `baselines`."""
        return []


class VertexTask(Task):
    """It predicts each vertex's entry of `labels`."""

    @property
    @abstractmethod
    def labels(self) -> Array: ...

    def is_labelled(self, vertices: Array) -> Array:
        return np.ones(len(vertices), bool)

    def labelled(self, part: Array | None) -> Array:
        return self.pool[:0] if part is None else part[self.is_labelled(part)]

    def labels_as_inputs(self, vertices: Array) -> Array:
        """A row of numbers for each of these labelled vertices, for a model that may read their labels."""
        return self.labels[vertices].reshape(len(vertices), self.output_width(0))

    def _typed_inputs(self, scaled_by: dict[str, Array]) -> TypedInputs:
        given, delay = super()._typed_inputs(scaled_by), self.dataset.target_delay
        if delay is None or self.example_times is None:
            return given
        known = KnownTargets(self.example_times, delay, self.is_labelled, self.labels_as_inputs)
        return given._replace(targets=known)

    def _about_no_labels(self, what: str) -> str:
        if self.dataset.asked_links is not None:
            return f"{self.dataset.name} asks for links, and has no {what}. Pass --task link."
        account = self.dataset.account
        left = account.unused + account.unused_files
        hint = f" Not used: {some(left)}. If they are there, name them in --labels-from." if left else ""
        if not left and self.dataset.graph.types:
            hint = " Name their column in --labels-from, or as the target of a declared table."
        return f"{self.dataset.name} has no {what}, which training needs.{hint} --task link needs none."

    def _about_too_few(self) -> str | None:
        parts_to_fill = 3
        if self.dataset.train is not None:
            parts_to_fill = 1 if len(self.labelled(self.dataset.val)) else 2
        if len(self.labelled(self.pool)) < parts_to_fill:
            return f"{self.dataset.name} has too few labelled training vertices."
        return None

    def with_split(self) -> Self:
        dataset = self.dataset
        if dataset.train is not None and len(self.labelled(dataset.val)):
            return self
        order = np.random.default_rng(0).permutation(self.labelled(self.pool))
        if dataset.train is None:
            train, val, test = map(np.sort, np.split(order, [len(order) * 6 // 10, len(order) * 8 // 10]))
            progress.note(
                f"{dataset.name} has no split, so its labelled vertices are split 60 / 20 / 20 at random."
            )
            return replace(self, dataset=replace(dataset, train=train, val=val, test=test))
        if self.is_timed:  # The latest ones.
            order = self._examples(self.labelled(self.pool)).vertices
        val = np.sort(order[len(order) * 8 // 10 :])
        progress.note(
            f"{dataset.name} has no validation part, so {len(val):,} of its training vertices serve as one."
        )
        return replace(self, dataset=replace(dataset, train=np.setdiff1d(dataset.train, val), val=val))

    def targets(self, timed: "TimedBatch", drawn: Array, ranks: int) -> tuple[Array, Array]:
        from labor_cli.devices import HOST, as_tensor

        seeds, weights = as_tensor(timed.batch.seeds, HOST).numpy(), timed.batch.loss_weights
        share = np.float32(ranks / max(1, self.is_labelled(drawn).sum())) if weights is None else weights
        return self.labels[seeds], (share * self.is_labelled(seeds)).astype(np.float32)

    def _examples(self, vertices: Array) -> Examples:
        if (times := self.example_times) is None:
            return Examples(vertices, self.labels[vertices])
        vertices = vertices[np.argsort(times[vertices], kind="stable")]
        return Examples(vertices, self.labels[vertices], times=times[vertices])

    @cached_property
    def held_out(self) -> list[Examples]:
        parts = (self.dataset.val, self.dataset.test)
        return [self._examples(self.labelled(part).astype(np.int32)) for part in parts]

    def _on_held_out(self, scores: Callable[[Array], dict[str, float]]) -> Scores:
        """Those of a baseline, which `scores` gives from the labels of a part."""
        return by_part(*(scores(part.truth) if len(part.truth) else {} for part in self.held_out))

    def validation_examples(self, exact: bool, most: int | None) -> Examples:
        from labor_cli.sampling.native.shuffle import shuffled

        vertices = self.labelled(self.dataset.val).astype(np.int32)
        if most:
            vertices = shuffled(vertices, Key(), 0, min(most, len(vertices)))
        if not exact:
            vertices = shuffled(vertices, Key(), 0, min(SAMPLED_VERTICES, len(vertices)))
        return self._examples(vertices)

"""What every task provides, and what those that predict something of each vertex share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from labor_cli import progress
from labor_cli.data.dataset import Dataset
from labor_cli.errors import InputError
from labor_cli.graph import Array
from labor_cli.sampling.families import SEEDS
from labor_cli.sampling.keys import Key
from labor_cli.sampling.pairs import EdgeSeeds
from labor_cli.sampling.spec import Spec
from labor_cli.tasks import TASKS, inputs

if TYPE_CHECKING:
    from torch import Tensor

    from labor_cli.sampling.loader import TimedBatch

SAMPLED_VERTICES = 4000
_WITHOUT = {"features": "To train without them", "split": "For a random split"}


class Metric(NamedTuple):
    """`score` takes the true labels and the predictions."""

    name: str
    title: str
    score: Callable[[Array, Array], float]
    higher_is_better: bool = True
    is_share: bool = True
    """Whether it lies between 0 and 1, and is about as uncertain as a share of the examples."""

    @property
    def sign(self) -> int:
        return 1 if self.higher_is_better else -1

    def is_better(self, score: float, other: float) -> bool:
        return self.sign * score > self.sign * other

    def reaches(self, score: float, target: float) -> bool:
        return self.sign * score >= self.sign * target


def all_metrics() -> dict[str, Metric]:
    """By name. Where tasks share a name, they share its title and direction."""
    return {metric.name: metric for entry in TASKS.values() for metric in entry.load().metrics}


class Score(NamedTuple):
    """By the run's metric. Classification adds micro-F1 whatever that is, and links add all `others`."""

    value: float
    f1: float | None = None
    others: dict[str, float] | None = None
    loss: float | None = None


class Examples(NamedTuple):
    """They are scored against `truth`, from the model's outputs for `vertices`. `ends` is as in `Pairs`."""

    vertices: Array
    truth: Array
    ends: Array | None = None


class Baselines(NamedTuple):
    """What is scored without training."""

    majority_val: float | None = None
    majority_test: float | None = None
    common_neighbours: dict[str, float] | None = None
    untrained: dict[str, float] | None = None
    degrees: dict[str, float] | None = None


@dataclass(frozen=True, eq=False)
class Task(ABC):
    """A dataset, and what is learnt on it. Batches are drawn from the `pool` of its training examples."""

    dataset: Dataset
    edge_seeds: EdgeSeeds | None = None
    """Given if the examples are edges. Otherwise they are vertices, and are the seeds themselves."""

    name: ClassVar[str]
    metrics: ClassVar[tuple[Metric, ...]]
    """The first is the default."""
    reads: ClassVar[tuple[str, ...]] = ("features", "split")
    """The parts of the dataset whose faults stop it from training."""
    most_scored: ClassVar[float] = np.inf
    """The most examples of a part that are scored."""
    batch_unit: ClassVar[str] = SEEDS
    largest_batch_is: ClassVar[str] = "the number of training vertices"
    largest_batch_holds: ClassVar[str] = "the whole training set"

    @classmethod
    def of(cls, dataset: Dataset, **options: Any) -> Self:
        """`options` come from the flags that its row of `TASKS` names."""
        return cls(dataset, **options)

    @property
    def pool(self) -> Array:
        return self.dataset.seed_pool

    @property
    def largest_batch(self) -> int:
        return len(self.pool)

    @property
    def seeds_per_example(self) -> int:
        return 1

    @property
    def split_sizes(self) -> list[int]:
        return self.dataset.split_sizes

    def batch_size(self, spec: Spec, wanted: int) -> int:
        """The training set limits a batch of seeds, but not one that is drawn with replacement."""
        return min(wanted, self.largest_batch) if spec.family.takes_seeds else wanted

    def note_batch_size(self, size: int) -> None:  # noqa: B027
        """Warn of a size that harms training."""

    def refusal(self) -> str | None:
        """Why nothing can make the dataset fit to train on."""
        dataset = self.dataset
        for role in self.reads:
            if fault := dataset.account.faults.get(role):
                flag = f"pass --{role}-from none"
                if dataset.registered:
                    flag = f'set {role}_from = "none" in its entry'
                way_out = f" {_WITHOUT[role]}, {flag}." if role in _WITHOUT else ""
                return f"the {role} of {dataset.name} cannot be used: {fault}{way_out}"
        return None

    def with_split(self) -> Self:
        """With a training and a validation part."""
        return self

    @property
    def input_words(self) -> str | None:
        """What `trainable` will give the model, unless that is just the features."""
        return inputs.STAND_IN if self.dataset.features is None else None

    def _with_inputs(self, dataset: Dataset) -> Dataset:
        return inputs.with_stand_ins(dataset) if dataset.features is None else dataset

    def trainable(self, standardise: bool | None = False) -> Self:
        """With all that training needs. What is made up for it is the same each time."""
        if reason := self.refusal():
            raise InputError(f"{reason} labor stats, budget and variance work all the same.")
        dataset = self.with_split().dataset
        if dataset.features is not None and standardise:
            dataset = inputs.standardised(dataset)
        elif dataset.features is not None:
            inputs.note_odd_scale(dataset)
        return replace(self, dataset=self._with_inputs(dataset))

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
        return Score(metric.score(truth, predicted), loss=loss)

    def metric(self, chosen: str | None) -> Metric:
        for metric in self.metrics:
            if chosen in (None, metric.name):
                return metric
        owners = (name for name, entry in TASKS.items() for m in entry.load().metrics if m.name == chosen)
        raise InputError(f"--metric {chosen} is for --task {next(owners)}.")

    def metric_setting(self, metric: Metric) -> str | None:
        """What results, checkpoints and studies record of it."""
        return metric.name

    def baselines(self, metric: Metric) -> Baselines:
        return Baselines()


class VertexTask(Task):
    """It predicts each vertex's entry of `labels`."""

    @property
    @abstractmethod
    def labels(self) -> Array: ...

    def is_labelled(self, vertices: Array) -> Array:
        return np.ones(len(vertices), bool)

    def labelled(self, part: Array | None) -> Array:
        return self.pool[:0] if part is None else part[self.is_labelled(part)]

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

    @cached_property
    def held_out(self) -> list[Examples]:
        parts = (self.labelled(part).astype(np.int32) for part in (self.dataset.val, self.dataset.test))
        return [Examples(part, self.labels[part]) for part in parts]

    def validation_examples(self, exact: bool, most: int | None) -> Examples:
        from labor_cli.sampling.native.shuffle import shuffled

        vertices = self.labelled(self.dataset.val).astype(np.int32)
        if most:
            vertices = shuffled(vertices, Key(), 0, min(most, len(vertices)))
        if not exact:
            vertices = shuffled(vertices, Key(), 0, min(SAMPLED_VERTICES, len(vertices)))
        return Examples(vertices, self.labels[vertices])

"""Validation and test scores."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor

from labor_cli.devices import send
from labor_cli.errors import is_out_of_memory
from labor_cli.graph import Array, Graph, MiniBatch
from labor_cli.sampling.keys import Key
from labor_cli.sampling.native.labor import LaborSampler
from labor_cli.sampling.native.shuffle import shuffled
from labor_cli.sampling.pairs import Pairs
from labor_cli.sampling.spec import Spec
from labor_cli.sampling.workers import run_ahead
from labor_cli.tasks.link import LinkPrediction
from labor_cli.tasks.link_scores import FIELD_OF, link_loss, link_scores
from labor_cli.tasks.task import Metric, Score, Task, VertexTask
from labor_cli.training import memory
from labor_cli.training.features import VertexTable
from labor_cli.training.inference import CHUNK_FLOATS, Allowance, ExactInference
from labor_cli.training.models import Model
from labor_cli.training.tensors import DeviceBlock

EXACT_EDGES = {"cpu": 20_000_000, "cuda": 200_000_000}
"""Up to this many edges, validation during training is exact by default."""
SAMPLED_VERTICES, SAMPLED_BATCH, SAMPLED_FANOUT = 4000, 1000, 20
BRIEF_EXACT, BRIEF_SAMPLED = 2000, 500
"""About the most vertices of a brief validation."""
SAMPLED_LINKS, SAMPLED_NEGATIVE_VERTICES = 1000, 2000
_PARTS = (1, 10, 100, 1000)
"""Each divides `SAMPLED_BATCH`."""
_TENSORS_PER_CHUNK = 32
"""Generous, since the layers' outputs take their part of the free memory too."""
_LEAST_FLOATS, _PAIR_FLOATS = 1 << 20, 1 << 19
T = TypeVar("T", bound=Task)


def is_exact(validation: str, graph: Graph, device: torch.device) -> bool:
    return graph.num_edges <= EXACT_EDGES[device.type] if validation == "auto" else validation == "exact"


class Guessing(NamedTuple):
    """The least loss of a model that ignores its inputs, on the `examples` of a brief validation."""

    loss: float
    examples: int


class TooLargeToScore(MemoryError):
    """Even the smallest chunks do not fit. The batch size of training has no part in that."""


@dataclass
class Evaluator(ABC, Generic[T]):
    """Every sampler is scored in the same way, whatever it does in training.

    One that is `brief` validates on a small, fixed part, and gives the loss with the score.
    """

    task: T
    metric: Metric
    table: VertexTable
    depth: int
    weighted: bool
    validation: str
    threads: int = 1
    brief: bool = False

    def __post_init__(self) -> None:
        self.graph = self.task.dataset.view(self.weighted)
        self.exact = is_exact(self.validation, self.graph, self.table.device)
        self._on_gpu = self.table.device.type == "cuda"
        self._threads = self.threads if self._on_gpu else 1  # On the CPU the model needs the cores.
        self._kept: dict[int, list[MiniBatch]] = {}
        """The batches of sampled validation, by their size."""

    @abstractmethod
    def _predict(self, logits: Iterable[Tensor]) -> Array:
        """What is kept of the model's outputs, which come in chunks."""

    @abstractmethod
    def validate(self, model: Model) -> Score: ...

    @abstractmethod
    def guessing(self) -> Guessing: ...

    @abstractmethod
    def final(self, model: Model) -> tuple[Score, Score | None]:
        """The exact validation and test scores."""

    def _inference(self, vertices: Array, repeated: bool = False) -> ExactInference:
        return ExactInference(self.graph, vertices, self.depth, self._threads, repeated and self._on_gpu)

    def _sampled_batches(self, vertices: Array, size: int) -> Iterable[MiniBatch]:
        """labor-0 draws for a seed whatever the other seeds are, so `size` does not change a score."""
        if size in self._kept:
            return self._kept[size]
        spec = Spec("labor-0", weighted=self.graph.weights is not None)
        sampler = LaborSampler(self.graph, (SAMPLED_FANOUT,) * self.depth, spec)

        def sample(at: int) -> MiniBatch:
            return sampler.sample(vertices[at : at + size], Key(0, at - at % SAMPLED_BATCH))

        batches = run_ahead(sample, range(0, len(vertices), size), self._threads)
        if not self._on_gpu:
            return batches
        self._kept = {size: list(batches)}
        return self._kept[size]

    def _sampled_logits(self, model: Model, vertices: Array, size: int) -> Iterator[Tensor]:
        for batch in self._sampled_batches(vertices, size):
            blocks = [DeviceBlock.of(block, self.table.device) for block in reversed(batch.blocks)]
            yield model(blocks, self.table.fetch(batch.input_vertices))

    def _predict_within_memory(self, logits: Callable[[int], Iterable[Tensor]]) -> Array:
        """`logits(parts)` cuts its work into that many times more parts than usual."""
        for parts in _PARTS:
            try:
                return self._predict(logits(parts))
            except (MemoryError, RuntimeError) as error:
                if not is_out_of_memory(error):
                    raise
            memory.release(self.table.device)
        raise TooLargeToScore

    def _exact(self, inference: Callable[[], ExactInference], model: Model) -> Array:
        def logits(parts: int) -> Iterator[Tensor]:
            fitting = max(_LEAST_FLOATS, memory.free(self.table.device) // 4 // _TENSORS_PER_CHUNK)
            floats = min(CHUNK_FLOATS, 1 << (fitting.bit_length() - 1)) // parts
            return inference().logits(model, self.table, Allowance(floats, on_disk=parts > 1))

        return self._predict_within_memory(logits)

    def _sampled(self, vertices: Array, model: Model) -> Array:
        return self._predict_within_memory(
            lambda parts: self._sampled_logits(model, vertices, max(1, SAMPLED_BATCH // parts))
        )


class VertexEvaluator(Evaluator[VertexTask]):
    def __post_init__(self) -> None:
        super().__post_init__()
        self.val = self.task.labelled(self.task.dataset.val).astype(np.int32)
        self.test = self.task.labelled(self.task.dataset.test)
        if self.brief:
            most = BRIEF_EXACT if self.exact else BRIEF_SAMPLED
            self.val = shuffled(self.val, Key(), 0, min(most, len(self.val)))

    def _predict(self, logits: Iterable[Tensor]) -> Array:
        return np.concatenate(
            [self.task.predictions(x, self.metric, self.brief).cpu().numpy() for x in logits]
        )

    def _score(self, vertices: Array, predicted: Array) -> Score:
        return self.task.score(self.task.labels[vertices], predicted, self.metric, self.brief)

    def guessing(self) -> Guessing:
        return Guessing(self.task.chance_loss(self.task.labels[self.val]), len(self.val))

    @cached_property
    def _on_val(self) -> ExactInference:
        return self._inference(self.val, repeated=True)

    @cached_property
    def _on_both(self) -> ExactInference:
        return self._inference(np.concatenate([self.val, self.test]))

    @torch.no_grad()
    def validate(self, model: Model) -> Score:
        if self.exact:
            return self._score(self.val, self._exact(lambda: self._on_val, model))
        vertices = shuffled(self.val, Key(), 0, min(SAMPLED_VERTICES, len(self.val)))
        return self._score(vertices, self._sampled(vertices, model))

    @torch.no_grad()
    def final(self, model: Model) -> tuple[Score, Score | None]:
        val, test = np.split(self._exact(lambda: self._on_both, model), [len(self.val)])
        return self._score(self.val, val), self._score(self.test, test) if len(test) else None


class LinkEvaluator(Evaluator[LinkPrediction]):
    def _predict(self, logits: Iterable[Tensor]) -> Array:
        return np.concatenate([rows.float().cpu().numpy() for rows in logits])

    def _score(self, model: Model, outputs: Array, ends: Array) -> Score:
        table = send(outputs, self.table.device)
        step = max(1, _PAIR_FLOATS // ends[0].size // outputs.shape[1])
        chunks = send(ends, self.table.device).split(step)
        logits = torch.cat([model.score_pairs(table, chunk) for chunk in chunks]).cpu().numpy()
        scores = link_scores(logits)
        loss = link_loss(logits) if self.brief else None
        return Score(scores[FIELD_OF[self.metric.name]], others=scores, loss=loss)

    def guessing(self) -> Guessing:
        return Guessing(math.log(2), len(self._validated.ends))

    @cached_property
    def _on_val(self) -> ExactInference:
        return self._inference(self._validated.vertices, repeated=True)

    @cached_property
    def _all_vertices(self) -> Array:
        return np.union1d(*(part.vertices for part in self.task.held_out))

    @cached_property
    def _on_both(self) -> ExactInference:
        return self._inference(self._all_vertices)

    @cached_property
    def _validated(self) -> Pairs:
        if self.brief:
            links = negative_vertices = (BRIEF_EXACT if self.exact else BRIEF_SAMPLED) // 2
        elif self.exact:
            return self.task.held_out[0]
        else:
            links, negative_vertices = SAMPLED_LINKS, SAMPLED_NEGATIVE_VERTICES
        return self.task.pairs_of(self.task.links.val, links, negative_vertices)

    @torch.no_grad()
    def validate(self, model: Model) -> Score:
        vertices, ends = self._validated
        outputs = self._exact(lambda: self._on_val, model) if self.exact else self._sampled(vertices, model)
        return self._score(model, outputs, ends)

    @torch.no_grad()
    def final(self, model: Model) -> tuple[Score, Score | None]:
        outputs = self._exact(lambda: self._on_both, model)
        val, test = (
            self._score(model, outputs, np.searchsorted(self._all_vertices, part.vertices)[part.ends])
            for part in self.task.held_out
        )
        return val, test

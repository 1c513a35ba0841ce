"""Validation and test scores."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from labor_cli.devices import send
from labor_cli.graph import Array, Graph, MiniBatch
from labor_cli.sampling.keys import Key
from labor_cli.sampling.native.labor.sampler import LaborSampler
from labor_cli.sampling.spec import Spec
from labor_cli.sampling.workers import run_ahead
from labor_cli.tasks.task import Examples, Metric, Score, Task
from labor_cli.training import memory
from labor_cli.training.features import VertexTable
from labor_cli.training.inference import CHUNK_FLOATS, ChunkLimits, ExactInference
from labor_cli.training.models import Model
from labor_cli.training.tensors import DeviceBlock

EXACT_EDGES = {"cpu": 20_000_000, "cuda": 200_000_000}
"""Up to this many edges, validation during training is exact by default."""
SAMPLED_BATCH, SAMPLED_FANOUT = 1000, 20
BRIEF_EXACT, BRIEF_SAMPLED = 2000, 500
"""About the most vertices of a brief validation."""
_PARTS = (1, 10, 100, 1000)
"""Each divides `SAMPLED_BATCH`."""
_TENSORS_PER_CHUNK = 32
"""Generous, since the layers' outputs take their part of the free memory too."""
_LEAST_FLOATS, _PAIR_FLOATS = 1 << 20, 1 << 19


def is_exact(validation: str, graph: Graph, device: torch.device) -> bool:
    return graph.num_edges <= EXACT_EDGES[device.type] if validation == "auto" else validation == "exact"


class TooLargeToScore(MemoryError):
    """Even the smallest chunks do not fit. The batch size of training has no part in that."""


@dataclass
class Evaluator:
    """Every sampler is scored in the same way, whatever it does in training.

    One that is `brief` validates on a small, fixed part, and gives the loss with the score.
    """

    task: Task
    metric: Metric
    table: VertexTable
    depth: int
    validation: str
    threads: int = 1
    brief: bool = False
    weighted: bool = False

    def __post_init__(self) -> None:
        self.graph = self.task.dataset.view(self.weighted)
        self.exact = is_exact(self.validation, self.graph, self.table.device)
        self._on_gpu = self.table.device.type == "cuda"
        self._threads = self.threads if self._on_gpu else 1  # On the CPU the model needs the cores.
        self._kept: dict[int, list[MiniBatch]] = {}
        """The batches of sampled validation, by their size."""

    @cached_property
    def _validated(self) -> Examples:
        most = BRIEF_EXACT if self.exact else BRIEF_SAMPLED
        return self.task.validation_examples(self.exact, most if self.brief else None)

    @cached_property
    def _on_val(self) -> ExactInference:
        return ExactInference(self.graph, self._validated.vertices, self.depth, self._threads, self._on_gpu)

    @cached_property
    def _both(self) -> Array:
        """The vertices of the validation and test examples. Pairs have many in common."""
        val, test = self.task.held_out
        combine = np.append if val.ends is None else np.union1d
        return combine(val.vertices, test.vertices)

    @cached_property
    def _on_both(self) -> ExactInference:
        return ExactInference(self.graph, self._both, self.depth, self._threads)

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

    def _predict(self, logits: Iterable[Tensor]) -> Array:
        kept = (self.task.predictions(chunk, self.metric, self.brief) for chunk in logits)
        return np.concatenate([chunk.cpu().numpy() for chunk in kept])

    def _predict_within_memory(self, logits: Callable[[int], Iterable[Tensor]]) -> Array:
        """`logits(parts)` cuts its work into that many times more parts than usual."""
        for parts in _PARTS:
            with memory.unless_exhausted():
                return self._predict(logits(parts))
            memory.release(self.table.device)
        raise TooLargeToScore

    def _exact(self, inference: Callable[[], ExactInference], model: Model) -> Array:
        def logits(parts: int) -> Iterator[Tensor]:
            fitting = max(_LEAST_FLOATS, memory.free(self.table.device) // 4 // _TENSORS_PER_CHUNK)
            floats = min(CHUNK_FLOATS, 1 << (fitting.bit_length() - 1)) // parts
            return inference().logits(model, self.table, ChunkLimits(floats, on_disk=parts > 1))

        return self._predict_within_memory(logits)

    def _sampled(self, vertices: Array, model: Model) -> Array:
        return self._predict_within_memory(
            lambda parts: self._sampled_logits(model, vertices, max(1, SAMPLED_BATCH // parts))
        )

    def _score(self, model: Model, examples: Examples, predicted: Array) -> Score:
        """`predicted` has a row for each of the examples' vertices."""
        if examples.ends is not None:
            table = send(predicted, self.table.device)
            step = max(1, _PAIR_FLOATS // examples.ends[0].size // predicted.shape[1])
            chunks = send(examples.ends, self.table.device).split(step)
            predicted = torch.cat([model.score_pairs(table, chunk) for chunk in chunks]).cpu().numpy()
        return self.task.score(examples.truth, predicted, self.metric, self.brief)

    def chance_loss(self) -> tuple[float, int]:
        """The least loss of a model that ignores its inputs, and on how many examples that is."""
        return self.task.chance_loss(self._validated.truth), len(self._validated.truth)

    @torch.no_grad()
    def validate(self, model: Model) -> Score:
        if self.exact:
            return self._score(model, self._validated, self._exact(lambda: self._on_val, model))
        return self._score(model, self._validated, self._sampled(self._validated.vertices, model))

    @torch.no_grad()
    def final(self, model: Model) -> tuple[Score, Score | None]:
        """The exact validation and test scores."""
        val, test = self.task.held_out
        predicted = self._exact(lambda: self._on_both, model)
        if val.ends is None:
            of_val, of_test = np.split(predicted, [len(val.vertices)])
        else:
            of_val, of_test = (predicted[np.searchsorted(self._both, part.vertices)] for part in (val, test))
        return self._score(model, val, of_val), self._score(model, test, of_test) if len(of_test) else None

"""Validation and test scores."""

import sys
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from labor_cli.data.dataset import Dataset
from labor_cli.errors import is_out_of_memory, require
from labor_cli.graph import Array, Graph, MiniBatch
from labor_cli.sampling.keys import Key
from labor_cli.sampling.native.labor.sampler import LaborSampler
from labor_cli.sampling.native.shuffle import shuffled
from labor_cli.sampling.spec import Spec
from labor_cli.sampling.workers import run_ahead
from labor_cli.training import memory
from labor_cli.training.features import VertexTable
from labor_cli.training.inference import CHUNK_FLOATS, Allowance, ExactInference
from labor_cli.training.models import Model
from labor_cli.training.preparation import labelled
from labor_cli.training.scores import METRICS, MICRO_F1, cross_entropy, frequency_loss, micro_f1
from labor_cli.training.tensors import DeviceBlock

EXACT_EDGES = {"cpu": 20_000_000, "cuda": 200_000_000}
"""Up to this many edges, validation during training is exact by default."""
SAMPLED_VERTICES, SAMPLED_BATCH, SAMPLED_FANOUT = 4000, 1000, 20
BRIEF_EXACT, BRIEF_SAMPLED = 2000, 500
"""About the most vertices of a brief validation."""
_PARTS = (1, 10, 100, 1000)
"""Each divides `SAMPLED_BATCH`."""
_TENSORS_PER_CHUNK = 32
"""Generous, since the layers' outputs take their part of the free memory too."""
_LEAST_FLOATS = 1 << 20


def is_exact(validation: str, graph: Graph, device: torch.device) -> bool:
    return graph.num_edges <= EXACT_EDGES[device.type] if validation == "auto" else validation == "exact"


class Score(NamedTuple):
    """By the run's metric, and for vertices micro-F1 whatever that is. Links have `others` in its place."""

    value: float
    f1: float | None
    others: dict[str, float] | None = None
    loss: float | None = None


class Guessing(NamedTuple):
    """The least loss of a model that ignores its inputs, on the `examples` of a brief validation."""

    loss: float
    examples: int


def ogb_evaluator(name: str) -> Any:
    """Imported with the package `outdated` hidden, since ogb would use it to check its version online.

    ogb's loaders for DGL and PyG are hidden too: they are slow to import, and may be broken.
    """
    require("ogb", "train", f"scoring {name}")
    hidden = [
        n
        for n in ("outdated", "ogb.nodeproppred.dataset_pyg", "ogb.nodeproppred.dataset_dgl")
        if n not in sys.modules
    ]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        from ogb.nodeproppred import Evaluator
    finally:
        for module in hidden:
            del sys.modules[module]
    return Evaluator(name)


class TooLargeToScore(MemoryError):
    """Even the smallest chunks do not fit. The batch size of training has no part in that."""


class Scorer:
    """Every sampler is scored in the same way, whatever it does in training. A subclass knows the task.

    A subclass that is made `brief` validates on a small, fixed part, and gives the loss with the score.
    """

    title: str
    """That of the run's metric."""

    def __init__(
        self, dataset: Dataset, table: VertexTable, depth: int, weighted: bool, validation: str, threads: int
    ) -> None:
        self.graph, self.table, self.depth = dataset.view(weighted), table, depth
        self.exact = is_exact(validation, dataset.graph, table.device)
        self._on_gpu = table.device.type == "cuda"
        self._threads = threads if self._on_gpu else 1  # On the CPU the model needs the cores.
        self._kept: dict[int, list[MiniBatch]] = {}
        """The batches of sampled validation, by their size."""

    def _predict(self, logits: Iterable[Tensor]) -> Array:
        """What is kept of the model's outputs, which come in chunks."""
        raise NotImplementedError

    def validate(self, model: Model) -> Score:
        raise NotImplementedError

    def guessing(self) -> Guessing:
        raise NotImplementedError

    def final(self, model: Model) -> tuple[Score, Score | None]:
        """The exact validation and test scores."""
        raise NotImplementedError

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


class Evaluation(Scorer):
    """For classifying vertices."""

    def __init__(
        self,
        dataset: Dataset,
        table: VertexTable,
        depth: int,
        weighted: bool,
        validation: str,
        threads: int = 1,
        metric: str = MICRO_F1,
        brief: bool = False,
    ) -> None:
        assert dataset.val is not None and dataset.labels is not None
        super().__init__(dataset, table, depth, weighted, validation, threads)
        self.labels, self.metric, self.title = dataset.labels, METRICS[metric], METRICS[metric].title
        self._brief, self._keeps_outputs = brief, brief or self.metric.ranks
        self.val = labelled(dataset, dataset.val).astype(np.int32)
        if brief:
            most = BRIEF_EXACT if self.exact else BRIEF_SAMPLED
            self.val = shuffled(self.val, Key(), 0, min(most, len(self.val)))
        self.test = self.val[:0] if dataset.test is None else labelled(dataset, dataset.test)
        self._ogb = ogb_evaluator(dataset.ogb_name) if dataset.ogb_name and metric == "accuracy" else None

    def _classes(self, outputs: Tensor) -> Tensor:
        return outputs.argmax(1) if self.labels.ndim == 1 else outputs > 0

    def _predict(self, logits: Iterable[Tensor]) -> Array:
        """Only the loss, and a metric that ranks the vertices, need more than each one's class."""

        def ranked(outputs: Tensor) -> Tensor:
            return outputs.double().log_softmax(1) if self.labels.ndim == 1 else outputs.float()

        return np.concatenate(
            [(ranked if self._keeps_outputs else self._classes)(x).cpu().numpy() for x in logits]
        )

    def _score(self, vertices: Array, predicted: Array) -> Score:
        truth = self.labels[vertices]
        classes = self._classes(torch.from_numpy(predicted)).numpy() if self._keeps_outputs else predicted
        if self._ogb is None or self._ogb.eval_metric != "acc":
            value = self.metric.score(truth, predicted if self.metric.ranks else classes)
        else:
            columns = {"y_true": truth.reshape(len(truth), -1), "y_pred": classes.reshape(len(truth), -1)}
            value = float(self._ogb.eval(columns)["acc"])
        loss = cross_entropy(truth, predicted) if self._brief else None
        return Score(value, micro_f1(truth, classes), loss=loss)

    def guessing(self) -> Guessing:
        return Guessing(frequency_loss(self.labels[self.val]), len(self.val))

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

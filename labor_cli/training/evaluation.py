"""Validation and test scores."""

import sys
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from labor_cli.data.dataset import Dataset
from labor_cli.errors import require
from labor_cli.graph import Array
from labor_cli.sampling.keys import Key
from labor_cli.sampling.native.labor import LaborSampler
from labor_cli.sampling.native.shuffle import shuffled
from labor_cli.sampling.spec import Spec
from labor_cli.training.config import labelled
from labor_cli.training.features import Table
from labor_cli.training.inference import ExactInference
from labor_cli.training.models import Model
from labor_cli.training.tensors import Edges

EXACT_EDGES = {"cpu": 20_000_000, "cuda": 200_000_000}
"""Up to this many edges, validation during training is exact by default."""
SAMPLED_VERTICES, SAMPLED_BATCH, SAMPLED_FANOUT = 4000, 1000, 20


def micro_f1(truth: Array, predicted: Array) -> float:
    """With one label per vertex, this is the accuracy."""
    if truth.ndim == 1:
        return float((truth == predicted).mean())
    hits = np.count_nonzero(truth.astype(bool) & predicted)
    return float(2 * hits / max(1, int(np.count_nonzero(truth) + np.count_nonzero(predicted))))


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


class Evaluation:
    """Every sampler is scored in the same way, whatever it does in training."""

    def __init__(self, dataset: Dataset, table: Table, depth: int, weighted: bool, validation: str) -> None:
        assert dataset.val is not None and dataset.labels is not None
        self.labels, self.table, self.depth = dataset.labels, table, depth
        self.graph = dataset.graph.view(weighted)
        self.val = labelled(dataset, dataset.val).astype(np.int32)
        self.test = self.val[:0] if dataset.test is None else labelled(dataset, dataset.test)
        small = self.graph.num_edges <= EXACT_EDGES[table.device.type]
        self.exact = validation == "exact" or (validation == "auto" and small)
        self._ogb = ogb_evaluator(dataset.ogb_name) if dataset.ogb_name else None

    def _predict(self, logits: Iterable[Tensor]) -> Array:
        return np.concatenate(
            [(x.argmax(1) if self.labels.ndim == 1 else x > 0).cpu().numpy() for x in logits]
        )

    def _score(self, vertices: Array, predicted: Array) -> float:
        truth = self.labels[vertices]
        if self._ogb is None or self._ogb.eval_metric != "acc":
            return micro_f1(truth, predicted)
        columns = {"y_true": truth.reshape(len(truth), -1), "y_pred": predicted.reshape(len(truth), -1)}
        return float(self._ogb.eval(columns)["acc"])

    @cached_property
    def _on_val(self) -> ExactInference:
        return ExactInference(self.graph, self.val, self.depth)

    @cached_property
    def _on_both(self) -> ExactInference:
        return ExactInference(self.graph, np.concatenate([self.val, self.test]), self.depth)

    def _sampled_logits(self, model: Model, vertices: Array) -> Iterator[Tensor]:
        spec = Spec("labor-0", weighted=self.graph.weights is not None)
        sampler = LaborSampler(self.graph, (SAMPLED_FANOUT,) * self.depth, spec)
        for at in range(0, len(vertices), SAMPLED_BATCH):
            batch = sampler.sample(vertices[at : at + SAMPLED_BATCH], Key(0, at))
            blocks = [Edges.of(block, self.table.device) for block in reversed(batch.blocks)]
            yield model(blocks, self.table.fetch(batch.input_vertices))

    @torch.no_grad()
    def validate(self, model: Model) -> float:
        if self.exact:
            return self._score(self.val, self._predict(self._on_val.logits(model, self.table)))
        vertices = shuffled(self.val, Key(), 0, min(SAMPLED_VERTICES, len(self.val)))
        return self._score(vertices, self._predict(self._sampled_logits(model, vertices)))

    @torch.no_grad()
    def final(self, model: Model) -> tuple[float, float | None]:
        """The exact validation and test scores."""
        val, test = np.split(self._predict(self._on_both.logits(model, self.table)), [len(self.val)])
        return self._score(self.val, val), self._score(self.test, test) if len(test) else None

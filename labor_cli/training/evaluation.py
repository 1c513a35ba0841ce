"""Validation and test scores, from exact or from sampled outputs.

Exact outputs come a layer at a time. Apart from the tables of one layer, memory is bounded by a chunk.
A user's model cannot be taken apart into layers, and is given the whole graph. Examples with times share
too little to go by layers, and are scored in batches.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
import torch
from torch import Tensor

from labor_cli import machine
from labor_cli.devices import send, synchronise
from labor_cli.graph import Array, Block, Graph, MiniBatch, offsets
from labor_cli.sampling.families import BASELINE
from labor_cli.sampling.keys import Key
from labor_cli.sampling.native.blocks import LayerSampler
from labor_cli.sampling.native.labor.sampler import LaborSampler
from labor_cli.sampling.native.means import means_block, with_means_block
from labor_cli.sampling.native.neighbor import NeighborSampler
from labor_cli.sampling.spec import Spec
from labor_cli.sampling.workers import run_ahead
from labor_cli.tasks.metrics import Metric, Score
from labor_cli.tasks.task import Examples, Task
from labor_cli.training import memory
from labor_cli.training.features import ROOM, FeatureTable, TableWithMeans, VertexTable, inputs_of
from labor_cli.training.models import Layer, Model, Network
from labor_cli.training.tensors import DeviceBlock
from labor_cli.training.timed_batches import FLOATS_PER_EDGE, timed_batches
from labor_cli.training.typed_model import TypedModel
from labor_cli.units import ALL

CHUNK_VERTICES = 8192
CHUNK_EDGES = 1 << 20
CHUNK_FLOATS = 1 << 23
_GATHERED = 16
"""Rows on their way to a GPU are held once and briefly, so they may take this many tensors' room."""
_BYTES_PER_EDGE = 12
"""The most that a block takes on the host."""

SAMPLED_BATCH, SAMPLED_FANOUT = 1000, 20
BRIEF_EXACT, BRIEF_SAMPLED = 2000, 500
"""About the most vertices of a brief validation."""
_PARTS = (1, 10, 100, 1000)
"""Each divides `SAMPLED_BATCH`."""
_TENSORS_PER_CHUNK = 32
"""Generous, since the layers' outputs take their part of the free memory too."""
_LEAST_FLOATS, _PAIR_FLOATS = 1 << 20, 1 << 19


def _chunks(graph: Graph, vertices: Array, most_vertices: int, most_edges: int) -> Iterator[Array]:
    ends, at = offsets(graph.degrees(vertices)), 0
    while at < len(vertices):
        fits = int(np.searchsorted(ends, ends[at] + most_edges, "right")) - 1
        stop = max(at + 1, min(fits, at + most_vertices))
        yield vertices[at:stop]
        at = stop


class ExactInference:
    """For fixed `targets`. A layer is computed only for the vertices that they depend on.

    A GPU is far quicker than the host is at building blocks. So `threads` threads build them, and with
    `keep_blocks` they are built once, if the host has room for them.
    `from_means` says that `logits` will get a `TableWithMeans`, so that the first layer needs no edges.
    """

    def __init__(
        self,
        graph: Graph,
        targets: Array,
        depth: int,
        threads: int = 1,
        keep_blocks: bool = False,
        from_means: bool = False,
    ) -> None:
        self.graph, self._threads = graph, threads
        self._all_neighbours = NeighborSampler(graph, (ALL,), Spec(BASELINE))
        self._needed = [targets.astype(np.int32)]
        seen = np.zeros(graph.num_vertices, bool)
        for _ in range(depth - from_means):
            fresh = self._needed[0][~seen[self._needed[0]]]
            seen[fresh] = True
            reached = np.zeros(graph.num_vertices, bool)
            reached[self._needed[0]] = True
            if not reached.all():
                for chunk in _chunks(graph, fresh, CHUNK_VERTICES, CHUNK_EDGES):
                    reached[graph.indices[graph.in_edges(chunk)]] = True
            self._needed.insert(0, np.flatnonzero(reached).astype(np.int32))
        self._edges = [0] * from_means + [int(graph.degrees(seeds).sum()) for seeds in self._needed[1:]]
        self._needed = self._needed[:from_means] + self._needed
        self._keeps = keep_blocks and _BYTES_PER_EDGE * sum(self._edges) <= ROOM * machine.available_memory()
        self._kept: dict[int, tuple[tuple[int, int], list[Block]]] = {}
        """By layer: the limits of a chunk, and the blocks that were built to them."""

    def _blocks(self, number: int, limits: tuple[int, int]) -> Iterable[Block]:
        def build(chunk: Array) -> Block:
            return self._all_neighbours.sample(chunk, Key()).blocks[0]

        blocks = run_ahead(build, _chunks(self.graph, self._needed[number + 1], *limits), self._threads)
        if not self._keeps:
            return blocks
        if number not in self._kept or any(np.less(limits, self._kept[number][0])):
            self._kept[number] = limits, list(blocks)
        return self._kept[number][1]

    def _layer(
        self, number: int, layer: Layer, table: VertexTable, floats: int, on_disk: bool
    ) -> Iterator[tuple[Array, Tensor]]:
        sources, seeds = self._needed[number : number + 2]
        widest = max(table.values.shape[1], layer.projected)
        vertices = max(1, min(CHUNK_VERTICES, floats // widest))
        projects = layer.projects_first(len(sources), len(seeds), self._edges[number])
        messages = table
        if projects:
            messages = VertexTable.blank(sources, layer.projected, table.device, on_disk)
            for at in range(0, len(sources), vertices):
                chunk = sources[at : at + vertices]
                messages.write(chunk, layer.project(table.fetch(chunk).first(len(chunk))))
                synchronise(table.device)  # Or the host would pin the rows of every chunk at once.
        edges = min(CHUNK_EDGES, floats // max(FLOATS_PER_EDGE, layer.floats_per_edge))
        gathered = _GATHERED * floats // messages.values.shape[1]
        if messages.may_copy and len(sources) > gathered:
            edges = min(edges, gathered)
        combine = layer.combine if projects else layer.aggregate_first
        for block in self._blocks(number, (vertices, edges)):
            own = table.fetch(block.seeds).first(block.num_seeds)
            on_device = DeviceBlock.of(block, table.device)
            yield block.seeds, combine(on_device, messages.fetch(block.vertices), own)
            synchronise(table.device)

    def _from_means(self, layer: Layer, table: TableWithMeans, floats: int) -> Iterator[tuple[Array, Tensor]]:
        seeds, widest = self._needed[1], max(2 * table.means.values.shape[1], layer.outputs)
        step = max(1, min(CHUNK_VERTICES, floats // widest))
        for chunk in np.split(seeds, range(step, len(seeds), step)):
            block = means_block(self.graph, chunk)
            yield chunk, layer(DeviceBlock.of(block, table.device), table.fetch(block.vertices))
            synchronise(table.device)

    def _embedded(
        self, model: Model, features: FeatureTable, floats: int, on_disk: bool
    ) -> VertexTable | TableWithMeans:
        """The outputs of a typed model's input layers."""
        if isinstance(features, VertexTable | TableWithMeans):
            return features
        assert isinstance(model, TypedModel)
        sources, step = self._needed[0], max(1, min(CHUNK_VERTICES, floats // model.widest_input))
        table = VertexTable.blank(sources, model.hidden, features.device, on_disk)
        for chunk in np.split(sources, range(step, len(sources), step)):
            table.write(chunk, model.embed(features.fetch(chunk)).table)
            synchronise(table.device)
        return table

    def logits(
        self, model: Model, features: FeatureTable, floats: int = CHUNK_FLOATS, on_disk: bool = False
    ) -> Iterator[Tensor]:
        """The targets' logits, in order, chunk after chunk. Call it without gradients.

        One tensor of a chunk holds at most so many `floats`. With `on_disk`, the layers' outputs go to disk.
        """
        table = self._embedded(model, features, floats, on_disk)
        for number, layer in enumerate(model.stack):
            if isinstance(table, TableWithMeans):
                chunks = self._from_means(layer, table, floats)
            else:
                chunks = self._layer(number, layer, table, floats, on_disk)
            if layer is model.stack[-1]:
                yield from (rows for _, rows in chunks)
                return
            table = VertexTable.blank(self._needed[number + 1], layer.outputs, table.device, on_disk)
            for vertices, rows in chunks:
                table.write(vertices, torch.relu_(rows))


class TooLargeToScore(MemoryError):
    """Even the smallest chunks do not fit. The batch size of training has no part in that."""


@dataclass
class Evaluator:
    """Every sampler is scored in the same way, whatever it does in training.

    One that is `brief` validates on a small, fixed part, and gives the loss with the score. Stored means
    serve exact scores, and a brief one's sampled scores too, as those are only compared with each other.
    """

    task: Task
    metric: Metric
    table: FeatureTable
    depth: int
    validation: str
    """Either exact or sampled."""
    threads: int = 1
    brief: bool = False
    weighted: bool = False
    one_subgraph: bool = False
    """For a user's model. Unless `validation` is exact, its final scores are from sampled neighbours too."""
    with_means: TableWithMeans | None = None
    own_sampler: LayerSampler | None = None
    """The exception: one that takes the latest edges, on which alone its model can be scored."""

    def __post_init__(self) -> None:
        self.graph = self.task.dataset.view(self.weighted)
        self.exact = self.validation == "exact"
        self._ends_exact = self.exact or not (self.one_subgraph or self.task.is_timed)
        self._on_gpu = self.table.device.type == "cuda"
        self._threads = self.threads if self._on_gpu else 1  # On the CPU the model needs the cores.
        self._samples_means = bool(self.with_means and self.brief)
        self._kept: dict[int, list[MiniBatch]] = {}
        """The batches of sampled validation, by their size."""
        self._planned: dict[int, ExactInference] = {}
        """By the `id` of their examples, which live as long as this does."""

    @cached_property
    def _validated(self) -> Examples:
        most = BRIEF_EXACT if self.exact else BRIEF_SAMPLED
        return self.task.validation_examples(self.exact, most if self.brief else None)

    def _inference(self, examples: Examples) -> ExactInference:
        if id(examples) not in self._planned:
            keeps, from_means = self._on_gpu and examples is self._validated, bool(self.with_means)
            self._planned[id(examples)] = ExactInference(
                self.graph, examples.vertices, self.depth, self._threads, keeps, from_means
            )
        return self._planned[id(examples)]

    def _sampler(self, exact: bool) -> LayerSampler:
        if exact:
            return NeighborSampler(self.graph, (ALL,) * self.depth, Spec(BASELINE))
        spec = Spec("labor-0", weighted=self.graph.weights is not None)
        sampler = LaborSampler(self.graph, (SAMPLED_FANOUT,) * (self.depth - self._samples_means), spec)
        return sampler.expanding_once() if self.one_subgraph else sampler

    @property
    def _shares_outputs(self) -> bool:
        """The pairs of validation and test have many vertices in common, unless those differ in time."""
        val = self.task.held_out[0]
        return val.ends is not None and val.times is None

    @cached_property
    def _tested(self) -> list[Examples]:
        """The vertices of the validation and test examples: as one set, where that saves work."""
        val, test = self.task.held_out
        if self._shares_outputs:
            both = np.union1d(val.vertices, test.vertices)
        elif self._ends_exact and val.times is None:
            both = np.append(val.vertices, test.vertices)
        else:
            return [part for part in (val, test) if len(part.vertices)]
        return [Examples(both, both)]

    def _sampled_batches(self, examples: Examples, size: int) -> Iterable[MiniBatch]:
        """labor-0 draws for a seed whatever the other seeds are, so `size` does not change a score.

        In one subgraph it does a little, as other seeds may find a vertex in an earlier hop.
        """
        keeps = self._on_gpu and examples is self._validated
        if keeps and size in self._kept:
            return self._kept[size]
        sampler = self._sampler(exact=False)

        def sample(at: int) -> MiniBatch:
            seeds = examples.vertices[at : at + size]
            batch = sampler.sample(seeds, Key(0, at - at % SAMPLED_BATCH))
            return with_means_block(batch, self.graph, seeds) if self._samples_means else batch

        batches = run_ahead(sample, range(0, len(examples.vertices), size), self._threads)
        if not keeps:
            return batches
        self._kept = {size: list(batches)}
        return self._kept[size]

    def _outputs(self, model: Network, batch: MiniBatch, has_means: bool = False) -> Tensor:
        table = self.with_means if self.with_means and has_means else self.table
        blocks = [DeviceBlock.of(block, self.table.device) for block in reversed(batch.blocks)]
        outputs: Tensor = model(blocks, inputs_of(batch, table))
        return outputs

    def _logits(self, model: Network, examples: Examples, exact: bool, parts: int) -> Iterator[Tensor]:
        """Chunk after chunk. The work is cut into `parts` times more parts than usual."""
        fitting = max(_LEAST_FLOATS, memory.free(self.table.device) // 4 // _TENSORS_PER_CHUNK)
        floats = min(CHUNK_FLOATS, 1 << (fitting.bit_length() - 1)) // parts
        if isinstance(model, TypedModel) and examples.times is not None:
            sampler = self.own_sampler or self._sampler(exact)
            for batch in timed_batches(sampler, examples.vertices, examples.times, model, floats):
                yield self._outputs(model, batch)
        elif not exact:
            for batch in self._sampled_batches(examples, max(1, SAMPLED_BATCH // parts)):
                yield self._outputs(model, batch, self._samples_means)
        elif isinstance(model, Model):
            table = self.with_means or self.table
            yield from self._inference(examples).logits(model, table, floats, on_disk=parts > 1)
        elif parts > 1:  # A user's model takes the whole graph at once.
            raise TooLargeToScore
        else:
            everything = np.arange(self.graph.num_vertices, dtype=np.int32)
            batch = NeighborSampler(self.graph, (ALL,), Spec(BASELINE)).sample(everything, Key())
            yield self._outputs(model, batch)[send(examples.vertices, self.table.device).long()]

    def _predict(self, logits: Iterable[Tensor]) -> Array:
        kept = (self.task.predictions(chunk, self.metric, self.brief) for chunk in logits)
        return np.concatenate([chunk.cpu().numpy() for chunk in kept])

    def _predict_within_memory(self, model: Network, sets: list[Examples], exact: bool) -> Array:
        for parts in _PARTS:
            with memory.unless_exhausted():
                logits = (self._logits(model, examples, exact, parts) for examples in sets)
                return self._predict(chain.from_iterable(logits))
            memory.release(self.table.device)
        raise TooLargeToScore

    def _score(self, model: Network, examples: Examples, predicted: Array) -> Score:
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
    def validate(self, model: Network) -> Score:
        predicted = self._predict_within_memory(model, [self._validated], self.exact)
        return self._score(model, self._validated, predicted)

    @torch.no_grad()
    def final(self, model: Network) -> tuple[Score, Score | None]:
        """The validation and test scores, on all their examples."""
        val, test = self.task.held_out
        predicted = self._predict_within_memory(model, self._tested, self._ends_exact)
        if not self._shares_outputs:
            of_val, of_test = np.split(predicted, [len(val.vertices)])
        else:
            both = self._tested[0].vertices
            of_val, of_test = (predicted[np.searchsorted(both, part.vertices)] for part in (val, test))
        return self._score(model, val, of_val), self._score(model, test, of_test) if len(of_test) else None

"""Exact outputs, a layer at a time. Apart from the tables of one layer, memory is bounded by a chunk."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from labor_cli import machine
from labor_cli.devices import synchronise
from labor_cli.graph import Array, Block, Graph, offsets
from labor_cli.sampling.families import BASELINE
from labor_cli.sampling.keys import Key
from labor_cli.sampling.native.neighbor import NeighborSampler
from labor_cli.sampling.spec import Spec
from labor_cli.sampling.workers import run_ahead
from labor_cli.training.features import ROOM, VertexTable
from labor_cli.training.layers import Layer
from labor_cli.training.models import Model
from labor_cli.training.tensors import DeviceBlock
from labor_cli.units import ALL

CHUNK_VERTICES = 8192
CHUNK_EDGES = 1 << 20
CHUNK_FLOATS = 1 << 23
_FLOATS_PER_EDGE = 8
"""What a block's own arrays take, in floats."""
_GATHERED = 16
"""Rows on their way to a GPU are held once and briefly, so they may take this many tensors' room."""
_BYTES_PER_EDGE = 12
"""The most that a block takes on the host."""


class ChunkLimits(NamedTuple):
    """The most `floats` that one tensor of a chunk may hold, and whether the layers' outputs go to disk."""

    floats: int = CHUNK_FLOATS
    on_disk: bool = False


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
    """

    def __init__(
        self, graph: Graph, targets: Array, depth: int, threads: int = 1, keep_blocks: bool = False
    ) -> None:
        self.graph, self._threads = graph, threads
        self._everything = NeighborSampler(graph, (ALL,), Spec(BASELINE))
        self._needed = [targets.astype(np.int32)]
        seen = np.zeros(graph.num_vertices, bool)
        for _ in range(depth):
            fresh = self._needed[0][~seen[self._needed[0]]]
            seen[fresh] = True
            reached = np.zeros(graph.num_vertices, bool)
            reached[self._needed[0]] = True
            if not reached.all():
                for chunk in _chunks(graph, fresh, CHUNK_VERTICES, CHUNK_EDGES):
                    reached[graph.indices[graph.in_edges(chunk)]] = True
            self._needed.insert(0, np.flatnonzero(reached).astype(np.int32))
        self._edges = [int(graph.degrees(seeds).sum()) for seeds in self._needed[1:]]
        self._keeps = keep_blocks and _BYTES_PER_EDGE * sum(self._edges) <= ROOM * machine.available_memory()
        self._kept: dict[int, tuple[tuple[int, int], list[Block]]] = {}
        """By layer: the limits of a chunk, and the blocks that were built to them."""

    def _blocks(self, number: int, limits: tuple[int, int]) -> Iterable[Block]:
        def build(chunk: Array) -> Block:
            return self._everything.sample(chunk, Key()).blocks[0]

        blocks = run_ahead(build, _chunks(self.graph, self._needed[number + 1], *limits), self._threads)
        if not self._keeps:
            return blocks
        if number not in self._kept or any(np.less(limits, self._kept[number][0])):
            self._kept[number] = limits, list(blocks)
        return self._kept[number][1]

    def _layer(
        self, number: int, layer: Layer, table: VertexTable, chunking: ChunkLimits
    ) -> Iterator[tuple[Array, Tensor]]:
        sources, seeds = self._needed[number : number + 2]
        widest = max(table.values.shape[1], layer.projected)
        vertices = max(1, min(CHUNK_VERTICES, chunking.floats // widest))
        projects = layer.projects_first(len(sources), len(seeds), self._edges[number])
        messages = table
        if projects:
            messages = VertexTable.blank(sources, layer.projected, table.device, chunking.on_disk)
            for at in range(0, len(sources), vertices):
                chunk = sources[at : at + vertices]
                messages.write(chunk, layer.project(table.fetch(chunk).first(len(chunk))))
                synchronise(table.device)  # Or the host would pin the rows of every chunk at once.
        edges = min(CHUNK_EDGES, chunking.floats // max(_FLOATS_PER_EDGE, layer.floats_per_edge))
        gathered = _GATHERED * chunking.floats // messages.values.shape[1]
        if not messages.in_place and len(sources) > gathered:
            edges = min(edges, gathered)
        combine = layer.combine if projects else layer.aggregate_first
        for block in self._blocks(number, (vertices, edges)):
            own = table.fetch(block.seeds).first(block.num_seeds)
            on_device = DeviceBlock.of(block, table.device)
            yield block.seeds, combine(on_device, messages.fetch(block.vertices), own)
            synchronise(table.device)

    def logits(
        self, model: Model, table: VertexTable, chunking: ChunkLimits | None = None
    ) -> Iterator[Tensor]:
        """The targets' logits, in order, chunk after chunk. Call it without gradients."""
        chunking = chunking or ChunkLimits()
        for number, layer in enumerate(model.stack):
            chunks = self._layer(number, layer, table, chunking)
            if layer is model.stack[-1]:
                yield from (rows for _, rows in chunks)
                return
            table = VertexTable.blank(self._needed[number + 1], layer.outputs, table.device, chunking.on_disk)
            for vertices, rows in chunks:
                table.write(vertices, torch.relu_(rows))

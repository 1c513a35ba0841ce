"""Exact outputs, a layer at a time. Apart from the tables of one layer, memory is bounded by a chunk."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from labor_cli.graph import Array, Graph, offsets
from labor_cli.sampling.keys import Key
from labor_cli.sampling.native.neighbor import NeighborSampler
from labor_cli.training.features import Table
from labor_cli.training.layers import Layer
from labor_cli.training.models import Model
from labor_cli.training.tensors import Edges
from labor_cli.units import ALL

CHUNK_VERTICES = 8192
CHUNK_EDGES = 1 << 20
CHUNK_FLOATS = 1 << 23
"""The most values that attention may hold per chunk for its edges."""


def _chunks(graph: Graph, vertices: Array, edges: int) -> Iterator[Array]:
    ends, at = offsets(graph.degrees(vertices)), 0
    while at < len(vertices):
        fits = int(np.searchsorted(ends, ends[at] + edges, "right")) - 1
        stop = max(at + 1, min(fits, at + CHUNK_VERTICES))
        yield vertices[at:stop]
        at = stop


class ExactInference:
    """For fixed `targets`. A layer is computed only for the vertices that they depend on."""

    def __init__(self, graph: Graph, targets: Array, depth: int) -> None:
        self.graph, self._everything = graph, NeighborSampler(graph, (ALL,))
        self._needed = [targets.astype(np.int32)]
        seen = np.zeros(graph.num_vertices, bool)
        for _ in range(depth):
            fresh = self._needed[0][~seen[self._needed[0]]]
            seen[fresh] = True
            reached = np.zeros(graph.num_vertices, bool)
            reached[self._needed[0]] = True
            if not reached.all():
                for chunk in _chunks(graph, fresh, CHUNK_EDGES):
                    reached[graph.indices[graph.in_edges(chunk)]] = True
            self._needed.insert(0, np.flatnonzero(reached).astype(np.int32))

    def _layer(
        self, layer: Layer, table: Table, sources: Array, seeds: Array
    ) -> Iterator[tuple[Array, Tensor]]:
        messages = None
        if layer.projects_first(len(sources), len(seeds), int(self.graph.degrees(seeds).sum())):
            messages = Table.blank(self.graph.num_vertices, layer.projected, table.device)
            for at in range(0, len(sources), CHUNK_VERTICES):
                chunk = sources[at : at + CHUNK_VERTICES]
                messages.write(chunk, layer.project(table.fetch(chunk).first(len(chunk))))
        for chunk in _chunks(self.graph, seeds, min(CHUNK_EDGES, CHUNK_FLOATS // layer.floats_per_edge)):
            block = self._everything.sample(chunk, Key()).blocks[0]
            edges = Edges.of(block, table.device)
            if messages is None:
                yield chunk, layer(edges, table.fetch(block.vertices))
            else:
                yield (
                    chunk,
                    layer.combine(
                        edges, messages.fetch(block.vertices), table.fetch(chunk).first(len(chunk))
                    ),
                )

    def logits(self, model: Model, table: Table) -> Iterator[Tensor]:
        """The targets' logits, in order, chunk after chunk. Call it without gradients."""
        for i, layer in enumerate(model.stack):
            chunks = self._layer(layer, table, *self._needed[i : i + 2])
            if layer is model.stack[-1]:
                yield from (rows for _, rows in chunks)
                return
            table = Table.blank(self.graph.num_vertices, layer.outputs, table.device)
            for vertices, rows in chunks:
                table.write(vertices, torch.relu_(rows))

"""The layers of a batch, one after another."""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from labor_cli.graph import Array, Block
from labor_cli.sampling.convergence import iterate
from labor_cli.sampling.fused.blocks import make_block
from labor_cli.sampling.fused.draw import LaborDraw, draw_by_chance, draw_fixed
from labor_cli.sampling.fused.importance import FusedSteps, tables_of
from labor_cli.sampling.fused.neighbor import draw_neighbours
from labor_cli.sampling.fused.rows import Frontier, LayerRows, pieces_on_host
from labor_cli.sampling.fused.workspace import Workspace
from labor_cli.sampling.keys import Key, Stream, Variates
from labor_cli.sampling.spec import Spec
from labor_cli.sampling.tensor.rows import TensorGraph


class SampledLayer(NamedTuple):
    block: Block
    next_seeds: Frontier
    iterations: int = 0


class FusedLayers:
    """It reserves its tables at once, so that no batch finds that they do not fit."""

    def __init__(self, graph: TensorGraph, device: torch.device, sizes: tuple[int, ...], spec: Spec) -> None:
        self._graph, self._sizes, self._spec = graph, sizes, spec
        self.work = Workspace(device, len(graph.indptr) - 1)
        self.work.claims()
        if spec.family.iterates and spec.iterations != 0:
            tables_of(self.work)

    def make(self, seeds: Tensor, degree: Array, key: Key) -> list[SampledLayer]:
        """`degree` is the seeds', on the host, which spares the first layer a wait."""
        frontier, made = Frontier(seeds, pieces_on_host(degree)), []
        make_layer = self._neighbor_layer if self._spec.is_baseline else self._labor_layer
        try:
            for number in range(len(self._sizes)):
                made.append(make_layer(frontier, key, number))
                frontier = made[-1].next_seeds
        except BaseException:
            self.work.discard()  # Its tables may be half written.
            raise
        return made

    def _neighbor_layer(self, seeds: Frontier, key: Key, number: int) -> SampledLayer:
        layer = LayerRows(self._graph, self.work, seeds, self._sizes[number], in_pieces=False)
        kept, edges = draw_neighbours(layer, key.words(number, Stream.NEIGHBOUR))
        return SampledLayer(*make_block(layer, kept, edges, equal_weights=True))

    def _labor_layer(self, seeds: Frontier, key: Key, number: int) -> SampledLayer:
        layer = LayerRows(self._graph, self.work, seeds, self._sizes[number], in_pieces=True)
        spec, chances, iterations = self._spec, None, 0
        if spec.iterations != 0:
            iterations = iterate(steps := FusedSteps(layer), spec.iterations)
            chances = steps.chances
        draw = LaborDraw(layer, Variates.of(key, number, spec.layer_dependency, 1).words, chances)
        kept, edges = draw_fixed(draw) if spec.fixed_fanout else draw_by_chance(draw)
        block, next_seeds = make_block(layer, kept, edges, equal_weights=chances is None)
        if (positions := draw.positions) is not None:
            block = replace(block, locate=lambda _: self._graph.ids_at(positions))
        return SampledLayer(block, next_seeds, iterations)

"""LABOR optimises `pi`, derives edge probabilities, and draws.

A layer has one variate for each source, and further ones for the later copies of its repeated edges.
"""

import numpy as np

from labor_cli.graph import Array, Graph, read_only
from labor_cli.sampling.convergence import reached_are_free
from labor_cli.sampling.families import EDGE_COST, ROUNDS
from labor_cli.sampling.keys import Key, Variates
from labor_cli.sampling.native.blocks import LayerSampler, SampledEdges
from labor_cli.sampling.native.labor.convex import Rounds
from labor_cli.sampling.native.labor.draw import Draw, draw_rows
from labor_cli.sampling.native.labor.indexed import PARTS, Window, draw_copies, draw_indexed, index_of
from labor_cli.sampling.native.labor.nested_rows import are_long, draw_nested
from labor_cli.sampling.native.labor.optimise import optimise
from labor_cli.sampling.native.labor.probabilities import EdgeProbabilities, fill_probabilities
from labor_cli.sampling.native.labor.special_cases import draw_in_one_visit, draw_in_passes, draw_uniform
from labor_cli.sampling.native.passes import fits_cache
from labor_cli.sampling.native.repeats import copies_in
from labor_cli.sampling.native.rows import Rows
from labor_cli.sampling.native.runtime.scratch import scratch
from labor_cli.sampling.protocol import Inclusion
from labor_cli.sampling.request import Request
from labor_cli.sampling.spec import Spec


class LaborSampler(LayerSampler):
    def __init__(self, graph: Graph, fanouts: tuple[int, ...], spec: Spec) -> None:
        super().__init__(graph, fanouts, spec)
        self.equal_weights = spec.iterations == 0 and not spec.weighted
        self.favours_shared_sources = spec.iterations != 0
        self.copies = copies_in(graph)
        self.tells_repeats_apart = self.copies is not None
        if not spec.fixed_fanout:
            self.inclusion = Inclusion.COIN_PER_COPY
        elif self.equal_weights:
            self.inclusion = Inclusion.UNIFORM_SUBSET

    @classmethod
    def build(cls, request: Request) -> "LaborSampler":
        kind = IndexedLaborSampler if request.spec.is_indexed else cls
        return kind(request.graph, request.sizes, request.spec)

    def optimised(self, rows: Rows, layer: int) -> EdgeProbabilities:
        k = self.sizes[layer]
        return EdgeProbabilities.over(rows, k, optimise(rows, k, self.spec.iterations))

    def choose(self, rows: Rows, key: Key, layer: int, with_positions: bool = False) -> SampledEdges:
        spec, k, copies, fixed = self.spec, self.sizes[layer], self.copies, self.spec.fixed_fanout
        r = Variates.of(key, layer, spec.layer_dependency, spec.batch_dependency)
        if spec.family.iterates and not spec.weighted:
            if spec.iterations == 0:
                return draw_uniform(rows, k, r, copies, fixed, with_positions)
            if spec.iterations == 1:
                return draw_in_one_visit(rows, k, r, copies, fixed, with_positions)
            if copies is None and not fits_cache(rows, spec.iterations):
                return draw_in_passes(rows, k, r, fixed, spec.iterations)
        p = self.optimised(rows, layer)
        draw_rows(rows, p, draw := Draw.over(rows, r, copies, fixed, with_positions))
        return draw.kept

    def choose_for_copies(self, rows: Rows, key: Key, layer: int) -> SampledEdges:
        spec, k = self.spec, self.sizes[layer]
        if not self.equal_weights or spec.batch_dependency > 1 or spec.is_indexed or not are_long(rows, k):
            return super().choose_for_copies(rows, key, layer)
        return draw_nested(
            rows, k, Variates.of(key, layer, spec.layer_dependency, 1), self.copies, spec.fixed_fanout
        )

    def probabilities(self, seeds: Array, layer: int) -> Array:
        rows = self.rows(seeds).rows
        if self.equal_weights:
            return np.minimum(1, self.sizes[layer] / np.repeat(rows.degree, rows.degree))
        with scratch.discarded_on_error():
            fill_probabilities(rows, self.optimised(rows, layer), out := np.empty(rows.num_edges))
        return out


class IndexedLaborSampler(LaborSampler):
    """labor-0, with the same chances, from other variates."""

    def __init__(self, graph: Graph, fanouts: tuple[int, ...], spec: Spec) -> None:
        super().__init__(graph, fanouts, spec)
        self.index = index_of(graph)
        self.inclusion = None  # Sources that lie close together in the index share the window.

    def entries_read(self, degrees: Array, layer: int) -> Array:
        return np.where(degrees > PARTS * self.sizes[layer], degrees / PARTS, degrees)

    def choose(self, rows: Rows, key: Key, layer: int, with_positions: bool = False) -> SampledEdges:
        window = Window.of(key, 0 if self.spec.layer_dependency else layer)
        if self.index and self.copies is not None:
            return draw_copies(rows, self.sizes[layer], window, self.index.values)
        if self.index:  # Its positions are not the graph's.
            indices = read_only(self.index.values.view(np.uint32), np.uint32)
            rows, with_positions = rows._replace(indices=indices), False
        return draw_indexed(rows, self.sizes[layer], window, with_positions)


class LaborOptSampler(LaborSampler):
    """It draws as LABOR does, from other chances."""

    def optimised(self, rows: Rows, layer: int) -> EdgeProbabilities:
        free = rows.reached if reached_are_free(layer, self.spec.layer_dependency) else rows.reached[:0]
        rounds = Rounds(rows, self.sizes[layer], self.spec.value(EDGE_COST), free)
        for _ in range(self.spec.value(ROUNDS)):
            rounds.take()
        return rounds.probabilities()

"""LABOR has one variate per source and layer. It optimises `pi`, derives edge probabilities, and draws."""

import numpy as np

from labor_cli.graph import Array, Graph
from labor_cli.sampling.keys import Key, Variates
from labor_cli.sampling.native.blocks import LayerSampler, SampledEdges
from labor_cli.sampling.native.labor.draw import Draw, draw_rows
from labor_cli.sampling.native.labor.optimise import optimise
from labor_cli.sampling.native.labor.probabilities import EdgeProbabilities, fill_probabilities
from labor_cli.sampling.native.labor.special_cases import draw_in_one_visit, draw_in_passes, draw_uniform
from labor_cli.sampling.native.passes import fits_cache
from labor_cli.sampling.native.rows import Rows, rows_of
from labor_cli.sampling.protocol import Inclusion
from labor_cli.sampling.spec import Spec


class LaborSampler(LayerSampler):
    def __init__(self, graph: Graph, fanouts: tuple[int, ...], spec: Spec) -> None:
        super().__init__(graph, fanouts, spec)
        self.equal_weights = spec.iterations == 0 and not spec.weighted
        self.tells_repeats_apart = spec.weighted
        if not spec.fixed_fanout:
            self.inclusion = Inclusion.COIN_PER_SOURCE
        elif self.equal_weights:
            self.inclusion = Inclusion.UNIFORM_SUBSET

    def choose(self, rows: Rows, key: Key, layer: int, with_positions: bool = False) -> SampledEdges:
        spec, k, fixed = self.spec, self.sizes[layer], self.spec.fixed_fanout
        r = Variates.of(key, layer, spec.layer_dependency, spec.batch_dependency)
        if not spec.weighted:
            if spec.iterations == 0:
                return draw_uniform(rows, k, r, fixed, with_positions)
            if spec.iterations == 1:
                return draw_in_one_visit(rows, k, r, fixed, with_positions)
            if not fits_cache(rows, spec.iterations):
                return draw_in_passes(rows, k, r, fixed, spec.iterations)
        u = optimise(rows, k, spec.iterations)
        p = EdgeProbabilities.over(rows, k, u)
        draw_rows(rows, p, draw := Draw.over(rows, r, fixed, with_positions))
        return draw.kept

    def probabilities(self, seeds: Array, layer: int) -> Array:
        rows, k = rows_of(self.graph, seeds), self.sizes[layer]
        if self.equal_weights:
            return np.minimum(1, k / np.repeat(rows.degree, rows.degree))
        p = EdgeProbabilities.over(rows, k, optimise(rows, k, self.spec.iterations))
        fill_probabilities(rows, p, out := np.empty(rows.num_edges))
        return out

"""The exact one-layer aggregate of a batch's seeds, and each seed's error when it is sampled instead."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from labor_cli.data.arrays import count_distinct
from labor_cli.data.edge_keys import pack
from labor_cli.graph import Array, Block, Graph, offsets, spans
from labor_cli.sampling.native.typed_rows import seed_rows

NOISE_WIDTH = 32


class Aggregate:
    """`H_s = sum_t A_ts M_t / A_*s`. `M` is `features`, or else noise of variance 1 drawn from `rng`.

    In a typed graph there is one for each seed and relation that has an edge before its `time`. `seeds`
    then lists a seed for each of its relations.
    """

    def __init__(
        self,
        graph: Graph,
        seeds: Array,
        features: Array | None,
        rng: np.random.Generator,
        time: Array | None = None,
    ) -> None:
        rows, owners, _ = seed_rows(graph, seeds, time)
        edges, self.degree = spans(rows.start, rows.degree), rows.degree
        self.seeds = seeds if owners is None else seeds[owners]
        self.owner = np.repeat(np.arange(len(self.seeds)), self.degree)
        self.sources, self.slot = np.unique(graph.indices[edges], return_inverse=True)
        weights = np.ones(len(edges)) if graph.weights is None else graph.weights[edges].astype(np.float64)
        self.share = weights / self._per_seed(weights)[self.owner]
        if features is None:
            self.rows = rng.standard_normal((len(self.sources), NOISE_WIDTH), np.float32)
        else:
            self.rows = features[self.sources]
        self.power = np.einsum("ij,ij->i", self.rows, self.rows, dtype=np.float64) / self.rows.shape[1]
        self.exact = self._apply(self.share, self.slot, offsets(self.degree))

    def _per_seed(self, values: Array) -> Array:
        return np.bincount(self.owner, values, len(self.degree))

    def _apply(self, weights: Array, slots: Array, indptr: Array) -> Array:
        matrix = csr_array((weights.astype(np.float32), slots, indptr), (len(self.degree), len(self.sources)))
        return np.asarray(matrix @ self.rows, np.float64)

    def target(self, k: int) -> Array:
        """`1/k - 1/d`: the variance that ns has on unit noise, and that LABOR is built to match."""
        return np.maximum(0, 1 / k - 1 / np.maximum(1, self.degree)) * (self.degree > k)

    def poisson_theory(self, p: Array) -> Array:
        """The Horvitz-Thompson variance when each edge is kept on its own, with probability `p`."""
        return self._per_seed(self.share**2 * (1 / p - 1) * self.power[self.slot])

    def whole_sources_theory(self, p: Array) -> Array:
        """The same, when the copies of a repeated edge are kept or dropped together."""
        _, pair = np.unique(pack(self.slot, self.owner), return_inverse=True)
        merged = np.bincount(pair, self.share)[pair]
        return self._per_seed(self.share * merged * (1 / p - 1) * self.power[self.slot])

    def neighbour_theory(self, k: int) -> Array:
        """The variance of the mean of `k` draws without replacement."""
        d = self.degree
        squares = self._per_seed((self.share * d[self.owner]) ** 2 * self.power[self.slot])
        return np.asarray(
            self.target(k) * (squares - d * (self.exact**2).mean(axis=1)) / np.maximum(1, d - 1)
        )

    def _estimates(self, block: Block, hajek_weights: bool) -> dict[str, Array]:
        slots = np.searchsorted(self.sources, block.vertices[block.indices])
        plain = self._apply(block.weights, slots, block.indptr)
        if not hajek_weights:  # They are the Horvitz-Thompson ones already.
            totals = np.bincount(block.targets(), block.weights, block.num_seeds)
            return {"hajek": plain / np.where(totals, totals, 1)[:, None], "ht": plain}
        return {"hajek": plain, "ht": plain * (np.nan if block.totals is None else block.totals[:, None])}

    def errors(self, blocks: Iterable[Block], hajek_weights: bool = True) -> dict[str, Any]:
        """Per seed, over repeated draws. The squared bias is corrected for the noise of a finite mean."""
        sums = {name: np.zeros_like(self.exact) for name in ("hajek", "ht")}
        squares = {name: np.zeros(len(self.exact)) for name in sums}
        empty, vertices = np.zeros(len(self.exact)), []
        for whole in blocks:
            block = replace(whole, indptr=whole.rows.indptr) if whole.rows else whole
            for name, estimate in self._estimates(block, hajek_weights).items():
                error = estimate - self.exact
                sums[name] += error
                squares[name] += np.einsum("ij,ij->i", error, error) / error.shape[1]
            empty += (np.diff(block.indptr) == 0) & (self.degree > 0)
            vertices.append(block.num_vertices if block.times is None else count_distinct(block.vertices))
        draws = len(vertices)
        columns = {"empty_share": empty / draws, "vertices": np.full(len(empty), np.mean(vertices))}
        for name in sums:
            cross = (sums[name] ** 2).mean(axis=1) - squares[name]
            columns[f"{name}_mse"] = squares[name] / draws
            columns[f"{name}_squared_bias"] = cross / (draws * (draws - 1) or np.nan)
        return columns

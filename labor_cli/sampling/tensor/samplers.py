"""ns, LABOR and the LADIES pair in tensor operations: the kernels' draws, made for all seeds at once."""

import torch
from torch import Tensor

from labor_cli.graph import Block
from labor_cli.sampling.convergence import LARGEST_PI, LEAST_SQUARE, iterate, reached_are_free
from labor_cli.sampling.families import EDGE_COST, ROUNDS
from labor_cli.sampling.keys import MASK, RANGE, Key, Stream, Variates, hash32
from labor_cli.sampling.tensor.base import TensorSampler
from labor_cli.sampling.tensor.rows import Neighbourhood, offsets, segment, spans, uniform


class TensorNeighborSampler(TensorSampler):
    def layer(self, rows: Neighbourhood, key: Key, layer: int) -> Block:
        k, words = self.sizes[layer], key.words(layer, Stream.NEIGHBOUR)
        count = rows.degree.clamp(max=k)
        edges, owner = spans(rows.start, count)
        crowded = (rows.degree > k).nonzero()[:, 0]
        if len(crowded):
            j = torch.arange(k, device=edges.device)
            top = rows.degree[crowded, None] - k + j
            x = (hash32(hash32(rows.seeds[crowded, None], *words) + j, words[1], words[0]) * (top + 1)) >> 32
            for i in range(1, k):  # Floyd's algorithm: a repeated draw gives way to `top`.
                x[:, i] = torch.where((x[:, :i] == x[:, i, None]).any(1), top[:, i], x[:, i])
            edges[offsets(count)[crowded, None] + j] = rows.start[crowded, None] + x
        raw = (rows.degree / (count * rows.mass))[owner]
        if rows.graph.weights is not None:
            raw = raw * rows.graph.weights[edges]
        return rows.block(edges, owner, raw)


def _solve(rows: Neighbourhood, u: Tensor, k: int) -> Tensor:
    """`c_s` for `pi = 1 / u`, by the saturation iteration. A seed with `d_s <= k` gets `k / d_s`."""
    squares, crowded = rows.weights**2, rows.degree > k
    slack = rows.mass**2 * (1 / k - 1 / rows.degree.double())
    c = torch.where(crowded, 0, k / rows.degree.double())
    while True:
        unsaturated = squares * (u > c[rows.owner])
        better = segment(unsaturated * u, rows.indptr) / (segment(unsaturated, rows.indptr) + slack)
        rising = crowded & (better > c)
        if not rising.any():
            return c
        c = torch.where(rising, better, c)


class _TensorSteps:
    """The `Steps` of the iteration. `ratio` holds `c_s pi_ts` for every edge."""

    def __init__(self, rows: Neighbourhood, k: int) -> None:
        self._rows, self._k, u = rows, k, 1 / rows.weights
        unit = torch.where(rows.degree > k, 1, segment(u, rows.indptr, "max"))  # The lightest edge's weight.
        self.ratio = (_solve(rows, u, k) * unit)[rows.owner] / u

    def raise_pi(self) -> None:
        candidates, slot = self._rows.candidates
        self._pi = self.ratio.new_zeros(len(candidates)).scatter_reduce_(0, slot, self.ratio, "amax")

    def expected_vertices(self) -> float:
        return float(self._pi.clamp(max=1).sum())

    def solve(self) -> None:
        u = (1 / self._pi.clamp(max=LARGEST_PI))[self._rows.candidates[1]]
        self.ratio = _solve(self._rows, u, self._k)[self._rows.owner] / u


def _least(rows: Neighbourhood, ranks: Tensor, k: int) -> Tensor:
    """The positions of each seed's `k` least ranks, in rising order."""
    order = ranks.argsort(stable=True)
    order = order[rows.owner[order].argsort(stable=True)]
    place = torch.arange(len(order), device=order.device) - rows.indptr[rows.owner]
    return order[place < k].sort().values


class TensorLaborSampler(TensorSampler):
    def ratios(self, rows: Neighbourhood, layer: int) -> Tensor:
        """`c_s pi_ts` for every edge."""
        iterate(steps := _TensorSteps(rows, self.sizes[layer]), self.spec.iterations)
        return steps.ratio

    def layer(self, rows: Neighbourhood, key: Key, layer: int) -> Block:
        spec, k = self.spec, self.sizes[layer]
        variates = Variates.of(key, layer, spec.layer_dependency, spec.batch_dependency)
        if spec.iterations == 0 and not (spec.weighted or spec.fixed_fanout or variates.drift):
            # The kernel's own comparison of integers, so that both keep the same edges.
            degree = rows.degree.double()
            threshold = torch.where(degree > k, (degree.new_tensor(RANGE * k) / degree).floor(), MASK).long()
            kept = (hash32(rows.variate_ids, *variates.words) <= threshold[rows.owner]).nonzero()[:, 0]
            return rows.keep(kept, (k / degree).clamp(max=1)[rows.owner[kept]])
        ratio = torch.where((rows.degree > k)[rows.owner], self.ratios(rows, layer), torch.inf)
        if rows.graph.copies is None:
            candidates, slot = rows.candidates
            ranks = uniform(variates, candidates)[slot] / ratio
        else:
            ranks = uniform(variates, rows.variate_ids) / ratio
        kept = _least(rows, ranks, k) if spec.fixed_fanout else (ranks <= 1).nonzero()[:, 0]
        return rows.keep(kept, ratio[kept].clamp(max=1))


class TensorLaborOptSampler(TensorLaborSampler):
    def ratios(self, rows: Neighbourhood, layer: int) -> Tensor:
        """The rounds of `native/labor/convex.py`. `q2` holds the squares of the chances `q_t`."""
        k, mu, (candidates, slot) = self.sizes[layer], self.spec.value(EDGE_COST), rows.candidates
        heaviest = segment(rows.weights, rows.indptr, "max")
        squares, mass = (rows.weights / heaviest[rows.owner]) ** 2, rows.mass / heaviest
        target = segment(squares, rows.indptr) + mass**2 * (1 / k - 1 / rows.degree.double()).clamp(min=0)
        is_fixed = torch.isin(candidates, rows.seeds) & reached_are_free(layer, self.spec.layer_dependency)
        is_fixed[slot[(rows.degree <= k)[rows.owner]]] = True

        multipliers, q2 = (mass / target) ** 2, squares.new_zeros(len(candidates))
        for done in range(self.spec.value(ROUNDS) + 1):
            terms = multipliers[rows.owner] * squares
            below_cap = (terms > mu * q2[slot]).double()
            total, count = (_by_source(rows, each) for each in (terms * below_cap, below_cap))
            q2 = torch.maximum(total / (1 + mu * count), q2 * mu / (1 + mu))
            q2 = torch.where(is_fixed, 1, q2.clamp(LEAST_SQUARE, 1))
            u = (torch.minimum(q2[slot], terms / mu) if mu else q2[slot]).rsqrt()
            if done < self.spec.value(ROUNDS):
                excess = segment(squares * u, rows.indptr) / target
                multipliers = (multipliers * excess**2).clamp(min=LEAST_SQUARE)
        return _solve(rows, u, k)[rows.owner] / u


def _by_source(rows: Neighbourhood, values: Tensor) -> Tensor:
    """For each of the candidates, the sum of `values` over its edges."""
    candidates, slot = rows.candidates
    return values.new_zeros(len(candidates)).index_put_((slot,), values, accumulate=True)


def _poisson_scale(q: Tensor, n: int) -> float:
    """The `c` with `sum min(1, c q) = n`."""
    c, saturated = n / float(q.sum()), 0
    while True:
        capped = c * q >= 1
        count = int(capped.sum())
        if not saturated < count < n:
            return c
        c, saturated = (n - count) / float((q * ~capped).sum()), count


class TensorLadiesSampler(TensorSampler):
    def _draw(self, q: Tensor, r: Tensor, n: int) -> tuple[Tensor, Tensor]:
        """Which candidates are drawn, and the probabilities that their edges are weighed by."""
        first = (-torch.log1p(-r) / q).topk(n, largest=False).indices
        return torch.zeros_like(q, dtype=torch.bool).index_fill_(0, first, True), n * q / q.sum()

    def layer(self, rows: Neighbourhood, key: Key, layer: int) -> Block:
        candidates, slot = rows.candidates
        merged = shares = rows.weights / rows.mass[rows.owner]
        if rows.graph.copies is not None:  # `A_ts` is the sum over an edge's copies.
            pairs, pair = torch.unique(rows.owner << 32 | slot, return_inverse=True)
            merged = shares.new_zeros(len(pairs)).index_put_((pair,), shares, accumulate=True)[pair]
        q = _by_source(rows, shares * merged)
        if self.sizes[layer] < len(candidates):
            variates = Variates.of(key, layer, self.spec.layer_dependency, self.spec.batch_dependency)
            drawn, p = self._draw(q, uniform(variates, candidates), self.sizes[layer])
        else:
            drawn, p = torch.ones_like(q, dtype=torch.bool), torch.ones_like(q)
        kept = drawn[slot].nonzero()[:, 0]
        return rows.keep(kept, p[slot[kept]])


class TensorPladiesSampler(TensorLadiesSampler):
    def _draw(self, q: Tensor, r: Tensor, n: int) -> tuple[Tensor, Tensor]:
        p = (_poisson_scale(q, n) * q).clamp(max=1)
        return r <= p, p

"""The passes of LABOR's fixed-point iteration. As in the native ones, a table holds `u_t = 1 / pi_t`.

`c_s` is the root of `sum_t max(1, u_t / c_s) = d_s^2 / k`. A pass over the pieces gives a first guess, as if
no edge were saturated (`u_t <= c_s`), and a second pass allows for those that are. The root lies within a
factor of `1 - k / d_s` of the guess, so that nearly always settles a long row. Only a seed that has more
saturated edges still is read again on its own.
"""

from typing import NamedTuple

import torch
import triton.language as tl
from torch import Tensor

from labor_cli.sampling.convergence import LARGEST_PI
from labor_cli.sampling.fused.launch import GROUP, LANES, RUN, helper, kernel, lanes, share, span, zero
from labor_cli.sampling.fused.rows import LayerRows, RowPieces, open_pieces, sources_at
from labor_cli.sampling.fused.workspace import EXPECTED, Workspace, add_to

_LEAST_U = tl.constexpr(1 / LARGEST_PI)
_FAR = tl.constexpr(3e38)
_UNITS = tl.constexpr(2.0**30)
"""The expected number of vertices is tallied as an integer, in this many units per vertex."""


class Chances(NamedTuple):
    """The edge `t -> s` has the chance `min(1, c[s] / u[t])`."""

    u: Tensor
    c: Tensor


class _Summaries(NamedTuple):
    """By piece: its saturated edges' number, and the others' sum and least of `u`. `least` is that of all."""

    saturated: Tensor
    mass: Tensor
    nearest: Tensor
    least: Tensor


@kernel(GROUP)
def _spread(
    pieces: tl.int64, rows: RowPieces, k: tl.int32, c: tl.tensor, most: tl.tensor, done: tl.int32
) -> None:
    """Raise `most[t]` to `c_s` for each edge. It holds a float's bits, which are ordered as the float is."""
    p, live = share(pieces, GROUP)
    s, degree, place, exists = open_pieces(rows, p, live)
    value = k / tl.maximum(degree, 1)
    if done > 0:
        value = tl.where(degree > k, tl.load(c + s), value)
    bits, t = value.to(tl.int32, bitcast=True)[:, None], sources_at(rows, s, place, exists)
    higher = exists & (bits > tl.load(most + t, exists, 0))  # Most edges then need no atomic operation.
    tl.atomic_max(most + t, tl.broadcast_to(bits, t.shape), higher, sem="relaxed")


@kernel(RUN)
def _update(vertices: tl.int64, u: tl.tensor, most: tl.tensor, done: tl.int32, tally: tl.tensor) -> None:
    """`u /= most`, leaving `most` at zero. Tallies `sum_t min(1, pi_t)`."""
    t, live = share(vertices, RUN)
    largest = tl.load(most + t, live, 0).to(tl.float32, bitcast=True)
    reached = largest > 0
    old = tl.full([RUN], 1.0, tl.float32)
    if done > 0:
        old = tl.load(u + t, reached, 1.0)
    new = old / largest
    tl.store(u + t, tl.where(new >= _LEAST_U, new, old), reached)
    tl.store(most + t, 0, reached)
    add_to(tally, EXPECTED, tl.minimum(largest / old, 1.0) * _UNITS)


@helper
def _summarise(u: tl.tensor, exists: tl.tensor, c: tl.tensor) -> tuple[tl.tensor, ...]:
    saturated = exists & (u <= c[:, None])
    rest = exists & ~saturated
    return (
        tl.sum(saturated.to(tl.int32), 1),
        tl.sum(tl.where(rest, u, 0.0), 1),
        tl.min(tl.where(rest, u, _FAR), 1),
    )


@kernel(GROUP)
def _measure(
    pieces: tl.int64, rows: RowPieces, k: tl.int32, u: tl.tensor, guess: tl.tensor, out: _Summaries
) -> None:
    """Summarise every piece; or, given a `guess` of `c`, those in which it saturates an edge."""
    p, live = share(pieces, GROUP)
    s, degree, place, exists = open_pieces(rows, p, live)
    wanted, c = live & (degree > k), tl.zeros(p.shape, tl.float32)
    if guess is not None:
        c = tl.load(guess + s, wanted, 0.0)
        wanted &= tl.load(out.least + p, wanted, 0.0) <= c
    exists &= wanted[:, None]
    values = tl.load(u + sources_at(rows, s, place, exists), exists, 0.0)
    saturated, mass, nearest = _summarise(values, exists, c)
    tl.store(out.saturated + p, saturated, wanted)
    tl.store(out.mass + p, mass, wanted)
    tl.store(out.nearest + p, nearest, wanted)
    if guess is None:
        tl.store(out.least + p, nearest, wanted)


@helper
def _root(mass: tl.tensor, saturated: tl.tensor, degree: tl.tensor, k: tl.tensor) -> tl.tensor:
    d = degree.to(tl.float64)
    return (mass / (d * d / k.to(tl.float64) - saturated.to(tl.float64))).to(tl.float32)


@helper
def _nothing_yet() -> tuple[tl.tensor, ...]:
    return tl.zeros([GROUP], tl.int32), tl.zeros([GROUP], tl.float64), tl.full([GROUP], _FAR, tl.float32)


@helper
def _add_pieces(rows: RowPieces, s: tl.tensor, wanted: tl.tensor, parts: _Summaries) -> tuple[tl.tensor, ...]:
    first, count = span(rows.first, s, wanted)
    saturated, mass, nearest = _nothing_yet()
    j, longest = zero(), tl.max(count)
    while j < longest:
        p, exists = first[:, None] + j + lanes(), j + lanes() < count[:, None]
        saturated += tl.sum(tl.load(parts.saturated + p, exists, 0), 1)
        mass += tl.sum(tl.load(parts.mass + p, exists, 0.0), 1).to(tl.float64)
        nearest = tl.minimum(nearest, tl.min(tl.load(parts.nearest + p, exists, _FAR), 1))
        j += LANES
    return saturated, mass, nearest


@helper
def _add_row(
    rows: RowPieces, s: tl.tensor, length: tl.tensor, u: tl.tensor, c: tl.tensor
) -> tuple[tl.tensor, ...]:
    saturated, mass, nearest = _nothing_yet()
    j, longest = zero(), tl.max(length)
    while j < longest:
        exists = j + lanes() < length[:, None]
        values = tl.load(u + sources_at(rows, s, j + lanes(), exists), exists, 0.0)
        more_saturated, more_mass, least = _summarise(values, exists, c)
        saturated += more_saturated
        mass += more_mass.to(tl.float64)
        nearest = tl.minimum(nearest, least)
        j += LANES
    return saturated, mass, nearest


@kernel(GROUP)
def _solve(
    seeds: tl.int64,
    rows: RowPieces,
    k: tl.int32,
    u: tl.tensor,
    guess: tl.tensor,
    parts: _Summaries,
    out: tl.tensor,
) -> None:
    """`c` from the pieces' summaries. If they are those of a `guess`, it is raised until it is the root."""
    s, live = share(seeds, GROUP)
    degree = tl.load(rows.degree + s, live, 0)
    crowded = degree > k
    saturated, mass, nearest = _add_pieces(rows, s, crowded, parts)
    c = _root(mass, saturated, degree, k)
    if guess is not None:
        c = tl.maximum(c, tl.load(guess + s, crowded, 0.0))
        rising = crowded & (nearest <= c)
        while tl.max(rising.to(tl.int32)) > 0:
            saturated, mass, nearest = _add_row(rows, tl.where(live, s, 0), tl.where(rising, degree, 0), u, c)
            c = tl.where(rising, tl.maximum(c, _root(mass, saturated, degree, k)), c)
            rising &= nearest <= c
    tl.store(out + s, tl.where(crowded, tl.minimum(c, 1.0), 1.0), live)


def tables_of(work: Workspace) -> tuple[Tensor, Tensor]:
    """`u` and `most`."""
    return work.table("u", torch.float32), work.table("most", torch.int32)


class FusedSteps:
    """The `Steps` of the iteration. Its result is `chances`."""

    def __init__(self, layer: LayerRows) -> None:
        self._layer, self.done = layer, 0
        u, self._most = tables_of(layer.work)
        self.chances = Chances(u, layer.per_seed("c", torch.float32))

    def raise_pi(self) -> None:
        layer, (u, c) = self._layer, self.chances
        _spread(layer.pieces, layer.rows, layer.k, c, self._most, self.done)
        _update(len(u), u, self._most, self.done, layer.work.tally)
        self.done += 1

    def expected_vertices(self) -> float:
        return float(self._layer.work.read_tally()[EXPECTED] / _UNITS.value)

    def solve(self) -> None:
        layer, (u, c) = self._layer, self.chances
        sums = (layer.per_piece(name, torch.float32) for name in ("mass", "nearest", "least"))
        parts = _Summaries(layer.per_piece("saturated", torch.int32), *sums)
        first_guess = layer.per_seed("guess", torch.float32)
        for guess, out in ((None, first_guess), (first_guess, c)):
            _measure(layer.pieces, layer.rows, layer.k, u, guess, parts)
            _solve(layer.seeds, layer.rows, layer.k, u, guess, parts, out)

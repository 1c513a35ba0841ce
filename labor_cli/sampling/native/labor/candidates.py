"""The few edges of a seed that a quick test lets through, and the choice among them."""

import math
from typing import Any, NamedTuple

import numpy as np

from labor_cli.graph import Array
from labor_cli.sampling.keys import MASK, HashKey
from labor_cli.sampling.native.rows import Rows
from labor_cli.sampling.native.runtime.compiler import helper
from labor_cli.sampling.native.runtime.scratch import scratch
from labor_cli.sampling.native.runtime.simd import WIDTH, bits_of, compress, count, first, load, select
from labor_cli.sampling.native.variates import Drift, variate


class Shortlist(NamedTuple):
    """`keys` are integers in the order of the ranks. `u` and `a` are as in `EdgeProbabilities`. `places` are
    the edges' positions in their row.

    The functions below take `u` once more, or None where neither it nor `a` is in use.
    """

    sources: Array
    u: Array
    a: Array
    keys: Array
    places: Array

    @classmethod
    def over(cls, rows: Rows) -> "Shortlist":
        widest, kinds = rows.max_degree, (np.uint32, np.float32, np.float32, np.uint32, np.uint32)
        fields = zip(cls._fields, kinds, strict=True)
        return cls(*(scratch.get(f"candidates' {name}", kind, widest) for name, kind in fields))


def wider_by(k: int) -> float:
    """For a fixed fanout, a limit of this many times `c_s` nearly always leaves `k` edges to choose from."""
    return 1 + 2 / math.sqrt(k)


margin = helper(wider_by)


@helper
def _move(found: Shortlist, j: int, to: int, wanted: Any, u: Array | None) -> int:
    """Move the `wanted` ones of the sixteen from `j` on down to `to`. Returns how many they are."""
    if u is not None:
        compress(u, to, load(u, j), wanted)
        compress(found.a, to, load(found.a, j), wanted)
    compress(found.places, to, load(found.places, j), wanted)
    return int(compress(found.sources, to, load(found.sources, j), wanted))


@helper
def rank_exactly(
    found: Shortlist, m: int, limit: float, key: HashKey, drift: Drift | None, u: Array | None
) -> int:
    """Of the first `m`, keep those whose rank is at most `limit`, with their keys. Returns their number."""
    n = 0
    for j in range(0, m, WIDTH):
        rank = variate(load(found.sources, j), key, drift)
        if u is not None:
            rank = rank * load(u, j)
        wanted = first(m - j) & (rank <= limit)
        compress(found.keys, n, bits_of(rank), wanted)  # Positive floats are ordered as their bits are.
        n += _move(found, j, n, wanted, u)
    return n


@helper
def _kth_least(keys: Array, m: int, k: int) -> tuple[int, int]:
    """That key, and how many more than `k` are at most it. The keys are in random order, so few are tried."""
    too_low, enough, surplus = -1, MASK + 1, 0
    for i in range(m):
        key = int(keys[i])
        if (too_low < key) & (key < enough):
            below = 0
            for j in range(0, m, WIDTH):
                below += count(first(m - j) & (load(keys, j) <= key))
            if below == k:
                return key, 0
            if below < k:
                too_low = key
            else:
                enough, surplus = key, below - k
    return enough, surplus


@helper
def _among_least(keys: Array, m: int, k: int) -> tuple[Any, Any]:
    """For `m` keys that fit in two sets of lanes, the masks of those that have fewer than `k` below them.

    Comparing all pairs takes no branch that the processor could guess wrong, which a search does.
    """
    low, high = load(keys, 0), load(keys, WIDTH)
    below_low = below_high = low & 0
    for i in range(m):
        below_low = select(low <= keys[i], below_low, below_low + 1)
        below_high = select(high <= keys[i], below_high, below_high + 1)
    return first(m) & (below_low <= k - 1), first(m - WIDTH) & (below_high <= k - 1)


@helper
def keep_least(found: Shortlist, m: int, k: int, u: Array | None) -> int:
    """Of the first `m`, keep the `k` with the least keys, in their order. Returns how many are left."""
    if m <= k:
        return m
    if m <= 2 * WIDTH:
        low, high = _among_least(found.keys, m, k)
        if count(low) + count(high) == k:  # Otherwise there is a tie for the last place.
            n = _move(found, 0, 0, low, u)
            return n + _move(found, WIDTH, n, high, u)
    last, surplus = _kth_least(found.keys, m, k)
    i = m
    while surplus:  # Repeated edges tie, and the first of them stay.
        i -= 1
        if found.keys[i] == last:
            for later in range(i + 1, m):
                found.sources[later - 1], found.keys[later - 1] = found.sources[later], found.keys[later]
                found.u[later - 1], found.a[later - 1] = found.u[later], found.a[later]
                found.places[later - 1] = found.places[later]
            m, surplus = m - 1, surplus - 1
    n = 0
    for j in range(0, m, WIDTH):
        n += _move(found, j, n, first(m - j) & (load(found.keys, j) <= last), u)
    return n

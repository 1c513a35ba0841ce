"""The variates `r_t` of `keys.Variates`, sixteen at a time.

Batch dependency needs the normal distribution and its inverse. LLVM would call the C library for each lane,
so they are polynomials here, which are fitted on import. They are right to about 1e-6.
"""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import cheb2poly

from labor_cli.graph import Array
from labor_cli.sampling.keys import MASK, RANGE, Drift, HashKey
from labor_cli.sampling.native.runtime import simd
from labor_cli.sampling.native.runtime.compiler import hash32, helper, kernel, variate_id
from labor_cli.sampling.native.runtime.simd import WIDTH, bits_of, floats, load, select, store

_FRACTION_BITS, _ONE = 23, 127
"""Of a float32: the width of its fraction, and the exponent that stands for 2^0."""
_ROUNDING = 0.9999
"""A lower bound is lowered by this, so that it holds in float32."""


def _fitted(function: Callable[[float], float], low: float, high: float, terms: int) -> Callable[[Any], Any]:
    """`function` on lanes between `low` and `high`, as the polynomial through its Chebyshev points.

    Its terms are taken four at a time, so that the processor need not wait for each in turn.
    """
    angles = np.pi * (np.arange(terms) + 0.5) / terms
    scale, shift = 2 / (high - low), (low + high) / (low - high)
    values = np.array([function((point - shift) / scale) for point in np.cos(angles)])
    series = [(values * np.cos(n * angles)).mean() * (2 if n else 1) for n in range(terms)]
    fours = tuple(map(tuple, cheb2poly(series)[::-1].reshape(-1, 4).tolist()))

    def polynomial(x: Any) -> Any:
        x = x * scale + shift
        square, result = x * x, floats(0)
        for a, b, c, d in fours:
            result = result * (square * square) + ((x * a + b) * square + (x * c + d))
        return result

    return helper(polynomial)


def _scaled_tail(w: float) -> float:
    z = (1 / w - 1) * 4
    return math.erfc(z / math.sqrt(2)) / 2 * math.exp(z * z / 2)


_log2_of_fraction = _fitted(math.log2, 1, 2, 8)
_half_to_the = _fitted(lambda x: 0.5**x, 0, 1, 8)
_quantile_at = _fitted(lambda y: NormalDist().inv_cdf(0.5 ** (y * y)), 1, math.sqrt(33), 16)
_scaled_tail_at = _fitted(_scaled_tail, 0.3, 1, 8)


@helper
def as_uniform(hashes: Any) -> Any:
    return (floats(hashes) + 0.5) * (1 / RANGE)


@helper
def _as_normal(hashes: Any) -> Any:
    """The upper half is mirrored into the lower, where float32 keeps the digits of the tail."""
    lower = hashes <= MASK // 2
    bits = bits_of(as_uniform(select(lower, hashes, hashes ^ MASK)))
    fraction = simd.from_bits((bits & ((1 << _FRACTION_BITS) - 1)) + (_ONE << _FRACTION_BITS))
    z = _quantile_at(simd.root(floats(_ONE) - floats(bits >> _FRACTION_BITS) - _log2_of_fraction(fraction)))
    return select(lower, z, z * -1)


@helper
def _normal_cdf(z: Any) -> Any:
    """The tail is `exp(-z^2 / 2)` times a smooth function of `1 / (1 + |z| / 4)`."""
    lower, halvings = z <= 0, z * z * (0.5 / math.log(2))
    power = simd.from_bits(simd.whole(floats(_ONE) - floats(simd.whole(halvings))) * (1 << _FRACTION_BITS))
    smooth = _scaled_tail_at(floats(1) / (select(lower, z * -0.25, z * 0.25) + 1))
    tail = power * _half_to_the(halvings - floats(simd.whole(halvings))) * smooth
    return select(lower, tail, floats(1) - tail)


@helper
def ids_of(t: Any, copies: Array | None, at: int) -> Any:
    """The `variate_id` of the sixteen edges from the sources `t`, whose copy numbers lie from `at` on.

    A kernel that gets None, for a graph without repeated edges, is compiled without any code for them.
    """
    if copies is None:
        return t
    simd.prefetch(copies, at + 4 * WIDTH)
    return variate_id(t, load(copies, at))


@helper
def variate(t: Any, key: HashKey, drift: Drift | None) -> Any:
    now = hash32(t, key.k0, key.k1)
    if drift is None:
        return as_uniform(now)
    mixed = _as_normal(now) * drift.cosine + _as_normal(hash32(t, drift.k0, drift.k1)) * drift.sine
    return _normal_cdf(mixed)


@helper
def at_most_variate(t: Any, key: HashKey, drift: Drift | None) -> Any:
    """A cheap lower bound, which rules out most edges. Without a drift it is the variate itself.

    A mixed variate is the chance that a fresh mixture would be smaller. It is smaller if both of its parts
    are, and the chance of that is the product of the two uniform variates.
    """
    now = hash32(t, key.k0, key.k1)
    if drift is None:
        return as_uniform(now)
    return floats(now) * floats(hash32(t, drift.k0, drift.k1)) * (_ROUNDING / RANGE**2)


@kernel
def fill(vertices: Array, key: HashKey, drift: Drift | None, r: Array) -> None:
    """Set `r[i]` to the variate of `vertices[i]`."""
    for at in range(0, len(vertices), WIDTH):
        store(r, at, variate(load(vertices, at), key, drift))

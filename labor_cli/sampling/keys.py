"""Every random variate is a hash of (seed, step, layer, id), so no generator state is ever shared."""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from labor_cli.graph import Array

MASK = 0xFFFFFFFF
RANGE = 2.0**32
"""A hash `h` stands for the uniform variate `(h + 0.5) / RANGE`."""
COPY_STRIDE = 0x61C88647
"""`RANGE` over the golden ratio squared. Its multiples, as they wrap around, stay as far apart as any can."""


class HashKey(NamedTuple):
    """The two 32-bit words that choose one function of the family `hash32`."""

    k0: int
    k1: int

    def uniform(self, ids: ArrayLike) -> Array:
        return (hash32(np.asarray(ids, np.int64), *self) + 0.5) / RANGE


class Stream(IntEnum):
    """Keeps the variates of different purposes apart."""

    VERTEX = 0
    NEIGHBOUR = 1
    SHUFFLE = 2
    SUBGRAPH = 3
    CALIBRATION = 4
    MODEL = 5
    OTHER = 6
    NEGATIVE = 7
    WINDOW = 8


def hash32(x: Any, k0: Any, k1: Any) -> Any:
    """A keyed bijection of 32-bit integers: an affine step, then two rounds of xorshift and multiply.

    This one definition serves NumPy and torch (on int64), and the kernels (on scalars and on lanes).
    """
    x = (x * 0x9E3779B1 + k0) & MASK
    x = ((x ^ (x >> 16)) * 0x21F0AAAD + k1) & MASK
    x = ((x ^ (x >> 15)) * 0x735A2D97) & MASK
    return x ^ (x >> 15)


def variate_id(t: Any, copy: Any) -> Any:
    """What is hashed for that copy of an edge from `t`. For the first, copy 0, it is `t` itself."""
    return (t + copy * COPY_STRIDE) & MASK


def mix(*values: int) -> int:
    """64 bits from a few integers, through the SplitMix64 finaliser."""
    state = 0
    for value in values:
        state = (state + int(value) + 0x9E3779B97F4A7C15) % 2**64
        state = (state ^ state >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        state = (state ^ state >> 27) * 0x94D049BB133111EB % 2**64
        state ^= state >> 31
    return state


@dataclass(frozen=True)
class Key:
    """Names one batch's randomness. A sampler that draws from nothing else is reproducible."""

    seed: int = 0
    step: int = 0

    def words(self, layer: int, stream: Stream = Stream.VERTEX) -> HashKey:
        bits = mix(self.seed, self.step, layer, stream)
        return HashKey(bits & MASK, bits >> 32)

    def uniform(self, ids: ArrayLike, layer: int = 0) -> Array:
        """One variate in (0, 1) per id: the `r_t` of LABOR."""
        return self.words(layer).uniform(ids)

    def generator(self, layer: int = 0) -> np.random.Generator:
        """A NumPy generator that belongs to this batch and layer."""
        return np.random.default_rng(self.words(layer, Stream.OTHER))


class Drift(NamedTuple):
    """Under batch dependency, the key of the next period and how far the variates have turned towards it."""

    k0: int
    k1: int
    cosine: float
    sine: float


class Variates(NamedTuple):
    """The `r_t` of one layer. A kernel that gets no `drift` is compiled without the code for one."""

    words: HashKey
    drift: Drift | None

    @classmethod
    def of(cls, key: Key, layer: int, layer_dependency: bool, batch_dependency: int) -> "Variates":
        layer = 0 if layer_dependency else layer
        period, phase = divmod(key.step, batch_dependency)
        now, ahead = (Key(key.seed, period + i).words(layer) for i in (0, 1))
        angle = math.pi / 2 * phase / batch_dependency
        return cls(now, Drift(*ahead, math.cos(angle), math.sin(angle)) if phase else None)

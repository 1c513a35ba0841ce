"""Any stretch of a random permutation, at a cost that does not depend on the permutation's length."""

import numpy as np

from labor_cli.graph import Array
from labor_cli.sampling.keys import Key, Stream
from labor_cli.sampling.native.runtime.compiler import hash32, kernel

_ROUNDS = 8


@kernel
def _permute(pool: Array, start: int, bits: int, k0: int, k1: int, out: Array) -> None:
    """Fill `out` with the shuffled `pool`, from position `start` on. `k0` and `k1` choose the shuffle.

    Each position goes through a Feistel network, which shuffles all numbers of `2 * bits` bits, again and
    again until it lands inside the pool.
    """
    mask = (1 << bits) - 1
    for i in range(len(out)):
        x = start + i
        while True:
            left, right = x >> bits, x & mask
            for turn in range(_ROUNDS):
                left, right = right, (left + hash32(right << 4 | turn, k0, k1)) & mask
            x = left << bits | right
            if x < len(pool):
                break
        out[i] = pool[x]


def shuffled(pool: Array, key: Key, start: int, count: int) -> Array:
    """Entries `start` to `start + count` of the permutation of `pool` that `key` names."""
    assert start >= 0 and start + count <= len(pool)
    out = np.empty(count, np.int32)
    bits = max(4, (len(pool).bit_length() + 1) // 2)  # Narrower halves would mix too little.
    _permute(pool, start, bits, *key.words(0, Stream.SHUFFLE), out)
    return out

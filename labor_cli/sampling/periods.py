"""Examples that have times are cut into periods. A batch comes from one, and sees only what came before it.

So all of a batch's seeds have one time and can share their vertices, which is what LABOR gains by.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from labor_cli.graph import Array, read_only
from labor_cli.sampling.keys import Key, Stream, mix
from labor_cli.sampling.native.shuffle import shuffled

TRAINING_PERIODS, HELD_OUT_PERIODS = 14, 3
"""Under the usual split, of 70 / 15 / 15, every period then has a twentieth of the examples."""
GOLDEN = (math.sqrt(5) - 1) / 2
"""Its multiples, modulo 1, spread evenly."""


@lru_cache(4)
def _even_order(count: int) -> Array:
    """The numbers below `count`, in an order of which every stretch is spread evenly over them."""
    return np.argsort(np.argsort(np.arange(count) * GOLDEN % 1))


@dataclass(frozen=True, eq=False)
class Periods:
    """`examples` are in the order of time. Period `p` has those from `starts[p]` on, and the time `times[p]`.

    `time_by_example` is indexed by an example's own number, such as its vertex id.
    """

    examples: Array
    starts: Array
    times: Array
    time_by_example: Array

    @classmethod
    def of(cls, examples: Array, time_by_example: Array, count: int = TRAINING_PERIODS) -> "Periods":
        """About `count` of equal size. Examples with the same time share a period."""
        times = time_by_example[examples]
        order = np.argsort(times, kind="stable")
        times = times[order]
        firsts = np.unique(times[np.arange(count) * len(times) // count])
        starts = np.append(np.searchsorted(times, firsts), len(times))
        return cls(read_only(examples[order], np.int32), starts, firsts, time_by_example)

    def times_of(self, examples: Array) -> Array:
        """For each, the time of its period."""
        return self.times[np.searchsorted(self.times, self.time_by_example[examples], "right") - 1]

    def time_of(self, examples: Array) -> int:
        """That of a batch of them. It is never later than any of their own."""
        return int(self.times_of(examples).min())

    def stretch(self, start: int, size: int, key: Key) -> Array:
        """From position `start` of the examples on, after each period has been shuffled by `key`."""
        parts = []
        for period, (low, high) in enumerate(zip(self.starts, self.starts[1:], strict=False)):
            first, last = max(low, start), min(high, start + size)
            if first < last:
                own = Key(mix(key.seed, period), key.step)
                parts.append(shuffled(self.examples[low:high], own, first - low, last - first))
        return np.concatenate(parts)

    def batch(self, size: int, epoch: Key, number: int, batches: int) -> Array:
        """One of an epoch's `batches`. They jump about in time, so that any few of them cover it evenly."""
        first, rest = divmod(mix(epoch.seed, epoch.step, Stream.SHUFFLE), 2**32)
        spare = max(0, len(self.examples) - batches * size)  # Or the latest would always sit the epoch out.
        place = (first + int(_even_order(batches)[number])) % batches
        return self.stretch(rest % (spare + 1) + place * size, size, epoch)

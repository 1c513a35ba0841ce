"""Finding the batch size at which a noisy, rising count meets its budget.

Probes at different sizes share their random numbers and their first seeds, so the noise cancels between
them. The count is close to a power of the size, so everything is interpolated on logarithms.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from labor_cli.experiments.budget.record import MIN_BATCHES, Outcome
from labor_cli.graph import Array
from labor_cli.results.intervals import student

LOCATE_BATCHES, SLOPE_BATCHES = 2, 6
MAX_BATCHES = 72
PRECISION = 0.0008
"""The standard error aimed at, as a share of the budget."""
ROUGH_PRECISION, STEADY_SIZE = 0.01, 500
"""The same for a rough search. From `STEADY_SIZE` seeds on, the first few batches come that near."""
_STRIDE = 1.12
_FLATTEST = 0.005

Probe = Callable[[str, int, range], Array]
"""From a stage's name, a batch size and batch numbers to counts over budgets: a row per batch."""


class Level(NamedTuple):
    """The logarithm of a count over its budget, and its standard error."""

    log: float
    error: float


def level_of(shares: Array, quantile: float | None) -> Level:
    """The mean or quantile of the column that is nearest to its budget.

    So few batches cannot show a far quantile, so it is the normal prediction bound, or the observed
    quantile where that is larger.
    """
    count, value, spread = len(shares), shares.mean(axis=0), shares.std(axis=0, ddof=1)
    error = spread / math.sqrt(count)
    if quantile is not None:
        t = student(count, quantile)
        bound = value + t * spread * math.sqrt(1 + 1 / count)
        value = np.maximum(bound, np.quantile(shares, quantile, axis=0))
        error = error * math.sqrt(1 + t * t / 2)
    tightest = int(np.argmax(value))
    best = max(float(value[tightest]), 1e-9)
    return Level(math.log(best), float(error[tightest]) / best)


class Answer(NamedTuple):
    outcome: Outcome
    size: int
    interval: tuple[int, int] | None = None


class Search:
    def __init__(self, probe: Probe, largest: int, quantile: float | None) -> None:
        self.probe, self.largest, self.quantile = probe, largest, quantile
        self._fresh = 0

    def _clip(self, size: float) -> int:
        return min(self.largest, max(1, round(size)))

    def _new_batches(self, count: int) -> range:
        self._fresh += count
        return range(self._fresh - count, self._fresh)

    def _locate(self, size: int) -> int:
        """A size whose mean count is near the budget, from a few batches.

        Each guess follows the line through the last two, unless earlier sizes have ruled that out.
        """
        batches, low, high = self._new_batches(LOCATE_BATCHES), 0, self.largest + 1
        last: tuple[int, float] | None = None
        for _ in range(30):
            gap = level_of(self.probe("locate", size, batches), None).log
            slope = (gap - last[1]) / math.log(size / last[0]) if last else 1.0
            step = -gap / max(slope, _FLATTEST)
            low, high = (size, high) if gap < 0 else (low, size)
            guess = self._clip(size * math.exp(min(3, max(-3, step))))
            if high - low <= 1 or guess == size or (last and abs(step) < 0.05):
                return guess
            last = size, gap
            size = guess if low < guess < high else min(high - 1, max(low + 1, round(math.sqrt(low * high))))
        return size

    def _slope(self, size: int) -> tuple[int, float, float]:
        """A better size, the slope there, and the spread of one batch's count."""
        low = min(self._clip(size / _STRIDE), max(1, size - 1))
        high = max(self._clip(size * _STRIDE), min(self.largest, size + 1))
        batches = self._new_batches(SLOPE_BATCHES)
        below, above = (self.probe("slope", end, batches) for end in (low, high))
        rise = level_of(above, None).log - level_of(below, None).log
        slope = max(_FLATTEST, rise / math.log(high / low)) if high > low else 1.0
        if high < 20:  # Between such small batches the slope is mostly noise, and is known to be near 1.
            slope = min(1.0, max(0.5, slope))
        spread = level_of(above, None).error * math.sqrt(SLOPE_BATCHES)
        margin = 0 if self.quantile is None else math.log1p(student(MAX_BATCHES, self.quantile) * spread)
        step = -(level_of(above, None).log + margin) / slope
        return self._clip(high * math.exp(min(1, max(-1, step)))), slope, spread

    def run(self, start: int, confirm: int, rough: bool = False) -> Answer:
        """The last probe is `confirm` fresh batches at the answer."""
        size = self._locate(self._clip(start))
        if rough and STEADY_SIZE <= size < self.largest:
            self.probe("confirm", size, self._new_batches(confirm))
            return Answer(Outcome.MET, size)
        precision = ROUGH_PRECISION if rough else PRECISION
        for _ in range(4):
            size, slope, spread = self._slope(size)
            count = MAX_BATCHES if self.quantile else round((spread / precision) ** 2)
            batches = self._new_batches(min(MAX_BATCHES, max(MIN_BATCHES, count)))
            level = level_of(self.probe("estimate", size, batches), self.quantile)
            if (size == 1 and level.log > 0) or (size == self.largest and level.log < 0):
                exact = 0 if level.log > 0 else math.inf
                break
            step, doubt = -level.log / slope, student(len(batches)) * level.error / slope
            exact = size * math.exp(min(1, max(-1, step)))
            size = self._clip(exact if self.quantile is None else math.floor(exact))
            if exact > self.largest + 0.5:  # That the largest batch fits must be seen, and not foretold.
                continue
            # A step that is short, within the noise or within rounding stays where the slope was measured.
            if abs(step) < max(2 * math.log(_STRIDE), 3 * doubt) or abs(exact - size) > abs(step) * exact:
                break
        confirmed = level_of(self.probe("confirm", size, self._new_batches(confirm)), self.quantile)
        if self.largest < exact < math.inf and confirmed.log > 0:
            exact = size
        if not 1 <= exact <= self.largest + 0.5:
            return Answer(Outcome.BELOW if exact < 1 else Outcome.ABOVE, size)
        low, high = (exact * math.exp(side * min(doubt, 20)) for side in (-1, 1))
        interval = min(size, self._clip(math.floor(low))), max(size, self._clip(math.ceil(high)))
        return Answer(Outcome.MET, size, interval)

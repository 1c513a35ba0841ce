"""From the validation losses of short runs to the seconds that each took to one target.

The loss shows progress within seconds, while a score such as F1 may still only waver.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from labor_cli.graph import Array
from labor_cli.results.fields import Estimate
from labor_cli.results.intervals import differ, over_runs
from labor_cli.training.run import Run

TARGET_SHARE = 0.95
"""The target lies this far on the way from the loss of guessing to the lowest one."""
MOST_STRETCH = 20.0
"""A run that learnt nothing counts as needing this many times its length."""


class Curve(NamedTuple):
    """The lowest validation loss so far, against the seconds of training. It is straight between points."""

    seconds: Array
    losses: Array

    @classmethod
    def of(cls, run: Run, first_loss: float) -> "Curve":
        seen = [(row["train_seconds"], row["val_loss"]) for row in run.rows if "val_loss" in row]
        seconds, losses = np.array([(0, first_loss), *seen]).T
        return cls(seconds, np.fmin.accumulate(losses))

    @property
    def lowest(self) -> float:
        return float(self.losses[-1])

    def seconds_to(self, loss: float) -> float:
        """For a loss that it reaches."""
        after = int(np.searchsorted(-self.losses, -loss))
        pair = slice(max(0, after - 1), after + 1)
        return float(np.interp(-loss, -self.losses[pair], self.seconds[pair]))


def mean_curve(curves: Sequence[Curve]) -> Curve:
    seconds = np.unique(np.concatenate([curve.seconds for curve in curves]))
    return Curve(seconds, np.mean([np.interp(seconds, *curve) for curve in curves], axis=0))


def seconds_needed(curve: Curve, target: float, leader: Curve) -> float:
    """A run that falls short is taken to stay as many times slower than the leader as it has been."""
    if curve.lowest <= target:
        return curve.seconds_to(target)
    whole = leader.seconds_to(target)
    return float(curve.seconds[-1]) * whole / max(leader.seconds_to(curve.lowest), whole / MOST_STRETCH)


class Standing(NamedTuple):
    """One candidate's `seconds` to the target, by seed. Only those of the runs that `reached` it are seen."""

    target: float
    seconds: Array
    reached: int
    beats_guessing: bool = True
    """Whether the best candidate did, and clearly."""
    ends_worse: bool = False
    """Whether a larger fanout got further in the same time."""

    @property
    def typical_seconds(self) -> float:
        return math.exp(np.log(self.seconds).mean())


def loss_noise(guessing: float, examples: int) -> float:
    """By chance alone, the loss on that many `examples` can lie about `3 / examples` too low."""
    return max(0.005 * guessing, 3 / examples)


def standings(curves: Sequence[Sequence[Curve]], guessing: float, examples: int) -> list[Standing] | None:
    """`curves` has each candidate's, by seed. None if no loss clearly fell.

    Until one is clearly below the loss of `guessing`, the target is set from where the curves begin.
    """
    leader = min(map(mean_curve, curves), key=lambda curve: curve.lowest)
    noise = loss_noise(guessing, examples)
    beats_guessing = guessing - leader.lowest > noise
    start = guessing if beats_guessing else float(leader.losses[0])
    if start - leader.lowest <= noise:
        return None
    target = start - TARGET_SHARE * (start - leader.lowest)
    return [
        Standing(
            target,
            np.array([seconds_needed(curve, target, leader) for curve in own]),
            sum(curve.lowest <= target for curve in own),
            beats_guessing,
        )
        for own in curves
    ]


class Speedup(NamedTuple):
    """How many times sooner one candidate is than another, with a 95% interval from two seeds on."""

    ratio: float
    interval: list[float] | None

    @classmethod
    def of(cls, one: Standing, other: Standing) -> "Speedup":
        mean, half = over_runs(np.log(other.seconds / one.seconds))
        return cls(math.exp(mean), None if half is None else [math.exp(mean - half), math.exp(mean + half)])

    def inverted(self) -> "Speedup":
        return Speedup(1 / self.ratio, self.interval and sorted(1 / end for end in self.interval))

    @property
    def is_clear(self) -> bool:
        """The interval is symmetric in the logarithm."""
        half_width = math.log(self.interval[1] / self.ratio) if self.interval else None
        return bool(differ(Estimate(math.log(self.ratio), half_width), Estimate(0, 0)))

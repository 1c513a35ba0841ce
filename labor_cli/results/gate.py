"""Whether one measured quantity has moved from its baseline. docs/performance.md gives the rates of error."""

import math
from enum import IntEnum, StrEnum
from functools import partial
from typing import NamedTuple

from labor_cli.results.intervals import student

LEVEL = 0.99975
"""The quantile that each of the two tests in `_noise` uses. It is high, as a gate makes dozens of checks."""
SCORE_LEVEL = 0.9975
"""Scores are few, and rest on so few runs that the usual level would hide even a large fall."""
RESOLUTION = 0.05
"""A value agrees only if the runs rule out a regression of this share, beyond the tolerance."""
LARGE = 0.25
"""A regression of this share, beyond the tolerance, fails the gate however noisy the runs are."""
_ASSUMED_ERRORS = 4
_SPARE_ERRORS = 2.5
"""Runs are enough if they tell even when chance moves the value by this many standard errors."""
_MOST_OBSERVATIONS = 10**6
_ROUNDING = 1e-12


class Verdict(StrEnum):
    AGREES = "agrees"
    CANNOT_TELL = "cannot tell"
    BETTER = "better"
    WORSE = "worse"
    CHANGED = "changed"
    MISSING = "missing"


class Better(IntEnum):
    """Which way a quantity may move. A count that moves at all shows that the sampling has changed."""

    MORE = 1
    LESS = -1
    UNCHANGED = 0


class Quantity(NamedTuple):
    """A mean of some independent `observations`, with half its 95% interval.

    `assumed_error` is the standard error to assume if neither result has an interval.
    """

    name: str
    value: float | None
    ci: float | None = None
    observations: int = 1
    better: Better = Better.UNCHANGED
    timing: bool = False
    assumed_error: float = math.inf
    level: float = LEVEL

    @property
    def spread(self) -> float | None:
        """The standard deviation of one observation."""
        if self.ci is None or self.observations < 2:
            return None
        return self.ci / student(self.observations) * math.sqrt(self.observations)


class Judgement(NamedTuple):
    """`allowed` is how far the value could move within noise and tolerance.

    "cannot tell" `fails` only for a `LARGE` regression. By default, the command passes none of them.
    """

    verdict: Verdict
    fails: bool
    allowed: float


def _pooled_noise(old: Quantity, new: Quantity, sides: list[Quantity], level: float) -> float:
    """Student's bound on the difference of the two means, from the spread of `sides`."""
    known = [(side.observations - 1, side.spread) for side in sides if side.spread is not None]
    freedom = sum(count for count, _ in known)
    if not freedom:
        return math.inf
    variance = sum(count * spread**2 for count, spread in known) / freedom
    return student(freedom + 1, level) * math.sqrt(variance * (1 / old.observations + 1 / new.observations))


def _noise(old: Quantity, new: Quantity) -> float:
    """How far chance could move the value. The new runs can narrow this, but never widen it."""
    bound = min(_pooled_noise(old, new, sides, old.level) for sides in ([old], [old, new]))
    if old.spread is None:
        bound = min(bound, _ASSUMED_ERRORS * math.hypot(old.assumed_error, new.assumed_error))
    return bound


def _as_logarithm(quantity: Quantity) -> Quantity:
    assert quantity.value
    return quantity._replace(value=math.log(quantity.value), ci=quantity.ci and quantity.ci / quantity.value)


def judge(old: Quantity, new: Quantity, tolerance: float, same_draws: bool = False) -> Judgement:
    """`tolerance` is a share of the old value. With the `same_draws`, an unknown error counts as none."""
    if same_draws and math.isinf(old.assumed_error):
        old, new = old._replace(assumed_error=0), new._replace(assumed_error=0)
    assert old.value is not None
    if new.value is None:
        return Judgement(Verdict.MISSING, True, tolerance * abs(old.value))
    if all(map(partial(math.isclose, rel_tol=1e-6), (old.value, old.ci or 0), (new.value, new.ci or 0))):
        return Judgement(Verdict.AGREES, False, tolerance * abs(old.value))
    if not (old.timing and old.value > 0 and new.value > 0):
        scale = abs(old.value)
        return _judge(old, new, *(scale * (tolerance + share) for share in (0, RESOLUTION, LARGE)))
    # Times are judged by their ratio, whether they are given as seconds or as rates.
    margins = (math.log1p(tolerance + share) for share in (0, RESOLUTION, LARGE))
    found = _judge(_as_logarithm(old), _as_logarithm(new), *margins)
    return found._replace(allowed=min(old.value, new.value) * math.expm1(min(found.allowed, 700)))


def _judge(old: Quantity, new: Quantity, tolerated: float, resolved: float, large: float) -> Judgement:
    assert old.value is not None and new.value is not None
    change = new.value - old.value
    loss = -change * old.better if old.better else abs(change)
    allowed = _noise(old, new) + tolerated + _ROUNDING
    if abs(change) > allowed:
        if loss < 0:
            return Judgement(Verdict.BETTER, False, allowed)
        return Judgement(Verdict.WORSE if old.better else Verdict.CHANGED, True, allowed)
    is_exact = old.spread is None and new.spread is None and old.assumed_error == new.assumed_error == 0
    doubt = 0 if is_exact else _pooled_noise(old, new, [old, new], 0.975)
    may_be_tolerable = loss - doubt <= tolerated + _ROUNDING
    rules_out_more = loss + doubt <= resolved + _ROUNDING
    if may_be_tolerable and rules_out_more:
        return Judgement(Verdict.AGREES, False, allowed)
    return Judgement(Verdict.CANNOT_TELL, loss > large, allowed)


def observations_needed(old: Quantity, new: Quantity, tolerance: float, fewest: int) -> int | None:
    """About how many on each side would give a verdict, if the means and spreads stayed as they are."""
    known = [side.spread for side in (old, new) if side.spread is not None]
    count = max(fewest, min(old.observations, new.observations) + 1)
    spread = max(known, default=old.assumed_error)
    if math.isinf(spread):
        return count
    while count < _MOST_OBSERVATIONS:
        ci = student(count) * spread / math.sqrt(count)
        before, after = (side._replace(ci=ci, observations=count) for side in (old, new))
        reach = (student(2 * count - 1) + _SPARE_ERRORS) * spread * math.sqrt(2 / count)
        is_fine_enough = reach <= (tolerance + RESOLUTION) * abs(old.value or 0)
        if is_fine_enough and judge(before, after, tolerance).verdict != Verdict.CANNOT_TELL:
            return count
        count = math.ceil(1.1 * count)
    return None

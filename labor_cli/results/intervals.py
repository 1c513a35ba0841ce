"""Means and medians with 95% confidence intervals. docs/performance.md gives their measured coverage."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from labor_cli.graph import Array
from labor_cli.results.fields import Estimate

MOST_BLOCKS = 20
TIMING_BLOCKS = 5


def student(count: float, level: float = 0.975) -> float:
    """The quantile of Student's t for the mean of `count` observations."""
    from scipy.special import stdtrit

    return float(stdtrit(count - 1, level))


def half_width(values: ArrayLike) -> Any:
    """Half the 95% interval of the mean of independent values, along the first axis; None for one value."""
    array = np.asarray(values, np.float64)
    if len(array) < 2:
        return None
    return (student(len(array)) * array.std(axis=0, ddof=1) / math.sqrt(len(array))).tolist()


def over_runs(values: ArrayLike) -> tuple[Any, Any]:
    """The mean of independent values, and half its interval. Both are None if there are no values."""
    array = np.asarray(values, np.float64)
    return array.mean(axis=0).tolist() if len(array) else None, half_width(array)


def _block_means(values: Array, blocks: int) -> Array:
    return np.array([part.mean(axis=0) for part in np.array_split(values, blocks)])


def independent_batches(batches: int, dependency: int) -> int:
    """How many independent observations one run of consecutive batches is worth.

    Under a batch dependency of K, batches share variates unless they lie 2K apart. So an observation is the
    mean of a block of at least 2K batches.
    """
    return batches if dependency == 1 else max(1, min(MOST_BLOCKS, batches // (2 * dependency)))


def over_batches(runs: Sequence[ArrayLike], dependency: int) -> tuple[Any, Any]:
    """`over_runs` for consecutive batches, from one or more independent runs of them."""
    arrays = [np.asarray(run, np.float64) for run in runs]
    mean, width = over_runs(np.concatenate(arrays) if arrays else [])
    if dependency == 1 or not arrays:
        return mean, width
    blocks = [independent_batches(len(run), dependency) for run in arrays]
    width = half_width(np.concatenate([_block_means(*pair) for pair in zip(arrays, blocks, strict=True)]))
    if width is None or sum(blocks) == len(arrays):
        return mean, width
    # Neighbouring blocks share one period's variates, which hides up to this share of the variance.
    hidden = dependency / (2 * max(2 * dependency, sum(map(len, arrays)) / sum(blocks)))
    return mean, (np.array(width) / math.sqrt(1 - hidden)).tolist()


def times_half_width(seconds: ArrayLike) -> Any:
    """`half_width` for consecutive timings. A machine's speed drifts, so they count in a few long blocks."""
    array = np.asarray(seconds, np.float64)
    return half_width(_block_means(array, min(TIMING_BLOCKS, len(array))))


def median_half_width(values: ArrayLike) -> float | None:
    """The distance from the median to the farther end of its 95% interval, whatever the distribution.

    The ends are two of the values themselves. Fewer than six values give no such interval.
    """
    from scipy.special import bdtr

    ordered = np.sort(np.asarray(values, np.float64))
    outside = int((bdtr(np.arange(len(ordered)), len(ordered), 0.5) <= 0.025).sum())
    if not outside:
        return None
    return float(np.abs(ordered[[outside - 1, -outside]] - np.median(ordered)).max())


def differ(one: Estimate, other: Estimate) -> bool | None:
    """Whether two measured values lie further apart than chance explains. None if an interval is missing.

    Every closing sentence asks here before it calls one value higher or lower than another. The two
    half-widths are combined as for independent means. A value that is exact has the half-width 0.
    """
    if one.value is None or other.value is None:
        return None
    if math.isclose(one.value, other.value):
        return False
    if one.ci is None or other.ci is None:
        return None
    return abs(one.value - other.value) > math.hypot(one.ci, other.ci)

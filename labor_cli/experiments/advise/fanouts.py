"""Which fanouts are raced, and whether a small one pays for its early lead with a worse end."""

import math
from collections.abc import Sequence

import numpy as np

from labor_cli.results.fields import Estimate
from labor_cli.results.intervals import differ, over_runs
from labor_cli.units import ALL

Fanouts = tuple[int, ...]
"""Of two, the one that sorts later is the larger."""
SMALLER = (5, 3)
CHEAP_MEANS_SECONDS = 1.0
"""If the stored means take longer, the small fanouts are tried without them too."""
_ONE_SEED_MARGIN, _LEAST_SCORE_GAP = 3, 0.005


def smaller_fanouts(depth: int, means_seconds: float | None) -> list[Fanouts]:
    """Largest first. `means_seconds` is None where there are no stored means."""
    with_means = [] if means_seconds is None else [(k,) * (depth - 1) + (ALL,) for k in SMALLER]
    are_cheap = means_seconds is not None and means_seconds <= CHEAP_MEANS_SECONDS
    return sorted(with_means + ([] if are_cheap else [(k,) * depth for k in SMALLER]), reverse=True)


def ends_worse(losses: Sequence[float], gains: Sequence[float], noise: float) -> bool:
    """By seed: how much higher its lowest loss is than a larger fanout's, and by what share that one's score
    is better. A lost score is the greater harm, so the loss needs to differ by only one standard error.
    """
    if len(losses) == 1:
        return losses[0] > _ONE_SEED_MARGIN * noise
    gain = Estimate(*over_runs(gains))
    if (gain.value or 0) > _LEAST_SCORE_GAP and differ(gain, Estimate(0, 0)):
        return True
    return bool(np.mean(losses) > max(noise, np.std(losses, ddof=1) / math.sqrt(len(losses))))

"""When validation and testing begin, in a graph with times."""

import numpy as np

from labor_cli.data.vocabulary import PARTS
from labor_cli.graph import Array

SPLIT_TIMES = "split_times"
"""This is among what an account has `used`, if the user has said when."""
TIME_SHARES = (0.70, 0.85)
"""The shares of all events that come before validation, and before testing."""
_MOST_SAMPLED = 1 << 21


class TimeSample:
    """Evenly spaced ones of the times that stream past. Up to two million, they are all there."""

    def __init__(self) -> None:
        self._seen, self._stride = 0, 1
        self._parts: list[Array] = []

    def add(self, times: Array) -> None:
        self._parts.append(times[-self._seen % self._stride :: self._stride].copy())
        self._seen += len(times)
        if self._seen // self._stride > _MOST_SAMPLED:
            self._parts, self._stride = [self.whole()[::2].copy()], 2 * self._stride

    def whole(self) -> Array:
        return np.concatenate([np.zeros(0, np.int64), *self._parts])


def usual_split_times(times: Array) -> tuple[int, int] | None:
    """Events at one time stay together, and no part is empty. None if there are not three different times."""
    ordered = np.sort(times)
    distinct = ordered[np.append(True, ordered[1:] != ordered[:-1])[: len(ordered)]]
    if len(distinct) < len(PARTS):
        return None
    val, test = (np.searchsorted(distinct, ordered[int(share * len(ordered))]) for share in TIME_SHARES)
    val = np.clip(val, 1, len(distinct) - 2)
    return int(distinct[val]), int(distinct[max(test, val + 1)])

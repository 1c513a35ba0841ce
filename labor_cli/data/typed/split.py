"""The split of a typed graph: as given, or else by time, or else at random."""

import numpy as np

from labor_cli.data.typed.parts import VertexSet
from labor_cli.data.vocabulary import PARTS
from labor_cli.graph import Array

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


def examples_of(vertices: VertexSet) -> Array:
    """Those that have a label; or all, in a type that has no labels."""
    if vertices.targets is not None:
        return np.flatnonzero(~np.isnan(vertices.targets))
    if vertices.labels is not None and vertices.labels.ndim == 1:
        return np.flatnonzero(vertices.labels >= 0)
    return np.delete(np.arange(vertices.count), [] if vertices.unlabelled is None else vertices.unlabelled)


def by_time(vertices: VertexSet, split_times: tuple[int, int]) -> dict[str, Array]:
    assert vertices.times is not None
    examples = examples_of(vertices)
    part = np.searchsorted(split_times, vertices.times[examples], "right")
    return {name: examples[part == number] for number, name in enumerate(PARTS)}


def at_random(vertices: VertexSet) -> dict[str, Array]:
    """60 / 20 / 20, as `labor train` splits a plain graph."""
    order = np.random.default_rng(0).permutation(examples_of(vertices))
    cuts = [max(1, len(order) * 6 // 10), len(order) * 8 // 10]
    return dict(zip(PARTS, np.split(order, [cuts[0], max(cuts)]), strict=True))

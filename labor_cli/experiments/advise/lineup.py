"""Who enters the race: each sampler at a batch size that is allowed, with its counts."""

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from labor_cli import deadline
from labor_cli.errors import InputError
from labor_cli.experiments.advise.allowed import Allowed
from labor_cli.experiments.advise.candidate import SAME_COUNT, Candidate, drop_beaten, measure
from labor_cli.experiments.advise.sizing import size_for_memory, size_for_vertices
from labor_cli.experiments.job import Contender, Job
from labor_cli.training.config import Config

if TYPE_CHECKING:
    from labor_cli.experiments.advise.track import Track

SIZES, USUAL_SIZE = (64, 256, 1024, 4096), 1024
"""The batch sizes that are chosen from where no limit decides."""


class Lineup:
    """The first of the job's contenders is ns. `open_track` is only called for a limit on memory."""

    def __init__(self, job: Job, config: Config, allowed: Allowed, open_track: Callable[[], "Track"]) -> None:
        self._job, self._config, self._allowed, self._open_track = job, config, allowed, open_track
        self.sizes = sorted({min(size, job.task.largest_batch) for size in SIZES})
        self.field: list[Candidate] = []
        """One for each sampler."""
        self.left_out: dict[str, str] = {}
        """The samplers that have no candidate, and why."""
        self.limit_decides = False

    def fill(self, share_of_time: float) -> Iterator[None]:
        """ns and one rival are measured however long that takes, or there would be nothing to say."""
        has_limit = self._allowed.vertices or self._config.memory_limit
        size_of_ns = self._size_of_ns_at_limit() if has_limit else None
        stop = self._allowed.after(share_of_time)
        for contender in self._job.contenders:
            why: str | None = "there was no time to measure it"
            with deadline.until(stop if len(self.field) > 1 else math.inf):
                why = self._add(contender, size_of_ns)
            if why:
                self.left_out[contender.spec.label] = why
            if self.field:
                yield
        if not self.field:
            flag = "--vertices" if self._allowed.vertices else "--memory-limit"
            raise InputError(
                f"not even a batch of one fits, with any sampler. Raise {flag}, or lower --fanout."
            )
        drop_beaten(self.field)
        yield

    def at_size(self, contender: Contender, size: int) -> Candidate:
        candidate, vertices = measure(self._job, contender, size), self._allowed.vertices
        if vertices and not self.limit_decides and candidate.costs.vertices > vertices:
            candidate.reason = "it has more vertices than the limit"
        return candidate

    def move_to_size_of(self, leader: Candidate) -> None:
        """`leader` takes its sampler's place, and the others are counted again at its batch size."""
        moved = [
            leader if each.contender is leader.contender else self.at_size(each.contender, leader.batch_size)
            for each in self.field
        ]
        drop_beaten(moved)
        self.field = moved

    def _size_at_limit(self, contender: Contender) -> int | None:
        if self._allowed.vertices:
            return size_for_vertices(self._job, contender, self._allowed.vertices)
        start = self.field[-1].batch_size if self.field else SIZES[1]
        most = self._job.task.largest_batch if self.field else self.sizes[-1]
        return size_for_memory(self._open_track(), contender, start, most)

    def _size_of_ns_at_limit(self) -> int | None:
        """Also finds out whether the limit decides: it does unless ns fits at the largest of `sizes`."""
        baseline, top, vertices = self._job.contenders[0], self.sizes[-1], self._allowed.vertices
        if vertices and measure(self._job, baseline, top).costs.vertices <= vertices:
            return top
        size = self._size_at_limit(baseline)
        self.limit_decides = bool(vertices) or size != top
        return size

    def _within_limit(self, contender: Contender, size: int | None) -> Candidate | None:
        """`size` can be too large: the search is rough, and one seed is much of a small batch."""
        while size:
            candidate, limit = measure(self._job, contender, size), self._allowed.vertices
            if not limit or candidate.costs.vertices <= limit * SAME_COUNT:
                return candidate
            size = min(size - 1, round(size * limit / candidate.costs.vertices))
        return None

    def _add(self, contender: Contender, size_of_ns: int | None) -> str | None:
        """Returns why it has no candidate, if it has none."""
        if not self.limit_decides:
            self.field.append(self.at_size(contender, self._allowed.batch_size or USUAL_SIZE))
            return None
        if contender.spec.family.has_layer_sizes:
            return "it draws a set number of vertices per layer, so no batch size meets a limit"
        size = size_of_ns if contender == self._job.contenders[0] else self._size_at_limit(contender)
        if not (candidate := self._within_limit(contender, size)):
            return "not even a batch of one fits"
        self.field.append(candidate)
        return None

"""The batch size at which a sampler meets a limit on vertices or on memory."""

from dataclasses import replace
from typing import TYPE_CHECKING

from labor_cli.experiments.advise.candidate import batches_of
from labor_cli.experiments.budget.run import Budget, search
from labor_cli.experiments.job import Contender, Job
from labor_cli.status import Status

if TYPE_CHECKING:
    from labor_cli.experiments.advise.track import Track

MEMORY_SHARE, LEAST_MEMORY_SHARE = 0.7, 0.55
"""A few steps should take this share of the limit. The rest is for larger batches and gaps in the heap."""
MOST_PROBES, PROBE_STEPS = 5, 2
_LONGEST_STRIDE, _GROWTH = 4, 0.7
"""Memory grows about as the batch size to the power `_GROWTH`, since neighbourhoods overlap."""


def size_for_vertices(job: Job, contender: Contender, vertices: int) -> int | None:
    """What `labor budget` finds, roughly. None if one seed is too many."""
    budget = Budget(vertices, confirm=2, rough=True)
    return search(job, contender, budget)[0].batch_size


def _share_of_limit(track: "Track", contender: Contender, size: int) -> float | None:
    """From a few steps under the limit. None if they ran out of memory."""
    job, config = track.job, replace(track.config, steps=PROBE_STEPS)
    run = track.trainer.run(contender.spec, batches_of(job, contender, size, job.seed), config, scores="none")
    if run.status == Status.OUT_OF_MEMORY:
        return None
    assert config.memory_limit
    return max(1, run.rows[-1]["peak_memory_bytes"] - track.trainer.held_before_runs) / config.memory_limit


def size_for_memory(track: "Track", contender: Contender, start: int, largest: int) -> int | None:
    """The largest size that was seen to fit with room to spare, or None. The search begins at `start`."""
    size, fits, too_large, probes = min(start, largest), 0, largest + 1, 0
    while fits < size < too_large and (probes < MOST_PROBES or not fits):
        share, probes = _share_of_limit(track, contender, size), probes + 1
        if share is not None and share <= MEMORY_SHARE:
            if share >= LEAST_MEMORY_SHARE:
                return size
            fits = size
        else:
            too_large = size
        aim = (MEMORY_SHARE + LEAST_MEMORY_SHARE) / 2
        stride = min(_LONGEST_STRIDE, (aim / share) ** (1 / _GROWTH)) if share else 1 / _LONGEST_STRIDE
        size = min(largest, max(1, round(size * stride)))
        if fits and not fits < size < too_large:
            size = round((fits * too_large) ** 0.5)
    return min(fits, largest) or None

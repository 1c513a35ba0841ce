"""What memory a back end needs, and going on without one that a GPU cannot hold."""

import gc
from collections.abc import Callable, Sequence

from labor_cli import machine, progress
from labor_cli.errors import BackendUnusable, exhausted, is_out_of_memory
from labor_cli.experiments.bench.side_by_side import Entrant
from labor_cli.sampling.native.runtime.scratch import scratch


def peak_memory(entrant: Entrant) -> int:
    scratch.discard()
    entrant.drop_working_memory()
    gc.collect()
    if entrant.gpu:
        import torch

        torch.cuda.reset_peak_memory_stats(entrant.gpu)
        before = torch.cuda.memory_allocated(entrant.gpu)
        entrant.run(0)
        return int(torch.cuda.max_memory_allocated(entrant.gpu) - before)
    machine.return_freed_memory()
    machine.reset_peak_memory()
    before = machine.held_memory()
    entrant.run(0)
    return max(0, machine.peak_held_memory() - before)


def those_that_run(backends: Sequence[str], make: Callable[[str], Entrant], label: str) -> list[Entrant]:
    """A back end that the GPU cannot hold or start does not cost the others their figures."""
    entrants = []
    for backend in backends:
        try:
            if (entrant := make(backend)).gpu:
                entrant.run(-1)
            entrants.append(entrant)
        except (BackendUnusable, MemoryError, RuntimeError) as error:
            unusable = isinstance(error, BackendUnusable)
            if not (unusable or is_out_of_memory(error)) or (backend == backends[-1] and not entrants):
                raise
            cause = error if unusable else f"{exhausted(error)}."
            progress.note(f"The {backend} back end is left out of {label}: {cause}")
    return entrants

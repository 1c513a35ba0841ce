"""Limiting and measuring the memory of a run."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

import torch

from labor_cli import machine
from labor_cli.errors import is_out_of_memory

_gpu_caps: dict[torch.device, int] = {}
"""The bytes that torch may hold on a GPU, while `limited` is in force."""


def free(device: torch.device) -> int:
    """How much more this process may allocate on `device`."""
    if device.type != "cuda":
        return machine.available_memory()
    reachable = torch.cuda.mem_get_info(device)[0] + torch.cuda.memory_reserved(device)
    return max(0, min(reachable, _gpu_caps.get(device, reachable)) - torch.cuda.memory_allocated(device))


def release(device: torch.device) -> None:
    """Hand back whatever has been freed, and is only being kept for reuse."""
    gc.collect()
    machine.return_freed_memory()
    if device.type == "cuda":
        torch.cuda.empty_cache()


@contextmanager
def limited(device: torch.device, limit: int | None) -> Iterator[None]:
    """Let the block allocate `limit` bytes on `device`; by default, what is free."""
    release(device)
    if device.type != "cuda":
        with machine.memory_limit(limit or machine.available_memory()):
            yield
        return
    total = torch.cuda.get_device_properties(device).total_memory
    _gpu_caps[device] = min(total, torch.cuda.memory_reserved(device) + (limit or total))
    torch.cuda.set_per_process_memory_fraction(_gpu_caps[device] / total, device)
    try:
        yield
    finally:
        del _gpu_caps[device]
        torch.cuda.set_per_process_memory_fraction(1.0, device)


@contextmanager
def unless_exhausted() -> Iterator[None]:
    """Leave the block quietly if it runs out of memory."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        if not is_out_of_memory(error):
            raise


class PeakMeter:
    """The most memory that a run has taken, apart from what it took while `paused`.

    On a GPU that is what torch has allocated. On the CPU it is `base`, which the process held before any
    run, plus what this run has added. So nothing that an earlier run left behind is counted.
    """

    def __init__(self, device: torch.device, base: int) -> None:
        self._device, self._peak = device, 0
        machine.return_freed_memory()
        self._uncounted = machine.held_memory() - base
        self._reset_peak()

    def _reset_peak(self) -> None:
        if self._device.type == "cuda":
            torch.cuda.reset_peak_memory_stats(self._device)
        else:
            machine.reset_peak_memory()

    def read(self) -> int:
        if self._device.type == "cuda":
            latest = torch.cuda.max_memory_allocated(self._device)
        else:
            latest = machine.peak_held_memory() - self._uncounted
        self._peak = max(self._peak, latest)
        self._reset_peak()
        return self._peak

    @contextmanager
    def paused(self) -> Iterator[None]:
        before = machine.held_memory()
        yield
        self._uncounted += machine.held_memory() - before
        self._reset_peak()

"""The processes that `torchrun` starts. Without it there is one, and nothing is exchanged."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Ranks:
    rank: int = 0
    world: int = 1
    local_rank: int = 0

    @classmethod
    def from_environment(cls) -> "Ranks":
        if not {"RANK", "WORLD_SIZE", "MASTER_ADDR"} <= os.environ.keys():
            return cls()
        return cls(*(int(os.environ.get(name, 0)) for name in ("RANK", "WORLD_SIZE", "LOCAL_RANK")))

    @property
    def leads(self) -> bool:
        return self.rank == 0

    @contextmanager
    def joined(self, device: str = "cpu") -> Iterator[None]:
        """Gradients on a GPU travel over NCCL, and everything else over gloo."""
        if self.world == 1:
            yield
            return
        import torch

        if device != "cpu":
            torch.cuda.set_device(device)
        backend = "gloo" if device == "cpu" else "cpu:gloo,cuda:nccl"
        # Ranks may wait long for one that evaluates; torchrun itself notices one that dies.
        torch.distributed.init_process_group(backend, timeout=timedelta(days=7))
        yield
        torch.distributed.destroy_process_group()

    def total(self, values: list[float]) -> list[float]:
        if self.world == 1:
            return values
        import torch

        sums = torch.tensor(values, dtype=torch.float64, device="cpu")
        torch.distributed.all_reduce(sums)
        return sums.tolist()

    def gather(self, value: T) -> list[T]:
        """Every rank's `value`, on every rank."""
        if self.world == 1:
            return [value]
        import torch

        values: list[Any] = [None] * self.world
        torch.distributed.all_gather_object(values, value)
        return values

    def on_leader(self, work: Callable[[], T]) -> T:
        """What `work` returns or raises on rank 0, on every rank."""
        if self.world == 1:
            return work()
        value: Any = None
        error = None
        if self.leads:
            try:
                value = work()
            except Exception as caught:
                error = caught
        value, shared = self.gather((value, error))[0]
        if shared is not None:
            raise error or shared
        return value

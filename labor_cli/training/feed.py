"""One rank's share of each step, sampled and brought to the device ahead of the model."""

import time
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from torch import Tensor

from labor_cli.devices import SideStream, send
from labor_cli.graph import Array
from labor_cli.sampling.keys import Key, mix
from labor_cli.sampling.loader import Batches, TimedBatch
from labor_cli.sampling.native.runtime.scratch import scratch
from labor_cli.sampling.workers import on_every_thread, run_ahead
from labor_cli.tasks.task import Task
from labor_cli.training.features import FeatureTable, inputs_of
from labor_cli.training.ranks import Ranks
from labor_cli.training.tensors import DeviceBlock, InputRows


class Step(NamedTuple):
    """The loss sums over the seeds or `pairs`, weighted by `loss_weights`. The seconds are the loader's."""

    blocks: list[DeviceBlock]
    rows: InputRows
    labels: Tensor
    loss_weights: Tensor
    sample_seconds: float
    fetch_seconds: float
    pairs: Tensor | None = None
    vertices: int = 0
    """How many had their features fetched."""


@dataclass(frozen=True)
class Feed:
    """Ranks split each batch's seeds and share its key, so together they sample what one process would."""

    task: Task
    table: FeatureTable
    batches: Batches
    """Their size is that of all ranks together."""
    ranks: Ranks

    @cached_property
    def _stream(self) -> SideStream:
        return SideStream(self.table.device)

    @property
    def sampling_threads(self) -> int:
        # On the CPU the model keeps every core busy, so few threads sample beside it.
        batches = self.batches
        return batches.threads if self.table.device.type == "cuda" else max(1, batches.threads // 4)

    def sample(self, number: int) -> tuple[TimedBatch, Array]:
        """This rank's batch, and what was drawn from the pool for all ranks together."""
        sampler, size, seed = self.batches.sampler, self.batches.size, self.batches.seed
        key, rank, world = Key(seed, number), self.ranks.rank, self.ranks.world
        drawn = self.batches.pool[:0]
        if not sampler.picks_own_seeds:
            drawn = self.batches.drawn(key)
        elif rank:  # It has no seeds to split, so each rank draws a smaller batch of its own.
            key = Key(mix(seed, rank), number)
        share = slice(rank, None, world)
        return self.batches.sample(drawn.copy, size // world, key, share), drawn

    def move(self, sampled: tuple[TimedBatch, Array]) -> Step:
        """Bring a batch to the device, beside whatever the model is doing there."""
        timed, drawn = sampled
        device, began = self.table.device, time.perf_counter()
        with self._stream.working():
            targets = self.task.targets(timed, drawn, self.ranks.world)
            blocks = [DeviceBlock.of(block, device) for block in reversed(timed.batch.blocks)]
            labels, loss_weights = (send(part, device) for part in targets)
            pairs = None if timed.pairs is None else send(timed.pairs, device)
            rows = inputs_of(timed.batch, self.table)
        self._stream.hand_over([blocks, rows, labels, loss_weights, pairs])
        seconds = timed.seconds / self.sampling_threads, time.perf_counter() - began
        return Step(blocks, rows, labels, loss_weights, *seconds, pairs, len(timed.batch.distinct_vertices))

    def step(self, number: int) -> Step:
        return self.move(self.sample(number))

    def steps(self, numbers: range) -> Generator[Step, None, None]:
        """Many threads sample far ahead. One moves the batches, so the device holds two steps at most."""
        with closing(run_ahead(self.sample, numbers, self.sampling_threads, overlap=True)) as sampled:
            yield from run_ahead(lambda _: self.move(next(sampled)), numbers, 1, overlap=True, pool="mover")

    def drop_scratch_memory(self) -> None:
        """The sampling threads keep their working memory from run to run. This frees it."""
        on_every_thread(scratch.discard, self.sampling_threads)

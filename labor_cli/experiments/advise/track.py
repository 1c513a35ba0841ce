"""Where the candidates race: one trainer, one set of validation vertices, and runs of a set length."""

import gc
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from labor_cli.experiments.advise.candidate import Candidate, batches_of
from labor_cli.experiments.job import Job
from labor_cli.sampling.native.compiler import compilation
from labor_cli.training.config import Config
from labor_cli.training.run import Run
from labor_cli.training.trainer import Trainer

MOST_EXACT_VERTICES, MOST_EXACT_EDGES = 20_000, 3_000_000
"""On a larger graph, one exact validation would take much of a short run's time."""
VALIDATION_SHARE, MOST_VALIDATIONS = 0.25, 16
"""Of a run's wall time, at most this share goes into at most this many validations."""
_FEWEST_STEPS = 5


def _clock() -> float:
    """It stands still while kernels are compiled, which says nothing of how long the next run will take."""
    return time.monotonic() - compilation.seconds


class Track:
    def __init__(self, job: Job, config: Config) -> None:
        task, graph = job.task.trainable(config.standardise), job.dataset.graph
        if config.validation == "auto":
            is_small = graph.num_vertices <= MOST_EXACT_VERTICES and graph.num_edges <= MOST_EXACT_EDGES
            config = replace(config, validation="exact" if is_small else "sampled")
        self.job, self.config = replace(job, task=task), config
        self.trainer = Trainer(task, len(job.shape.fanouts), config, job.compute, brief=True)
        self.guessing, began = self.trainer.guessing(), _clock()
        untrained = self.trainer.validate_untrained(job.seed, job.contenders[0].spec.weighted).loss
        self.first_loss = max(self.guessing.loss, untrained or 0)
        """Where every run's curve begins."""
        self._validation_seconds, self._step_seconds = _clock() - began, 0.0
        self._starts: list[float] = []

    @staticmethod
    @contextmanager
    def quick_starts() -> Iterator[None]:
        """Each run begins by collecting garbage. In this block, that skips all that torch has loaded."""
        gc.freeze()
        try:
            yield
        finally:
            gc.unfreeze()

    @property
    def _start_seconds(self) -> float:
        """What a run usually takes beside its steps and validations."""
        return float(np.median(self._starts or [0]))

    @property
    def shortest_slot(self) -> float:
        """The least wall time in which a run can show anything."""
        steps = self._start_seconds + _FEWEST_STEPS * self._step_seconds
        return max(0.3, self._validation_seconds / VALIDATION_SHARE, self._validation_seconds + steps)

    def schedule(self, slot: float) -> list[float]:
        """The seconds of training after which to validate, for a run that takes about `slot` in all.

        They lie closer together at first, where scores rise fastest.
        """
        count = min(MOST_VALIDATIONS, max(1, round(slot * VALIDATION_SHARE / self._validation_seconds)))
        length = max(slot / 3, slot - count * self._validation_seconds - self._start_seconds)
        return [length * (number / count) ** 1.5 for number in range(1, count + 1)]

    def run(self, candidate: Candidate, seed: int, schedule: list[float]) -> Run:
        contender, config = candidate.contender, replace(self.config, timeout=schedule[-1])
        batches = batches_of(self.job, contender, candidate.batch_size, seed)
        began = _clock()
        run = self.trainer.run(contender.spec, batches, config, scores="validation", validate_at=schedule)
        if not run.has_fault:
            taken = [row["eval_seconds"] for row in run.rows if row["eval_seconds"]]
            self._validation_seconds = float(np.median(taken))
            self._step_seconds = run.train_seconds / len(run.rows)
            self._starts.append(max(0, _clock() - began - run.train_seconds - sum(taken)))
        return run

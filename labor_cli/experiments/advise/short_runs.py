"""Training runs of a set length, which share one trainer and one set of validation examples."""

import gc
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from labor_cli import deadline
from labor_cli.errors import InputError
from labor_cli.experiments.advise.fanouts import Fanouts
from labor_cli.experiments.advise.state import Candidate, TrainingSetup
from labor_cli.experiments.job import Job
from labor_cli.sampling.native.runtime.compiler import compilation
from labor_cli.sampling.spec import Spec
from labor_cli.status import Status
from labor_cli.training.config import Config
from labor_cli.training.run import Run

MOST_EXACT_VERTICES, MOST_EXACT_EDGES, MOST_EXACT_MESSAGES = 20_000, 3_000_000, 100_000
"""On a larger graph, one exact validation would take much of a short run's time.

The last is the limit on edges for a user's model, which works out a row for each.
"""
VALIDATION_SHARE, MOST_VALIDATIONS = 0.25, 16
"""Of a run's wall time, at most this share goes into at most this many validations."""
PROBE_STEPS, _FEWEST_STEPS = 2, 5


@contextmanager
def quick_starts() -> Iterator[None]:
    """Each run begins by collecting garbage. In this block, that skips all that torch has loaded."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


class ShortRuns:
    """It learns from each run how long the next will take."""

    def __init__(self, job: Job, config: Config, means_until: float | None = None) -> None:
        """It has stored means if they are worked out by the moment `means_until`."""
        # Advice from counts needs no torch.
        from labor_cli.training.timed_batches import are_cheap_to_score
        from labor_cli.training.trainer import Trainer

        task, graph = job.task.trainable(config.standardise), job.dataset.graph
        if config.validation == "auto":
            is_small = graph.num_vertices <= MOST_EXACT_VERTICES and are_cheap_to_score(
                task, len(job.shape.fanouts), MOST_EXACT_EDGES
            )
            is_small &= not config.has_users_model or graph.num_edges <= MOST_EXACT_MESSAGES
            config = replace(config, validation="exact" if is_small else "sampled")
        self.job, self.config = replace(job, task=task), config
        self.trainer = Trainer(task, len(job.shape.fanouts), config, job.compute, brief=True)
        weighted, means_costs = job.choices[0].spec.weighted, None
        if means_until is not None:
            with deadline.until(means_until):
                self.trainer.add_means(weighted)
                means_costs = self.trainer.means_costs[weighted]
        self.unfit_samplers = self._unfit_samplers() if config.has_users_model else {}
        chance, examples = self.trainer.chance_loss()
        began = self._now()
        untrained = self.trainer.validate_untrained(job.seed, weighted).loss
        self.setup = TrainingSetup(
            self.trainer.config, chance, examples, max(chance, untrained or 0), means_costs
        )
        self._validation_seconds, self._step_seconds = self._now() - began, 0.0
        self._starts: list[float] = []

    def _unfit_samplers(self) -> dict[str, str]:
        """Those whose weights a user's model cannot take, and why. ns must not be among them."""
        unfit = {}
        for _, spec in self.job.choices:
            if why := self.trainer.weights_refusal(spec, self.job.batches(spec)):
                unfit[spec.label] = why
        if why := unfit.get(self.job.choices[0].spec.label):
            raise InputError(f"{why}. Leave --weighted out, or give the model's forward an edge_weight.")
        return unfit

    def _now(self) -> float:
        """It stands still while kernels are compiled, which says nothing of how long a run will take."""
        return time.monotonic() - compilation.seconds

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
        spec, config = candidate.choice.spec, replace(self.config, timeout=schedule[-1])
        batches = (
            replace(self.job, seed=seed)
            .with_fanouts(candidate.fanouts)
            .sized(candidate.batch_size)
            .batches(spec)
        )
        began = self._now()
        run = self.trainer.run(spec, batches, config, scores="validation", validate_at=schedule)
        if not run.has_fault:
            taken = [row["eval_seconds"] for row in run.rows if row["eval_seconds"]]
            self._validation_seconds = float(np.median(taken))
            self._step_seconds = run.train_seconds / len(run.rows)
            self._starts.append(max(0, self._now() - began - run.train_seconds - sum(taken)))
        return run

    def share_of_memory_limit(self, spec: Spec, size: int, fanouts: Fanouts) -> float | None:
        """From a few steps under the limit. None if they ran out of memory."""
        config = replace(self.config, steps=PROBE_STEPS)
        run = self.trainer.run(
            spec, self.job.with_fanouts(fanouts).sized(size).batches(spec), config, scores="none"
        )
        if run.status == Status.OUT_OF_MEMORY:
            return None
        assert config.memory_limit
        return max(1, run.rows[-1]["peak_memory_bytes"] - self.trainer.held_before_runs) / config.memory_limit

"""One training run: steps, validation, stopping, checkpoints and faults."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeVar

from labor_cli import machine, progress
from labor_cli.devices import synchronise
from labor_cli.errors import LaborError, is_out_of_memory
from labor_cli.sampling.native.runtime.compiler import compilation
from labor_cli.status import Status
from labor_cli.tasks.metrics import by_part
from labor_cli.training import memory
from labor_cli.training.checkpoints import SECONDS_BETWEEN, Checkpoint
from labor_cli.training.config import Config
from labor_cli.training.evaluation import Evaluator, TooLargeToScore
from labor_cli.training.feed import Feed, Step
from labor_cli.training.learner import Learner
from labor_cli.training.run import Run, StepRow

T = TypeVar("T")
ScoredOn = Literal["none", "validation", "test"]
"""How far a run is evaluated."""
WARM_UP = range(-2, 0)
"""The numbers of the steps that are made and undone before the clock starts."""
_NEVER = 2**62


class Conditions(NamedTuple):
    """What a run's times depend on, as text; and on the CPU, the bytes that were held before any run."""

    timed_on: str
    base_memory: int | None


@dataclass
class Loop:
    """`validate_at` lists seconds of training, for a run that is validated by the clock and not by steps."""

    feed: Feed
    evaluation: Evaluator
    config: Config
    conditions: Conditions
    checkpoint: Checkpoint | None
    validate_at: Sequence[float]

    def __post_init__(self) -> None:
        self.config = self.config.bounded()
        self.ranks, self.device = self.feed.ranks, self.feed.table.device
        self.limit = self.config.step_limit(max(1, len(self.feed.task.pool) // self.feed.batches.size))
        self.period = _NEVER if self.validate_at else self.config.eval_period(self.limit)
        self.run, self.best = Run(), dict[str, Any]()

    def _prepare(self, saved: dict[str, Any] | None) -> None:
        """Bring every run to the same start, whatever ran before it. None of this is timed."""
        feed = self.feed
        with closing(feed.steps(WARM_UP[:1])) as steps:
            self._together(lambda: next(steps))  # This loads the sampler's kernels, and pre-samples.
        feed.drop_scratch_memory()
        self.meter = memory.PeakMeter(self.device, self.conditions.base_memory or 0)
        self.learner = Learner(
            feed.task, self.config, self.evaluation.depth, feed.batches.seed, self.device, self.ranks
        )
        with self.meter.paused():
            start = saved["learner"] if saved else deepcopy(self.learner.state())
        with closing(feed.steps(WARM_UP)) as steps:
            for _ in WARM_UP:
                self._update(self._together(lambda: self.learner.forward(next(steps), 0)))
        self.learner.restore(start)
        synchronise(self.device)
        self._saved_at = time.monotonic()

    def _together(self, work: Callable[[], T]) -> T:
        """`work()`, unless any rank runs out of memory in it. Then all do, and none is left waiting."""
        if self.ranks.world == 1:
            return work()
        done = []
        with memory.unless_exhausted():
            done.append(work())
        if self.ranks.total([len(done)])[0] < self.ranks.world:
            raise MemoryError
        return done[0]

    def _update(self, loss: Any) -> None:
        try:
            self.learner.update(loss)
        except (MemoryError, RuntimeError) as error:
            if self.ranks.world > 1 and is_out_of_memory(error):
                raise LaborError(
                    f"rank {self.ranks.rank} ran out of memory while gradients were exchanged, which the "
                    "other ranks cannot survive. Lower --batch-size, or leave this sampler out."
                ) from error
            raise

    def _step(self, steps: Iterator[Step]) -> None:
        run, began, compiled = self.run, time.perf_counter(), compilation.seconds
        step = self._together(lambda: next(steps))
        fed = time.perf_counter()
        # Compiling a rarely used kernel is not timed.
        began = min(fed, began + compilation.seconds - compiled)
        loss = self._together(lambda: self.learner.forward(step, len(run.rows)))
        self._update(loss)
        synchronise(self.device)
        ended = time.perf_counter()
        # Sampling and fetching run ahead, so only the wait for them counts, shared out by their own times.
        sampling = (fed - began) * step.sample_seconds / (step.sample_seconds + step.fetch_seconds)
        counts = [step.vertices, step.blocks[0].num_vertices, sum(len(each.indices) for each in step.blocks)]
        spent = [sampling, fed - began, ended - fed]
        vertices, copies, edges, *sums = self.ranks.total([*counts, loss.item(), *spent])
        mean_loss, sampling, waiting, working = (value / self.ranks.world for value in sums)
        if not math.isfinite(mean_loss):
            why = self.learner.why_not_finite(step, len(run.rows))
            run.status = Status.DIVERGED
            run.cause = f"the loss is {mean_loss} at step {len(run.rows) + 1}: {why}"
        last: Any = run.rows[-1] if run.rows else {}
        row = StepRow(
            step=len(run.rows) + 1,
            loss=mean_loss,
            val_f1=None,
            val_score=None,
            vertices=int(vertices),
            edges=int(edges),
            cumulative_vertices=last.get("cumulative_vertices", 0) + int(vertices),
            cumulative_edges=last.get("cumulative_edges", 0) + int(edges),
            sample_seconds=sampling,
            fetch_seconds=waiting - sampling,
            model_seconds=working,
            train_seconds=run.train_seconds + waiting + working,
            eval_seconds=0.0,
            peak_memory_bytes=self.meter.read(),
            timed_on=self.conditions.timed_on,
        )
        if self.feed.task.is_timed:
            row["copies"] = int(copies)
        run.rows.append(row)

    def _validate(self) -> None:
        run, metric, began = self.run, self.evaluation.metric, time.perf_counter()
        with self.meter.paused():
            score, f1, _, loss = self.ranks.on_leader(lambda: self.evaluation.validate(self.learner.model))
            if run.val_score is None or metric.is_better(score, run.val_score):
                run.val_score, run.val_f1 = score, f1
                run.best_step, self.best = len(run.rows), self.learner.weights()
        run.rows[-1].update({"val_score": score, "val_f1": f1, "eval_seconds": time.perf_counter() - began})
        if loss is not None:
            run.rows[-1]["val_loss"] = loss
        if self.config.target_f1 and metric.reaches(score, self.config.target_f1) and not self._timed_out():
            run.status = Status.TARGET_REACHED

    def _timed_out(self) -> bool:
        return self.config.timeout is not None and self.run.train_seconds > self.config.timeout

    def _save_if_due(self) -> None:
        if self.checkpoint is None or not self.ranks.leads:
            return
        steps = len(self.run.rows)
        if self.checkpoint.every:
            due = steps % self.checkpoint.every == 0
        else:  # A longer run has more rows to write, so it writes them less often.
            due = time.monotonic() - self._saved_at > SECONDS_BETWEEN + steps / 1000
        if due:
            with self.meter.paused(), machine.no_memory_limit():  # Saving is no part of what the run needs.
                self.checkpoint.save(
                    {"run": self.run.state(), "learner": self.learner.state(), "best": self.best}
                )
            self._saved_at = time.monotonic()

    def _steps_to_validation(self, advance: progress.Advance, validate: bool) -> None:
        """The steps up to the next validation. The loader stops there too, so it gains no free time."""
        run, metric = self.run, self.evaluation.metric
        stop = min((len(run.rows) // self.period + 1) * self.period, self.limit or _NEVER)
        steps = self.feed.steps(range(len(run.rows), stop))
        due = next((seconds for seconds in self.validate_at if seconds > run.train_seconds), math.inf)
        with closing(steps):
            while not run.status and len(run.rows) < stop:
                self._step(steps)
                if run.status:
                    return
                if run.train_seconds >= due:
                    stop = len(run.rows)
                    steps.close()
                if validate and (len(run.rows) == stop or self._timed_out()):
                    self._validate()
                if not run.status and (self._timed_out() or len(run.rows) == self.limit):
                    run.status = Status.TIMED_OUT if self._timed_out() else Status.FINISHED
                if not run.status:
                    self._save_if_due()
                score = "" if run.val_score is None else f", {metric.title} {run.val_score:.3f}"
                advance(status=f"step {len(run.rows)}, loss {run.rows[-1]['loss']:.3f}{score}")

    def _train_and_test(self, label: str, scores: ScoredOn, saved: dict[str, Any] | None) -> None:
        with progress.task(f"training with {label}", self.limit) as advance:
            self._prepare(saved)
            advance(len(self.run.rows))
            while not self.run.status:
                self._steps_to_validation(advance, validate=scores != "none")
        if scores == "test" and self.run.status != Status.DIVERGED:
            self.learner.model.load_state_dict(self.best)
            with progress.task(f"testing the model of step {self.run.best_step}"):
                val, test = self.ranks.on_leader(lambda: self.evaluation.final(self.learner.model))
            self.run.val_score, self.run.val_f1 = val.value, val.f1
            self.run.test_score, self.run.test_f1 = (test.value, test.f1) if test else (None, None)
            if val.by_metric:
                self.run.all_scores = by_part(val.by_metric, (test and test.by_metric) or {})

    def train(self, label: str, scores: ScoredOn) -> Run:
        """From the checkpoint, if there is one. Running out of memory ends the run, and is no error."""
        saved = self.checkpoint.load(self.ranks) if self.checkpoint else None
        if saved:
            self.run = Run.from_state(saved["run"])
            if self.run.status:
                return self.run
            self.best = saved["best"]
            progress.note(f"Resuming {label} after step {len(self.run.rows)}.")
        try:
            with memory.limited(self.device, self.config.memory_limit):
                self._train_and_test(label, scores, saved)
        except (MemoryError, RuntimeError) as error:
            if not is_out_of_memory(error):
                raise
            self.run.status, self.run.val_f1, self.run.val_score = Status.OUT_OF_MEMORY, None, None
            self.run.cause = _why_out_of_memory(error, self.config)
        if self.checkpoint and self.ranks.leads and not self.run.has_fault:
            self.checkpoint.save({"run": self.run.state(), "best": self.best})
        return self.run


def _why_out_of_memory(error: BaseException, config: Config) -> str:
    more = "raise --memory-limit" if config.memory_limit else "free some memory"
    if isinstance(error, TooLargeToScore) and config.has_users_model:
        return f"evaluation ran out of memory. Use --validation sampled, lower --hidden, or {more}"
    if isinstance(error, TooLargeToScore):
        return f"evaluation ran out of memory, which the batch size has no part in. Lower --hidden, or {more}"
    return f"training ran out of memory. Lower --batch-size, --fanout or --hidden, or {more}"

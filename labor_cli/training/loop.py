"""One training run: steps, validation, stopping, checkpoints and faults."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

from labor_cli import progress
from labor_cli.devices import synchronise
from labor_cli.errors import LaborError
from labor_cli.sampling.native.compiler import compilation
from labor_cli.training import memory
from labor_cli.training.checkpoints import SECONDS_BETWEEN, Checkpoint
from labor_cli.training.config import Config
from labor_cli.training.evaluation import Evaluation
from labor_cli.training.feed import Feed, Step
from labor_cli.training.learner import Learner

T = TypeVar("T")
Scores = Literal["none", "validation", "test"]
"""How far a run is evaluated."""
OUT_OF_MEMORY, DIVERGED, REACHED = "out of memory", "loss not finite", "target reached"


@dataclass
class Run:
    """`rows` has an entry per step. `status` is empty until the run has ended."""

    rows: list[dict[str, Any]] = field(default_factory=list)
    status: str = ""
    cause: str | None = None
    best_step: int = 0
    val_f1: float | None = None
    test_f1: float | None = None

    def last(self, column: str) -> Any:
        return self.rows[-1][column] if self.rows else 0


class _Loop:
    def __init__(
        self, feed: Feed, evaluation: Evaluation, config: Config, checkpoint: Checkpoint | None
    ) -> None:
        self.feed, self.evaluation, self.config, self.checkpoint = feed, evaluation, config, checkpoint
        self.ranks, self.device = feed.ranks, feed.table.device
        self.limit = config.step_limit(max(1, len(feed.dataset.seed_pool) // feed.batch_size))
        self.period = config.eval_period(self.limit)
        self.run, self.best = Run(), dict[str, Any]()
        self.learner = Learner(feed.dataset, config, evaluation.depth, feed.seed, self.device, self.ranks)
        self._saved_at = time.monotonic()

    def _together(self, work: Callable[[], T]) -> T:
        """`work()`, unless any rank runs out of memory in it. Then all do, and none is left waiting."""
        if self.ranks.world == 1:
            return work()
        done = []
        try:
            done.append(work())
        except (MemoryError, RuntimeError) as error:
            if not memory.is_out_of_memory(error):
                raise
        if self.ranks.total([len(done)])[0] < self.ranks.world:
            raise MemoryError
        return done[0]

    def _update(self, loss: Any) -> None:
        try:
            self.learner.update(loss)
        except (MemoryError, RuntimeError) as error:
            if self.ranks.world > 1 and memory.is_out_of_memory(error):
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
        counts = [step.blocks[0].num_vertices, sum(len(edges.indices) for edges in step.blocks)]
        vertices, edges, *sums = self.ranks.total([*counts, loss.item(), sampling, fed - began, ended - fed])
        mean_loss, sampling, waiting, working = (value / self.ranks.world for value in sums)
        if not math.isfinite(mean_loss):
            why = self.learner.why_not_finite(step, len(run.rows))
            run.status, run.cause = DIVERGED, f"the loss is {mean_loss} at step {len(run.rows) + 1}: {why}"
        run.rows.append(
            {
                "step": len(run.rows) + 1,
                "loss": mean_loss,
                "val_f1": None,
                "vertices": int(vertices),
                "edges": int(edges),
                "cumulative_vertices": run.last("cumulative_vertices") + int(vertices),
                "cumulative_edges": run.last("cumulative_edges") + int(edges),
                "sample_seconds": sampling,
                "fetch_seconds": waiting - sampling,
                "model_seconds": working,
                "train_seconds": run.last("train_seconds") + waiting + working,
                "eval_seconds": 0.0,
                "peak_memory_bytes": max(run.last("peak_memory_bytes"), memory.peak(self.device)),
            }
        )

    def _validate(self) -> None:
        run, began = self.run, time.perf_counter()
        score = self.ranks.on_leader(lambda: self.evaluation.validate(self.learner.model))
        run.rows[-1] |= {"val_f1": score, "eval_seconds": time.perf_counter() - began}
        if run.val_f1 is None or score > run.val_f1:
            run.val_f1, run.best_step, self.best = score, len(run.rows), self.learner.weights()
        if self.config.target_f1 and score >= self.config.target_f1 and not self._late():
            run.status = REACHED

    def _late(self) -> bool:
        return self.config.timeout is not None and self.run.last("train_seconds") > self.config.timeout

    def _save_if_due(self) -> None:
        if self.checkpoint is None or not self.ranks.leads:
            return
        every, waited = self.checkpoint.every, time.monotonic() - self._saved_at
        if len(self.run.rows) % every == 0 if every else waited > SECONDS_BETWEEN + len(self.run.rows) / 1000:
            self.checkpoint.save({"run": vars(self.run), "learner": self.learner.state(), "best": self.best})
            self._saved_at = time.monotonic()

    def _stretch(self, advance: progress.Advance, validate: bool) -> None:
        """The steps up to the next validation. The loader stops there too, so it gains no free time."""
        run = self.run
        stop = min((len(run.rows) // self.period + 1) * self.period, self.limit or 2**62)
        steps = self.feed.steps(range(len(run.rows), stop))
        try:
            while not run.status and len(run.rows) < stop:
                self._step(steps)
                if run.status:
                    return
                if validate and (len(run.rows) == stop or self._late()):
                    self._validate()
                if not run.status and (self._late() or len(run.rows) == self.limit):
                    run.status = "timed out" if self._late() else "finished"
                if not run.status:
                    self._save_if_due()
                score = "" if run.val_f1 is None else f", F1 {run.val_f1:.3f}"
                advance(status=f"step {len(run.rows)}, loss {run.last('loss'):.3f}{score}")
        finally:
            steps.close()

    def train(self, label: str, scores: Scores) -> None:
        with progress.task(f"training with {label}", self.limit) as advance:
            advance(len(self.run.rows))
            # This loads kernels and pre-samples, before the clock starts.
            self._together(lambda: self.feed.step(-1))
            while not self.run.status:
                self._stretch(advance, validate=scores != "none")
        if scores == "test" and self.run.status != DIVERGED:
            self.learner.model.load_state_dict(self.best)
            with progress.task(f"testing the model of step {self.run.best_step}"):
                exact = self.ranks.on_leader(lambda: self.evaluation.final(self.learner.model))
            self.run.val_f1, self.run.test_f1 = exact


def train_once(
    feed: Feed,
    evaluation: Evaluation,
    config: Config,
    label: str,
    checkpoint: Checkpoint | None = None,
    scores: Scores = "test",
) -> Run:
    saved = feed.ranks.on_leader(checkpoint.load) if checkpoint else None
    if saved and saved["run"]["status"]:
        return Run(**saved["run"])
    loop = _Loop(feed, evaluation, config.bounded(), checkpoint)
    if saved:
        loop.run, loop.best = Run(**saved["run"]), saved["best"]
        loop.learner.restore(saved["learner"])
        progress.note(f"Resuming {label} after step {len(loop.run.rows)}.")
    run = loop.run
    try:
        with memory.limited(feed.table.device, config.memory_limit):
            loop.train(label, scores)
    except (MemoryError, RuntimeError) as error:
        if not memory.is_out_of_memory(error):
            raise
        run.status, run.val_f1 = OUT_OF_MEMORY, None
    if checkpoint and feed.ranks.leads and run.status not in (OUT_OF_MEMORY, DIVERGED):
        checkpoint.save({"run": vars(run), "best": loop.best})
    return run

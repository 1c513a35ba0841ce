"""What the stages of the advice are given: the user's limits, and all that has been found so far."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from labor_cli import deadline
from labor_cli.experiments.advise.candidate import Candidate
from labor_cli.experiments.advise.record import Stage
from labor_cli.experiments.advise.standings import Curve, Standing, standings
from labor_cli.training.config import Config

GRACE = 0.1
"""Work that is under way may overrun the time by this share of it."""


class Clock:
    """The stages know the time only through this."""

    now = staticmethod(time.monotonic)
    until = staticmethod(deadline.until)


@dataclass(frozen=True)
class Limits:
    """The time runs from `began`, by the `clock`. A limit on memory is in the `Config`."""

    seconds: float
    began: float
    vertices: int | None = None
    batch_size: int | None = None
    clock: Clock = field(default_factory=Clock)

    def left(self) -> float:
        return self.began + self.seconds - self.clock.now()


class TrainingSetup(NamedTuple):
    """What all runs share. Every curve begins at `first_loss`."""

    config: Config
    chance_loss: float
    examples: int
    first_loss: float


@dataclass(frozen=True)
class RaceState:
    """A stage takes one, yields a new one whenever it has learnt something, and returns the last."""

    seed: int
    """That of the screening runs."""
    entries: tuple[Candidate, ...] = ()
    """One for each sampler."""
    other_sizes: tuple[Candidate, ...] = ()
    """Those that were tried in the search for a batch size, and lost."""
    left_out: Mapping[str, str] = field(default_factory=dict)
    """The samplers that have no candidate, and why."""
    limit_decides: bool = False
    training: TrainingSetup | None = None
    screening_slot: float = 0
    final_seeds: tuple[int, ...] = ()
    """Those with which every finalist has run."""

    @property
    def remaining(self) -> list[Candidate]:
        return [each for each in self.entries + self.other_sizes if not each.reason]

    def latest(self, candidate: Candidate) -> Candidate:
        return next(each for each in self.entries + self.other_sizes if each.key == candidate.key)

    def replacing(self, old: Candidate, new: Candidate) -> "RaceState":
        def swapped(candidates: tuple[Candidate, ...]) -> tuple[Candidate, ...]:
            return tuple(new if each.key == old.key else each for each in candidates)

        return replace(self, entries=swapped(self.entries), other_sizes=swapped(self.other_sizes))

    def seeds_of(self, stage: Stage) -> tuple[int, ...]:
        return self.final_seeds if stage == Stage.FINAL else (self.seed,)

    def results_of(self, stage: Stage) -> dict[Candidate, Standing]:
        """Best first. Empty until two candidates have run in that stage, and one has learnt something."""
        if stage == Stage.SCREENING and self.final_seeds and not self.results_of(Stage.FINAL):
            return {}  # What the longer runs do not bear out was chance.
        setup, seeds = self.training, self.seeds_of(stage)
        ran = [each for each in self.remaining if stage in each.runs]
        needed = 2 if len(self.remaining) > 1 else 1
        if not setup or not seeds or len(ran) < needed:
            return {}
        curves = [[Curve.of(each.runs[stage][seed], setup.first_loss) for seed in seeds] for each in ran]
        found = zip(ran, standings(curves, setup.chance_loss, setup.examples) or [], strict=False)
        return dict(sorted(found, key=lambda pair: pair[1].typical_seconds))

    def ranking(self) -> list[Candidate]:
        """By the finals, then by the screening, then by the counts. Those that were dropped come last."""
        by_counts = sorted(self.entries, key=lambda each: each.costs.product)
        order = [
            *self.results_of(Stage.FINAL),
            *self.results_of(Stage.SCREENING),
            *by_counts,
            *self.other_sizes,
        ]
        return sorted(dict.fromkeys(order), key=lambda each: each.reason is not None)

"""The grid behind the paper's tables and figures. Each run is of one sampler, and is a cell of a sweep."""

import importlib.util
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

from labor_cli import files
from labor_cli.data.dataset import Dataset
from labor_cli.data.fetch import registry
from labor_cli.experiments.budget.run import Budget, budget, usual_budget
from labor_cli.experiments.cells import Row
from labor_cli.experiments.common import published
from labor_cli.experiments.job import Job, SamplerChoice, choose
from labor_cli.experiments.stats.run import count_batches, stats
from labor_cli.experiments.sweep import Cell, Sweep
from labor_cli.results.report import slug
from labor_cli.results.result import AnyResult, finished
from labor_cli.sampling.families import BASELINE, PAPER_SAMPLERS, SCALABLE_SAMPLERS
from labor_cli.sampling.request import Compute, Shape
from labor_cli.sampling.spec import Spec
from labor_cli.tasks.classify import Classification
from labor_cli.training.config import Config
from labor_cli.training.ranks import Ranks
from labor_cli.version import __version__

_WITHOUT_TRAINING = ("stats", "budget")


class Run(NamedTuple):
    kind: str
    sampler: str

    @property
    def trains(self) -> bool:
        return self.kind not in _WITHOUT_TRAINING


class Part(NamedTuple):
    """A table or figure: the kinds of run that it is made from, the main one first, and their samplers."""

    kinds: tuple[str, ...]
    samplers: tuple[str, ...] = PAPER_SAMPLERS

    @property
    def trains(self) -> bool:
        return any(kind not in _WITHOUT_TRAINING for kind in self.kinds)


@dataclass(frozen=True)
class Preset:
    batches: int
    steps: int
    repeats: int
    gat_steps: int
    trials: int
    timeout: float


PRESETS = {
    "quick": Preset(batches=50, steps=100, repeats=3, gat_steps=3, trials=6, timeout=8),
    "paper": Preset(batches=100, steps=1000, repeats=100, gat_steps=100, trials=200, timeout=300),
}
PARTS = {
    "table1": Part(()),
    "table2": Part(("stats", "train")),
    "table3": Part(("budget",), SCALABLE_SAMPLERS),
    "table4": Part(("stats",), ("ns", "labor-0", "labor-1", "labor-2", "labor-3", "labor-star")),
    "table5": Part(("gatv2",)),
    "figure1": Part(("train",)),
    "figure2": Part(("train-budget",), SCALABLE_SAMPLERS),
    "figure3": Part(("train",)),
    "figure4": Part(("tune",), ("ns", "labor-0", "saint-edge")),
}


@dataclass
class Plan:
    """One dataset's runs. The device of `compute` is for those that train."""

    dataset: Dataset
    seed: int
    compute: Compute
    preset: Preset
    folder: Path
    parts: Sequence[str]
    _target: float | None = None

    @property
    def task(self) -> Classification:
        return Classification(self.dataset)

    @cached_property
    def paper_name(self) -> str | None:
        entry = registry.identify(self.dataset)
        return entry.name if entry and entry.name in published()["table1"] else None

    @cached_property
    def cannot_train(self) -> str | None:
        if importlib.util.find_spec("torch") is None or importlib.util.find_spec("optuna") is None:
            return "training needs torch and optuna (pip install '.[train]')"
        return self.task.obstacle()

    @cached_property
    def vertex_budget(self) -> int:
        """The paper's, or about what labor-star needs at the usual batch, which every sampler can meet."""
        if usual := usual_budget(self.dataset):
            return usual
        job = Job(self.task, (), Shape(), self.seed, Compute(self.compute.threads))
        mean = count_batches(job.batches(Spec("labor-star")), 8, "labor-star").vertices[:, -1].mean()
        unit = 10 ** max(0, math.floor(math.log10(mean)) - 1)
        return int(mean // unit * unit)

    def _experiment(self, kind: str) -> partial[Any]:
        preset = self.preset
        if kind == "stats":
            return partial(stats, batches=preset.batches, cache_size=None, bound=False)
        if kind == "budget":
            return partial(budget, limits=Budget(self.vertex_budget))
        from labor_cli.experiments.train.run import train
        from labor_cli.experiments.tune.run import tune

        if kind == "tune":
            return partial(tune, config=Config(timeout=preset.timeout), trials=preset.trials)
        if kind == "gatv2":
            return partial(train, config=Config(model="gatv2", steps=preset.gat_steps), score=False)
        limit = self.vertex_budget if kind == "train-budget" else None
        return partial(train, config=Config(steps=preset.steps), repeats=preset.repeats, vertex_budget=limit)

    def _cell(self, run: Run) -> Cell:
        compute = self.compute if run.trains else replace(self.compute, device="cpu")
        folder, experiment = self.folder / run.kind, self._experiment(run.kind)
        row = Row(folder, experiment, self.dataset, Classification, Shape(), self.seed, compute)
        (choice,) = choose([run.sampler])
        cell = row.cell(choice, " ".join([self.dataset.name, *run]))
        # Up to version 0.3, a name ended in 8 digits.
        older = folder.glob(f"{slug(self.dataset.name)}-{run.sampler}-{'[0-9a-f]' * 8}.parquet")
        cell = replace(cell, replaces=(*cell.replaces, *older))
        if run.kind != "tune":
            return cell
        study = self._study(cell)
        make = partial(self._tune, row, choice, study)
        return replace(cell, make=make, other_files=(study, study.with_suffix(".target")))

    @cached_property
    def cells(self) -> dict[Run, Cell]:
        """All that can be made, the quick ones first."""
        parts = [PARTS[name] for name in self.parts]
        wanted = {Run(kind, sampler) for part in parts for kind in part.kinds for sampler in part.samplers}
        possible = [run for run in wanted if not (run.trains and self.cannot_train)]
        return {run: self._cell(run) for run in sorted(possible, key=lambda run: (run.trains, run))}

    def _study(self, cell: Cell) -> Path:
        """It holds times too, so it is kept apart by the conditions that it was timed under."""
        return self.folder / "studies" / f"{cell.path.stem}-{__version__}-{self.compute.threads}.db"

    def _tune(self, row: Row, choice: SamplerChoice, study: Path, checkpoints: Path) -> AnyResult:
        config = replace(row.experiment.keywords["config"], target_f1=self._target)
        return finished(row.experiment(row.job(choice), config=config, storage=str(study)))

    def _pilot_target(self, first: Cell) -> float:
        """It is kept beside the `first` study. A second pilot run could choose another, and so begin anew."""
        from labor_cli.experiments.tune.run import default_target
        from labor_cli.training.trainer import Trainer

        file = self._study(first).with_suffix(".target")
        with suppress(OSError, ValueError):
            return float(file.read_text(encoding="utf-8"))
        job = Job(self.task.trainable(), choose([BASELINE]), Shape(), self.seed, self.compute)
        target = default_target(job, Trainer(job.task, len(job.shape.fanouts), Config(), self.compute))
        files.write_text(file, str(target))
        return target

    def agree_on_target(self, ranks: Ranks) -> None:
        """For tuning: that of any node's finished cell, or else a pilot run's."""
        if tuning := [cell for run, cell in self.cells.items() if run.kind == "tune"]:
            by_node = ranks.on_each_node(
                lambda: [result.settings.config.target_f1 for cell in tuning if (result := cell.stored())]
            )
            known = [each for node in by_node for each in node]
            self._target = known[0] if known else ranks.on_leader(partial(self._pilot_target, tuning[0]))


def make_cells(plans: Sequence[Plan], ranks: Ranks, force: bool = False) -> None:
    cells = [cell for plan in plans for cell in plan.cells.values()]
    sweep = Sweep(plans[0].folder, cells, plans[0].compute.threads, ranks)
    missing = sweep.missing(force)
    for plan in plans:
        plan.agree_on_target(ranks)
    sweep.make(missing)

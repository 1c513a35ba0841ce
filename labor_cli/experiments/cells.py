"""The runs behind the paper's tables and figures. A cell is one sampler's run, and is one result file."""

import hashlib
import importlib.util
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from labor_cli.data import registry
from labor_cli.experiments.budget import Budget, budget, usual_budget
from labor_cli.experiments.setup import Setup, choose
from labor_cli.experiments.stats import count_batches, stats
from labor_cli.results.published import published
from labor_cli.results.report import slug
from labor_cli.results.result import Result, finished
from labor_cli.sampling.spec import PAPER_SAMPLERS, SCALABLE_SAMPLERS, Spec
from labor_cli.training.config import Config, obstacle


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
    "table1": (),
    "table2": ("stats", "train"),
    "table3": ("budget",),
    "table4": ("stats",),
    "table5": ("gatv2",),
    "figure1": ("train",),
    "figure2": ("train-budget",),
    "figure3": ("train",),
    "figure4": ("tune",),
}
"""The runs that each part is made from."""
_SAMPLERS = {
    "table4": ("ns", "labor-0", "labor-1", "labor-2", "labor-3", "labor-star"),
    "table3": SCALABLE_SAMPLERS,
    "figure2": SCALABLE_SAMPLERS,
    "figure4": ("ns", "labor-0", "saint-edge"),
}


@dataclass(frozen=True)
class Plan:
    """One dataset's cells."""

    setup: Setup
    preset: Preset
    folder: Path
    parts: Sequence[str]

    @cached_property
    def paper_name(self) -> str | None:
        entry = registry.identify(self.setup.dataset)
        return entry.name if entry and entry.name in published()["table1"] else None

    @cached_property
    def cannot_train(self) -> str | None:
        if importlib.util.find_spec("torch") is None or importlib.util.find_spec("optuna") is None:
            return "training needs torch and optuna (pip install '.[train]')"
        return obstacle(self.setup.dataset)

    @cached_property
    def vertex_budget(self) -> int:
        """The paper's, or about what labor-star needs at the usual batch, which every sampler can meet."""
        if usual := usual_budget(self.setup.dataset):
            return usual
        setup, star = replace(self.setup, backend="native", device="cpu"), Spec("labor-star")
        mean = (
            count_batches(setup, setup.sampler(star), setup.size_for(star), 8, star.label)
            .vertices[:, -1]
            .mean()
        )
        unit = 10 ** max(0, math.floor(math.log10(mean)) - 1)
        return int(mean // unit * unit)

    def cells(self) -> list[tuple[str, str]]:
        """The run and the sampler of every cell that can be made."""
        wanted = {
            (run, sampler)
            for part in self.parts
            for run in PARTS[part]
            for sampler in _SAMPLERS.get(part, PAPER_SAMPLERS)
            if run in ("stats", "budget") or not self.cannot_train
        }
        return sorted(wanted, key=lambda cell: (cell[0] not in ("stats", "budget"), cell))

    def path(self, run: str, sampler: str) -> Path:
        setup, p = self.setup, self.preset
        sizes: dict[str, list[float]] = {
            "stats": [p.batches],
            "budget": [],
            "gatv2": [p.gat_steps],
            "tune": [p.trials, p.timeout],
        }
        identity = [setup.dataset.graph_hash, setup.seed, *sizes.get(run, [p.steps, p.repeats])]
        if run not in ("stats", "budget"):
            identity += [setup.dataset.data_hash, setup.device.partition(":")[0]]
        digest = hashlib.sha256(repr(identity).encode()).hexdigest()[:8]
        return self.folder / run / f"{slug(setup.dataset.name)}-{sampler}-{digest}.parquet"

    def _start(self, run: str, setup: Setup, target: float | None) -> Iterator[Result]:
        if run == "stats":
            return stats(replace(setup, device="cpu"), self.preset.batches)
        if run == "budget":
            return budget(replace(setup, device="cpu"), Budget(self.vertex_budget))
        from labor_cli.experiments.train import train
        from labor_cli.experiments.tune import tune

        if run == "tune":
            storage = self.path(run, setup.contenders[0].name).with_suffix(".db")
            config = Config(target_f1=target, timeout=self.preset.timeout)
            return tune(setup, config, self.preset.trials, str(storage.parents[1] / "studies" / storage.name))
        if run == "gatv2":
            return train(setup, Config(model="gatv2", steps=self.preset.gat_steps), score=False)
        vertex_budget = self.vertex_budget if run == "train-budget" else None
        return train(setup, Config(steps=self.preset.steps), self.preset.repeats, vertex_budget)

    def make(self, run: str, sampler: str, target: float | None) -> Result:
        return finished(self._start(run, replace(self.setup, contenders=choose([sampler])), target))

    def tuning_target(self) -> float:
        from labor_cli.experiments.train import Trainer
        from labor_cli.experiments.tune import default_target

        return default_target(Trainer(replace(self.setup, contenders=choose(["ns"])), Config()), Config())

"""The paper's plans as one sweep."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from labor_cli.experiments.reproduce.plan import Plan, Run
from labor_cli.experiments.sweep import Cell, Sweep
from labor_cli.results.result import AnyResult
from labor_cli.training.ranks import Ranks


def _finished_targets(tuning: list[Cell]) -> list[float]:
    return [result.settings.config.target_f1 for cell in tuning if (result := cell.stored())]


def make_cells(plans: Sequence[Plan], ranks: Ranks, force: bool = False) -> None:
    targets: dict[int, float] = {}
    """For tuning, by the number of the plan."""

    def make(number: int, run: Run, checkpoints: Path) -> AnyResult:
        return plans[number].make(run, targets.get(number), checkpoints)

    cells = {
        (number, run): Cell(
            " ".join([plan.dataset.name, *run]), plan.path(run), partial(make, number, run), plan.studies(run)
        )
        for number, plan in enumerate(plans)
        for run in plan.runs()
    }
    sweep = Sweep(plans[0].folder, list(cells.values()), plans[0].compute.threads, ranks)
    missing = sweep.missing(force)
    for number, plan in enumerate(plans):
        if tuning := [cells[number, run] for run in plan.runs() if run.kind == "tune"]:
            known = [each for node in ranks.on_each_node(partial(_finished_targets, tuning)) for each in node]
            targets[number] = known[0] if known else ranks.on_leader(plan.tuning_target)
    sweep.make(missing)

"""Making the cells that are missing, on one rank or several."""

from collections import ChainMap
from collections.abc import Callable, Sequence
from functools import partial

from labor_cli import files, progress
from labor_cli.errors import InputError
from labor_cli.experiments.catalogue import read_result
from labor_cli.experiments.reproduce.plan import Cell, Plan
from labor_cli.results.parquet import write_result
from labor_cli.results.result import AnyResult
from labor_cli.training.ranks import Ranks
from labor_cli.version import __version__


def _stored(plan: Plan, cell: Cell) -> AnyResult | None:
    if not plan.path(cell).exists():
        return None
    try:
        return read_result(plan.path(cell))
    except InputError as error:
        raise InputError(f"{error} Delete it to run that cell again.") from error


def _reusable(plan: Plan, threads: set[int], force: bool) -> dict[Cell, float | None]:
    """The finished cells on this node's disk, with their tuning targets. Others are set aside."""
    cells, outdated = {}, 0
    for cell in plan.cells():
        if force:
            plan.forget(cell)
        elif result := _stored(plan, cell):
            if result.provenance["versions"]["labor"] == __version__ and result.settings.threads in threads:
                cells[cell] = result.settings.config.target_f1 if cell.run == "tune" else None
            else:
                plan.set_aside(plan.path(cell))
                outdated += 1
    if outdated:
        progress.note(
            f"{plan.dataset.name}: {outdated} cells are from another version or thread count, so they "
            f"are made again. The old ones are now in {plan.folder / 'earlier'}."
        )
    return cells


def _make_missing(plan: Plan, ranks: Ranks, force: bool) -> Callable[[], None]:
    """Agree with the other ranks on what is missing. Returns the call that makes this rank's share."""
    name, cells = plan.dataset.name, plan.cells()
    ranks.require_same({"cells": [plan.path(cell).name for cell in cells]})
    threads = set(ranks.gather(plan.compute.threads))
    done = dict(ChainMap(*ranks.on_each_node(partial(_reusable, plan, threads, force))))
    if done:
        progress.note(
            f"{name}: skipping {len(done)} finished cells of {len(cells)}. --force makes them again."
        )
    target = next(filter(None, done.values()), None)
    if not target and any(cell.run == "tune" for cell in cells):
        target = ranks.on_leader(plan.tuning_target)
    # A cell always falls to the same rank, which has its checkpoints.
    mine = [cell for cell in cells[ranks.rank :: ranks.world] if cell not in done]

    def make() -> None:
        with progress.task("cells", len(mine)) as advance:
            for cell in mine:
                advance(0, " ".join([name, *cell]))
                write_result(plan.make(cell, target), plan.path(cell))
                plan.drop_checkpoints(cell)
                advance()

    return make


def _collect(plan: Plan, ranks: Ranks) -> None:
    """Bring the cells that were made on other nodes to rank 0's disk."""
    lacking = ranks.on_leader(lambda: [cell for cell in plan.cells() if not plan.path(cell).exists()])
    shares = ranks.on_each_node(
        lambda: {cell: plan.path(cell).read_bytes() for cell in lacking if plan.path(cell).exists()}
    )
    if ranks.leads:
        for cell, content in ChainMap(*shares).items():
            files.write_bytes(plan.path(cell), content)
    for cell in plan.cells():
        plan.drop_checkpoints(cell)


def make_cells(plans: Sequence[Plan], ranks: Ranks, force: bool = False) -> None:
    """Deal the missing cells out to the ranks. Rank 0 ends up with every file, shared disk or not."""
    for make in [_make_missing(plan, ranks, force) for plan in plans]:
        make()
    ranks.wait_for_all()
    for plan in plans:
        _collect(plan, ranks)

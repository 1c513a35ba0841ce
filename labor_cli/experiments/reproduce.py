"""The paper's tables and figures: make the missing cells, then put them together."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from labor_cli import files, progress
from labor_cli.errors import InputError
from labor_cli.experiments.budget import usual_budget
from labor_cli.experiments.cells import PARTS, Plan
from labor_cli.results.collect import join
from labor_cli.results.paper import Comparison
from labor_cli.results.parquet import read_result, write_result
from labor_cli.results.report import Section, details_of, slug
from labor_cli.results.result import Record, Result
from labor_cli.training.ranks import Ranks

_CURVES = {"figure1": ("cumulative_vertices", "cumulative_edges"), "figure2": ("step",), "figure3": ("step",)}


def _stored(plan: Plan, run: str, sampler: str) -> Result | None:
    if not plan.path(run, sampler).exists():
        return None
    try:
        return read_result(plan.path(run, sampler))
    except InputError as error:
        raise InputError(f"{error} Delete it to run that cell again.") from error


def _pending(plan: Plan) -> tuple[list[tuple[str, str]], float | None]:
    """The cells still to make, and the tuning target that they share with the finished ones."""
    stored = {cell: _stored(plan, *cell) for cell in plan.cells()}
    pending = [cell for cell, result in stored.items() if result is None]
    if done := len(stored) - len(pending):
        progress.note(f"{plan.setup.dataset.name}: skipping {done} finished cells of {len(stored)}.")
    targets = [
        result.settings["target_f1"] for (run, _), result in stored.items() if result and run == "tune"
    ]
    if not targets and any(run == "tune" for run, _ in pending):
        targets = [plan.tuning_target()]
    return pending, next(iter(targets), None)


def make_cells(plans: Sequence[Plan], ranks: Ranks) -> None:
    """Deal the missing cells out to the ranks. Rank 0 ends up with every file, shared disk or not."""
    jobs = []
    for at, plan in enumerate(plans):
        pending, target = ranks.on_leader(partial(_pending, plan))
        jobs += [(at, cell, target) for cell in pending]
    mine = jobs[ranks.rank :: ranks.world]
    with progress.task("cells", len(mine)) as advance:
        for at, cell, target in mine:
            advance(0, " ".join([plans[at].setup.dataset.name, *cell]))
            write_result(plans[at].make(*cell, target), plans[at].path(*cell))
            advance()
    if ranks.world > 1:
        for share in ranks.gather([(at, cell, plans[at].path(*cell).read_bytes()) for at, cell, _ in mine]):
            for at, cell, content in share:
                if ranks.leads and not plans[at].path(*cell).exists():
                    with files.atomic(plans[at].path(*cell)) as scratch:
                        scratch.write_bytes(content)


def _facts(plan: Plan) -> dict[str, Any]:
    dataset, n = plan.setup.dataset, plan.setup.dataset.graph.num_vertices
    parts = [0 if part is None else len(part) for part in (dataset.train, dataset.val, dataset.test)]
    return {
        "vertices": n,
        "edges": dataset.graph.num_edges,
        "degree": dataset.graph.num_edges / n,
        "features": None if dataset.features is None else dataset.features.shape[1],
        "split": " / ".join(f"{100 * size / n:.0f}" for size in parts) if parts[0] else None,
    }


def _figure(part: str, result: Result) -> Any:
    from labor_cli.results.figures import training_curves, tuning_times
    from labor_cli.results.style import literal
    from labor_cli.results.views import heading

    figure = training_curves(result, _CURVES[part]) if part in _CURVES else tuning_times(result)
    figure.suptitle(literal(f"Figure {part[-1]}, {heading(result)}"), fontsize=11)
    return figure


def assemble(plan: Plan) -> tuple[Section, list[Record]]:
    """One dataset's part of the paper, and a record per number in its tables."""
    cells, dataset = plan.cells(), plan.setup.dataset
    runs = {
        run: join([read_result(plan.path(*cell)) for cell in cells if cell[0] == run]) for run in dict(cells)
    }
    title = dataset.name + (" (a generated graph)" if dataset.generated else "")
    paper, tables, figures, skipped = Comparison(title, plan.paper_name), [], {}, []
    for part in plan.parts:
        if part == "table1":
            tables.append(paper.table1(_facts(plan)))
        elif (result := runs.get(PARTS[part][0])) is None:
            skipped.append(part.replace("table", "Table ").replace("figure", "Figure "))
        elif part == "table2":
            tables.append(paper.table2(result, runs.get("train")))
            skipped += ["the it/s and F1 of Table 2"] * ("train" not in runs)
        elif part.startswith("table"):
            tables.append(getattr(paper, part)(result))
        else:
            figures[part] = _figure(part, result)
            tables += [paper.tuning(result)] if part == "figure4" else []
    notes = [f"Not run, because {plan.cannot_train}: {', '.join(skipped)}."] if skipped else []
    if not plan.paper_name:
        notes.append("This is not one of the paper's graphs, so no published value is shown.")
    if not usual_budget(dataset) and {"budget", "train-budget"} & runs.keys():
        notes.append("The vertex budget is about what labor-star samples at batch 1,000.")
    details = [line for run, result in runs.items() for line in (f"[{run}]", *details_of(result))]
    return Section(
        f"paper-{slug(dataset.name)}", title, tables, figures, notes, details=details
    ), paper.records

"""One dataset's part of the paper, from its finished cells."""

from collections.abc import Callable
from statistics import median
from typing import Any

from labor_cli.experiments.budget.run import usual_budget
from labor_cli.experiments.catalogue import read_result
from labor_cli.experiments.reproduce.plan import PARTS, Plan
from labor_cli.experiments.reproduce.tables import PaperTables, PaperValue
from labor_cli.results.collect import join
from labor_cli.results.report import Section, details_of, slug
from labor_cli.results.result import AnyResult, DatasetFacts
from labor_cli.results.table import Table
from labor_cli.units import counted

_CURVES = {"figure1": ("cumulative_vertices", "cumulative_edges"), "figure2": ("step",), "figure3": ("step",)}


def _figure(part: str, result: AnyResult) -> Any:
    from labor_cli.experiments.train.figures import training_curves
    from labor_cli.experiments.tune.figures import tuning_times
    from labor_cli.results.style import literal

    figure = training_curves(result, _CURVES[part]) if part in _CURVES else tuning_times(result)
    figure.suptitle(literal(f"Figure {part[-1]}, {result.heading}"), fontsize=11)
    return figure


def _notes(plan: Plan, stored: list[AnyResult], runs: dict[str, AnyResult], skipped: list[str]) -> list[str]:
    notes = [f"Not run, because {plan.cannot_train}: {', '.join(skipped)}."] if skipped else []
    if not plan.paper_name:
        notes.append("This is not one of the paper's graphs, so no published value is shown.")
    if not usual_budget(plan.dataset) and {"budget", "train-budget"} & runs.keys():
        notes.append("The vertex budget is about what labor-star samples at batch 1,000.")
    machines = {f"{each.provenance['hardware']['cpu']} at {each.settings.threads} threads" for each in stored}
    if len(machines) > 1:
        notes.append(
            f"The cells ran on unlike machines, so do not compare their times: {'; '.join(sorted(machines))}."
        )
    return notes


def _finding(values: list[PaperValue], tables: int, figures: int) -> str:
    if not (gaps := {each: abs(each.difference) for each in values if each.difference is not None}):
        made = f"{counted(tables, 'table', 'tables')} and {counted(figures, 'figure', 'figures')}"
        return f"This made {made}, with no published count to hold against the measured ones."
    worst = max(gaps, key=lambda each: gaps[each])
    where = " of ".join(filter(None, [worst.quantity, worst.sampler]))
    return (
        f"Against {counted(len(gaps), 'published value', 'published values')}, the median difference is "
        f"{median(gaps.values()):.1%}, and the largest {gaps[worst]:.1%}, for {where}."
    )


def assemble(plan: Plan) -> tuple[Section, list[PaperValue]]:
    stored = {cell: read_result(plan.path(cell)) for cell in plan.cells()}
    names = dict.fromkeys(cell.run for cell in stored)
    runs = {name: join([result for cell, result in stored.items() if cell.run == name]) for name in names}
    title = DatasetFacts.of(plan.task).title
    paper, tables, figures, skipped = PaperTables(title, plan.paper_name), [], {}, []
    from_one_run: dict[str, Callable[[AnyResult], Table]] = {
        "table3": paper.table3,
        "table4": paper.table4,
        "table5": paper.table5,
        "figure4": paper.tuning,
    }
    for part in plan.parts:
        if part == "table1":
            tables.append(paper.table1(plan.dataset))
        elif (result := runs.get(PARTS[part].runs[0])) is None:
            skipped.append(part.replace("table", "Table ").replace("figure", "Figure "))
        elif part == "table2":
            tables.append(paper.table2(result, runs.get("train")))
            if "train" not in runs:
                skipped.append("the it/s and F1 of Table 2")
        else:
            if part in from_one_run:
                tables.append(from_one_run[part](result))
            if part.startswith("figure"):
                figures[part] = _figure(part, result)
    notes = _notes(plan, list(stored.values()), runs, skipped)
    details = [line for run, result in runs.items() for line in (f"[{run}]", *details_of(result))]
    name, finding = f"paper-{slug(plan.dataset.name)}", _finding(paper.values, len(tables), len(figures))
    section = Section(name, title, tables, figures, notes, details=details, finding=finding, dataset=title)
    return section, paper.values

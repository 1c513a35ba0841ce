"""The batch size at which each sampler meets a budget of vertices or edges: the paper's Table 3."""

import numpy as np

from labor_cli.experiments.budget.record import COLUMNS, BudgetRecord, BudgetResult, BudgetSettings, Outcome
from labor_cli.experiments.by_type import tables_by_type
from labor_cli.experiments.common import INTERVALS, unit_notes
from labor_cli.results.fields import Estimate
from labor_cli.results.intervals import differ
from labor_cli.results.metrics import ns_beside, table_of
from labor_cli.results.phrases import Ranking, among, listed, not_ranked
from labor_cli.results.result import TASK_COLUMNS, Figures, Kind, Measure
from labor_cli.results.style import count_axis, looks, new_figure
from labor_cli.results.table import Table, number, whole_if_large


def _tables(result: BudgetResult) -> list[Table]:
    notes = [f"{record.name}: {record.reason}." for record in result.records if record.reason]
    notes.append("'vs ns' divides the batch size by that of ns: higher is better.")
    notes += [f"Counts come from fresh batches at that size. {INTERVALS}", *unit_notes(result.records)]
    return [
        table_of("batch-sizes", "Batch size that meets the budget", result, notes),
        *tables_by_type(result.records),
    ]


def _finding(result: BudgetResult) -> str:
    sized = [each for each in result.records if each.batch_size]
    if not sized:
        return "No sampler has a batch size that meets this budget."
    if all(each.outcome == Outcome.ABOVE for each in sized):
        return f"Even the largest batch of {listed([each.name for each in sized])} stays within this budget."
    alike, rest = [each for each in sized if each.matches_ns], not_ranked(sized)
    if len(alike) < 2:
        return f"{listed([f'{each.name} fits a batch of {each.batch_size:,}' for each in sized])}.{rest}"
    ranking = Ranking({each.name: each.size for each in alike}, False, number)
    said = among(alike, sized) + ranking.sentence("fits", "the largest batch", "", "a longer search")
    leader = next(each for each in alike if each.name in ranking.leaders)
    if leader.ratio_to_ns and differ(leader.size, ns_beside(leader, result).size):
        return f"{said} {leader.name} fits {leader.ratio_to_ns:.2f} times the batch of ns.{rest}"
    return said + rest


def _edges(record: BudgetRecord) -> Estimate:
    return record.edges.total if record.batch_size else Estimate()


def _measures(result: BudgetResult) -> list[Measure]:
    notes = [INTERVALS, *(f"{each.name}: {each.reason}." for each in result.records if each.reason)]
    notes += unit_notes(result.records)
    return [
        Measure("batch-size", "batch size within the budget", lambda r: r.size, number, True, notes=notes),
        Measure(
            "edges",
            "edges per batch",
            _edges,
            whole_if_large,
            notes=notes,
            may_lead=lambda record, rivals: False,
            unranked="their batches differ in size",
        ),
    ]


def _figures(result: BudgetResult) -> Figures:
    lines = looks(record.name for record in result.records if record.batches)
    limits = result.settings.limits
    caption = (
        "Each mark is a batch size that the search tried. "
        "The further right a line meets the budget, the better."
    )
    figure, axes = new_figure(result.heading, caption, 1, len(limits), lines)
    variants, sizes = result.column("variant"), result.column("batch_size")
    for panel, (name, limit) in zip(axes[0], limits.items(), strict=True):
        counts = result.column(name)
        for record in (each for each in result.records if each.batches):
            mine = variants == record.variant
            probed, which = np.unique(sizes[mine], return_inverse=True)
            panel.plot(probed, np.bincount(which, counts[mine]) / np.bincount(which), **lines[record.name])
        panel.axhline(limit, color="#444444", linewidth=0.8, linestyle="--")
        panel.annotate("budget", (0.01, limit), xycoords=("axes fraction", "data"), va="bottom", fontsize=9)
        panel.set(xlabel="batch size", ylabel=f"mean {name} in the last layer")
        count_axis(panel, "x", log=True)
        count_axis(panel, "y")
    return {"budget-curves": figure}


KIND = Kind(
    "budget",
    BudgetSettings,
    BudgetRecord,
    _tables,
    _figures,
    COLUMNS,
    TASK_COLUMNS,
    finding=_finding,
    measures=_measures,
)

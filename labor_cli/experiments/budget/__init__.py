"""The batch size at which each sampler meets a budget of vertices or edges: the paper's Table 3."""

import numpy as np

from labor_cli.experiments.budget.record import COLUMNS, BudgetRecord, BudgetResult, BudgetSettings, Outcome
from labor_cli.experiments.by_type import tables_by_type
from labor_cli.experiments.common import INTERVALS, unit_notes
from labor_cli.results.intervals import differ
from labor_cli.results.metrics import ns_beside, table_of
from labor_cli.results.phrases import Ranking, among, listed
from labor_cli.results.result import TASK_COLUMNS, Figures, Kind
from labor_cli.results.style import count_axis, looks, new_figure
from labor_cli.results.table import Table, number


def _tables(result: BudgetResult) -> list[Table]:
    notes = [f"{record.variant}: {record.reason}." for record in result.records if record.reason]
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
        return (
            f"Even the largest batch of {listed([each.variant for each in sized])} stays within this budget."
        )
    alike = [each for each in sized if each.takes_seeds] or sized
    if len(alike) == 1:
        return f"{alike[0].variant} fits a batch of {alike[0].batch_size:,}."
    ranking = Ranking({each.variant: each.size for each in alike}, False, number)
    said = among(alike, sized) + ranking.sentence("fits", "the largest batch", "", "a longer search")
    leader = next(each for each in alike if each.variant in ranking.leaders)
    if leader.ratio_to_ns and differ(leader.size, ns_beside(leader, result).size):
        return f"{said} {leader.variant} fits {leader.ratio_to_ns:.2f} times the batch of ns."
    return said


def _figures(result: BudgetResult) -> Figures:
    lines = looks(record.variant for record in result.records if record.batches)
    limits = result.settings.limits
    caption = (
        "Each mark is a batch size that the search tried. "
        "The further right a line meets the budget, the better."
    )
    figure, axes = new_figure(result.heading, caption, 1, len(limits), lines)
    variants, sizes = result.column("variant"), result.column("batch_size")
    for panel, (name, limit) in zip(axes[0], limits.items(), strict=True):
        counts = result.column(name)
        for variant, look in lines.items():
            probed, which = np.unique(sizes[variants == variant], return_inverse=True)
            panel.plot(probed, np.bincount(which, counts[variants == variant]) / np.bincount(which), **look)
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
)

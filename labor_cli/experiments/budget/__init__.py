"""The batch size at which each sampler meets a budget of vertices or edges: the paper's Table 3."""

from labor_cli.experiments.budget.record import COLUMNS, BudgetRecord, BudgetResult, BudgetSettings, Outcome
from labor_cli.experiments.common import INTERVALS, unit_notes
from labor_cli.results.fields import Estimate
from labor_cli.results.intervals import differ
from labor_cli.results.metrics import ns_beside, table_of
from labor_cli.results.phrases import Ranking, among, listed
from labor_cli.results.result import TASK_COLUMNS, Kind
from labor_cli.results.table import Table, number


def _tables(result: BudgetResult) -> list[Table]:
    notes = [f"{record.variant}: {record.reason}." for record in result.records if record.reason]
    notes.append("'vs ns' divides the batch size by that of ns: higher is better.")
    notes += [f"Counts come from fresh batches at that size. {INTERVALS}", *unit_notes(result.records)]
    return [table_of("batch-sizes", "Batch size that meets the budget", result, notes)]


def _size(record: BudgetRecord) -> Estimate:
    """A size that was not searched for is the largest there is, and so is exact."""
    low, high = record.batch_size_interval or (0, 0)
    return Estimate(record.batch_size, (high - low) / 2)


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
    ranking = Ranking({each.variant: _size(each) for each in alike}, False, number)
    said = among(alike, sized) + ranking.sentence("fits", "the largest batch", "", "a longer search")
    leader = next(each for each in alike if each.variant in ranking.leaders)
    if leader.ratio_to_ns and differ(_size(leader), _size(ns_beside(leader, result))):
        return f"{said} {leader.variant} fits {leader.ratio_to_ns:.2f} times the batch of ns."
    return said


KIND = Kind(
    "budget",
    BudgetSettings,
    BudgetRecord,
    _tables,
    f"{__name__}.figures:figures",
    COLUMNS,
    TASK_COLUMNS,
    finding=_finding,
)

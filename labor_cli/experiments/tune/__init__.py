"""The paper's search for the least wall time to a target score, with Optuna."""

from labor_cli.experiments.common import unit_notes
from labor_cli.experiments.tune.record import ADDED_COLUMNS, COLUMNS, TuneRecord, TuneResult, TuneSettings
from labor_cli.results.fields import Estimate
from labor_cli.results.metrics import table_of
from labor_cli.results.phrases import Ranking
from labor_cli.results.result import Kind
from labor_cli.results.table import Table, significant


def _tables(result: TuneResult) -> list[Table]:
    notes = []
    for record in result.records:
        notes += record.winner_notes
        if not record.best:
            notes.append(
                f"No trial of {record.key} reached the target. "
                "Raise --timeout or --trials, or lower --target."
            )
        if record.trials_timed_otherwise:
            notes.append(
                f"{record.trials_timed_otherwise} trials of {record.key} were timed on another machine, "
                "version or thread count. See the column timed_on in the result file."
            )
    config = result.settings.config
    title = f"Least time to a validation {config.score_name} of {config.target_f1}"
    return [table_of("best", title, result, notes + unit_notes(result.records), lambda record: record.winner)]


def _commands(result: TuneResult) -> list[str]:
    return [record.command for record in result.records if record.command]


def _finding(result: TuneResult) -> str:
    if not (hits := [record for record in result.records if record.seconds]):
        return "No trial reached the target."
    if len(hits) == 1:
        seconds = significant(hits[0].seconds)
        return f"The quickest trial was one of {hits[0].winner}, which reached the target in {seconds} s."
    ranking = Ranking({record.key: Estimate(record.seconds) for record in hits}, True, significant)
    remedy = "labor train --repeats"
    return "In their quickest trials, " + ranking.sentence(
        "has", "the least time to the target", " s", remedy
    )


KIND = Kind(
    "tune",
    TuneSettings,
    TuneRecord,
    _tables,
    f"{__name__}.figures:figures",
    COLUMNS,
    ADDED_COLUMNS,
    _commands,
    finding=_finding,
)

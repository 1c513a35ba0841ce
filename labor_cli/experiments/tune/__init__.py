"""The paper's search for the least wall time to a target score, with Optuna."""

import numpy as np

from labor_cli.experiments.common import means_notes, unit_notes
from labor_cli.experiments.tune.record import ADDED_COLUMNS, COLUMNS, TuneRecord, TuneResult, TuneSettings
from labor_cli.results.fields import Estimate
from labor_cli.results.metrics import table_of
from labor_cli.results.phrases import Ranking
from labor_cli.results.result import Figures, Kind
from labor_cli.results.style import looks, new_figure
from labor_cli.results.table import Table, significant


def _name(record: TuneRecord) -> str:
    return record.name if record.display_name else record.winner


def _tables(result: TuneResult) -> list[Table]:
    notes, easier = [], "lower" if result.settings.config.scored_by.higher_is_better else "raise"
    for record in result.records:
        notes += record.winner_notes
        if not record.best:
            notes.append(
                f"No trial of {record.key} reached the target. "
                f"Raise --timeout or --trials, or {easier} --target."
            )
        if record.trials_timed_otherwise:
            notes.append(
                f"{record.trials_timed_otherwise} trials of {record.key} were timed on another machine, "
                "version or thread count. See the column timed_on in the result file."
            )
    config = result.settings.config
    title = f"Least time to a validation {config.score_name} of {config.target_f1}"
    return [
        table_of(
            "best", title, result, notes + unit_notes(result.records) + means_notes(result.records), _name
        )
    ]


def _commands(result: TuneResult) -> list[str]:
    return [record.command for record in result.records if record.command]


def _finding(result: TuneResult) -> str:
    if not (hits := [record for record in result.records if record.seconds]):
        return "No trial reached the target."
    if len(hits) == 1:
        seconds = significant(hits[0].seconds)
        return f"The quickest trial was one of {_name(hits[0])}, which reached the target in {seconds} s."
    values = {record.name if record.display_name else record.key: Estimate(record.seconds) for record in hits}
    ranking = Ranking(values, True, significant)
    said = ranking.sentence("has", "the least time to the target", " s", "labor train --repeats")
    return f"In their quickest trials, {said}"


def _figures(result: TuneResult) -> Figures:
    from matplotlib.ticker import MaxNLocator

    seconds, samplers = result.column("seconds"), result.column("sampler")
    searches = looks(record.key for record in result.records)
    lines = {
        f"search from {r.key} ({r.reached_target} of {r.trials})": searches[r.key] for r in result.records
    }
    caption = "Each mark is one trial that reached the target. Lower is better."
    figure, axes = new_figure(result.heading, caption, 1, 1, lines)
    panel = axes[0, 0]
    for record in result.records:
        reached = np.sort(seconds[(samplers == record.sampler) & np.isfinite(seconds)])
        panel.plot(np.arange(1, len(reached) + 1), reached, **searches[record.key])
    panel.set(xlabel="trials that reached the target, quickest first", ylim=(0, None))
    config = result.settings.config
    panel.set_ylabel(f"seconds to validation {config.score_name} {config.target_f1}")
    panel.set_xlim(0.5, max(1, *(record.reached_target for record in result.records)) + 0.5)
    panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return {"tuning-times": figure}


KIND = Kind(
    "tune",
    TuneSettings,
    TuneRecord,
    _tables,
    _figures,
    COLUMNS,
    ADDED_COLUMNS,
    commands=_commands,
    finding=_finding,
)

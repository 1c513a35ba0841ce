"""Which sampler and batch size reach a good score soonest, on this graph and this machine."""

from collections.abc import Iterator

from labor_cli.experiments.advise.record import COLUMNS, AdviseRecord, AdviseResult, AdviseSettings, Stage
from labor_cli.experiments.advise.sentences import finding
from labor_cli.experiments.common import unit_notes
from labor_cli.results.result import Kind
from labor_cli.results.table import NO_NUMBER, Number, Table, Value, number, significant, times
from labor_cli.units import counted

_TITLES = {Stage.SCREENING: "First runs", Stage.FINAL: "Final runs"}


def _counts(result: AdviseResult) -> Table:
    rows: list[list[Value]] = [
        [
            record.variant,
            *map(number, (record.batch_size, record.vertices, record.edges)),
            number(record.error, decimals=2),
            significant(record.sample_seconds, scale=1000),
        ]
        for record in result.records
    ]
    notes = [
        "Per batch. The error is that of one layer's mean, and is 1 for ns in theory. Lower is better.",
        *unit_notes(result.records),
        *(f"{record.key} was dropped: {record.dropped}." for record in result.records if record.dropped),
        *(f"{name} was left out: {why}." for name, why in (result.settings.left_out or {}).items()),
    ]
    columns = ["sampler", "batch", "vertices", "edges", "error", "sample ms"]
    return Table("candidates", "The candidates, best first", columns, rows, notes)


def _seconds(record: AdviseRecord) -> Number:
    shown = significant(record.seconds_to_target)
    is_estimated = shown.value and record.reached_target != record.runs
    return Number(shown.value, f"~{shown}") if is_estimated else shown


def _runs(result: AdviseResult) -> Iterator[Table]:
    name = result.settings.config.score_name
    for stage, title in _TITLES.items():
        if not (ran := [each for each in result.records if each.stage == stage and each.step_seconds]):
            continue
        rows: list[list[Value]] = [
            [
                record.variant,
                number(record.batch_size),
                significant(record.step_seconds.total, scale=1000) if record.step_seconds else NO_NUMBER,
                number(record.val_score.value, decimals=3),
                number(record.val_loss.value, decimals=3),
                _seconds(record),
                times(record.speedup),
            ]
            for record in ran
        ]
        length = significant(min(record.train_seconds or 0 for record in ran))
        notes = []
        if stage != result.records[0].stage:
            title += " of those that went no further"
            notes.append("The finalists, shown below, ran here too. Compare rows within one table only.")
        title += f": {counted(ran[0].runs, 'seed', 'seeds')} and {length} s each"
        if ran[0].target_loss is not None:
            notes.append(
                f"The score and the loss are the best on validation. The target is a loss of "
                f"{ran[0].target_loss:.3f}, and ~ marks a time that is estimated, as a run fell short. "
                "'vs ns' is the speed to the target: higher is better."
            )
        columns = ["sampler", "batch", "step ms", name, "loss", "s to target", "vs ns"]
        yield Table(str(stage), title, columns, rows, [" ".join(notes)] if notes else [])


def _commands(result: AdviseResult) -> list[str]:
    best = result.records[0]
    return [] if best.dropped else [best.command, *filter(None, [best.pyg])]


KIND = Kind(
    "advise",
    AdviseSettings,
    AdviseRecord,
    lambda result: [_counts(result), *_runs(result)],
    f"{__name__}.figures:figures",
    COLUMNS,
    commands=_commands,
    finding=finding,
    stands_alone=True,
)

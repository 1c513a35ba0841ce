"""End-to-end training with each sampler: the paper's curves, and the last columns of its Table 2."""

from collections.abc import Iterator

from labor_cli.experiments.common import INTERVALS, batch_dependency, sampler_notes
from labor_cli.experiments.train.finding import finding
from labor_cli.experiments.train.record import ADDED_COLUMNS, COLUMNS, TrainRecord, TrainResult, TrainSettings
from labor_cli.results.fields import Estimate
from labor_cli.results.intervals import independent_batches, over_batches
from labor_cli.results.metrics import decimals, table_of
from labor_cli.results.result import Kind
from labor_cli.results.table import Table, Value
from labor_cli.status import Status
from labor_cli.tasks.link_scores import EVAL_NEGATIVES, LINK_METRICS, SCORED_LINKS
from labor_cli.training.config import METRICS, Config
from labor_cli.units import format_bytes


def _mishaps(record: TrainRecord, config: Config) -> Iterator[str]:
    if record.status not in (Status.FINISHED, Status.TARGET_REACHED):
        yield f"{record.variant}: {record.cause or record.status}."
    if record.steps_timed_otherwise:
        yield (
            f"{record.variant}: times and memory leave out {record.steps_timed_otherwise:,} resumed steps "
            "that ran on another machine, version or thread count."
        )
    if config.target_f1 and record.reached_target < record.repeats:
        target = f"{config.score_name} {config.target_f1}"
        yield f"{record.variant} reached {target} in {record.reached_target} of {record.repeats} runs."


def _majority(record: TrainRecord) -> Iterator[str]:
    scores = {"validation": record.majority_val_score, "test": record.majority_test_score}
    if known := [f"{score:.3f} on {part}" for part, score in scores.items() if score is not None]:
        yield f"Always naming the largest class scores {' and '.join(known)}."


def _link_table(result: TrainResult) -> Iterator[Table]:
    if not (baselines := result.records[0].links.baselines):
        return
    fields, show = [f"test_{field}" for field in LINK_METRICS], decimals(3)
    rows: list[list[Value]] = [
        [record.variant, *(show(getattr(record.links, field)) for field in fields)]
        for record in result.records
    ]
    rows += [[name, *(show(each[field]) for field in fields)] for name, each in baselines.items()]
    tested = min(SCORED_LINKS, result.dataset.test)
    note = (
        f"Each of {tested:,} test edges is ranked against {EVAL_NEGATIVES} corrupted ones that are not in "
        "the graph. 'common neighbours' ranks a pair by the neighbours that its ends share, and 'degrees' "
        "by how many they have."
    )
    note += " So few edges give only rough scores." if tested < 200 else ""
    columns = ["sampler", *(metric.title for metric in LINK_METRICS.values())]
    yield Table("link-scores", "Scores on the test edges", columns, rows, [note])


def _tables(result: TrainResult) -> list[Table]:
    settings, name = result.settings, METRICS[result.records[0].metric].title
    title = f"{name[0].upper()}{name[1:]} at the best validation step"
    notes = [*_majority(result.records[0])]
    notes += [note for record in result.records for note in _mishaps(record, settings.config)]
    if settings.repeats > 1:
        title, notes = f"{title}, over {settings.repeats} runs", [*notes, INTERVALS]
    method = "Sampling and fetching run ahead of the model: their times are what it waited for."
    if base := result.records[0].base_memory_bytes:
        method += (
            f" Peak memory leaves out evaluation, and includes {format_bytes(base)} that no sampler changes."
        )
    cost_notes = [method, *sampler_notes(result.records, settings)]
    return [
        table_of("scores", title, result, notes),
        *_link_table(result),
        table_of("cost", f"Cost per step on {settings.device}", result, cost_notes),
    ]


def _mend(result: TrainResult) -> None:
    """Version 0.1 took dependent batches for independent ones. Work its intervals out again from the rows."""
    for record in result.records:
        if record.val_score.value is None:  # It knew micro-F1 alone.
            record.val_score, record.test_score = record.val_f1, record.test_f1
        dependency = batch_dependency(record)
        if record.independent_batches is not None or record.fault or dependency == 1:
            continue
        mine, repeats = result.column("variant") == record.variant, result.column("repeat")
        runs = [mine & (repeats == repeat) for repeat in range(record.repeats)]
        record.independent_batches = sum(independent_batches(int(run.sum()), dependency) for run in runs)
        record.vertices_per_step, record.edges_per_step = (
            Estimate(*over_batches([counts[run] for run in runs], dependency))
            for counts in map(result.column, ("vertices", "edges"))
        )


KIND = Kind(
    "train",
    TrainSettings,
    TrainRecord,
    _tables,
    f"{__name__}.figures:figures",
    COLUMNS,
    ADDED_COLUMNS,
    mend=_mend,
    finding=finding,
)

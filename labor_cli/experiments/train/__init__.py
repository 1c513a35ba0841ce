"""End-to-end training with each sampler: the paper's curves, and the last columns of its Table 2."""

import math
from collections.abc import Iterator

from labor_cli.experiments.common import (
    INTERVALS,
    batch_dependency,
    ignored_weights,
    sampler_notes,
    unit_notes,
)
from labor_cli.experiments.train.curves import score_curves, training_curves
from labor_cli.experiments.train.record import (
    ADDED_COLUMNS,
    COLUMNS,
    TrainRecord,
    TrainResult,
    TrainSettings,
    error_of,
    score_cell,
)
from labor_cli.results.fields import Estimate
from labor_cli.results.intervals import differ, independent_batches, over_batches
from labor_cli.results.metrics import decimals, digits, ns_beside, table_of, vs_ns, whole_if_large
from labor_cli.results.phrases import Ranking, listed
from labor_cli.results.result import Kind, Measure
from labor_cli.results.table import Table, Value, significant
from labor_cli.status import Status
from labor_cli.tasks.classify import ROC_AUC
from labor_cli.tasks.link_scores import EVAL_NEGATIVES, FIELD_OF, LINK_METRICS, SCORED_LINKS
from labor_cli.tasks.regress import REGRESSION_METRICS
from labor_cli.training.config import METRICS, Config
from labor_cli.units import format_bytes

_NORMAL = 1.96
"""Standard errors in half a 95% interval."""
_ONE_RUN = (
    "Each is one run, so another seed may change the order. Ties allow only for the number of examples."
)


def _run_notes(record: TrainRecord, config: Config) -> Iterator[str]:
    if record.status not in (Status.FINISHED, Status.TARGET_REACHED):
        yield f"{record.name}: {record.cause or record.status}."
    if record.steps_timed_otherwise:
        yield (
            f"{record.name}: times and memory leave out {record.steps_timed_otherwise:,} resumed steps "
            "that ran on another machine, version or thread count."
        )
    if config.target_f1 and record.reached_target < record.repeats:
        target = f"{config.score_name} {config.target_f1}"
        yield f"{record.name} reached {target} in {record.reached_target} of {record.repeats} runs."


def _majority(record: TrainRecord) -> Iterator[str]:
    scores = {"validation": record.majority_val_score, "test": record.majority_test_score}
    if known := [f"{score:.3f} on {part}" for part, score in scores.items() if score is not None]:
        yield f"Always naming the largest class scores {' and '.join(known)}."


def _link_table(result: TrainResult) -> Iterator[Table]:
    if not (baselines := result.records[0].links.baselines):
        return
    fields, show = [f"test_{field}" for field in LINK_METRICS], decimals(3)
    rows: list[list[Value]] = [
        [record.name, *(show(getattr(record.links, field)) for field in fields)] for record in result.records
    ]
    rows += [[name, *(show(each[field]) for field in fields)] for name, each in baselines.items()]
    tested = min(SCORED_LINKS, result.dataset.test)
    note = (
        f"Each of {tested:,} test edges is ranked against {EVAL_NEGATIVES} corrupted ones. "
        "'common neighbours' ranks a pair by the neighbours that its ends share, and 'degrees' "
        "by how many they have."
    )
    note += " So few edges give only rough scores." if tested < 200 else ""
    columns = ["sampler", *(metric.title for metric in LINK_METRICS.values())]
    yield Table("link-scores", "Scores on the test edges", columns, rows, [note])


def _regression_table(result: TrainResult) -> Iterator[Table]:
    if not (constant := result.records[0].regression.constant):
        return
    part, title = (
        ("test", "test") if result.dataset.test and "test_mae" in constant else ("val", "validation")
    )
    fields = [f"{part}_{name}" for name in REGRESSION_METRICS]
    shows = dict(zip(fields, (score_cell, score_cell, decimals(3)), strict=True))
    rows: list[list[Value]] = [
        [record.name, *(show(getattr(record.regression, field)) for field, show in shows.items())]
        for record in result.records
    ]
    rows.append(["a constant", *(show(constant[field]) for field, show in shows.items())])
    note = (
        "MAE and RMSE are in the target's own units, and lower is better. The constant is the median of the "
        "training targets for MAE, and their mean for the others."
    )
    columns = ["sampler", *(metric.title for metric in REGRESSION_METRICS.values())]
    yield Table("regression-scores", f"Scores on the {title} vertices", columns, rows, [note])


def _tables(result: TrainResult) -> list[Table]:
    settings, name = result.settings, METRICS[result.records[0].metric].title
    title = f"{name[0].upper()}{name[1:]} at the best validation step"
    notes = [*_majority(result.records[0])]
    notes += [note for record in result.records for note in _run_notes(record, settings.config)]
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
        *_regression_table(result),
        table_of("cost", f"Cost per step on {settings.device}", result, cost_notes),
    ]


def _baselines(record: TrainRecord, part: str) -> dict[str, float]:
    """What is scored on that part without training."""
    if constant := record.regression.constant:
        score = constant.get(f"{part}_{record.metric}")
        return {} if score is None else {"predicting a constant": score}
    if not record.links.baselines:
        score = record.majority_test_score if part == "test" else record.majority_val_score
        return {} if score is None else {"always naming the largest class": score}
    field = f"{part}_{FIELD_OF[record.metric]}"
    found = {f"the baseline '{name}'": scores[field] for name, scores in record.links.baselines.items()}
    return found | ({"guessing": 0.5} if record.metric == ROC_AUC else {})


def _against_baselines(result: TrainResult, leader: TrainRecord, best: Estimate, part: str) -> Iterator[str]:
    """Besides the spread of its runs, a score is uncertain by the choice of the examples."""
    value = best.value or 0
    own = Estimate(value, math.hypot(best.ci or 0, _NORMAL * error_of(value, leader, result, part)))
    unbeaten = [
        f"{name} ({score_cell(score)})"
        for name, score in _baselines(result.records[0], part).items()
        if result.settings.config.scored_by.is_better(score, value) or not differ(own, Estimate(score, 0))
    ]
    if unbeaten:
        yield f"The model does not clearly beat {listed(unbeaten, 'or')}."


def _scores(result: TrainResult, sound: list[TrainRecord]) -> Iterator[str]:
    tested = sound[0].test_score.value is not None
    scores = {each.name: each.test_score if tested else each.val_score for each in sound}
    ranking = Ranking(scores, not result.settings.config.scored_by.higher_is_better, score_cell)
    if ranking.best.value is None:
        return
    score = f"{'test' if tested else 'validation'} {result.settings.config.score_name}"
    if len(sound) == 1:
        yield f"{sound[0].name} has a {score} of {score_cell(ranking.best.value)}."
    else:
        yield ranking.sentence("has", f"the best {score}", "", "--repeats")
    leader = next(each for each in sound if scores[each.name] is ranking.best)
    yield from _against_baselines(result, leader, ranking.best, "test" if tested else "val")


def _speed(result: TrainResult, sound: list[TrainRecord]) -> Iterator[str]:
    hits = [each for each in sound if each.seconds_to_target.value and each.reached_target == each.repeats]
    if len(hits) == 1:
        yield f"{hits[0].name} reached the target in {significant(hits[0].seconds_to_target.value)} s."
    elif hits:
        ranking = Ranking({each.name: each.seconds_to_target for each in hits}, True, significant)
        yield ranking.sentence("has", "the least time to the target", " s", "--repeats")
    elif len(timed := [each for each in sound if each.steps_per_second.value]) > 1:
        ranking = Ranking({each.name: each.steps_per_second for each in timed}, False, significant)
        yield ranking.sentence("makes", "the most steps per second", "", "more --steps")
        leader = next(each for each in timed if each.name in ranking.leaders)
        ns = ns_beside(leader, result)
        if ns and ns.name not in ranking.leaders and differ(leader.steps_per_second, ns.steps_per_second):
            ratio = vs_ns(lambda record: record.steps_per_second.value)(leader, result)
            yield f"{leader.name} makes {ratio:.2f} times as many as ns."


def _missed_target(result: TrainResult, sound: list[TrainRecord]) -> Iterator[str]:
    if (target := result.settings.config.target_f1) is None:
        return
    if never := [each.name for each in sound if not each.reached_target]:
        yield f"{listed(never)} did not reach the target of {target:g}."
    if some := [each.name for each in sound if 0 < each.reached_target < each.repeats]:
        yield f"{listed(some)} reached the target in only some runs."


def _finding(result: TrainResult) -> str:
    if not (sound := [record for record in result.records if not record.fault]):
        return "No sampler trained to the end."
    sentences = [*_scores(result, sound), *_missed_target(result, sound), *_speed(result, sound)]
    sentences += ignored_weights(sound, result.settings.config)
    return " ".join(sentences) or "The steps were timed, and not scored."


def _seconds(record: TrainRecord) -> Estimate:
    """Of a run, without evaluation. It is as uncertain, in proportion, as the steps per second."""
    if record.reached_target == record.repeats and record.seconds_to_target.ci is not None:
        return record.seconds_to_target
    if not (rate := record.steps_per_second).value:
        return Estimate()
    return Estimate(record.steps / rate.value, rate.ci and record.steps * rate.ci / rate.value**2)


def _measures(result: TrainResult) -> list[Measure]:
    settings, config = result.settings, result.settings.config
    is_untested = any(r.val_score.value is not None and r.test_score.value is None for r in result.records)
    part = "val" if is_untested or not result.dataset.test else "test"

    def score(record: TrainRecord) -> Estimate:
        return record.test_score if part == "test" else record.val_score

    def with_interval(record: TrainRecord) -> Estimate:
        """A single run is taken to be as uncertain as the choice of the examples makes it."""
        value, ci = score(record).value or 0, score(record).ci
        return Estimate(value, _NORMAL * error_of(value, record, result, part) if ci is None else ci)

    notes = [INTERVALS, *unit_notes(result.records)]
    of_runs = [note for record in result.records for note in _run_notes(record, config)]
    baselines = _baselines(result.records[0], part)
    baselines.pop("the baseline 'untrained model'", None)  # It differs from one setting to the next.
    of_scores = [
        f"{name[0].upper()}{name[1:]} scores {score_cell(value)}." for name, value in baselines.items()
    ]
    of_scores += [*of_runs, *ignored_weights(result.records, config)]
    of_scores.insert(
        0, f"The mean of {settings.repeats} runs. {INTERVALS}" if settings.repeats > 1 else _ONE_RUN
    )
    title = f"{'test' if part == 'test' else 'validation'} {config.score_name}"
    higher = config.scored_by.higher_is_better
    return [
        Measure("score", title, score, score_cell, higher, True, with_interval, of_scores),
        Measure(
            "vertices",
            "vertices per step",
            lambda r: r.vertices_per_step,
            whole_if_large,
            ranks_all=True,
            notes=notes,
        ),
        Measure(
            "edges", "edges per step", lambda r: r.edges_per_step, whole_if_large, ranks_all=True, notes=notes
        ),
        Measure(
            "seconds", "seconds of training", _seconds, digits(), ranks_all=True, notes=[*notes, *of_runs]
        ),
    ]


def _correct_old(result: TrainResult) -> None:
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
    training_curves,
    COLUMNS,
    ADDED_COLUMNS,
    correct_old=_correct_old,
    finding=_finding,
    measures=_measures,
    curves=score_curves,
)

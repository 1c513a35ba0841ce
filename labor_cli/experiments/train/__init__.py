"""End-to-end training with each sampler: the paper's curves, and the last columns of its Table 2."""

from collections.abc import Iterator
from functools import partial

from labor_cli.experiments.common import INTERVALS, sampler_notes, unit_notes
from labor_cli.experiments.train.curves import score_curves, training_curves
from labor_cli.experiments.train.record import (
    ADDED_COLUMNS,
    COLUMNS,
    TrainRecord,
    TrainResult,
    TrainSettings,
    examples_scored,
    score_cell,
)
from labor_cli.experiments.train.standing import Standing, baselines, strongest_baseline
from labor_cli.results.fields import Estimate
from labor_cli.results.intervals import differ
from labor_cli.results.metrics import ns_beside, table_of, vs_ns
from labor_cli.results.phrases import Ranking, among, listed
from labor_cli.results.result import Effort, Kind, Measure
from labor_cli.results.table import Measured, Table, Value, number, significant, whole_if_large
from labor_cli.status import Status
from labor_cli.tasks.metrics import PARTS, Metric, field_of
from labor_cli.training.config import METRICS, Config
from labor_cli.units import format_bytes

_ONE_RUN = "Each is one run, and another seed may change the order, so none is marked. See --repeats."


def _run_notes(record: TrainRecord, config: Config) -> Iterator[str]:
    if record.status not in (Status.FINISHED, Status.TARGET_REACHED):
        yield f"{record.name}: {record.cause or record.status}."
    if record.weights_ignored:
        yield f"{record.name}: the model did not apply its edge weights, so its means were biased."
    if record.steps_by_period:
        yield (
            f"{record.name}: {record.steps_by_period:,} resumed steps are from when a batch had just "
            "one time. Its counts and scores cannot be compared with others until you pass --restart."
        )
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


def _cell(score: Measured, metric: Metric) -> Value:
    has_units = metric.within[1] != 1
    return score_cell(score, metric.within) if has_units else number(score, 3, within=metric.within)


def _all_metrics(result: TrainResult) -> Iterator[Table]:
    if not result.records[0].scores:
        return
    task, part, rules = result.settings.task_class, Standing(result).part, result.records[0].baselines.shown
    rows: list[list[Value]] = [
        [record.name, *(_cell(record.score(part, metric), metric) for metric in task.metrics)]
        for record in result.records
    ]
    rows += [
        [name, *(_cell(scores.get(field_of(part, metric.name)), metric) for metric in task.metrics)]
        for name, scores in rules.items()
    ]
    title = f"Scores on the {PARTS[part]} {task.examples_are}"
    columns = ["sampler", *(metric.title for metric in task.metrics)]
    notes = task.notes_on_scores(examples_scored(result, part), rules)
    yield Table(f"{task.name}-scores", title, columns, rows, notes)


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
        *_all_metrics(result),
        table_of("cost", f"Cost per step on {settings.device}", result, cost_notes),
    ]


def _scores(standing: Standing, sound: list[TrainRecord]) -> Iterator[str]:
    if not (scored := [each for each in sound if standing.score(each).value is not None]):
        return
    learnt = list(filter(standing.has_learnt, scored))
    scores = {each.name: standing.score(each) for each in learnt or scored}
    ranking = Ranking(scores, not standing.metric.higher_is_better, score_cell)
    if len(learnt) > 1:
        yield ranking.sentence("has", f"the best {standing.title}", "", "--repeats")
    else:
        verb = "has" if len(scores) == 1 else "have"
        yield f"{listed(list(scores))} {verb} a {standing.title} of {ranking.span(list(scores))}."
    short_of: dict[str, list[str]] = {}
    for record in scored:
        if unbeaten := [f"{name} ({score_cell(score)})" for name, score in standing.unbeaten(record).items()]:
            short_of.setdefault(listed(unbeaten, "or"), []).append(record.name)
    for unbeaten_ones, names in short_of.items():
        model = "The model" if len(names) == len(scored) else f"With {listed(names)}, the model"
        yield f"{model} does not clearly beat {unbeaten_ones}."


def _speed(standing: Standing, every: list[TrainRecord]) -> Iterator[str]:
    """Only among the samplers whose quality holds."""
    result, is_scored = standing.result, any(standing.score(each).value is not None for each in every)
    sound = [each for each in every if (standing.holds(each, every) if is_scored else each.matches_ns)]
    opening = among(sound, every)
    if opening and is_scored:
        opening = "Of the samplers whose score holds, "
    hits = [each for each in sound if each.seconds_to_target.value and each.reached_target == each.repeats]
    if len(hits) == 1:
        yield f"{hits[0].name} reached the target in {significant(hits[0].seconds_to_target.value)} s."
    elif hits:
        ranking = Ranking({each.name: each.seconds_to_target for each in hits}, True, significant)
        yield opening + ranking.sentence("has", "the least time to the target", " s", "--repeats")
    elif len(timed := [each for each in sound if each.steps_per_second.value]) > 1:
        ranking = Ranking({each.name: each.steps_per_second for each in timed}, False, significant)
        yield opening + ranking.sentence("makes", "the most steps per second", "", "more --steps")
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
    standing = Standing(result)
    sentences = [*_scores(standing, sound), *_missed_target(result, sound), *_speed(standing, sound)]
    return " ".join(sentences) or "The steps were timed, and not scored."


def _seconds(record: TrainRecord) -> Estimate:
    """Of a run, without evaluation. It is as uncertain, in proportion, as the steps per second."""
    if record.reached_target == record.repeats and record.seconds_to_target.ci is not None:
        return record.seconds_to_target
    if not (rate := record.steps_per_second).value:
        return Estimate()
    return Estimate(record.steps / rate.value, rate.ci and record.steps * rate.ci / rate.value**2)


def _measures(result: TrainResult) -> list[Measure]:
    settings, standing = result.settings, Standing(result)
    notes, within = [INTERVALS, *unit_notes(result.records)], standing.metric.within
    of_runs = [note for record in result.records for note in _run_notes(record, settings.config)]
    untrained = baselines(result.records[0], standing.part)
    untrained.pop("the baseline 'untrained model'", None)  # It differs from one setting to the next.
    of_scores = [
        f"The mean of {settings.repeats} runs. {INTERVALS}" if settings.repeats > 1 else _ONE_RUN,
        *(f"{name[0].upper()}{name[1:]} scores {score_cell(value)}." for name, value in untrained.items()),
    ]
    score = Measure(
        "score",
        standing.title,
        standing.score,
        partial(score_cell, within=within),
        standing.metric.higher_is_better,
        ranks_all=True,
        notes=[*of_scores, *of_runs],
        may_lead=lambda record, rivals: standing.has_learnt(record),
        unranked="the model does not clearly beat what needs no training",
        within=within,
        baseline=strongest_baseline(result, standing.part),
    )
    unranked = "the score is not known to beat the baselines and to hold beside the best"
    cost = partial(Measure, ranks_all=True, notes=notes, may_lead=standing.holds, unranked=unranked)
    return [
        score,
        cost("vertices", "vertices per step", lambda r: r.vertices_per_step, whole_if_large),
        cost("edges", "edges per step", lambda r: r.edges_per_step, whole_if_large),
        cost("seconds", "seconds of training", _seconds, significant, notes=[*notes, *of_runs], is_time=True),
    ]


KIND = Kind(
    "train",
    TrainSettings,
    TrainRecord,
    _tables,
    training_curves,
    COLUMNS,
    ADDED_COLUMNS,
    finding=_finding,
    measures=_measures,
    curves=score_curves,
    effort=Effort("repeats", 3),
)

"""What a result of `labor train` shows, in words."""

import math
from collections.abc import Iterator

from labor_cli.experiments.train.record import TrainRecord, TrainResult, examples_scored
from labor_cli.results.fields import Estimate
from labor_cli.results.intervals import differ
from labor_cli.results.metrics import ns_beside, vs_ns
from labor_cli.results.phrases import Ranking, listed
from labor_cli.results.table import significant
from labor_cli.tasks.classify import ROC_AUC
from labor_cli.tasks.link_scores import FIELD_OF

_NORMAL = 1.96
"""Standard errors in half a 95% interval."""


def _baselines(record: TrainRecord, part: str) -> dict[str, float]:
    """What is scored on that part without training."""
    if not record.links.baselines:
        score = record.majority_test_score if part == "test" else record.majority_val_score
        return {} if score is None else {"always naming the largest class": score}
    field = f"{part}_{FIELD_OF[record.metric]}"
    found = {f"the baseline '{name}'": scores[field] for name, scores in record.links.baselines.items()}
    return found | ({"guessing": 0.5} if record.metric == ROC_AUC else {})


def _against_baselines(result: TrainResult, best: Estimate, part: str) -> Iterator[str]:
    """Besides the spread of its runs, a score is as uncertain as a share of the vertices or links scored."""
    scored, value = max(1, examples_scored(result, part)), best.value or 0
    own = Estimate(value, math.hypot(best.ci or 0, _NORMAL * math.sqrt(max(0, value * (1 - value)) / scored)))
    unbeaten = [
        f"{name} ({score:.3f})"
        for name, score in _baselines(result.records[0], part).items()
        if result.settings.config.scored_by.is_better(score, value) or not differ(own, Estimate(score, 0))
    ]
    if unbeaten:
        yield f"The model does not clearly beat {listed(unbeaten, 'or')}."


def _scores(result: TrainResult, sound: list[TrainRecord]) -> Iterator[str]:
    tested = sound[0].test_score.value is not None
    scores = {each.variant: each.test_score if tested else each.val_score for each in sound}
    ranking = Ranking(scores, not result.settings.config.scored_by.higher_is_better, "{:.3f}".format)
    if ranking.best.value is None:
        return
    score = f"{'test' if tested else 'validation'} {result.settings.config.score_name}"
    if len(sound) == 1:
        yield f"{sound[0].variant} has a {score} of {ranking.best.value:.3f}."
    else:
        yield ranking.sentence("has", f"the best {score}", "", "--repeats")
    yield from _against_baselines(result, ranking.best, "test" if tested else "val")


def _speed(result: TrainResult, sound: list[TrainRecord]) -> Iterator[str]:
    hits = [each for each in sound if each.seconds_to_target.value and each.reached_target == each.repeats]
    if len(hits) == 1:
        yield f"{hits[0].variant} reached the target in {significant(hits[0].seconds_to_target.value)} s."
    elif hits:
        ranking = Ranking({each.variant: each.seconds_to_target for each in hits}, True, significant)
        yield ranking.sentence("has", "the least time to the target", " s", "--repeats")
    elif len(timed := [each for each in sound if each.steps_per_second.value]) > 1:
        ranking = Ranking({each.variant: each.steps_per_second for each in timed}, False, significant)
        yield ranking.sentence("makes", "the most steps per second", "", "more --steps")
        leader = next(each for each in timed if each.variant in ranking.leaders)
        ns = ns_beside(leader, result)
        if ns and ns.variant not in ranking.leaders and differ(leader.steps_per_second, ns.steps_per_second):
            ratio = vs_ns(lambda record: record.steps_per_second.value)(leader, result)
            yield f"{leader.variant} makes {ratio:.2f} times as many as ns."


def _missed_target(result: TrainResult, sound: list[TrainRecord]) -> Iterator[str]:
    if (target := result.settings.config.target_f1) is None:
        return
    if never := [each.variant for each in sound if not each.reached_target]:
        yield f"{listed(never)} did not reach the target of {target:g}."
    if some := [each.variant for each in sound if 0 < each.reached_target < each.repeats]:
        yield f"{listed(some)} reached the target in only some runs."


def finding(result: TrainResult) -> str:
    if not (sound := [record for record in result.records if not record.fault]):
        return "No sampler trained to the end."
    sentences = [*_scores(result, sound), *_missed_target(result, sound), *_speed(result, sound)]
    return " ".join(sentences) or "The steps were timed, and not scored."

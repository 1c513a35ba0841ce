"""Whether a sampler's model beats what needs no training, and whether its score holds beside its rivals'."""

import math
from collections.abc import Sequence

from labor_cli.experiments.train.record import TrainRecord, TrainResult, error_of
from labor_cli.results.fields import Estimate
from labor_cli.results.gate import RESOLUTION
from labor_cli.results.intervals import differ
from labor_cli.results.style import Baseline
from labor_cli.status import Status
from labor_cli.tasks.classify import ROC_AUC
from labor_cli.tasks.metrics import PARTS, field_of

_NORMAL = 1.96
"""Standard errors in half a 95% interval."""
_IN_SENTENCES = {"a constant": "predicting a constant"}


def baselines(record: TrainRecord, part: str) -> dict[str, float]:
    """What is scored on that part, val or test, without training."""
    if (score := record.majority_test_score if part == "test" else record.majority_val_score) is not None:
        return {"always naming the largest class": score}
    field = field_of(part, record.metric)
    found = {
        _IN_SENTENCES.get(name, f"the baseline '{name}'"): scores[field]
        for name, scores in record.baselines.shown.items()
        if field in scores
    }
    return found | ({"guessing": 0.5} if found and record.metric == ROC_AUC else {})


def strongest_baseline(result: TrainResult, part: str) -> Baseline | None:
    every = (Baseline(*pair) for record in result.records for pair in baselines(record, part).items())
    sign = result.settings.config.scored_by.sign
    return max(every, key=lambda each: sign * each.score, default=None)


class Standing:
    """It goes by the test score, or by the validation score where there is no other."""

    def __init__(self, result: TrainResult) -> None:
        self.result, self.metric = result, result.settings.config.scored_by
        is_untested = any(
            each.val_score.value is not None and each.test_score.value is None for each in result.records
        )
        self.part = "val" if is_untested or not result.dataset.test else "test"
        self.title = f"{PARTS[self.part]} {result.settings.config.score_name}"

    def score(self, record: TrainRecord) -> Estimate:
        return record.test_score if self.part == "test" else record.val_score

    def _from_examples(self, record: TrainRecord) -> float:
        """Half the interval that the choice of the examples gives a score."""
        return _NORMAL * error_of(self.score(record).value or 0, self.metric, self.part, record, self.result)

    def unbeaten(self, record: TrainRecord) -> dict[str, float]:
        """The baselines that it does not clearly beat."""
        value, ci = self.score(record).value or 0, self.score(record).ci or 0
        doubt = math.hypot(ci, self._from_examples(record))
        own = Estimate(value, doubt) if doubt < math.inf else self.score(record)  # Then only runs can tell.
        return {
            name: score
            for name, score in baselines(record, self.part).items()
            if self.metric.is_better(score, value) or not differ(own, Estimate(score, 0))
        }

    def has_learnt(self, record: TrainRecord) -> bool:
        return not record.fault and self.score(record).value is not None and not self.unbeaten(record)

    def holds(self, record: TrainRecord, rivals: Sequence[TrainRecord]) -> bool:
        """Whether a lower cost is a gain, as it is known to cost no quality.

        It reached the target, or ties with the best score. Noise makes a tie too, so the runs must also rule
        out a loss of `RESOLUTION`, unless the sampler is built to match ns.
        """
        if not self.has_learnt(record) or record.status not in (Status.FINISHED, Status.TARGET_REACHED):
            return False
        if self.result.settings.config.target_f1 is not None:
            return record.reached_target == record.repeats
        best = max(
            filter(self.has_learnt, rivals), key=lambda each: self.metric.sign * (self.score(each).value or 0)
        )
        own, top = self.score(record), self.score(best)
        gap = abs((top.value or 0) - (own.value or 0))
        if own.ci is None or top.ci is None:
            return record.matches_ns and gap <= math.hypot(*map(self._from_examples, (record, best)))
        doubt = math.hypot(own.ci, top.ci)
        is_sure = record.matches_ns or gap + doubt <= RESOLUTION * abs(top.value or 0)
        return gap <= doubt and is_sure

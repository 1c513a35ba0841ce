"""What every task's metrics must keep to, and how a task's own baselines are stored and judged."""

from dataclasses import fields, replace

import pytest

from labor_cli.experiments.catalogue import read_result
from labor_cli.experiments.train.record import Baselines, TrainRecord
from labor_cli.experiments.train.standing import Standing
from labor_cli.results.fields import Estimate, from_json, to_json
from labor_cli.tasks import TASKS
from labor_cli.tasks.metrics import PARTS, field_of
from labor_cli.training.config import METRICS
from tests.graphs import FIXTURES


@pytest.mark.parametrize("task", TASKS)
def test_a_metric_takes_no_field_of_the_record_and_means_the_same_in_every_task(task):
    taken = {field.name for field in fields(TrainRecord)}
    for metric in TASKS[task].load().metrics:
        assert taken.isdisjoint(field_of(part, metric.name) for part in PARTS)
        assert metric._replace(score=None) == METRICS[metric.name]._replace(score=None)


def test_any_score_and_baseline_is_stored_and_read_back():
    record = replace(
        read_result(FIXTURES / "results-1" / "train.parquet").records[0],
        scores={"test_novel": Estimate(2, 0.5), "val_novel": Estimate()},
        baselines=Baselines.of({"own_rule": {"test_novel": 1}}),
    )
    stored = to_json(record)
    assert (stored["test_novel"], stored["test_novel_ci"], stored["val_novel"]) == (2, 0.5, None)
    assert stored["rules"] == {"own_rule": {"test_novel": 1}} and "hits_k" not in stored
    assert from_json(TrainRecord, stored) == record


@pytest.mark.parametrize(("ci", "is_beaten"), [(None, False), (2, False), (0.1, True)])
def test_with_no_standard_error_only_repeated_runs_beat_a_baseline(ci, is_beaten):
    result = read_result(FIXTURES / "results-1" / "train.parquet")
    result.settings = replace(result.settings, config=replace(result.settings.config, metric="mae"))
    rule = Baselines.of({"own_rule": {"test_mae": 2}})
    record = replace(result.records[0], metric="mae", test_score=Estimate(1, ci), baselines=rule)
    assert Standing(result).unbeaten(record) == ({} if is_beaten else {"the baseline 'own rule'": 2})

"""Numeric targets: reading them, their scores, and that lower is better."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from labor_cli import Dataset, InputError, load_dataset
from labor_cli.experiments.catalogue import read_result
from labor_cli.results.compare import compare
from labor_cli.tasks.regress import MAE, RMSE, Regression
from tests.graphs import FIXTURES, skewed

TRAIN = (
    "train --task regression --sampler ns --hidden 16 --fanout 3 --batch-size 50 --lr 0.08 --threads 1 "
    "--device cpu"
)


def labelled(values, **options):
    Path("g").mkdir(exist_ok=True)
    Path("g/edges.csv").write_text(
        "source,target\n" + "".join(f"{i},{i + 1}\n" for i in range(len(values) - 1))
    )
    Path("g/labels.csv").write_text("id;label\n" + "".join(f"{i};{each}\n" for i, each in enumerate(values)))
    return load_dataset("./g", **options)


def write_graph(scale=1.0, shift=0.0):
    """The target follows from a vertex's own features."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal((400, 3))
    y = shift + scale * (x[:, 0] + 0.2 * rng.standard_normal(400))
    np.savez(
        "g.npz", edge_index=rng.integers(400, size=(2, 2000)), x=x, y=np.where(np.arange(400) % 9, y, np.nan)
    )
    return "--dataset g.npz"


def test_a_lone_negative_target_must_be_declared():
    values = [-1, 0, 1, 2, 3] * 4
    assert (
        "--unlabelled none if it is a number, and --unlabelled -1" in Regression(labelled(values)).refusal()
    )
    assert Regression(labelled(values, unlabelled="none")).labels.tolist() == values
    without = Regression(labelled(values, unlabelled="-1"))
    assert without.refusal() is None and np.isnan(without.labels).sum() == 4


def test_amounts_keep_their_digits_and_their_gaps():
    prices = [f"{10**9 + i * i}.25" for i in range(30)]
    dataset = labelled(["", "NA", *prices])
    assert dataset.labels is None and np.isnan(dataset.targets[:2]).all()
    assert dataset.targets[2:].tolist() == list(map(float, prices))
    assert labelled([f"{i},5" for i in range(30)]).targets[3] == 3.5


def test_minus_one_among_amounts_is_doubted():
    values = [-1, *range(100, 400, 10)]
    assert "--unlabelled -1" in labelled(values).account.faults["labels"]
    assert labelled(values, unlabelled="none").targets[0] == -1
    assert np.isnan(labelled(values, unlabelled="-1").targets[0])


def test_codes_stay_classes_and_named_whole_numbers_are_both():
    assert labelled([*range(30), -999] * 3).targets is None
    both = labelled(range(100, 400, 10), labels_from="label")
    assert both.num_classes == 30 and both.targets[1] == 110
    stars = Regression(labelled([1, 2.5, 5, "NA"] * 5))
    np.testing.assert_array_equal(stars.labels[:4], [1, 2.5, 5, np.nan])


def test_refusals(labor):
    assert "names (a, b)" in Regression(labelled("ab" * 9)).refusal()
    assert "same target" in Regression(Dataset("g", skewed(), targets=np.ones(300))).refusal()
    with pytest.raises(InputError, match="not finite"):
        Dataset("g", skewed(), targets=np.full(300, np.inf))
    pytest.importorskip("torch")
    assert "Pass --task regression" in " ".join(
        labor("train --dataset", FIXTURES / "cases/regression", code=2).error.split()
    )
    assert "choose from mae" in " ".join(
        labor(TRAIN, write_graph(), "--metric accuracy", code=2).error.split()
    )
    assert "below 1" in labor(TRAIN, "--metric r2 --target 3", code=2).error


def test_the_scores_by_their_definitions():
    truth, predicted = np.array([1.0, 2, 6]), np.array([2.0, 2, 3])
    scores = [metric.score(truth, predicted) for metric in Regression.metrics]
    assert scores == pytest.approx([4 / 3, (10 / 3) ** 0.5, 1 - 10 / 14])


def test_the_standard_errors_match_the_spread_of_simulated_scores():
    rng = np.random.default_rng(0)
    truth = 3 * rng.standard_normal(400)
    runs = np.array(
        [[m.score(truth, truth + e) for m in Regression.metrics] for e in rng.standard_normal((500, 400))]
    )
    means = {metric.name: mean for metric, mean in zip(Regression.metrics, runs.mean(axis=0), strict=True)}
    assumed = [Regression.standard_error(name, means, 400) for name in means]
    assert assumed == pytest.approx(runs.std(axis=0), rel=0.12)


def test_the_constant_and_the_scale_come_from_the_training_vertices():
    targets = np.append(np.arange(100.0) ** 2, np.full(200, 1e6))
    task = Regression(Dataset("g", skewed(), range(100), range(100, 200), range(200, 300), targets=targets))
    constant, train = task.baselines(MAE)["constant"], targets[:100]
    assert (constant["test_mae"], constant["val_rmse"]) == (
        1e6 - np.median(train),
        pytest.approx(1e6 - train.mean()),
    )
    assert (task.centre, task.aimed_at(RMSE).scale) == (np.median(train), pytest.approx(train.std()))


@pytest.mark.parametrize("metric", [metric.name for metric in Regression.metrics])
def test_scores_are_in_the_targets_own_units(metric, labor):
    pytest.importorskip("torch")
    units = [(1, 0), (1e-4, 0), (1000, 10**9)]
    plain, *others = (
        labor(TRAIN, f"--json --steps 60 --metric {metric}", write_graph(*each)).records[0] for each in units
    )
    assert (
        plain["test_r2"] > 0.8 > 0.1 > plain["constant"]["test_r2"]
        and plain["test_score"] == plain[f"test_{metric}"]
    )
    for (scale, _), record in zip(units[1:], others, strict=True):
        for name in ("val_mae", "test_mae", "val_rmse", "test_rmse"):
            assert record[name] == pytest.approx(scale * plain[name], rel=0.02)
            assert record["constant"][name] == pytest.approx(scale * plain["constant"][name], rel=1e-6)


def test_lower_is_better_for_the_target_the_sentence_and_the_gate(labor):
    pytest.importorskip("torch")
    graph = write_graph(1000)
    (record,) = labor(TRAIN, graph, "--json --target 300 --eval-every 2 --out hit.parquet").records
    *before, last = pd.read_parquet("hit.parquet").val_score.dropna()
    assert record["reached_target"] and last <= 300 < min(before)
    assert "does not clearly beat" not in labor(TRAIN, graph, "--steps 60 --out good.parquet").out
    said = " ".join(labor(TRAIN, graph, "--steps 60 --lr 1e-9 --out bad.parquet").out.split())
    assert "does not clearly beat predicting a constant" in said
    good, bad = (read_result(Path(f"{name}.parquet")) for name in ("good", "bad"))
    bad.settings = good.settings
    failed = {check.quantity for check in compare(good, bad, 0.01, None) if check.regression}
    assert failed == {"val_score", "test_score", "test_rmse", "test_r2"}
    assert not any(check.regression for check in compare(bad, good, 0.01, None))
    labor("report good.parquet --out r.html")

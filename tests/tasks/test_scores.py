"""The metrics against scikit-learn and OGB, and in the commands."""

import shlex

import numpy as np
import pandas as pd
import pytest

from labor_cli import load_dataset
from labor_cli.tasks import classify as scores
from labor_cli.tasks.classify import Classification
from labor_cli.tasks.link_scores import link_loss
from tests.graphs import write_toy

SMALL = "--json --hidden 16 --device cpu --sampler labor-0 --threads 1"
TRAIN = f"train {SMALL} --fanout 5,5 --batch-size 100 --lr 0.01"


@pytest.mark.parametrize("labels", ["two classes", "five classes", "several per vertex"])
def test_against_scikit_learn(labels):
    peer, rng = pytest.importorskip("sklearn.metrics"), np.random.default_rng(0)
    width, several = 2 if labels == "two classes" else 5, labels == "several per vertex"
    truth = (rng.random((300, width)) < 0.2).astype(np.uint8) if several else rng.zipf(2, 300) % width
    marks = truth if several else np.eye(width)[truth]
    outputs = np.round(marks + rng.normal(-0.5, 1, marks.shape), 1)  # Rounded, so that there are ties.
    predicted = outputs > 0 if several else outputs.argmax(axis=1)
    assert [
        scores.micro_f1(truth, predicted),
        scores.macro_f1(truth, predicted),
        scores.accuracy(truth, predicted),
        scores.roc_auc(truth, outputs),
    ] == pytest.approx(
        [
            peer.f1_score(truth, predicted, average="micro"),
            peer.f1_score(truth, predicted, average="macro"),
            peer.accuracy_score(truth.ravel(), predicted.ravel()),
            peer.roc_auc_score(marks, outputs),
        ]
    )


def test_the_largest_class_is_that_of_the_training_vertices():
    train, truth = np.array([1, 1, 0]), np.array([0, 0, 0, 1])
    found = [scores.majority_score(metric, train, truth) for metric in scores.METRICS.values()]
    assert found == pytest.approx([0.25, 0.25, (0 + 0.4) / 2, 0.5])


@pytest.fixture(scope="module")
def rare(tmp_path_factory):
    """A quarter of the vertices have class 1."""
    pytest.importorskip("torch")
    path = write_toy(tmp_path_factory.mktemp("rare") / "rare.npz")
    arrays = dict(np.load(path))
    np.savez(path, **arrays | {"labels": arrays["labels"] == 0})
    return path


@pytest.mark.parametrize("metric", ["macro-f1", "roc-auc"])
def test_a_metric_picks_the_best_step_and_is_shown(metric, labor, rare):
    words = f"--metric {metric} --steps 20 --eval-every 4 --out t.parquet --dataset"
    (record,), rows = labor(TRAIN, words, rare).records, pd.read_parquet("t.parquet")
    assert record["val_score"] == rows.val_score.max() != record["val_f1"]
    assert record["best_step"] == [rows.step[rows.val_score.idxmax()]]
    assert record["test_score"] > record["majority_test_score"] + 0.2
    shown = " ".join(
        labor("report t.parquet --out page.html").out.split() + labor("report t.parquet").out.split()
    )
    assert f"test {scores.METRICS[metric].title}" in shown and "largest class scores 0." in shown


def test_the_gate_judges_the_metric(labor, rare):
    words = f"{TRAIN} --steps 20 --repeats 2 --dataset"
    labor(words, rare, "--metric roc-auc --out auc.parquet")
    labor(words, rare, "--out f1.parquet")
    judged = {each["quantity"] for each in labor("compare --json auc.parquet auc.parquet").records}
    assert {"val_score", "test_score"} <= judged
    assert "metric" in labor("compare auc.parquet f1.parquet", code=2).error


def test_tuning_aims_at_the_metric(labor, rare):
    pytest.importorskip("optuna")
    words = "--metric roc-auc --target 0.6 --layers 2 --eval-every 3 --trials 2 --timeout 3 --dataset"
    (record,) = labor("tune", SMALL, words, rare).records
    (run,) = labor(*shlex.split(record["command"])[1:], "--json --timeout 99").records
    assert (run["metric"], run["status"], run["steps"]) == (
        "roc-auc",
        "target reached",
        record["best"]["steps"],
    )


def test_what_stands_in_for_features_can_be_learnt_from_and_never_changes(labor, toy_path):
    pytest.importorskip("torch")
    (record,) = labor(TRAIN, "--hidden 64 --steps 150 --features-from none --dataset", toy_path).records
    assert record["test_score"] > record["majority_test_score"] + 0.3
    first, second = (
        Classification(load_dataset(toy_path, features_from="none")).trainable().dataset.features
        for _ in range(2)
    )
    np.testing.assert_array_equal(first, second)


def test_the_losses_of_a_brief_validation_are_those_of_scikit_learn(toy):
    task = Classification(toy)
    metrics, rng = pytest.importorskip("sklearn.metrics"), np.random.default_rng(0)
    classes, shares = rng.integers(3, size=50), rng.dirichlet([1, 1, 1], 50)
    assert scores.cross_entropy(classes, np.log(shares)) == pytest.approx(metrics.log_loss(classes, shares))
    usual = np.tile(np.bincount(classes) / 50, (50, 1))
    assert task.chance_loss(classes) == pytest.approx(metrics.log_loss(classes, usual))
    labels, logits = (rng.random((50, 3)) < [0.1, 0.5, 0.8]).astype(np.uint8), np.log(shares / (1 - shares))
    assert scores.cross_entropy(labels, logits) == pytest.approx(
        metrics.log_loss(labels.ravel(), shares.ravel())
    )
    usual = np.tile(labels.mean(axis=0), 50)
    assert task.chance_loss(labels) == pytest.approx(metrics.log_loss(labels.ravel(), usual))
    is_link, weights = np.tile([1, 0, 0], 50), np.tile([2, 1, 1], 50)
    assert link_loss(logits) == pytest.approx(
        metrics.log_loss(is_link, shares.ravel(), sample_weight=weights)
    )

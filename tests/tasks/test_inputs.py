"""A model's inputs: their scale, and that nothing later than a batch has a part in them."""

import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from labor_cli import Dataset, Graph, load_dataset
from labor_cli.data.fetch import registry
from labor_cli.tasks.classify import Classification
from labor_cli.tasks.link import LinkPrediction
from tests.graphs import FIXTURES

RAW_INCOME = FIXTURES / "cases" / "raw-income"
TRAIN = "train --json --sampler labor-0 --threads 1 --device cpu"
TIMED = {"vertex_types": "user,movie", "time_column": "t", "split_times": "700,850", "undirected": True}


def test_a_raw_income_is_standardised_unless_that_is_turned_off(labor):
    pytest.importorskip("torch")
    words = TRAIN, "--hidden 32 --steps 100 --lr 0.01 --dataset", RAW_INCOME
    scaled = labor(*words, "--checkpoint saved --out scaled.parquet")
    raw = labor(*words, "--no-standardise --out raw.parquet")
    assert scaled.records[0]["test_f1"] > 0.83 and raw.records[0]["test_f1"] < 0.5
    assert "--no-standardise" in scaled.err and "standardised" not in raw.err
    assert "standardised features" in " ".join(labor("report scaled.parquet").out.split())
    assert "standardised" not in labor("report raw.parquet").out
    assert "standardise was" in labor("compare raw.parquet scaled.parquet", code=2).error
    assert "standardise was" in labor(*words, "--no-standardise --checkpoint saved --resume", code=2).error
    asked = labor(*words, "--standardise --checkpoint saved --resume")
    assert asked.records[0]["test_f1"] == scaled.records[0]["test_f1"]
    assert "only one of" in labor(*words, "--standardise --no-standardise", code=2).error


def test_a_study_is_kept_apart_by_the_scale_and_its_command_keeps_the_flag(labor):
    pytest.importorskip("optuna")
    words = "tune --json --trials 1 --target 0.05 --layers 1 --hidden 8 --sampler ns --threads 1 --dataset"
    scaled, raw = (labor(words, RAW_INCOME, flag).records[0] for flag in ("", "--no-standardise"))
    assert scaled["study"] != raw["study"] and "--no-standardise" in shlex.split(raw["command"])


def with_scales(*scales):
    rng = np.random.default_rng(0)
    features = rng.standard_normal((200, len(scales))) * scales
    graph, labels = Graph.from_edges(*rng.integers(200, size=(2, 900)), 200), np.arange(200) % 2
    return Dataset("g", graph, np.arange(100), np.arange(100, 200), features=features, labels=labels)


@pytest.mark.parametrize(
    ("scales", "is_odd"),
    [
        *((each, False) for each in [(1, 1), (50, 1), (5, 1e-3), (0, 0), (1e-3,)]),
        *((each, True) for each in [(200, 200), (20, 0.1), (1e-5, 1e-6)]),
    ],
)
def test_which_scales_are_standardised(scales, is_odd):
    given = with_scales(*scales)
    task, own = Classification(given).trainable(), given.features[:100]
    expected = (given.features - own.mean(axis=0)) / own.std(axis=0) if is_odd else given.features
    assert task.is_standardised == is_odd
    np.testing.assert_allclose(task.dataset.features, expected, atol=1e-5)


def test_a_column_that_is_constant_in_training_is_not_blown_up():
    given = with_scales(500, 1)
    given.features[:, 1] = np.where(np.arange(200) < 100, 0.1, 1.1)
    assert Classification(given).trainable().dataset.features[100:, 1] == pytest.approx(1)


def test_the_papers_features_stay_as_they_are():
    flickr = registry.built_in()["flickr"]
    for width, is_own in ((flickr.features, True), (3, False)):
        dataset = replace(with_scales(*[500] * width), graph_hash=flickr.graph_hash)
        assert Classification(dataset).trainable().is_standardised != is_own
        assert Classification(dataset).trainable(standardise=True).is_standardised


def ratings(folder, newcomers=None):
    """The `newcomers` are users or movies of the test period. Their ids lie between the others'."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(
        rng.integers([120, 60, 1000], size=(1500, 3)) * [2, 2, 1], columns=["user", "movie", "t"]
    )
    movies = pd.DataFrame({"movie_id": np.arange(60) * 2, "budget": rng.uniform(1e5, 1e6, 60)})
    if newcomers:
        rows = pd.concat([rows, rows[:40].assign(**{newcomers: np.arange(40) * 2 + 1, "t": 990})])
    if newcomers == "movie":
        movies = pd.concat([movies, pd.DataFrame({"movie_id": np.arange(40) * 2 + 1, "budget": 1e9})])
    Path(folder).mkdir()
    rows.to_csv(f"{folder}/edges.csv", index=False)
    movies.to_csv(f"{folder}/movie_features.csv", index=False)
    return Path(folder)


def validation_inputs(path):
    task = LinkPrediction.of(load_dataset(path, **TIMED)).trainable()
    given, val = task.typed_inputs, task.held_out[0]
    kinds = given.types.type_of(val.vertices)
    found = [given.structure[val.vertices], val.times, val.ends]
    for kind, table in enumerate(given.features):
        found.append(table[val.vertices[kinds == kind] - given.types.first_vertex[kind]])
    assert task.is_standardised and np.abs(found[-1]).max() < 3
    return found


@pytest.mark.parametrize("newcomers", ["user", "movie"])
def test_vertices_of_the_test_period_change_no_input_of_validation(newcomers):
    paths = ratings("base"), ratings("more", newcomers)
    for one, other in zip(*(validation_inputs(path) for path in paths), strict=True):
        np.testing.assert_array_equal(one, other)


def test_vertices_of_the_test_period_change_no_score_of_validation(labor):
    """`full` draws nothing, whereas a sampler's draws go by the vertices' numbers."""
    pytest.importorskip("torch")
    words = (
        "train --json --task link --sampler full --fanout 3,3 --hidden 8 --steps 10 --threads 1 --device cpu "
        "--vertex-types user,movie --time-column t --split-times 700,850 --undirected --dataset"
    )
    base, *others = (labor(words, ratings(str(each), each)).records[0] for each in (None, "user", "movie"))
    for other in others:
        assert other["val_auc"] == pytest.approx(base["val_auc"], abs=1e-5)
        assert other["test_auc"] != pytest.approx(base["test_auc"], abs=1e-4)

"""A feature that gives the target away stops training, unless the user names it. Strong features do not."""

import json
import re
import shlex
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from labor_cli import load_dataset
from labor_cli.data.build.leaks import giving_away
from labor_cli.tasks.classify import Classification
from labor_cli.tasks.regress import Regression
from tests.graphs import FIXTURES, real

N = 600
rng = np.random.default_rng(0)
NOISE, CLASSES, PRICE = rng.standard_normal((N, 3)), rng.integers(3, size=N), rng.lognormal(4, 1, N).round(2)
MANY, RARE, COUNTS = (
    rng.integers(25, size=N),
    (np.arange(N) % 50 == 7).astype(int),
    rng.geometric(0.15, N) * 1.0,
)
SPENT, SEVERAL = PRICE * (rng.random(N) < 0.1), rng.random((N, 6)) < 0.3
RING = np.array([np.arange(N), np.roll(np.arange(N), 1)])


def off(values, rows=9, by=None):
    """With some rows taken from elsewhere."""
    changed = np.array(values, float)
    changed[:rows] = changed[-rows:] if by is None else by
    return changed


def flipped(flags, share):
    return flags ^ (np.random.default_rng(1).random(np.shape(flags)) < share)


COPIES = {
    "other codes": (CLASSES, np.array([7, 2, 40])[CLASSES]),
    "codes, a few rows off": (CLASSES, off(CLASSES)),
    "codes, a few rows missing": (CLASSES, off(CLASSES, by=-9999)),
    "codes with a little noise": (CLASSES, CLASSES + 0.01 * NOISE[:, 1]),
    "one class": (CLASSES, CLASSES == 1),
    "one-hot, a few rows off": (MANY, off(np.eye(25)[MANY])),
    "a finer category": (CLASSES, off(CLASSES * 20 + MANY % 20, 3)),
    "a coarser category": (MANY, MANY // 5),
    "a rare class": (RARE, RARE),
    "one of several labels": (SEVERAL, off(SEVERAL[:, 4], 4)),
    "other units": (PRICE, 32 - 1.8 * PRICE),
    "the logarithm": (PRICE, np.log(PRICE)),
    "rounded": (PRICE, PRICE.round(-1)),
    "amounts, a few rows off": (PRICE, off(PRICE, by=1e7)),
    "amounts with a little noise": (PRICE, PRICE * (1 + 0.005 * NOISE[:, 1])),
    "one-hot bands": (PRICE, np.eye(8)[PRICE.argsort().argsort() * 8 // N]),
    "counts, a few rows off": (COUNTS, off(COUNTS)),
    "one-hot amounts": (MANY * 10.0, np.eye(25)[MANY]),
    "amounts under other codes": (MANY * 10.0, off(MANY * 7 % 25, 3)),
    "amounts that are mostly 0": (SPENT, off(100 * SPENT, 2, by=5)),
}
HONEST = {
    "a measurement": (CLASSES, CLASSES + 0.2 * NOISE[:, 1]),
    "a measurement that decides": ((NOISE[:, 1] > 0).astype(int), NOISE[:, 1]),
    "a flag that is right 19 times in 20": (CLASSES % 2, flipped(CLASSES % 2 == 1, 0.05)),
    "one-hot guesses": (CLASSES, flipped(np.eye(3, dtype=bool)[CLASSES], 0.06)),
    "a rare flag beside a rare class": (RARE, np.arange(N) % 25 == 7),
    "the mark of one small class": (MANY, MANY == 3),
    "a serial number": (CLASSES, np.arange(N)),
    "a constant": (PRICE, np.ones(N)),
    "an estimate with an R² of 0.99": (NOISE[:, 1], NOISE[:, 1] + 0.1 * NOISE[:, 2]),
    "an estimate of counts": (COUNTS, COUNTS + NOISE[:, 1].round()),
    "two groups far apart": (10.0 * (CLASSES == 0) + NOISE[:, 1], CLASSES == 0),
    "a factor of the amount": ((CLASSES * 97 + 100.0) * (MANY % 6 + 1) ** 0.25, MANY % 6),
    "rare words": (CLASSES, rng.random((N, 3000)) < 0.01),
}


@pytest.mark.parametrize("case", COPIES)
def test_a_copy_is_found(case):
    truth, copy = COPIES[case]
    found = giving_away(np.column_stack([NOISE[:, 0], copy]).astype(np.float32), truth)
    assert 0 not in found and len(found) >= 0.75 * (copy.size // N)


@pytest.mark.parametrize("case", HONEST)
def test_a_strong_feature_is_no_copy(case):
    truth, feature = HONEST[case]
    assert giving_away(np.column_stack([NOISE[:, 0], feature]).astype(np.float32), truth) == []


def test_the_order_of_rows_and_the_unlabelled_play_no_part():
    labels = np.where(np.arange(N) % 4, -1, np.sort(CLASSES))
    assert giving_away(np.column_stack([np.arange(N), np.sort(CLASSES)]), labels) == [1]


def beside_edges(**columns):
    Path("g").mkdir()
    edges = {"source": RING[0], "target": RING[1], "time": np.arange(N)}
    pd.DataFrame(edges).to_csv("g/edges.csv", index=False)
    if columns:
        pd.DataFrame({"id": range(N), "f": NOISE[:, 0], **columns}).to_csv("g/nodes.csv", index=False)
    return "./g"


def advised(dataset):
    """The value of --features-from that keeps every column."""
    return shlex.split(re.search(r"pass --features-from (.*)\.$", dataset.account.faults["labels"])[1])[0]


@pytest.mark.parametrize("time_column", ["none", "time"])
@pytest.mark.parametrize(
    ("task", "columns", "titles"),
    [
        (
            Classification,
            {"is_a": 1 * (CLASSES == 0), "is_b": 1 * (CLASSES == 1), "label": CLASSES},
            "'is_a', 'is_b'",
        ),
        (Regression, {"price_cents": (100 * PRICE).round(), "target": PRICE}, "'price_cents'"),
    ],
)
def test_only_naming_the_column_lets_it_be_trained_on(task, columns, titles, time_column):
    path, options = beside_edges(**columns), {"time_column": time_column}
    for whole_file in ("", "nodes.csv"):
        stopped = load_dataset(path, features_from=whole_file, **options)
        assert f"{titles} of g/nodes.csv give" in task(stopped).refusal()
    for said, width in {advised(stopped): len(columns), "f": 1}.items():
        dataset = load_dataset(path, features_from=said, **options)
        assert "labels" not in dataset.account.faults
        assert ("so kept" in str(dataset.account.remarks)) == (width > 1)
        assert (dataset.features if time_column == "none" else dataset.features_of("vertex")).shape == (
            N,
            width,
        )


def test_what_needs_no_labels_runs(labor):
    path = beside_edges(copy=off(CLASSES), label=CLASSES) + " --time-column none"
    assert labor("inspect --json", path).records["classes"] == 3
    labor("stats --batches 2 --sampler ns --dataset", path)
    pytest.importorskip("torch")
    assert "'copy'" in labor("train --dataset", path, code=2).error
    labor("train --task link --steps 1 --hidden 8 --batch-size 16 --sampler ns --threads 1 --dataset", path)


@pytest.mark.parametrize("form", ["npy", "npy with ids", "npz", "json"])
def test_the_columns_of_an_array_are_named_by_number(form):
    path, table = beside_edges(), np.column_stack([NOISE[:, 0], PRICE * 3]).astype(np.float32)
    np.save("g/labels.npy", PRICE)
    if form == "json":
        Path("g/features.json").write_text(json.dumps(dict(enumerate(table.tolist()))))
    elif form == "npz":
        np.savez(path := "g.npz", edge_index=RING, x=table, y=PRICE)
    else:
        np.save("g/features.npy", table if form == "npy" else np.column_stack([range(N), table])[::-1])
    options = {} if form == "npz" else {"time_column": "none"}
    every = advised(load_dataset(path, **options))
    assert "labels" in load_dataset(path, features_from=every.rpartition(":")[0], **options).account.faults
    for said, width in {every: 2, every.rstrip("-"): 1}.items():
        dataset = load_dataset(path, features_from=said, **options)
        assert not dataset.account.faults and np.array_equal(dataset.features, table[:, :width])


@pytest.mark.parametrize("case", ["linqs", "geom-gcn", "triplet-features"])
def test_the_advice_keeps_features_of_any_form(case):
    stopped = load_dataset(FIXTURES / "cases" / case)
    kept = load_dataset(FIXTURES / "cases" / case, features_from=advised(stopped))
    assert not kept.account.faults and np.array_equal(kept.features, stopped.features)
    assert np.array_equal(kept.labels, stopped.labels)


@pytest.mark.parametrize("truth", [CLASSES, PRICE])
def test_a_graph_in_memory(truth):
    graph = nx.cycle_graph(N)
    table = np.column_stack([NOISE[:, 0], off(truth), NOISE[:, 1]])
    for key, values in {"x": table, "y": truth, "copy": off(truth), "f": NOISE[:, 0]}.items():
        nx.set_node_attributes(graph, dict(enumerate(values.tolist())), key)
    for said in ("", "x", "x,f"):
        assert "feature 2 of" in load_dataset(graph, features_from=said).account.faults["labels"]
    for said, width in {advised(load_dataset(graph)): 3, "x:1,3": 2, "f,copy": 2}.items():
        dataset = load_dataset(graph, features_from=said)
        assert (dataset.account.faults, dataset.features.shape) == ({}, (N, width))


@pytest.mark.parametrize("name", ["cora", "tolokers", "ppi-graphsaint/ppi.zip"])
def test_real_features_are_no_copies(name):
    dataset = load_dataset(real(name))
    assert dataset.features is not None and dataset.account.faults == {}


def test_rare_words_are_no_copies_of_a_pages_traffic():
    dataset = load_dataset(real("chameleon/chameleon_edges.csv"), features_from="chameleon.json")
    assert dataset.features.shape == (2277, 3132) and Regression(dataset).refusal() is None


def test_a_column_of_a_database_that_is_the_target_in_nearly_all_rows():
    path = FIXTURES / "cases/relbench-near-copy/db"
    assert (
        "'near' of buys gives the target away"
        in Regression(load_dataset(path, labels_from="buys:place")).refusal()
    )
    kept = load_dataset(path, labels_from="buys:place", features_from="buys:near")
    assert Regression(kept).refusal() is None and kept.features_of("buys").shape == (2000, 1)

"""Files that released versions wrote must keep opening. The fixtures are never written again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from labor_cli import load_dataset
from labor_cli.experiments.catalogue import read_result
from labor_cli.results.fields import to_json
from tests import shop
from tests.graphs import FIXTURES

TRAIN = "--dataset sample --hidden 8 --fanout 3,3 --batch-size 8 --sampler labor-0 --device cpu"
TUNE = "--dataset sample --hidden 8 --layers 2 --target-f1 0.1 --timeout 5 --sampler labor-0 --device cpu"
SECOND = FIXTURES / "release-0.2.0"
"""What version 0.2.0 added within the same formats: a load's account, links, other metrics, and advice."""
RESULTS = sorted(
    [
        *(FIXTURES / "results-1").iterdir(),
        *(SECOND / "results").iterdir(),
        *(FIXTURES / "timed-0.3.0").iterdir(),
    ]
)


@pytest.fixture
def store_as_sample(empty_store, monkeypatch):
    """Puts a stored dataset into the store, under the name `sample`."""
    Path("mine.toml").write_text("[sample]")
    monkeypatch.setenv("LABOR_DATASETS", "mine.toml")
    return lambda folder: shutil.copytree(folder, empty_store / "datasets" / "sample")


@pytest.fixture
def sample(store_as_sample):
    store_as_sample(FIXTURES / "store-1")


@pytest.fixture
def second_sample(store_as_sample):
    store_as_sample(SECOND / "store")


def draw_as_released(monkeypatch):
    """The second sample has repeated edges, and that release gave all copies of one the same variate."""
    monkeypatch.setattr("labor_cli.sampling.native.repeats._numbered", lambda graph: None)


@pytest.mark.parametrize("path", RESULTS, ids=lambda path: str(path.relative_to(FIXTURES)))
def test_results(path, labor):
    result, rows = read_result(path), pd.read_parquet(path)
    assert result.kind.name == path.stem.removeprefix("link-")
    assert {record.sampler for record in result.records} >= {"ns", "labor-0"}
    assert result.kind.finding(result) in " ".join(labor("report", path).out.split())
    for name in rows.columns:
        assert len(result.column(name)) == len(rows) > 0
    np.testing.assert_array_equal(result.column("batch_size"), rows.batch_size)
    stored = json.loads(pq.read_schema(path).metadata[b"labor"])
    assert (to_json(result.dataset), to_json(result.settings)) == (stored["dataset"], stored["settings"])
    for read, written in zip(to_json(result.records), stored["records"], strict=True):
        assert {name: read[name] for name in written} == written


def test_a_stored_dataset(sample):
    d, meta = load_dataset("sample"), json.loads((FIXTURES / "store-1" / "meta.json").read_text())
    assert (d.graph.num_edges, d.graph_hash, d.features.shape) == (meta["edges"], meta["graph_hash"], (40, 3))
    assert (len(d.graph.weights), d.source_ids[:2].tolist()) == (meta["edges"], ["v0", "v1"])
    assert [len(part) for part in (d.labels, d.train, d.val, d.test)] == [40, 20, 10, 10]


@pytest.mark.parametrize("version", [1, 2])
def test_a_checkpoint(version, sample, labor):
    pytest.importorskip("torch")
    shutil.copytree(FIXTURES / f"checkpoint-{version}", "saved")
    resumed = labor(
        "train --json --steps 8 --threads 1 --checkpoint saved --resume --out resumed.parquet", TRAIN
    )
    assert "Resuming labor-0 after step 4" in resumed.err
    assert resumed.records[0]["steps_timed_otherwise"] == 4
    labor("train --steps 8 --out whole.parquet", TRAIN)
    np.testing.assert_allclose(
        *(pd.read_parquet(f"{name}.parquet").loss for name in ("resumed", "whole")), rtol=1e-4
    )


def test_a_study(sample, labor):
    pytest.importorskip("optuna")
    shutil.copy(FIXTURES / "study-1.db", "study.db")
    outcome = labor("tune --json --trials 3 --storage study.db", TUNE)
    assert "already has 2 of its 3 trials" in outcome.err
    assert outcome.records[0]["trials"] == 3


def test_a_stored_dataset_with_its_account(second_sample, labor):
    found, meta = labor("inspect --json sample").records, json.loads((SECOND / "store/meta.json").read_text())
    for name in ("graph_hash", "data_hash", "vertices", "edges"):
        assert found[name] == meta[name]
    for name in ("read_as", "used", "unused", "warnings"):
        assert found[name] == meta["account"][name] != []
    assert [each["name"] for each in found["class_sizes"]] == ["blue", "green", "red"]
    assert load_dataset("sample").source_ids.tolist() == [f"v{i}" for i in range(120)]


def test_a_checkpoint_for_links(second_sample, labor, monkeypatch):
    pytest.importorskip("torch")
    shutil.copytree(SECOND / "link-checkpoint", "saved")
    words = "train --task link --steps 8 --checkpoint saved --resume --out resumed.parquet"
    assert "the draw of repeated edges is now" in labor(words, TRAIN, code=2).error
    draw_as_released(monkeypatch)
    resumed = labor(words, TRAIN)
    assert "Resuming labor-0 after step 4" in resumed.err
    labor("train --task link --steps 8 --out whole.parquet", TRAIN)
    np.testing.assert_allclose(
        *(pd.read_parquet(f"{name}.parquet").loss for name in ("resumed", "whole")), rtol=1e-4
    )


def test_a_stored_dataset_with_types_and_times(store_as_sample, labor):
    """It was made from `tests.shop.tables(customers=12, products=60, orders=200)`."""
    store_as_sample(FIXTURES / "store-3")
    found, meta = (
        labor("inspect --json sample").records,
        json.loads((FIXTURES / "store-3/meta.json").read_text()),
    )
    assert (found["graph_hash"], found["data_hash"]) == (meta["graph_hash"], meta["data_hash"])
    assert (found["vertices"], found["edges"]) == (12 + 60 + 200, 4 * 200)
    d, orders = load_dataset("sample"), shop.tables(customers=12, products=60, orders=200)["orders"]
    assert (len(d.train), len(d.test)) == (
        (orders.placed < shop.VAL).sum(),
        (orders.placed >= shop.TEST).sum(),
    )
    np.testing.assert_allclose(d.targets[d.train], orders.total[orders.placed < shop.VAL], rtol=1e-6)


def test_a_checkpoint_whose_batches_each_had_one_time(store_as_sample, labor):
    torch = pytest.importorskip("torch")
    store_as_sample(FIXTURES / "store-3")
    shutil.copytree(FIXTURES / "checkpoint-3", "saved")
    words = "train --task regression --steps 8 --threads 1"
    resumed = labor(words, "--checkpoint saved --resume --out resumed.parquet", TRAIN)
    assert "Resuming labor-0 after step 4" in resumed.err
    assert "cannot be compared" in " ".join(resumed.out.split())
    assert read_result(Path("resumed.parquet")).records[0].steps_by_period == 4
    old, new = (
        torch.load(Path(each, "labor-0.0.pt"))["state"] for each in (FIXTURES / "checkpoint-3", "saved")
    )
    rows = pd.read_parquet("resumed.parquet")
    assert rows.loss[:4].tolist() == [row["loss"] for row in old["run"]["rows"]]
    assert rows.copies.notna().tolist() == [False] * 4 + [True] * 4
    for name, weights in old["learner"]["model"].items():  # Four steps of Adam move each by 0.004 at most.
        kept = weights[:, :-2] if name.startswith("input_layers") and weights.ndim == 2 else weights
        assert (new["best"][name][tuple(map(slice, kept.shape))] - kept).abs().max() < 0.005


@pytest.mark.parametrize("kind", ["stats", "train"])
def test_a_timed_result_opens_and_is_not_compared_with_todays(kind, store_as_sample, labor):
    pytest.importorskip("torch")
    store_as_sample(FIXTURES / "store-3")
    old = FIXTURES / "timed-0.3.0" / f"{kind}.parquet"
    labor("compare", old, old)
    words = TRAIN + " --task regression --steps 8" if kind == "train" else TRAIN.replace("--hidden 8", "")
    labor(kind, words, "--out new.parquet")
    assert "sees" in labor("compare", old, "new.parquet", code=2).error

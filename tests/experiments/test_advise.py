"""`labor advise` with real samplers and models. No assertion depends on how fast they ran."""

import importlib.util
import json
import re
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from labor_cli.experiments.advise.record import BatchCosts
from labor_cli.experiments.advise.state import Candidate, drop_beaten
from labor_cli.experiments.catalogue import read_result
from labor_cli.experiments.job import choose
from tests.processes import LABOR, finish, start

SMALL = "--fanout 3,3 --hidden 16 --threads 1"


@pytest.fixture
def no_torch(monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name, *a: None if name == "torch" else find(name, *a)
    )


def test_without_torch_it_advises_from_counts_and_says_so(labor, toy_path, no_torch):
    done = labor("advise --json --time 9999 --vertices 600 --out r.parquet", SMALL, "--dataset", toy_path)
    assert "counts and errors alone" in done.err and "torch is not installed" in done.err
    assert f"and not on times. Use {done.records[0]['sampler']} with a batch size of" in done.err
    assert len(done.records) == 6 and done.records[0]["sampler"] != "ns"
    for record in done.records:
        assert (record["fanout"], record["stage"], record["speedup"]) == ([3, 3], "counts", None)
        words = f"stats --json --fanout 3,3 --sampler {record['sampler']} --batch-size {record['batch_size']}"
        assert labor(words, "--dataset", toy_path).records[0]["vertices"][-1] == pytest.approx(600, rel=0.04)
    assert done.by_sampler["ns"]["error"] == pytest.approx(1, abs=0.1)
    shown = labor("report r.parquet").out
    assert done.records[0]["command"] in shown and "counts and errors alone" in " ".join(shown.split())
    assert "differs from run to run" in labor("compare r.parquet r.parquet", code=2).error


def test_a_graph_without_labels_is_advised_from_counts(labor):
    np.savetxt("edges.txt", np.random.default_rng(0).integers(300, size=(3000, 2)), fmt="%d")
    said = " ".join(labor("advise --dataset edges.txt --batch-size 20", SMALL).out.split())
    assert "counts and errors alone" in said and "--task link" in said and "train_mask" not in said
    assert "reads" in labor(re.search(r" labor (stats .* --batch-size 20) ", said)[1]).out


def test_batches_are_sized_on_the_split_that_training_will_make(labor, no_torch):
    rng = np.random.default_rng(0)
    np.savez("g.npz", edge_index=rng.integers(100, size=(2, 900)), y=rng.integers(3, size=100))
    assert {each["batch_size"] for each in labor("advise --json --dataset g.npz", SMALL).records} == {60}


def test_no_candidate_is_over_the_limit(labor, toy_path, no_torch):
    done = labor(
        "advise --time 9999 --vertices 22 --sampler labor-0,ladies --out r.parquet --dataset", toy_path, SMALL
    )
    assert [record.batch_size for record in read_result(Path("r.parquet")).records] == [1, 1]
    assert "ladies was left out" in done.out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--time 0", "--time must be a positive"),
        ("--time nan", "--time must be a positive"),
        ("--vertices 500 --memory-limit 1G", "only one of"),
        ("--vertices 2", "not even a batch of one fits"),
        ("--memory-limit 1G", "use --vertices in its place"),
    ],
)
def test_what_cannot_be_done_is_refused(words, message, labor, toy_path, no_torch):
    assert message in labor("advise", words, SMALL, "--dataset", toy_path, code=2).error
    assert not list(Path().rglob("*.parquet"))


def test_only_a_candidate_that_is_beaten_on_every_count_is_dropped():
    costs = {
        "ns": BatchCosts(100, 900, 5000, 1.0, 0.01),
        "labor-0": BatchCosts(100, 600, 4000, 1.0, 0.01),
        "labor-1": BatchCosts(100, 500, 4500, 1.0, 0.02),
        "labor-2": BatchCosts(100, 550, 4600, 1.0, 0.03),
        "labor-3": BatchCosts(100, 550, 4600, 0.9, 0.03),
        "labor-star": BatchCosts(120, 900, 9000, 1.1, 0.09),
    }
    given = [Candidate(each, 100, (3,), costs[each.name]) for each in choose(list(costs))]
    field = drop_beaten(given)
    assert {each.choice.name: each.reason for each in field if each.reason} == {
        "labor-2": "labor-1 is about as good or better on every count"
    }


@pytest.mark.parametrize("task", ["vertex", "link"])
def test_the_lines_to_paste_run(task, labor, toy_path, toy, no_torch, monkeypatch):
    words = f"advise --json --time 9999 --batch-size 50 --task {task} --dataset"
    records = labor(words, toy_path, SMALL).records
    monkeypatch.undo()
    torch, pyg = pytest.importorskip("torch"), pytest.importorskip("torch_geometric")
    targets = np.repeat(np.arange(toy.graph.num_vertices), toy.graph.degrees())
    edges = torch.tensor(np.stack([toy.graph.indices, targets])).long()
    data = pyg.data.Data(x=torch.tensor(toy.features), edge_index=edges, train_mask=torch.arange(2000) < 900)
    for record in records:
        exec(record["pyg"], names := {"data": data})
        batch = next(iter(names["loader"]))
        assert len(batch.input_id) == 50
        assert ("sampling_weight" in batch) == ("sampling_weight" in record["pyg"])
    words = records[0]["command"].removeprefix("labor ")
    (trained,) = labor(words, "--steps 2 --json --out", toy_path.with_name(f"{task}.parquet")).records
    assert (trained["sampler"], trained["batch_size"]) == (records[0]["sampler"], 50)


@pytest.mark.parametrize("splits", [0, 1, 3])
def test_the_lines_to_paste_follow_the_split_and_undirected(splits, labor, no_torch, monkeypatch):
    rng = np.random.default_rng(0)
    edges, masks = np.unique(rng.integers(200, size=(2, 900)), axis=1), rng.random((200, splits)) < 0.5
    split = {"train_mask": masks.squeeze()} if splits else {}
    np.savez("g.npz", edge_index=edges, y=rng.integers(3, size=200), **split)
    best, *_ = labor("advise --json --undirected --batch-size 20 --dataset g.npz", SMALL).records
    monkeypatch.undo()
    torch, pyg = pytest.importorskip("torch"), pytest.importorskip("torch_geometric")
    tensors = {name: torch.tensor(values) for name, values in {"edge_index": edges, **split}.items()}
    exec(best["pyg"], names := {"data": pyg.data.Data(num_nodes=200, **tensors)})
    seeds = torch.cat([batch.n_id[: batch.batch_size] for batch in names["loader"]])
    assert sorted(seeds.tolist()) == list(np.flatnonzero(masks[:, 0]) if splits else range(200))
    both_ways = np.unique(np.hstack([edges, edges[::-1]]), axis=1)
    assert names["loader"].data.edge_index.tolist() == both_ways.tolist()


def test_samplers_whose_weights_the_model_cannot_take_are_left_out(labor, toy_path):
    pytest.importorskip("torch_geometric")
    words = "advise --time 0.1 --model torch_geometric.nn:GraphSAGE --sampler labor-1,labor-0,labor-opt"
    said = labor(words, "--batch-size 100 --out r.parquet", SMALL, "--dataset", toy_path).out
    result = read_result(Path("r.parquet"))
    assert {each.sampler for each in result.records} == {"ns", "labor-0"}
    assert list(result.settings.left_out) == ["labor-1", "labor-opt"] and "labor-1 was left out" in said
    assert "Leave --weighted out" in labor(words, "--weighted", SMALL, "--dataset", toy_path, code=2).error


@pytest.mark.slow
@pytest.mark.parametrize("words", ["--vertices 600", "--task link --batch-size 100", "--memory-limit 400M"])
def test_it_trains_and_its_evidence_is_in_the_rows(words, labor, toy_path):
    pytest.importorskip("torch")
    labor("advise --time 0.1 --sampler labor-0", words, SMALL, "--dataset", toy_path)  # Compiles kernels.
    options = "--json --time 20 --lr 0.01 --sampler labor-0 --out r.parquet --dataset"
    records = labor("advise", words, SMALL, options, toy_path).records
    best, rows = records[0], pd.read_parquet("r.parquet")
    assert (
        best["val_score"] > 0.6 and best["val_loss"] < read_result(Path("r.parquet")).settings.guessing_loss
    )
    own = rows[(rows.variant == best["variant"]) & (rows.batch_size == best["batch_size"])]
    runs = own[own.stage == best["stage"]].groupby("seed").val_loss.min()[: best["runs"]]
    assert runs.mean() == pytest.approx(best["val_loss"])
    labor("report r.parquet --out page.html")
    assert "The target is a loss of" in Path("page.html").read_text()


@pytest.mark.slow
def test_ctrl_c_before_any_training_gives_the_counts_and_no_advice(toy_path):
    pytest.importorskip("torch")
    process = start(LABOR, "advise --json --time 9999 --out r.parquet", SMALL, "--dataset", toy_path)
    next(line for line in process.stderr if "training with" in line)
    process.send_signal(signal.SIGINT)
    rest = process.stderr.read()
    records = json.loads(finish(process, 130)[0])
    assert "There is no advice: it ended before two candidates had trained" in rest and "use " not in rest
    assert len(records) == 6 and not read_result(Path("r.parquet")).complete

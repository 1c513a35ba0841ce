"""The PyG lines of `labor advise` for graphs with types or times, run as they are printed."""

import importlib.util

import numpy as np
import pandas as pd
import pytest

from labor_cli import load_dataset, to_pyg_data
from tests import shop

torch, pyg = pytest.importorskip("torch"), pytest.importorskip("torch_geometric")
BUYS = ("user", "buys", "item")


@pytest.fixture
def pasted(labor, monkeypatch):
    """The batches that the lines give for `data`. The advice is from counts, which is quick."""

    def batches(data, words, path=None):
        if not path:
            torch.save(data, path := "graph.pt")
        find = importlib.util.find_spec
        with monkeypatch.context() as patch:
            patch.setattr(
                importlib.util, "find_spec", lambda name, *a: None if name == "torch" else find(name, *a)
            )
            done = labor(
                "advise --fanout 3,3 --batch-size 8 --sampler labor-0 --out r.parquet --dataset", path, words
            )
        lines = labor("report r.parquet --json").records[0]["pyg"]
        assert lines in done.out
        exec(lines, names := {"data": data})
        return list(names["loader"])

    return batches


def test_the_labelled_type_gives_the_seeds(pasted):
    assert sorted(torch.cat([each["item"].input_id for each in pasted(shop.hetero_data(), "")])) == list(
        range(90)
    )


def test_typed_links_are_left_out_of_their_batch(pasted):
    batches = pasted(shop.hetero_data(), "--task link --relation buys --undirected")
    assert sum(len(each[BUYS].input_id) for each in batches) == shop.edge_lists()[BUYS].shape[1]
    for batch in batches[:20]:
        pairs = batch[BUYS].edge_label_index[:, batch[BUYS].edge_label == 1]
        shown = torch.cat([batch[BUYS].edge_index, batch["item", "rev_buys", "user"].edge_index.flip(0)], 1)
        assert shown.numel() and not {*map(tuple, pairs.T.tolist())} & {*map(tuple, shown.T.tolist())}


def check_past_only(seeds, seen, times, cut):
    """By batch: the times of the seeds, which must be all from before the `cut`; and of what they saw, each
    with the number of the seed that saw it.
    """
    assert sorted(torch.cat(seeds).tolist()) == sorted(times[times < cut].tolist())
    for own, (edges, seer) in zip(seeds, seen, strict=True):
        assert len(edges) and (edges < own[seer % len(own)]).all()
    assert any((edges > own.min()).any() for own, (edges, _) in zip(seeds, seen, strict=True))


def seen_in(store, targets, name):
    """PyG numbers the subgraphs by their pairs, the negatives included."""
    return store[name], targets.batch[store.edge_index[1]]


@pytest.mark.parametrize("users_have_times", [False, True])
def test_typed_links_with_times(users_have_times, pasted):
    data = shop.hetero_data(timed=True)
    if users_have_times:
        data["user"].time = torch.zeros(150, dtype=torch.long)
    times = data[BUYS].time
    batches = pasted(data, "--task link --relation buys --undirected --split-times 300,800")
    seeds = [times[times.argsort(stable=True)[each[BUYS].input_id]] for each in batches]
    seen = [seen_in(each[BUYS], each["item"], "time") for each in batches]
    check_past_only(seeds, seen, times, 300)
    assert all(len(each["user"].x) == len(each["user"].n_id.unique()) for each in batches)


@pytest.mark.parametrize("has_mask", [False, True])
def test_typed_vertices_with_times(has_mask, pasted):
    data, rng = pyg.data.HeteroData(paper={"num_nodes": 400}), np.random.default_rng(0)
    times = data["paper"].time = torch.tensor(rng.permutation(400))
    data["paper"].y, data["author"].num_nodes = torch.tensor(rng.integers(3, size=400)), 20
    writes = torch.tensor(np.stack([rng.integers(20, size=1200), np.arange(1200) % 400])).unique(dim=1)
    data["author", "writes", "paper"].edge_index = writes
    if has_mask:
        data["paper"].train_mask, data["paper"].val_mask = times < 300, (times >= 300) & (times < 350)
        data["paper"].test_mask = times >= 350
    papers = [
        each["paper"] for each in pasted(data, "--undirected" + " --split-times 300,350" * (not has_mask))
    ]
    seeds = [each.time[: each.batch_size] for each in papers]
    seen = [(each.time[each.batch_size :], each.batch[each.batch_size :]) for each in papers]
    check_past_only(seeds, seen, times, 300)


@pytest.mark.parametrize("types", ["", "--vertex-types user,movie"])
def test_an_edge_list_with_times(types, pasted):
    rng = np.random.default_rng(0)
    edges, times = torch.tensor(rng.integers(30, size=(2, 900))), torch.tensor(rng.permutation(900))
    pd.DataFrame({"source": edges[0], "target": edges[1], "when": times}).to_csv("e.csv", index=False)
    data = store = pyg.data.Data(num_nodes=30)
    if types:
        data = pyg.data.HeteroData(user={"num_nodes": 30}, movie={"num_nodes": 30})
        store = data["user", "to", "movie"]
    store.edge_index, store.when = edges, times
    batches = pasted(
        data, f"{types} --task link --undirected --time-column when --split-times 600,750", "e.csv"
    )
    own = [each["user", "to", "movie"] if types else each for each in batches]
    seeds = [times.sort().values[each.input_id] for each in own]
    seen = [
        seen_in(edges, each["movie"] if types else each, "when")
        for edges, each in zip(own, batches, strict=True)
    ]
    check_past_only(seeds, seen, times, 600)


@pytest.mark.parametrize(("words", "outputs"), [("", 3), ("--task link", 16), ("--features-from none", 3)])
def test_the_lines_for_stored_means_give_a_model_that_reads_them(words, outputs, labor):
    data = pyg.data.Data(torch.randn(200, 5), torch.randint(200, (2, 3000)), y=torch.arange(200) % 3)
    torch.save(data, "graph.pt")
    data.x = None if "none" in words else data.x
    lines = labor(
        "advise --json --fanout 3,3,all --batch-size 8 --hidden 16 --time 0.01 --dataset graph.pt", words
    ).records[0]["pyg"]
    exec(lines, names := {"data": data})
    batch = next(iter(names["loader"]))
    assert names["model"](batch).shape == (batch.num_sampled_nodes[0], outputs) and "x_mean" in batch


def test_a_row_sees_the_one_of_its_time_that_it_refers_to(pasted, own_entries):
    pd.DataFrame({"id": range(300), "day": np.arange(300) // 10}).to_csv("visits.csv", index=False)
    rows = np.arange(900) // 3
    pd.DataFrame({"visit": rows, "day": rows // 10, "y": rows % 2}).to_csv("payments.csv", index=False)
    shop.declare(
        '[g]\npath = "."\ntables.visits = { file = "visits.csv", key = "id", time = "day" }\n'
        'tables.payments = {file = "payments.csv", foreign_keys.visit = "visits", time = "day", target = "y"}'
    )
    for batch in pasted(to_pyg_data(load_dataset("g")), "", "g"):
        assert batch["visits"].num_nodes == batch["payments"].num_nodes == batch["payments"].batch_size

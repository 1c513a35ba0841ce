"""Features once for each distinct vertex, a window for each seed, and the sampler on its own."""

import pickle

import pytest

torch = pytest.importorskip("torch")
pytest.importorskip("torch_geometric")

from torch_geometric.data import Data, HeteroData  # noqa: E402
from torch_geometric.loader import NodeLoader  # noqa: E402
from torch_geometric.sampler import NodeSamplerInput  # noqa: E402
from torch_geometric.transforms import ToUndirected  # noqa: E402

from labor_cli import InputError  # noqa: E402
from labor_cli.pyg import GraphSAGE, LinkNeighborLoader, NeighborLoader, NeighborSampler  # noqa: E402

RATES, RATED = ("user", "rates", "movie"), ("movie", "rev_rates", "user")


def ratings(width=4):
    data, pairs = HeteroData(), (torch.rand(2, 6000) ** 2 * torch.tensor([[300], [200]])).long()
    data["user"].x, data["movie"].x, data["user"].y = (
        torch.randn(300, width),
        torch.randn(200, 3),
        torch.arange(300),
    )
    data[RATES].edge_index, data[RATED].edge_index = pairs, pairs.flip(0)
    data[RATES].time = data[RATED].time = torch.randint(1000, (6000,))
    return data


def first(loader, seed=1):
    torch.manual_seed(seed)
    return next(iter(loader))


@pytest.mark.parametrize(
    ("width", "threads", "workers"), [(4, 1, 0), (1000, 1, 0), (1000, 2, 0), (1000, 1, 1)]
)
def test_the_batch_is_the_same_but_for_a_row_of_features_per_vertex(width, threads, workers, monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: threads)
    data = ratings(width)
    given = {
        "time_attr": "time",
        "edge_label_time": data[RATES].time,
        "batch_size": 64,
        "num_workers": workers,
    }
    loader = LinkNeighborLoader(data, [5, 5], RATES, distinct_features=True, **given)
    assert loader.method == "labor-0+fixed-fanout"
    ours, usual = (
        first(loader),
        first(LinkNeighborLoader(data, [5, 5], RATES, sampler=loader.method, **given)),
    )
    for name in data.node_types:
        assert (
            len(ours[name].x)
            == len(usual[name].n_id.unique())
            < ours[name].num_nodes
            == usual[name].num_nodes
        )
        ours[name].x = ours[name].x[ours[name].feature_index]
        assert torch.equal(ours[name].x, data[name].x[ours[name].n_id])
    for store, expected in zip(ours.stores, usual.stores, strict=True):
        assert all(
            torch.equal(store[key], value) for key, value in expected.items() if torch.is_tensor(value)
        )
    by_ns = first(LinkNeighborLoader(data, [5, 5], RATES, distinct_features=True, sampler="ns", **given))
    assert len(by_ns["user"].x) > 1.1 * len(ours["user"].n_id.unique())


def test_named_attributes_and_our_graphsage():
    data = Data(x=torch.randn(50, 4), text=torch.randn(50, 2).numpy(), edge_index=torch.randint(50, (2, 900)))
    given, model = {"disjoint": True, "batch_size": 20, "sampler": "ns"}, GraphSAGE(4, 8, 2)
    ours = first(NeighborLoader(data, [3, 3], distinct_features=["x", "text"], **given))
    usual = first(NeighborLoader(data, [3, 3], **given))
    assert torch.equal(ours.text[ours.feature_index], usual.text) and len(ours.text) <= 50 < len(usual.text)
    torch.testing.assert_close(model(ours), model(usual))
    for wrong, cause in ((["txt"], "names 'txt'"), ("x", "True or a list")):
        with pytest.raises(InputError, match=cause):
            NeighborLoader(data, [3], distinct_features=wrong)


def degrees_in_window(data, relation, vertices, times, windows):
    ages = times[:, None] - data[relation].time
    return (
        (data[relation].edge_index[1] == vertices[:, None]) & (ages >= 0) & (ages <= windows[:, None])
    ).sum(1)


@pytest.mark.parametrize("seeds", ["mask", "ids", "named ids"])
def test_each_seed_has_its_own_window(seeds):
    data, mask = ratings(), torch.rand(300) < 0.3
    ids = mask.nonzero()[:, 0]
    times, windows = torch.randint(1000, (2, len(ids)))
    more = {"input_id": 7 * torch.randperm(len(ids))} if seeds == "named ids" else {}
    given = {"time_attr": "time", "time_window": windows, "batch_size": 16, "shuffle": True, **more}
    loader = NeighborLoader(data, [-1], ("user", mask if seeds == "mask" else ids), times, **given)
    expected = dict(
        zip(ids.tolist(), degrees_in_window(data, RATED, ids, times, windows).tolist(), strict=True)
    )
    loader.node_sampler = pickle.loads(pickle.dumps(loader.node_sampler))
    for batch in loader:
        found = batch[RATED].edge_index[1].bincount(minlength=batch["user"].batch_size)
        assert found.tolist() == [expected.pop(each) for each in batch["user"].n_id.tolist()]
    assert not expected
    other = NeighborLoader(data, [-1], ("user", [0]), [999], neighbor_sampler=loader.node_sampler)
    with pytest.raises(InputError, match="LinkNeighborLoader that has those seeds"):
        first(other)


@pytest.mark.parametrize("negatives", [None, ("binary", 1.5), ("triplet", 2)])
def test_a_pairs_negatives_have_its_window(negatives):
    data, times = ratings(), torch.randperm(1000)[:10] + 1000
    given = {"edge_label_time": times, "time_attr": "time", "neg_sampling": negatives, "batch_size": 10}
    windows = (times - 1000) + torch.randint(1000, (10,))
    batch = first(
        LinkNeighborLoader(data, [-1], (RATES, data[RATES].edge_index[:, :10]), time_window=windows, **given)
    )
    for name, relation in (("user", RATED), ("movie", RATES)):
        count = batch[name].num_sampled_nodes[0]
        own = torch.arange(count) % 10
        expected = degrees_in_window(data, relation, batch[name].n_id[:count], times[own], windows[own])
        assert batch[relation].edge_index[1].bincount(minlength=count).tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"time_window": [1, 2]}, "2 entries for 3 seeds"),
        ({"time_window": [1, -2, 3]}, "whole number"),
        ({"time_window": [1, 2, 3], "share_by_time": True}, "cannot each have"),
        ({"time_window": [1, 2, 3], "input_id": torch.tensor([4, 4, 5])}, "tell the seeds apart"),
    ],
)
def test_windows_that_do_not_fit_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        NeighborLoader(ratings(), [2], ("user", [0, 1, 2]), [5, 5, 5], time_attr="time", **options)


def test_latest_is_pygs_last():
    data = ratings()
    given = {
        "input_nodes": "user",
        "input_time": torch.randint(1000, (300,)),
        "time_attr": "time",
        "batch_size": 50,
    }
    ours, last = (
        first(NeighborLoader(data, [3, 3], **given, **each))
        for each in ({"sampler": "latest"}, {"temporal_strategy": "last"})
    )
    assert all(torch.equal(ours[each].e_id, last[each].e_id) for each in data.edge_types)
    with pytest.raises(InputError, match="needs time_attr"):
        NeighborLoader(data, [3], "user", sampler="latest")


def test_the_sampler_serves_a_loader_that_is_built_as_relbenchs_is():
    data, users, times = ratings(), torch.tensor([0, 0, 5]), torch.tensor([100, 900, 500])
    sampler = NeighborSampler(
        data, num_neighbors=[-1], disjoint=False, time_attr="time", share_memory=True, distinct_features=True
    )
    out = sampler.sample_from_nodes(NodeSamplerInput(users, users, times, "user"))
    batch = NodeLoader(data, sampler, "user").filter_fn(out)
    expected = degrees_in_window(data, RATED, users, times, times)
    assert batch[RATED].edge_index[1].bincount().tolist() == expected.tolist()
    assert batch["user"].feature_index.tolist() == [0, 0, 1] and torch.equal(batch["user"].seed_time, times)


def test_a_transform_never_takes_the_features_for_those_of_the_edges():
    """The seeds share one neighbour, so a batch has as many distinct vertices as edges."""
    data = Data(x=torch.randn(4, 2), edge_index=torch.tensor([[2, 3, 2, 3], [0, 0, 1, 1]]))
    given = {"disjoint": True, "distinct_features": True, "transform": ToUndirected(), "batch_size": 2}
    batch = first(NeighborLoader(data, [-1], [0, 1], **given))
    assert torch.equal(batch.x[batch.feature_index], data.x[batch.n_id]) and batch.num_edges == 8


def test_a_loader_keeps_no_view_of_the_graphs_tensors():
    """Sharing a tensor, as spawning a worker does, frees its old memory. Here it is overwritten instead."""
    pairs = torch.stack([torch.randint(50, (400,)), torch.arange(400) // 8])
    data = Data(
        edge_index=pairs, when=torch.arange(400), born=torch.arange(50), w=torch.rand(400), num_nodes=50
    )
    loaders = [
        LinkNeighborLoader(data, [3], edge_label_time=data.when, time_attr="when", batch_size=400),
        NeighborLoader(
            data, [3], input_time=data.born, time_attr="when", time_window=data.born, batch_size=50
        ),
        NeighborLoader(data, [3], time_attr="born", batch_size=50),
        NeighborLoader(data, [3], weight_attr="w", batch_size=50),
    ]
    before = [first(each).e_id for each in loaders]
    for name in ("edge_index", "when", "born", "w"):
        old, data[name] = data[name], data[name].clone()
        old.copy_(old.flip(-1))
    assert all(torch.equal(first(each).e_id, ids) for each, ids in zip(loaders, before, strict=True))


@pytest.mark.parametrize("size", [1, 2, 3])
@pytest.mark.parametrize(("labels", "seen"), [([1, 0, 0], []), ([1, 1, 0], [0])])
def test_whether_times_are_a_step_early_does_not_depend_on_the_batch(labels, seen, size):
    """The first pair happens on the days 5 and 6, the second on day 6, and the third never."""
    data = Data(edge_index=torch.tensor([[0, 0, 2], [1, 1, 3]]), day=torch.tensor([5, 6, 6]), num_nodes=6)
    pairs, times = torch.tensor([[0, 2, 4], [1, 3, 5]]), torch.tensor([5, 5, 5])
    loader = LinkNeighborLoader(
        data, [-1], pairs, torch.tensor(labels), times, time_attr="day", batch_size=size
    )
    assert first(loader).e_id.tolist() == seen

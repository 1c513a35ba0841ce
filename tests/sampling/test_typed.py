"""Blocks of graphs with types or times, against plain NumPy, the plain graph and DGL."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from labor_cli import Dataset, Graph, InputError, Key, iterate_batches, load_dataset, make_sampler, to_dgl
from tests import shop
from tests.graphs import skewed

SAMPLERS = ["ns", "labor-0", "labor-0+fixed-fanout", "labor-1", "labor-star", "labor-opt"]
ITEMS = np.arange(150, 170)


@pytest.fixture(scope="module")
def timed():
    pytest.importorskip("torch_geometric")
    return load_dataset(shop.hetero_data(timed=True, weighted=True), undirected=True)


@pytest.fixture(scope="module")
def untimed():
    pytest.importorskip("torch_geometric")
    return load_dataset(shop.hetero_data())


def table_of(graph):
    """A row for each edge: its source, target, relation and time."""
    relations = graph.types.relation_at(np.arange(graph.num_edges))
    return np.column_stack([(shop.edges_by_position(graph)), relations, graph.types.edge_times])


@pytest.mark.parametrize("name", [*SAMPLERS, "ns+weighted", "labor-1+weighted"])
def test_one_type_and_one_relation_draw_what_the_plain_graph_does(name):
    plain = skewed(weighted=True)
    pairs = shop.edges_by_position(plain)
    np.savetxt("g.csv", np.column_stack([pairs, plain.weights]), ["%d", "%d", "%.9g"], ",")
    as_plain, typed = load_dataset("g.csv"), load_dataset("g.csv", vertex_types="v,v")
    assert typed.graph.types and not as_plain.graph.types
    for ours, theirs in zip(
        *(
            iterate_batches(make_sampler(name, d, (3, 4)), d, batch_size=40, steps=4)
            for d in (typed, as_plain)
        ),
        strict=True,
    ):
        assert shop.same_blocks(ours, theirs)


@pytest.mark.parametrize("name", SAMPLERS)
def test_without_a_limit_a_block_has_every_earlier_edge(name, timed):
    edges = table_of(timed.graph)
    for time in (0, 300, 1000):
        for block in make_sampler(name, timed, ("all", "all")).at(time).sample(ITEMS, Key()).blocks:
            expected = edges[np.isin(edges[:, 1], block.seeds) & (edges[:, 3] < time), :3]
            found = np.column_stack(
                [block.vertices[block.indices], block.seeds[block.targets()], block.relations()]
            )
            assert sorted(found.tolist()) == sorted(expected.tolist())


@pytest.mark.parametrize("name", [*SAMPLERS, "labor-0+weighted", "ns+weighted"])
def test_edges_are_earlier_and_each_relation_has_weights_of_its_own(name, timed):
    edges, sampler = table_of(timed.graph), pickle.loads(pickle.dumps(make_sampler(name, timed, (3, 2))))
    for step, time in enumerate(range(50, 1000, 200)):
        batch = sampler.at(time).sample(ITEMS, Key(0, step))
        assert batch.time == time
        for block in batch.blocks:
            own, seeds = edges[block.edge_ids()], block.targets()
            assert (own[:, 3] < time).all() and (own[:, 2] == block.relations()).all()
            assert (own[:, 0] == block.vertices[block.indices]).all() and (
                own[:, 1] == block.seeds[seeds]
            ).all()
            sums = np.bincount(seeds * len(timed.relations) + block.relations(), block.weights)
            np.testing.assert_allclose(sums[sums > 0], 1, rtol=1e-5)


@pytest.mark.parametrize("name", ["ns", "labor-0"])
def test_an_edge_is_kept_with_the_chance_that_its_relations_earlier_edges_give_it(name, timed):
    edges, sampler, draws = table_of(timed.graph), make_sampler(name, timed, (3,)).at(600), 1500
    kept = np.bincount(
        np.concatenate([sampler.sample(ITEMS, Key(1, n)).blocks[0].edge_ids() for n in range(draws)]),
        minlength=len(edges),
    )
    offered = np.flatnonzero(np.isin(edges[:, 1], ITEMS) & (edges[:, 3] < 600))
    _, row, degrees = np.unique(edges[offered, 1:3], axis=0, return_inverse=True, return_counts=True)
    chance = np.minimum(1, 3 / degrees[row.ravel()])
    assert kept.sum() == kept[offered].sum() and chance.min() < 0.25
    assert (np.abs(kept[offered] / draws - chance) <= 4.5 * np.sqrt(chance * (1 - chance) / draws)).all()


def test_relations_share_a_sources_variate(untimed):
    edges, key = (shop.edges_by_position(untimed.graph)), Key(3, 1)
    rows = np.repeat(
        np.arange(len(untimed.graph.types.row_relations)), degrees := np.diff(untimed.graph.types.row_starts)
    )
    expected = np.flatnonzero(np.isin(edges[:, 1], ITEMS) & (key.uniform(edges[:, 0]) <= 4 / degrees[rows]))
    assert sorted(make_sampler("labor-0", untimed, (4,)).sample(ITEMS, key).blocks[0].edge_ids()) == list(
        expected
    )


@pytest.mark.parametrize("name", ["ns", "labor-0"])
def test_counts_by_type_and_relation_agree_with_dgls(name, untimed):
    dgl, torch = pytest.importorskip("dgl"), pytest.importorskip("torch")
    graph = dgl.heterograph({key: tuple(ends) for key, ends in shop.edge_lists().items()}, shop.COUNTS)
    theirs = (dgl.dataloading.NeighborSampler if name == "ns" else dgl.dataloading.LaborSampler)([2, 3])
    ours, types, counts = make_sampler(name, untimed, (3, 2)), untimed.graph.types, ([], [])
    dgl.seed(0)
    for step in range(400):
        block = ours.sample(ITEMS[:6], Key(0, step)).blocks[-1]
        counts[0].append(
            [
                *np.bincount(types.type_of(block.vertices), minlength=3),
                *np.bincount(block.relations(), minlength=4),
            ]
        )
        inputs, _, blocks = theirs.sample_blocks(graph, {"item": torch.arange(6)})
        counts[1].append(
            [
                *(len(inputs[each]) for each in shop.COUNTS),
                *(blocks[0].num_edges(each[:3]) for each in untimed.relations),
            ]
        )
    error = np.sqrt(np.var(counts, axis=1).sum(axis=0) / 400)
    assert (np.abs(np.subtract(*np.mean(counts, axis=1))) <= 4 * error).all()
    (converted,) = to_dgl(make_sampler(name, untimed, (3,)).sample(ITEMS, Key()))
    assert (
        converted.edata["edge_weights"].allclose(torch.ones(1))
        and len(converted.edata[dgl.ETYPE].unique()) == 2
    )


def test_a_pair_is_left_out_of_every_relation(untimed):
    sampler = make_sampler("ns", untimed, ("all", "all"))
    whole = sampler.sample(np.array([0, 150, 1, 151]), Key())
    for before, block in zip(
        whole.blocks, sampler.leave_out(whole, np.array([[0, 1], [2, 3]])).blocks, strict=True
    ):
        pairs = [
            set(zip(each.indices, each.targets(), each.relations(), strict=True)) for each in (before, block)
        ]
        gone = {pair for pair in pairs[0] if sorted(pair[:2]) in ([0, 1], [2, 3])}
        assert gone and pairs[1] == pairs[0] - gone
        np.testing.assert_allclose(
            np.add.reduceat(block.weights, np.unique(block.rows.indptr)[:-1]), 1, rtol=1e-5
        )


@pytest.mark.parametrize(
    ("name", "backend", "culprit"),
    [
        ("ladies", "native", "ladies"),
        ("saint-walk", "native", "saint-walk"),
        ("labor-0", "torch", "the torch back end"),
        ("tests.plugin_samplers:First", "native", "First"),
    ],
)
def test_other_samplers_and_back_ends_refuse_by_name(name, backend, culprit, untimed):
    with pytest.raises(InputError, match=f"has types or times, which .*{culprit} does not take"):
        make_sampler(name, untimed, backend=backend)


def test_a_time_needs_a_graph_with_times_and_types_must_fit(untimed):
    with pytest.raises(InputError, match="has no times"):
        make_sampler("ns", untimed).at(5)
    with pytest.raises(InputError, match="do not fit"):
        Dataset("g", Graph([0, 1], [0], types=untimed.graph.types))


@pytest.mark.usefixtures("own_entries")
@pytest.mark.parametrize("size", [7, 100, 500])
@pytest.mark.parametrize("shuffle", [False, True])
def test_an_epoch_has_every_seed_once_and_no_seed_sees_its_future(size, shuffle):
    dataset = load_dataset(shop.write())
    times, sampler = dataset.graph.types.vertex_times, make_sampler("labor-1", dataset, (3, 3, 3))
    batches = list(iterate_batches(sampler, dataset, batch_size=size, shuffle=shuffle, drop_last=False))
    assert sorted(np.concatenate([batch.seeds for batch in batches])) == list(dataset.train)
    for batch in batches:
        assert batch.time == times[batch.seeds].max() and batch.edge_counts[0] == 2 * len(batch.seeds)
        assert batch.blocks[0].times[: len(batch.seeds)].tolist() == times[batch.seeds].tolist()
        for block in batch.blocks:
            assert (times[block.vertices[block.indices]] < block.times[block.targets()]).all()
    seen = times[np.concatenate([batch.seeds for batch in batches])]
    assert (np.diff(seen) >= 0).all() != shuffle
    assert not shuffle or np.ptp(times[batches[0].seeds]) > np.ptp(seen) / 3


@pytest.mark.usefixtures("own_entries")
def test_a_time_may_be_given_in_any_form_and_is_never_loosened():
    dataset, day = load_dataset(shop.write()), np.datetime64("2024-02-01")
    sampler, orders = make_sampler("ns", dataset, ("all",)), shop.tables()["orders"]
    expected = ((orders.customer_id == "c0") & (orders.placed < day)).sum()
    for time in (
        day,
        day.astype("M8[ns]"),
        day.item(),
        pd.Timestamp(day),
        "2024-02-01",
        1706745600,
        1706745600000,
    ):
        assert sampler.at(time).sample([0], Key()).edge_counts == [expected]
    assert (
        max(batch.time for batch in iterate_batches(sampler.at(day), dataset, batch_size=50))
        == 1706745600 * 10**6
    )
    for time in (5, 10**30, "soon", None):
        with pytest.raises(InputError, match="at"):
            sampler.at(time)
    with pytest.raises(InputError, match="some of the seeds have times"):
        iterate_batches(sampler, dataset, seeds=[0, 100])


@pytest.mark.parametrize(
    ("times", "time", "seen"), [("0.1 1.5 2.5", 2, 2), ("10 20 30", 20.5, 2), ("10 20 30", 20, 1)]
)
def test_a_time_is_in_the_files_own_units(times, time, seen):
    Path("g.txt").write_text("".join(f"{at + 1} 0 {each}\n" for at, each in enumerate(times.split())))
    sampler = make_sampler("ns", load_dataset("g.txt", time_column=3), ("all",))
    assert sampler.at(time).sample([0], Key()).edge_counts == [seen]


@pytest.mark.usefixtures("own_entries")
def test_an_orders_items_are_seen_from_it_and_from_nowhere_else_until_its_time():
    frames, rng = shop.tables(), np.random.default_rng(0)
    frames["items"] = pd.DataFrame(
        {"order": np.repeat(frames["orders"].order_id, 2), "product": rng.integers(1, 21, 2400)}
    )
    items = (
        '[shop.tables.items]\nfile = "items.csv"\nforeign_keys = { order = "orders", product = "products" }'
    )
    dataset = load_dataset(shop.write(frames, f"{shop.AS_VERTICES}\n{items}"))
    types = dataset.graph.types
    first_order, first_item = (types.vertices_of(name).start for name in ("orders", "items"))
    for batch in iterate_batches(make_sampler("ns", dataset, ["all"] * 3), dataset, batch_size=5, steps=12):
        are_items = batch.input_vertices >= first_item
        their_orders = first_order + (batch.input_vertices[are_items] - first_item) // 2
        later = their_orders[types.vertex_times[their_orders] >= batch.blocks[-1].times[are_items]]
        assert sorted(later) == sorted(np.repeat(batch.seeds, 2))

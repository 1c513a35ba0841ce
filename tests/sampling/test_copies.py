"""Batches whose seeds each have a time, against the list of edges and against each seed alone."""

from pathlib import Path

import numpy as np
import pytest

from labor_cli import InputError, Key, iterate_batches, load_dataset, make_sampler
from labor_cli.sampling.native.labor import sampler as labor_sampler
from tests import shop


@pytest.fixture
def events():
    """Rows of a source, a target and a time. A few vertices have thousands, and many pairs meet again."""
    rng = np.random.default_rng(0)
    rows = np.column_stack(
        [(rng.random((20_000, 2)) ** [2, 5] * 500).astype(int), rng.integers(5000, size=20_000)]
    )
    np.savetxt("g.txt", np.concatenate([rows, [[each, each, 4999] for each in range(500)]]), "%d")
    graph = (dataset := load_dataset("g.txt", time_column=3)).graph
    return dataset, np.column_stack([shop.edges_by_position(graph), graph.types.edge_times])


def seeds_and_times(count=200):
    rng = np.random.default_rng(1)
    return (rng.random(count) ** 6 * 500).astype(int), rng.integers(50, size=count) * 100


@pytest.mark.parametrize("name", ["ns", "labor-0", "labor-1", "labor-star", "labor-opt", "latest"])
def test_a_copy_has_edges_from_before_its_time_with_their_ages_and_its_degree(name, events):
    (dataset, edges), (seeds, times) = events, seeds_and_times()
    batch = make_sampler(name, dataset, (4, 3)).before(times).sample(seeds, Key())
    for block in batch.blocks:
        own, targets = edges[block.edge_ids()], block.targets()
        assert (own[:, 0] == block.vertices[block.indices]).all() and (
            own[:, 1] == block.seeds[targets]
        ).all()
        assert (block.times[block.indices] == block.times[targets]).all()
        assert (block.ages == block.times[targets] - own[:, 2]).all() and block.ages.min() >= 1
        for seed, degree in zip(block.rows.seeds[::7], block.rows.degrees[::7], strict=True):
            assert degree == np.sum((edges[:, 1] == block.seeds[seed]) & (edges[:, 2] < block.times[seed]))
    reached = [seeds, *(block.vertices for block in batch.blocks)]
    assert batch.vertex_counts == [len(set(each.tolist())) for each in reached]
    assert batch.copy_counts == list(map(len, reached))
    assert (batch.distinct_vertices[batch.distinct.places] == batch.input_vertices).all()
    repeated = len(seeds) - len(set(zip(seeds, times, strict=True)))
    assert (
        len(set(zip(batch.input_vertices, batch.blocks[-1].times, strict=True)))
        == len(reached[-1]) - repeated
    )


def edges_by_seed(block):
    return [each.tolist() for each in np.split(block.edge_ids(), block.indptr[1:-1])]


@pytest.mark.parametrize("has_repeats", [False, True])
@pytest.mark.parametrize("name", ["labor-0", "labor-0+fixed-fanout"])
@pytest.mark.parametrize("k", [1, 3, 20])
def test_one_scan_for_all_copies_draws_what_each_would_alone(name, k, has_repeats, events, monkeypatch):
    (dataset, edges), (seeds, times), scans = events, seeds_and_times(), []
    if not has_repeats:
        np.savetxt("once.txt", edges[np.unique(edges[:, :2], axis=0, return_index=True)[1]], "%d")
        dataset = load_dataset("once.txt", time_column=3)
    monkeypatch.setattr(labor_sampler, "are_long", lambda rows, k: not scans.append(1))
    sampler = make_sampler(name, dataset, (k,))
    for key in map(Key, range(3)):
        (block,) = sampler.before(times).sample(seeds, key).blocks
        alone = [
            sampler.before(t).sample([s], key).blocks[0].edge_ids() for s, t in zip(seeds, times, strict=True)
        ]
        assert edges_by_seed(block) == [each.tolist() for each in alone]
    assert len(scans) == 3


def test_under_ns_the_copies_of_a_vertex_draw_on_their_own(events):
    dataset, edges = events
    (block,) = make_sampler("ns", dataset, (5,)).before(5000 + np.arange(400)).sample([0] * 400, Key()).blocks
    degree = np.sum(edges[:, 1] == 0)
    assert len(set(block.edge_ids())) == pytest.approx(degree * (1 - (1 - 5 / degree) ** 400), rel=0.04)


def test_latest_takes_the_most_recent_edges(events):
    (dataset, edges), (seeds, times) = events, seeds_and_times()
    (block,) = make_sampler("latest", dataset, (4,)).before(times).sample(seeds, Key()).blocks
    for seed, time, ids in zip(seeds, times, edges_by_seed(block), strict=True):
        earlier = edges[(edges[:, 1] == seed) & (edges[:, 2] < time), 2]
        assert sorted(edges[ids, 2]) == sorted(earlier)[-4:]


def test_latest_draws_uniformly_from_a_relation_without_times():
    pytest.importorskip("torch_geometric")
    dataset = load_dataset(shop.hetero_data(timed=True))
    tags = np.arange(252)[dataset.graph.types.vertices_of("tag")]
    ours, ns = (
        make_sampler(name, dataset, (3,)).before([500] * 12).sample(tags, Key()) for name in ("latest", "ns")
    )
    assert shop.same_blocks(ours, ns) and ours.edge_counts == [36] and np.isinf(ours.blocks[0].ages).all()


def test_the_unit_of_the_times_changes_neither_draws_nor_ages(events):
    (_, edges), (seeds, times), batches = events, seeds_and_times(), []
    for ticks in (1, 1000):
        np.savetxt(
            path := Path(f"{ticks}.txt"), (edges + np.array([0, 0, 1_700_000_000])) * [1, 1, ticks], "%d"
        )
        sampler = make_sampler("ns", load_dataset(path, time_column=3), (3, 3))
        batches.append(sampler.before((times + 1_700_000_000) * ticks).sample(seeds, Key()))
    assert shop.same_blocks(*batches) and np.array_equal(*(each.blocks[1].ages for each in batches))


@pytest.mark.parametrize(
    ("times", "seeds", "cause"),
    [([1, 2], [0], "each seed needs a time"), ([1.5], [0], "takes an integer"), ([1], [500], "out of range")],
)
def test_bad_times_and_seeds_are_refused(times, seeds, cause, events):
    with pytest.raises(InputError, match=cause):
        make_sampler("ns", events[0]).before(times).sample(seeds, Key())


def test_times_by_seed_are_not_shuffled_onto_other_seeds(events):
    sampler = make_sampler("ns", events[0]).before([10, 4000])
    with pytest.raises(InputError, match="Call its sample"):
        iterate_batches(sampler, events[0], seeds=[0, 1])

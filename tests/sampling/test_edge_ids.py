"""Blocks name their edges in the user's order, and every sampler can be pickled."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from labor_cli import Dataset, Graph, InputError, Key, iterate_batches, machine, make_sampler, to_dgl
from labor_cli.graph import offsets
from labor_cli.sampling.families import FAMILIES
from labor_cli.sampling.keys import variate_id
from labor_cli.sampling.native import passes
from tests.graphs import UNTIMED, same_batches

RNG = np.random.default_rng(0)
SOURCES, TARGETS = (RNG.choice(150, 4000, p=p / p.sum()) for p in RNG.lognormal(0, 1.3, (2, 150)))
WEIGHTS = RNG.lognormal(0, 1, 4000) * (RNG.random(4000) > 0.1)
GRAPH = Graph.from_edges(SOURCES, TARGETS, 150, WEIGHTS)
OPTIONS = [
    "ns+weighted",
    "labor-0+weighted",
    "labor-0+fixed-fanout",
    "labor-1+fixed-fanout",
    "labor-opt+weighted",
    "ladies+weighted",
]
EVERY = [(name, "native") for name in (*UNTIMED, *OPTIONS, "tests.plugin_samplers:First")] + [
    (family.name, backend) for family in FAMILIES for backend in family.builders if backend != "native"
]
FIRSTS = np.unique(np.column_stack([TARGETS, SOURCES]), axis=0, return_index=True)[1]
MERGED = Graph(offsets(np.bincount(TARGETS[FIRSTS], minlength=150)), SOURCES[FIRSTS], edge_ids=FIRSTS)
"""For DGL, whose LABOR takes no repeated edges."""


def first_batch(sampler):
    return next(iterate_batches(sampler, GRAPH, batch_size=40, threads=1))


def check_ids(batch):
    for block in (each.numpy() for each in batch.blocks):
        ids = block.edge_ids()
        assert len(set(ids)) == block.num_edges > 0
        np.testing.assert_array_equal(SOURCES[ids], block.vertices[block.indices])
        np.testing.assert_array_equal(TARGETS[ids], block.vertices[block.targets()])


@pytest.mark.parametrize(("name", "backend"), EVERY)
def test_ids_lead_back_to_the_users_edges_also_after_pickling(name, backend, monkeypatch):
    monkeypatch.setattr(machine, "cores", lambda: 1)  # DGL's threads race to number the vertices.
    if backend != "native":
        pytest.importorskip(backend)
    sampler = make_sampler(
        name, MERGED if backend == "dgl" else GRAPH, (3, 4), backend=backend, batch_size=40
    )
    batch, again = first_batch(sampler), first_batch(pickle.loads(pickle.dumps(sampler)))
    same_batches(batch, again)
    check_ids(batch)
    check_ids(again)


@pytest.mark.parametrize("name", ["labor-1", "labor-2", "labor-2+fixed-fanout", "pladies"])
def test_ids_on_tiles_and_on_unsorted_rows(name, monkeypatch):
    monkeypatch.setattr(passes, "CACHED_VERTICES", 0)
    order = np.argsort(TARGETS, kind="stable")
    unsorted = Graph(GRAPH.indptr, SOURCES[order], edge_ids=order)
    check_ids(first_batch(make_sampler(name, unsorted, (3, 4), batch_size=40)))


@pytest.mark.parametrize("name", ["ns+weighted", "labor-0+weighted"])
def test_the_id_is_that_of_the_very_copy_of_a_repeated_edge(name):
    weights = np.arange(1.0, 31)
    sampler = make_sampler(name, Graph.from_edges([1] * 30, [0] * 30, weights=weights), [5])
    seen = set()
    for step in range(200):
        (block,) = sampler.sample([0], Key(0, step)).blocks
        ids = block.edge_ids()
        seen |= set(ids)
        if name == "ns+weighted":
            np.testing.assert_allclose(block.weights, weights[ids] / weights[ids].sum(), rtol=1e-5)
        else:
            r = Key(0, step).uniform(variate_id(1, np.arange(30)))
            np.testing.assert_array_equal(ids, np.flatnonzero(r <= sampler.probabilities(np.array([0]), 0)))
    assert len(seen) > 25


@pytest.mark.parametrize("order", ["none", "source", "target", "both"])
def test_edges_are_sorted_as_numpy_would(order):
    keys = {"none": [np.zeros(4000)], "source": [SOURCES], "target": [TARGETS], "both": [SOURCES, TARGETS]}
    sources, targets = (ids[np.lexsort(keys[order])] for ids in (SOURCES, TARGETS))
    graph, wanted = Graph.from_edges(sources, targets), np.lexsort((sources, targets))
    np.testing.assert_array_equal(graph.ids_at(np.arange(4000)), wanted)
    np.testing.assert_array_equal(graph.indices, sources[wanted])


def test_a_changed_or_pickled_block_gives_no_wrong_ids():
    block = first_batch(make_sampler("labor-0", Dataset("g", GRAPH), [3])).blocks[0]
    with pytest.raises(InputError, match="does not have"):
        replace(block, indices=block.indices * 0).edge_ids()
    with pytest.raises(InputError, match="pickled"):
        pickle.loads(pickle.dumps(block)).edge_ids()


def test_dgl_blocks_have_them():
    dgl = pytest.importorskip("dgl")
    for block in to_dgl(first_batch(make_sampler("ns", GRAPH, (3, 4)))):
        sources = block.srcdata[dgl.NID][block.edges(order="eid")[0]]
        np.testing.assert_array_equal(SOURCES[block.edata[dgl.EID]], sources)

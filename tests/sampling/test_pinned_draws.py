"""A random seed gives the batches that it gave in the released versions."""

import hashlib
import json

import numpy as np

import labor_cli
from tests.graphs import FIXTURES


def arithmetic_graph(n, repeats):
    """Hubs, small degrees, repeats and loops, with no random generator that a library could change."""
    degrees = n // (1 + np.arange(n) * 37 % n) + np.arange(n) % 23
    targets = np.repeat(np.arange(n), degrees)
    edges = np.stack([np.arange(len(targets)) ** 2 // 7 % n, targets])
    return labor_cli.Graph.from_edges(*(edges if repeats else np.unique(edges, axis=1)), n)


def draws(repeats, names=("ns", "labor-0", "labor-0+fixed-fanout")):
    """The edges of the samplers that compare integers alone, and so draw the same on every processor.

    They are listed for one small batch, and hashed for a few epochs of larger ones.
    """

    def edges(batch):
        return [
            sorted(np.column_stack([b.vertices[b.indices], b.vertices[b.targets()]]).tolist())
            for b in batch.blocks
        ]

    dataset, found = labor_cli.Dataset("arithmetic", arithmetic_graph(5003, repeats)), {}
    for name in names:
        small = labor_cli.make_sampler(name, dataset, [3]).sample(np.array([0, 22, 45]), labor_cli.Key(7, 2))
        found[name] = {"listed": str(edges(small))}
        sampler = labor_cli.make_sampler(name, dataset, [10, 2, 20])
        for seed in (0, 2**40 + 1):
            batches = labor_cli.iterate_batches(sampler, dataset, batch_size=2000, steps=3, seed=seed)
            drawn = str([(batch.seeds.tolist(), edges(batch)) for batch in batches])
            found[name][f"seed {seed}"] = hashlib.sha256(drawn.encode()).hexdigest()
    return found


def test_the_same_edges_are_drawn():
    assert draws(repeats=False) == json.loads((FIXTURES / "draws-without-repeats.json").read_text())


def test_ns_draws_the_same_among_repeated_edges():
    """The releases gave all copies of an edge one variate, so their LABOR drew other edges there."""
    assert draws(repeats=True, names=["ns"]) == json.loads((FIXTURES / "draws-with-repeats.json").read_text())

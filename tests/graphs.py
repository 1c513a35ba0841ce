"""Small generated graphs, and the real ones where they lie beside the checkout."""

import atexit
import json
import shutil
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from labor_cli import Graph
from labor_cli.data import store
from labor_cli.sampling.families import NAMES

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
UNTIMED = [name for name in NAMES if name != "latest"]
"""The samplers that take a graph without times."""
FIXTURES = ROOT / "tests" / "fixtures"
USERS_STORE = store.home()
"""Read on import, before the tests get a store of their own."""


def shared(name):
    if not (SHARED / name).exists():
        pytest.skip(f"../shared/{name} is not beside this checkout")
    return SHARED / name


def real(name):
    if name == "flickr" and not (SHARED / "graphs" / name).exists():
        return _downloaded_flickr()
    return shared(f"graphs/{name}")


@cache
def _downloaded_flickr():
    stored = USERS_STORE / "datasets" / "flickr"
    if not (stored / "meta.json").exists():
        pytest.skip("flickr is neither in ../shared/graphs nor downloaded. Run: labor download flickr")
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder)
    return as_graphsaint(stored, folder / "flickr")


def as_graphsaint(stored, folder):
    """A stored dataset in the files that it came in, without its features. The store is only read."""
    indptr, indices, labels, *split = (
        np.load(stored / f"{name}.npy") for name in ("indptr", "indices", "labels", "train", "val", "test")
    )
    folder.mkdir()
    matrix = sparse.csc_matrix((np.ones(len(indices), bool), indices, indptr), (len(labels),) * 2)
    sparse.save_npz(folder / "adj_full.npz", matrix.tocsr())
    (folder / "class_map.json").write_text(json.dumps(dict(enumerate(labels.tolist()))))
    roles = {role: part.tolist() for role, part in zip(("tr", "va", "te"), split, strict=True)}
    (folder / "role.json").write_text(json.dumps(roles))
    return folder


def skewed(n=300, edges=4000, seed=0, weighted=False, repeats=False):
    """Directed, with hubs, degrees on both sides of any small fanout, and vertices with no edge."""
    rng = np.random.default_rng(seed)
    pull = rng.lognormal(0, 1.3, (2, n))
    pairs = np.column_stack([rng.choice(n, edges, p=p / p.sum()) for p in pull])
    pairs = pairs if repeats else np.unique(pairs, axis=0)
    weights = rng.lognormal(0, 1, len(pairs)) if weighted else None
    return Graph.from_edges(pairs[:, 0], pairs[:, 1], n, weights)


def star(degree, weights=None):
    return Graph.from_edges(np.arange(1, degree + 1), np.zeros(degree, int), weights=weights)


def write_toy(path, n=2000, seed=0):
    """Four communities. Features are so noisy that a model must use the edges to do well."""
    rng = np.random.default_rng(seed)
    labels, pull = np.arange(n) % 4, rng.lognormal(0, 1, n)
    one, other = rng.choice(n, (2, 10 * n), p=pull / pull.sum())
    other = np.where(rng.random(len(one)) < 0.8, other // 4 * 4 + one % 4, other)
    edges = np.unique(np.concatenate([[one, other], [other, one]], axis=1).T, axis=0)
    part = rng.permutation(n) * 4 // n
    np.savez(
        path,
        edges=edges,
        edge_weight=1 + edges.sum(axis=1) % 5,
        features=(np.eye(8)[labels] + rng.standard_normal((n, 8))).astype(np.float32),
        labels=labels,
        train_mask=part < 2,
        val_mask=part == 2,
        test_mask=part == 3,
    )
    return path


def edges_of(graph):
    """Sorted (source, target) pairs."""
    targets = np.repeat(np.arange(graph.num_vertices), graph.degrees())
    return sorted(zip(graph.indices.tolist(), targets.tolist(), strict=True))


def sampled(block):
    """A block's weights by (source, target), in the graph's ids. Repeated edges add up."""
    block, weights = block.numpy(), {}
    for t, s, w in zip(
        block.vertices[block.indices], block.vertices[block.targets()], block.weights, strict=True
    ):
        weights[int(t), int(s)] = weights.get((int(t), int(s)), 0) + float(w)
    return weights


def same_batches(one, other, exact=True):
    for a, b in zip(one.blocks, other.blocks, strict=True):
        a, b = a.numpy(), b.numpy()
        for name in ("vertices", "indptr", "indices"):
            np.testing.assert_array_equal(getattr(a, name), getattr(b, name))
        np.testing.assert_allclose(a.weights, b.weights, rtol=0 if exact else 1e-4)
        if a.totals is not None:
            np.testing.assert_allclose(a.totals, b.totals, rtol=0 if exact else 1e-4)


def awkward(n=400, hub=2500, seed=0):
    """Vertex 0 is a hub, 1 has no edge, 2 only a loop, and 3 one edge 300 times. Many edges repeat."""
    rng, base = np.random.default_rng(seed), np.array(edges_of(skewed(n, 8 * n, seed, repeats=True)))
    into_hub = np.column_stack([rng.integers(n, size=hub), np.zeros(hub, int)])
    pairs = np.concatenate([base[base[:, 1] > 3], into_hub, [[2, 2], [0, 0], [5, 5]], [[7, 3]] * 300])
    return Graph.from_edges(*pairs.T, n)

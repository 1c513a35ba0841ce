"""Generated graphs: a degree-corrected block model with features and labels that can be learned."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from labor_cli import progress
from labor_cli.data.edge_keys import RUN_EDGES, pack, unpack
from labor_cli.data.store.writer import DatasetWriter
from labor_cli.data.vocabulary import PARTS
from labor_cli.graph import Array, offsets

LABEL_NOISE = 0.05
"""The share of vertices whose label is drawn at random, not taken from their community."""
SIGNAL = 2.0
"""The length of a community's mean feature vector, against unit noise in every feature."""


@dataclass(frozen=True)
class Recipe:
    """`edges` counts both directions. `sigma` is the spread of log-degrees, and `inside` the share of
    edges that are drawn within a community."""

    vertices: int
    edges: int
    features: int
    communities: int
    train: int
    val: int
    max_degree: int
    sigma: float = 1.15
    inside: float = 0.76


RECIPES = {
    "demo": Recipe(200_000, 6_000_000, 32, 16, train=120_000, val=20_000, max_degree=3_000),
    "synthetic-reddit": Recipe(232_965, 114_615_892, 602, 41, train=153_431, val=23_831, max_degree=21_657),
    "synthetic-products": Recipe(
        2_449_029, 123_718_280, 100, 47, train=196_615, val=39_323, max_degree=17_481
    ),
}


class _EdgeModel:
    """Draws both ends of an edge from a list that holds each vertex about as often as its degree."""

    def __init__(self, recipe: Recipe, community: Array, rng: np.random.Generator) -> None:
        degree = rng.lognormal(0, recipe.sigma, recipe.vertices)
        degree *= recipe.edges / degree.sum()
        copies = np.clip(np.round(degree), 1, recipe.max_degree).astype(np.int64)
        by_community = np.argsort(community, kind="stable").astype(np.int32)
        self.stubs = np.repeat(by_community, copies[by_community])
        self.bounds = offsets(np.bincount(community, copies, recipe.communities).astype(np.int64))
        self.inside, self.rng = recipe.inside, rng

    def draw(self, count: int) -> Array:
        """The sorted, distinct keys of `count` draws, without loops."""
        parts = []
        shares = self.rng.multinomial(count, np.diff(self.bounds) / len(self.stubs))
        for low, high, share in zip(self.bounds[:-1], self.bounds[1:], shares, strict=True):
            own, within = self.stubs[low:high], self.rng.binomial(share, self.inside)
            one = self.rng.choice(own, share)
            other = np.append(self.rng.choice(own, within), self.rng.choice(self.stubs, share - within))
            parts.append(pack(np.minimum(one, other), np.maximum(one, other))[one != other])
        keys = np.concatenate(parts)
        del parts
        keys.sort()
        return keys[np.append(True, keys[1:] != keys[:-1])] if keys.size else keys


def _edge_keys(recipe: Recipe, community: Array, rng: np.random.Generator) -> Iterator[Array]:
    """Exactly `recipe.edges / 2` distinct undirected edges. Draws that repeat an edge are made again."""
    model = _EdgeModel(recipe, community, rng)
    missing = recipe.edges // 2
    rounds: list[Array] = []
    while missing:
        keys = model.draw(missing)
        for earlier in rounds:
            keys = keys[earlier.take(np.searchsorted(earlier, keys), mode="clip") != keys]
        if keys.size:
            rounds.append(keys)
            missing -= len(keys)
            yield from (keys[at : at + RUN_EDGES] for at in range(0, len(keys), RUN_EDGES))


def _features(recipe: Recipe, community: Array, rng: np.random.Generator) -> Iterator[Array]:
    means = rng.standard_normal((recipe.communities, recipe.features), np.float32)
    means *= SIGNAL / np.linalg.norm(means, axis=1, keepdims=True)
    for at in range(0, recipe.vertices, 8192):
        rows = means[community[at : at + 8192]]
        yield rows + rng.standard_normal(rows.shape, np.float32)


def generate(recipe: Recipe, writer: DatasetWriter) -> None:
    """Write each edge once; the writer's preparation adds the reverse."""
    rng = np.random.default_rng(0)
    n = recipe.vertices
    writer.set_vertices(n, "the recipe")
    # Communities are scattered over the ids, so that no sampler gains locality from the numbering.
    community = rng.integers(recipe.communities, size=n)
    with progress.task("generating edges", recipe.edges // 2) as advance:
        for keys in _edge_keys(recipe, community, rng):
            writer.add_edges("generated edge", *unpack(keys))
            advance(len(keys))
    writer.set_features([n], [(_features(recipe, community, rng), "the recipe")])
    noisy = rng.random(n) < LABEL_NOISE
    writer.set_labels(np.where(noisy, rng.integers(recipe.communities, size=n), community))
    parts = np.split(rng.permutation(n), [recipe.train, recipe.train + recipe.val])
    for name, vertices in zip(PARTS, parts, strict=True):
        writer.set_part(name, vertices)

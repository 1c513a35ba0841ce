"""The rules that a model for links must beat, against dense matrices and planted structure."""

import numpy as np
import pytest

from labor_cli import Dataset, Graph, load_dataset
from labor_cli.experiments.train.record import Baselines
from labor_cli.tasks.link import LinkPrediction
from labor_cli.tasks.link_baselines import History, three_steps
from tests.graphs import real


def baselines_of(dataset):
    task = LinkPrediction.of(dataset)
    return Baselines.of(task.baselines(task.metric(None)))


def timed(pairs, **options):
    np.savetxt("g.txt", np.column_stack([pairs, np.arange(len(pairs))]), "%d")
    return load_dataset("g.txt", time_column="3", undirected=True, **options)


def test_three_steps_are_the_cube_of_the_walk():
    rng = np.random.default_rng(0)
    joined = rng.random((50, 50)) < 0.1
    joined |= joined.T
    joined[0] = joined[:, 0] = False
    walk = joined / np.maximum(1, joined.sum(axis=1, keepdims=True))
    rows = np.column_stack([np.arange(50), rng.integers(50, size=(50, 7))]).astype(np.int32)
    found = three_steps(next(History(Graph.from_edges(*joined.nonzero(), 50)).at([None])), rows)
    np.testing.assert_allclose(found, (walk @ walk @ walk)[rows[:, :1], rows[:, 1:]], atol=1e-12)


def test_on_a_bipartite_graph_three_steps_find_the_tastes_that_common_neighbours_cannot():
    rng = np.random.default_rng(0)
    users = rng.integers(400, size=4000)
    items = 400 + rng.integers(20, size=4000) * 10 + users % 10
    found = baselines_of(Dataset("g", Graph.from_edges(users, items)))
    assert found.common_neighbours["test_auc"] == 0.5 and found.rules["three_steps"]["test_auc"] > 0.95


def test_reversed_degrees_are_called_so():
    pull = np.random.default_rng(0).lognormal(0, 1.2, 500)
    hubs = np.random.default_rng(1).choice(500, (2, 3000), p=pull / pull.sum())
    assert baselines_of(Dataset("hubs", Graph.from_edges(*hubs))).degrees_reversed is False
    pairs = np.arange(2000).reshape(-1, 2).T
    assert baselines_of(Dataset("pairs", Graph.from_edges(*pairs))).degrees_reversed is True


def test_new_users_come_first_and_popular_films_too():
    """Each user rates ten films at once and is never seen again. Neither order of degrees suits both ends."""
    pull = np.random.default_rng(0).lognormal(0, 2, 300)
    films = np.random.default_rng(1).choice(300, 6000, p=pull / pull.sum())
    found = baselines_of(timed(np.column_stack([np.arange(6000) // 10, films]), vertex_types="user,film"))
    assert found.rules["new_then_popular"]["test_auc"] > 0.85
    assert found.rules["new_then_popular"]["test_mrr"] > found.degrees["test_mrr"] + 0.05


def test_pairs_that_write_again_are_found_by_their_past():
    rng = np.random.default_rng(0)
    friends = rng.integers(400, size=(500, 2))
    found = baselines_of(timed(friends[rng.integers(500, size=6000)]))
    assert found.rules["linked_before"]["test_auc"] > 0.99 > 0.75 > found.degrees["test_auc"]


def test_with_times_too_a_corrupted_end_stays_on_its_side():
    pairs = np.random.default_rng(0).integers([0, 200], [200, 300], size=(3000, 2))
    test = LinkPrediction.of(timed(pairs, vertex_types="none")).held_out[1]
    is_item = test.vertices[test.ends] >= 200
    assert (is_item[:, 1:] != is_item[:, :1]).all()


@pytest.mark.slow
def test_on_movielens_the_rules_score_what_the_manual_says():
    path = real("movielens-small/ratings.csv")
    found = baselines_of(load_dataset(path, vertex_types="user,movie", time_column="timestamp"))
    assert found.rules["new_then_popular"]["test_mrr"] == pytest.approx(0.320, abs=0.015)
    assert found.rules["recently_popular"]["test_mrr"] == pytest.approx(0.361, abs=0.015)

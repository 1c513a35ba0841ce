"""The scores of links against scikit-learn, dense matrices and closed forms."""

import numpy as np
import pytest

from labor_cli import Dataset, Graph, InputError
from labor_cli.data.edge_keys import unpack
from labor_cli.tasks.link import LinkPrediction
from labor_cli.tasks.link_baselines import History, common_neighbours
from labor_cli.tasks.link_scores import link_scores
from labor_cli.tasks.link_split import link_of
from labor_cli.tasks.link_structure import positions_in
from tests.graphs import awkward, edges_of, star


def test_scores_are_scikit_learns():
    metrics = pytest.importorskip("sklearn.metrics")
    truth = np.tile(np.arange(101) == 0, (300, 1))
    outputs = np.random.default_rng(0).standard_normal(truth.shape) + 1.5 * truth
    assert link_scores(outputs) == pytest.approx(
        {
            "roc-auc": metrics.roc_auc_score(truth.ravel(), outputs.ravel()),
            "mrr": metrics.label_ranking_average_precision_score(truth, outputs),
            "hits@10": metrics.top_k_accuracy_score([0] * 300, outputs, k=10, labels=range(101)),
        }
    )


@pytest.mark.parametrize("value", [0, np.nan])
def test_a_model_that_cannot_tell_pairs_apart_scores_as_guessing_does(value):
    guessing = {"roc-auc": 0.5, "mrr": np.mean(1 / np.arange(1, 102)), "hits@10": 10 / 101}
    assert link_scores(np.full((5, 101), value)) == pytest.approx(guessing)


@pytest.mark.parametrize("symmetric", [False, True])
def test_negatives_are_no_links_and_common_neighbours_count_once(symmetric):
    edges = np.array(edges_of(awkward()))
    edges = np.concatenate([edges, edges[:, ::-1]]) if symmetric else edges
    task = LinkPrediction.of(Dataset("g", Graph.from_edges(*edges.T)), 1)
    pairs = task.pairs_of(task.links.test, 200, 300)
    rows = pairs.vertices[pairs.ends]
    assert 180 <= len(rows) < 200  # The hub is joined to nearly every vertex.
    assert np.isin(link_of(rows[:, 0], rows[:, 1]), task.links.test).all()
    joined, training = np.eye(400, dtype=bool), np.zeros((400, 400), int)
    joined[edges[:, 0], edges[:, 1]] = joined[edges[:, 1], edges[:, 0]] = True
    assert not joined[rows[:, :1], rows[:, 2:]].any()
    low, high = unpack(task.links.train)
    training[low, high] = training[high, low] = 1
    counts = common_neighbours(next(History(task.both_ways()).at([None])), rows)
    np.testing.assert_array_equal(counts, (training @ training)[rows[:, :1], rows[:, 1:]])


def test_a_complete_graph_has_nothing_to_rank_against():
    task = LinkPrediction.of(Dataset("clique", Graph.from_edges(*np.triu_indices(12, 1))), 1)
    with pytest.raises(InputError, match="too dense"):
        task.pairs_of(task.links.test, 100, 100)


def test_positions_tell_communities_apart_and_are_finite_on_any_graph():
    rng = np.random.default_rng(0)
    sources = rng.integers(2000, size=40_000)
    positions = positions_in(Graph.from_edges(sources, rng.integers(20, size=40_000) * 100 + sources % 100))
    alike = positions[:-100] * positions[100:], positions[:-1] * positions[1:]
    assert alike[0].mean() > 0.9 > 0.1 > abs(alike[1].mean())
    assert all(np.isfinite(positions_in(graph)).all() for graph in (star(5), Graph.from_edges([], [], 3)))

"""The split of the edges, against sets of pairs."""

from collections import Counter

import numpy as np
import pytest

from labor_cli import Dataset, Graph, InputError
from labor_cli.data.edge_keys import unpack
from labor_cli.tasks.link import LinkPrediction
from tests.graphs import awkward, edges_of, skewed


def pairs(part):
    return set(zip(*(ends.tolist() for ends in unpack(part)), strict=True))


def symmetric(graph):
    sources, targets = np.transpose(edges_of(graph))
    return Graph.from_edges(np.append(sources, targets), np.append(targets, sources), graph.num_vertices)


@pytest.mark.parametrize("graph", [awkward(), symmetric(awkward())])
def test_an_edge_its_reverse_and_its_repeats_stay_together(graph, monkeypatch):
    monkeypatch.setattr("labor_cli.data.edge_keys.RUN_EDGES", 1000)
    task = LinkPrediction.of(Dataset("g", graph), 1)
    train, val, test = map(pairs, task.links)
    joined = {tuple(sorted(edge)) for edge in edges_of(graph) if edge[0] != edge[1]}
    assert train | val | test == joined
    assert (len(val), len(val | test)) == (round(0.05 * len(joined)), round(0.15 * len(joined)))
    assert len(train) + len(val) + len(test) == len(joined)
    staying = [edge for edge in edges_of(graph) if tuple(sorted(edge)) not in val | test]
    assert Counter(edges_of(task.dataset.graph)) == Counter(staying)


def test_the_split_depends_on_the_pairs_alone():
    one, other = (
        LinkPrediction.of(Dataset("g", graph), 1).links for graph in (awkward(), symmetric(awkward()))
    )
    assert list(map(pairs, one)) == list(map(pairs, other))


def test_the_split_is_that_of_earlier_results():
    ring = Graph.from_edges(np.arange(40), (np.arange(40) + 1) % 40)
    assert pairs(LinkPrediction.of(Dataset("ring", ring), 1).links.val) == {(19, 20), (23, 24)}


def test_weights_stay_with_their_edges():
    graph = skewed(weighted=True)

    def weights(of):
        return dict(zip(sorted(edges_of(of), key=lambda edge: edge[::-1]), of.weights, strict=True))

    assert weights(LinkPrediction.of(Dataset("g", graph), 1).dataset.graph).items() < weights(graph).items()


def test_too_few_edges_are_refused():
    with pytest.raises(InputError, match=r"needs from 20 to .* and tiny has 1\."):
        LinkPrediction.of(Dataset("tiny", Graph.from_edges([0, 1, 1] * 9, [1, 0, 1] * 9)), 1)

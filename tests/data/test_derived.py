import numpy as np
import pytest

from labor_cli import Dataset, Graph
from labor_cli.data import store
from labor_cli.data.store import derived
from labor_cli.tasks import link_structure
from labor_cli.tasks.link import LinkPrediction
from tests.graphs import skewed

GRAPH = skewed()


@pytest.fixture(autouse=True)
def keep_everything(monkeypatch, tmp_path):
    monkeypatch.setenv("LABOR_HOME", str(tmp_path / "store"))
    monkeypatch.setattr(derived, "WORTH_KEEPING_SECONDS", 0)


def kept_files():
    return [path for path in (store.home() / "derived").rglob("*") if path.is_file()]


def test_it_is_worked_out_once_and_keeps_its_cost():
    made = derived.derive(GRAPH, "degrees", Graph.degrees)
    again = derived.derive(Graph(GRAPH.indptr.copy(), GRAPH.indices.copy()), "degrees", None)
    np.testing.assert_array_equal(again.values, np.diff(GRAPH.indptr))
    assert again.seconds == made.seconds > 0


def test_other_edges_weights_and_names_get_files_of_their_own():
    graphs = [
        GRAPH,
        Graph(GRAPH.indptr, GRAPH.indices[::-1]),
        Graph(GRAPH.indptr, GRAPH.indices, np.full(GRAPH.num_edges, 2.0)),
    ]
    for at, (graph, name) in enumerate((graph, name) for graph in graphs for name in "ab"):
        assert derived.derive(graph, name, lambda _, at=at: np.array([at])).values == [at]
    assert len(kept_files()) == 6


def test_a_damaged_file_never_gives_other_values():
    expected = derived.derive(GRAPH, "degrees", Graph.degrees).values
    (path,) = kept_files()
    content, rng = path.read_bytes(), np.random.default_rng(0)
    for at in rng.choice(len(content), 150, replace=False):
        for damaged in (content[:at], content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]):
            path.write_bytes(damaged)
            np.testing.assert_array_equal(derived.derive(GRAPH, "degrees", Graph.degrees).values, expected)


def test_a_store_that_cannot_be_written_to_does_without():
    store.home().write_text("a file, where the folder should be")
    np.testing.assert_array_equal(derived.derive(GRAPH, "degrees", Graph.degrees).values, GRAPH.degrees())


def test_what_is_quick_to_work_out_is_not_kept(monkeypatch):
    monkeypatch.setattr(derived, "WORTH_KEEPING_SECONDS", np.inf)
    derived.derive(GRAPH, "degrees", Graph.degrees)
    assert kept_files() == []


def test_a_second_link_run_reads_the_same_positions(monkeypatch):
    first = LinkPrediction.of(Dataset("g", GRAPH)).trainable().dataset.features
    monkeypatch.setattr(link_structure, "positions_in", None)
    np.testing.assert_array_equal(LinkPrediction.of(Dataset("g", GRAPH)).trainable().dataset.features, first)

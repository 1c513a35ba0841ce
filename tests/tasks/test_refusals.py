"""Tasks whose numbers would mislead: batches with no edges, links that give themselves away, and amounts."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from labor_cli import Dataset, Graph, InputError, load_dataset
from labor_cli.data.report import LoadReport
from labor_cli.tasks.classify import Classification
from labor_cli.tasks.link import LinkPrediction
from labor_cli.tasks.link_split import link_of
from tests import shop

pytestmark = pytest.mark.usefixtures("own_entries")
TRAIN = "train --json --hidden 8 --steps 2 --fanout 3,3 --sampler ns --threads 1 --device cpu"
COMMANDS = [TRAIN, "tune --trials 1", "advise --time 1", "stats", "budget --vertices 50", "variance"]


def said(outcome):
    return " ".join(outcome.error.split())


def write_graph(edges):
    """Only the first 60 of 100 vertices are in the split."""
    parts = {"train": np.arange(40), "val": np.arange(40, 50), "test": np.arange(50, 60)}
    np.savez("g.npz", edges=edges, num_nodes=100, labels=np.arange(100) % 2, **parts)


@pytest.mark.parametrize("command", COMMANDS)
def test_seeds_that_no_edge_leads_into_are_refused(command, labor):
    pytest.importorskip("optuna")
    write_graph(np.random.default_rng(0).integers([0, 60], [60, 100], size=(300, 2)))
    assert "none into them" in said(labor(command, "--dataset g.npz", code=2))


def test_the_way_out_works_and_seeds_with_no_edge_at_all_have_their_own_cause(labor):
    pytest.importorskip("torch")
    write_graph(np.random.default_rng(0).integers([0, 60], [60, 100], size=(300, 2)))
    assert labor(TRAIN, "--dataset g.npz --undirected").records[0]["edges_per_step"] > 50
    write_graph(np.random.default_rng(0).integers(60, 100, size=(200, 2)))
    assert "none of its training vertices has an edge" in said(labor(TRAIN, "--dataset g.npz", code=2))


def test_a_run_whose_few_batches_are_empty_by_chance_goes_on(labor):
    pytest.importorskip("torch")
    write_graph(np.array([[70, 0], [71, 1], [72, 2], [73, 3]]))
    assert labor(TRAIN, "--dataset g.npz --batch-size 1 --steps 1").records[0]["edges_per_step"] == 0


def test_a_sampler_that_keeps_no_edge_is_not_trained(labor, toy_path):
    pytest.importorskip("torch")
    words = TRAIN.replace("--sampler ns", f"--sampler {__name__}:NoEdges")
    assert "kept no edge" in said(labor(words, "--dataset", toy_path, code=2))


class NoEdges:
    def __init__(self, graph, fanouts):
        self.layers = len(fanouts)

    def sample(self, seeds, key):
        from labor_cli import Block, MiniBatch

        none = np.zeros(0, np.int32)
        block = Block(seeds, np.zeros(len(seeds) + 1, np.int64), none, none.astype(np.float32))
        return MiniBatch((block,) * self.layers)


def with_edge_times(times):
    """The shop's orders, whose edges are all seen from those `times` on."""
    dataset = load_dataset(shop.write())
    graph = dataset.graph
    types = replace(graph.types, edge_times=np.full(graph.num_edges, times(dataset)))
    return Classification(replace(dataset, graph=Graph(graph.indptr, graph.indices, types=types)))


@pytest.mark.parametrize(("order", "is_refused"), [(0, False), (400, False), (-1, True)])
def test_edges_that_come_too_late_for_every_example_are_named(order, is_refused):
    cause = with_edge_times(
        lambda dataset: dataset.graph.types.vertex_times[dataset.train[order]]
    ).why_no_edges
    assert bool(cause) == is_refused
    assert not cause or "customers:rev_customer_id:orders" in cause


def test_links_that_are_all_trained_on_at_one_time_are_refused(labor):
    pairs = np.random.default_rng(0).integers(100, size=(900, 2))
    np.savetxt("g.txt", np.column_stack([pairs, np.repeat([1, 2, 3], [700, 100, 100])]), "%d")
    words = "stats --task link --batches 2 --dataset g.txt --time-column 3"
    assert "have the time 1," in said(labor(words, code=2))


def test_links_are_not_split_while_the_times_are_in_doubt():
    graph = Graph.from_edges(*np.random.default_rng(0).integers(100, size=(2, 500)))
    with pytest.raises(InputError, match="Pass --time-column 3"):
        LinkPrediction.of(Dataset("g", graph, account=LoadReport(faults={"times": "Pass --time-column 3."})))


def with_a_copy(of_every, time=""):
    """Timed pairs, and a second relation that has some of them again."""
    pairs = pd.DataFrame(np.random.default_rng(0).integers(200, size=(900, 2)), columns=["a", "b"])
    pairs.assign(at=range(1, 901)).to_csv("timed.csv", index=False)
    pairs[::of_every].assign(at=0).to_csv("copy.csv", index=False)
    table = 'tables.{0} = {{ file = "{0}.csv", rows = "edges", foreign_keys = {{ a = "v", b = "v" }}{1} }}\n'
    tables = table.format("timed", ', time = "at"') + table.format("copy", time)
    shop.declare(f'[g]\npath = "."\ntables.v = {{}}\n{tables}')
    return pairs[::of_every]


def test_a_relation_without_times_that_holds_the_test_pairs_stops_training(labor, empty_store):
    pytest.importorskip("torch")
    with_a_copy(1)
    assert "100% of the validation or test edges" in said(labor(TRAIN, "--task link --dataset g", code=2))
    labor("stats --batches 2 --sampler ns --task link --dataset g")
    with_a_copy(1, ', time = "at"')
    labor(TRAIN, "--task link --dataset g --relation timed")


def test_a_few_such_pairs_are_not_scored(empty_store):
    copied = with_a_copy(10)
    task = LinkPrediction.of(dataset := load_dataset("g"))
    ids = dataset.source_ids.astype(int) if dataset.source_ids is not None else np.arange(200)
    for part in task.held_out:
        rows = ids[part.vertices[part.ends]]
        assert len(rows) > 100 and not np.isin(link_of(*rows.T[:2]), link_of(*copied.to_numpy().T)).any()
    assert task.refusal() is None


def test_a_foreign_key_is_predicted_only_if_it_is_named(labor):
    pytest.importorskip("torch")
    shop.write()
    shop.declare(Path("datasets.toml").read_text().replace("split_times", "#"))
    words = TRAIN, "--task link --dataset shop --time-column none"
    assert "as with a foreign key" in said(labor(*words, code=2))
    labor(*words, "--relation product_id")


def test_labels_that_may_be_amounts_need_the_task_named(labor):
    pytest.importorskip("torch")
    rng = np.random.default_rng(0)
    np.savetxt("edges.txt", rng.integers(300, size=(2000, 2)), "%d")
    pd.DataFrame({"id": range(300), "price": rng.integers(40, 70, 300) * 5}).to_csv("v.csv", index=False)
    words = TRAIN, "--dataset edges.txt --labels-from v.csv:price --features-from none"
    assert "may be amounts" in said(labor(*words, code=2))
    assert labor(*words, "--task classification").records[0]["metric"] == "micro-f1"
    assert labor(*words, "--task regression").records[0]["metric"] == "mae"

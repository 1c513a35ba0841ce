"""Files that OGB and DGL have written themselves."""

import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from labor_cli import InputError, load_dataset
from labor_cli.data.read import dgl_export, dgl_files
from tests import shop
from tests.writers import ogb_io, write_ogb

EDGES = sorted((":".join(key), str(a), str(b)) for key, ends in shop.edge_lists().items() for a, b in ends.T)
FEATURES, LABELS = np.random.default_rng(0).random((90, 2), np.float32), np.arange(90)[:, None] % 3
SPLIT = {"train": np.arange(20, 90), "valid": np.arange(10), "test": np.arange(10, 20)}


def saved_by_ogb(graph, labels, split, kind="ogbn"):
    saver = ogb_io().DatasetSaver(f"{kind}-mine", "num_nodes_dict" in graph, 1)
    saver.save_graph_list([graph])
    if labels is not None:
        saver.save_target_labels(labels)
    saver.save_split(split, "time")
    return Path(saver.dataset_dir)


def parts_of(dataset, first=0):
    return [(each - first).tolist() for each in (dataset.train, dataset.val, dataset.test)]


def test_a_typed_graph_of_ogbs_saver():
    buys = "user", "buys", "item"
    graph = {
        "num_nodes_dict": shop.COUNTS,
        "edge_index_dict": (edges := shop.edge_lists()),
        "node_feat_dict": {"item": FEATURES},
        "node_year": {"item": 2010 + np.arange(90)[:, None] // 10},
        "edge_weight": {buys: np.full(edges[buys].shape[1], 2.0)},
    }
    folder = saved_by_ogb(graph, {"item": LABELS}, {part: {"item": ids} for part, ids in SPLIT.items()})
    for path in (folder, Path(shutil.make_archive("mine", "zip", folder))):
        dataset = load_dataset(path)
        items = dataset.graph.types.vertices_of("item")
        assert dataset.vertex_types == shop.COUNTS and shop.typed_edges(dataset) == EDGES
        np.testing.assert_array_equal(dataset.features_of("item"), FEATURES)
        np.testing.assert_array_equal(dataset.labels[items], LABELS.ravel())
        assert parts_of(dataset, items.start) == [ids.tolist() for ids in SPLIT.values()]
        assert (dataset.graph.weights == 2).sum() == edges[buys].shape[1]
    assert load_dataset(folder, time_column="node_year").graph.types.vertex_times[items][-1] == 2018


PLAIN = {"num_nodes": 90, "edge_index": np.array([range(89), range(1, 90)]), "node_feat": FEATURES}


def test_a_plain_graph_of_ogbs_saver_has_its_split():
    dataset = load_dataset(saved_by_ogb(PLAIN, LABELS, SPLIT))
    assert dataset.graph.num_edges == 89 and dataset.labels.tolist() == LABELS.ravel().tolist()
    assert parts_of(dataset) == [ids.tolist() for ids in SPLIT.values()]


def test_a_split_of_edges_is_none_of_vertices():
    split = {part: {"edge": PLAIN["edge_index"].T[ids[:5]]} for part, ids in SPLIT.items()}
    assert load_dataset(saved_by_ogb(PLAIN, None, split, "ogbl")).train is None


def test_the_copy_of_a_typed_graph_that_pyg_leaves():
    """Its `OGB_MAG.download` keeps four folders and the counts, all in raw."""
    whole = load_dataset(write_ogb("whole"))
    write_ogb("root/mag").joinpath("raw/triplet-type-list.csv.gz").unlink()
    shutil.move("root/mag/split", "root/mag/raw")
    for path in ("./root", "./root/mag"):
        copy = load_dataset(path)
        assert copy.vertex_types == shop.COUNTS and shop.typed_edges(copy) == EDGES
        assert parts_of(copy) == parts_of(whole) and copy.labels.tolist() == whole.labels.tolist()


def test_none_of_several_splits_is_chosen(labor):
    shutil.copytree(write_ogb("g") / "split/time", "g/split/random")
    assert "several splits (split/random, split/time)" in labor("train --dataset ./g", code=2).error
    assert not load_dataset("./g", split_from="none").account.faults


@pytest.fixture
def saved_by_dgl(monkeypatch):
    """DGL reads the file in this process, which saves seconds."""
    dgl, torch = pytest.importorskip("dgl"), pytest.importorskip("torch")

    def export(command, **_):
        dgl_export.export(command[3], Path(command[4]))
        return dgl_files.subprocess.CompletedProcess(command, 0)

    def save(beside, counts=shop.COUNTS):
        edges = {key: tuple(torch.tensor(ends)) for key, ends in shop.edge_lists().items()}
        tensors = {key: torch.tensor(values) for key, values in beside.items()}
        dgl.save_graphs("g.bin", [dgl.heterograph(edges, counts)], tensors)
        return partial(load_dataset, "g.bin")

    monkeypatch.setattr(dgl_files.subprocess, "run", export)
    return save


def labels_of_items(dataset):
    assert dataset.has_label.sum() == dataset.vertex_types["item"]
    return dataset.labels[dataset.graph.types.vertices_of("item")].tolist()


@pytest.mark.parametrize("key", ["item", "labels"])
def test_labels_beside_a_typed_graph_of_dgl(key, saved_by_dgl):
    dataset = saved_by_dgl({key: LABELS, "glabel": [1]})()
    assert labels_of_items(dataset) == LABELS.ravel().tolist()
    assert "glabel beside the graph" in dataset.account.unused


def test_arrays_beside_a_graph_of_dgl_whose_type_is_in_doubt(saved_by_dgl):
    ids = {f"{part}_idx": each for part, each in SPLIT.items()}
    load = saved_by_dgl({"labels": LABELS, **ids}, shop.COUNTS | {"tag": 90})
    with pytest.warns(UserWarning, match="does not say for which type"):
        assert load().account.faults.keys() == {"labels", "split"}
    dataset = load(labels_from="item:labels", split_from=f"item:{','.join(ids)}")
    assert labels_of_items(dataset) == LABELS.ravel().tolist()
    first = dataset.graph.types.vertices_of("item").start
    assert parts_of(dataset, first) == [each.tolist() for each in SPLIT.values()]


@pytest.mark.parametrize("form", ["pyg", "pyg file", "typed pyg", "dgl"])
def test_links_are_not_split_at_random_where_a_graph_has_times(form):
    torch = pytest.importorskip("torch")
    library = pytest.importorskip("dgl" if form == "dgl" else "torch_geometric")
    edges, times = torch.tensor(PLAIN["edge_index"]), torch.arange(89)
    if form == "dgl":
        (graph := library.graph(tuple(edges))).edata["timestamp"] = times
    else:
        graph = library.data.Data(edge_index=edges, timestamp=times, num_nodes=90)
    if form == "typed pyg":
        graph = library.data.HeteroData({("a", "to", "b"): {"edge_index": edges, "timestamp": times}})
    if form == "pyg file":
        torch.save(graph, graph := "data.pt")
    with pytest.warns(UserWarning, match="--time-column timestamp"):
        assert list(load_dataset(graph).account.faults) == ["times"]
    assert not load_dataset(graph, time_column="none").account.faults
    assert load_dataset(graph, time_column="timestamp").graph.types.edge_times.tolist() == times.tolist()


def test_zeros_in_a_matrix_may_or_may_not_be_edges():
    matrix = pytest.importorskip("scipy.sparse").csr_array(np.ones((3, 3)))
    matrix.setdiag(0)
    with pytest.raises(InputError, match="stores 3 zeros"):
        load_dataset(matrix)
    matrix.eliminate_zeros()
    assert load_dataset(matrix).graph.num_edges == 6

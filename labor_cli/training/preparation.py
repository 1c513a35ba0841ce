"""Making a dataset fit to train on, with a split and inputs where it has none. It does not import torch."""

import tempfile
from dataclasses import replace

import numpy as np

from labor_cli import files, machine, progress
from labor_cli.data import store
from labor_cli.data.dataset import Dataset
from labor_cli.data.links import LinkDataset, as_links
from labor_cli.data.report import some
from labor_cli.errors import InputError
from labor_cli.graph import Array, Graph
from labor_cli.training.positions import POSITION_WIDTH, positions_in
from labor_cli.training.scaling import note_large_features, standardise

STAND_IN = "degrees and fixed random vectors"
"""What results call the inputs of a graph that has no features."""
STAND_IN_WIDTH = 64
STRUCTURE = "degrees and positions"
"""What they call the inputs that link prediction adds."""
_CHUNK = 1 << 16
_WITHOUT = {"features": "To train without them", "split": "For a random split"}


def labelled(dataset: Dataset, vertices: Array) -> Array:
    return vertices[dataset.is_labelled[vertices]]


def refusal(dataset: Dataset) -> str | None:
    """Why nothing can make the dataset fit to train on."""
    account = dataset.account
    for role in ("features",) if as_links(dataset) else ("labels", "features", "split"):
        if fault := account.faults.get(role):
            flag = (
                f'set {role}_from = "none" in its entry' if dataset.registered else f"pass --{role}-from none"
            )
            way_out = f" {_WITHOUT[role]}, {flag}." if role in _WITHOUT else ""
            return f"the {role} of {dataset.name} cannot be used: {fault}{way_out}"
    if as_links(dataset):
        return None
    if dataset.labels is None:
        left = account.unused + account.unused_files
        hint = f" Not used: {some(left)}. If they are there, name them in --labels-from." if left else ""
        return f"{dataset.name} has no labels, which training needs.{hint} --task link needs none."
    if dataset.num_classes < 2:
        return f"all the labelled vertices of {dataset.name} have one class, so there is nothing to learn."
    if len(labelled(dataset, dataset.seed_pool)) < (
        3 if dataset.train is None else 1 + _lacks_validation(dataset)
    ):
        return f"{dataset.name} has too few labelled training vertices."
    return None


def _lacks_validation(dataset: Dataset) -> bool:
    return dataset.val is None or not len(labelled(dataset, dataset.val))


def obstacle(dataset: Dataset) -> str | None:
    """Why the dataset cannot be trained on with its own features, if it cannot."""
    missing = [name for name in ("features", "labels") if getattr(dataset, name) is None]
    if missing and not dataset.account.faults.keys() & set(missing):
        return f"{dataset.name} has no {' and no '.join(missing)}"
    return (refusal(dataset) or "").rstrip(".") or None


def with_split(dataset: Dataset) -> Dataset:
    if dataset.train is not None and not _lacks_validation(dataset):
        return dataset
    order = np.random.default_rng(0).permutation(labelled(dataset, dataset.seed_pool))
    if dataset.train is None:
        train, val, test = map(np.sort, np.split(order, [len(order) * 6 // 10, len(order) * 8 // 10]))
        progress.note(
            f"{dataset.name} has no split, so its labelled vertices are split 60 / 20 / 20 at random."
        )
        return replace(dataset, train=train, val=val, test=test)
    val = np.sort(order[len(order) * 8 // 10 :])
    progress.note(
        f"{dataset.name} has no validation part, so {len(val):,} of its training vertices serve as one."
    )
    return replace(dataset, train=np.setdiff1d(dataset.train, val), val=val)


def _blank_table(rows: int, width: int) -> Array:
    if (size := 4 * rows * width) < machine.available_memory() / 4:
        return np.empty((rows, width), np.float32)
    files.require_space(store.home(), size, "the model's inputs")
    with tempfile.TemporaryFile(dir=store.home()) as file:
        return np.memmap(file, np.float32, "w+", shape=(rows, width))


def _write_degrees(graph: Graph, table: Array) -> None:
    """The logarithms of the in-degree and the out-degree, standardised, as the first two columns."""
    out_degrees = np.zeros(graph.num_vertices, np.int64)
    for at in range(0, graph.num_edges, _CHUNK):
        np.add.at(out_degrees, graph.indices[at : at + _CHUNK], 1)
    for column, degrees in enumerate(map(np.log1p, (graph.degrees(), out_degrees))):
        table[:, column] = (degrees - degrees.mean()) / degrees.std() if np.ptp(degrees) else 0


def stand_in_features(graph: Graph) -> Array:
    """The degrees, and noise from a fixed seed."""
    table, rng = _blank_table(graph.num_vertices, STAND_IN_WIDTH), np.random.default_rng(0)
    for at in range(0, len(table), _CHUNK):
        rng.standard_normal(dtype=np.float32, out=table[at : at + _CHUNK])
    _write_degrees(graph, table)
    return table


def _with_structure(dataset: LinkDataset) -> Array:
    """The degrees and positions in the graph of training edges, followed by any features."""
    added, features = 2 + POSITION_WIDTH, dataset.features
    table = _blank_table(dataset.graph.num_vertices, added + (0 if features is None else features.shape[1]))
    with progress.task("working out the vertices' positions"):
        _write_degrees(dataset.graph, table)
        table[:, 2:added] = positions_in(dataset.both_ways())
        if features is not None:
            table[:, added:] = features
    return table


def inputs_of(dataset: Dataset) -> str | None:
    """What `trainable` will give the model, unless that is just the features."""
    if (links := as_links(dataset)) and links.adds_structure:
        return STRUCTURE if dataset.features is None else f"features, {STRUCTURE}"
    return STAND_IN if dataset.features is None else None


def _with_sound_scale(dataset: Dataset, standardised: bool) -> Dataset:
    """For links, every vertex is in the training graph. Otherwise the training vertices set the scale."""
    if dataset.features is None:
        return dataset
    if not standardised:
        note_large_features(dataset)
        return dataset
    vertices = np.arange(dataset.graph.num_vertices) if as_links(dataset) else dataset.seed_pool
    return replace(
        dataset, features=standardise(dataset.features, vertices, _blank_table(*dataset.features.shape))
    )


def trainable(dataset: Dataset, standardised: bool = False) -> Dataset:
    """`dataset` with all that training needs. What is made up for it is the same each time."""
    if reason := refusal(dataset):
        raise InputError(f"{reason} labor stats, budget and variance work all the same.")
    dataset = _with_sound_scale(as_links(dataset) or with_split(dataset), standardised)
    if (links := as_links(dataset)) and links.adds_structure:
        return replace(links, features=_with_structure(links))
    if dataset.features is None:
        progress.note(f"{dataset.name} has no features, so the model is given {STAND_IN}.")
        dataset = replace(dataset, features=stand_in_features(dataset.graph))
    return dataset

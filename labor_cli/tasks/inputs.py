"""A model's inputs: stand-ins for features that a graph lacks, and features at a sound scale."""

import os
import tempfile
from dataclasses import replace

import numpy as np

from labor_cli import files, machine, progress
from labor_cli.data import store
from labor_cli.data.dataset import Dataset
from labor_cli.data.fetch import registry
from labor_cli.graph import Array, Graph

STAND_IN = "degrees and fixed random vectors"
"""What results call the inputs of a graph that has no features."""
STAND_IN_WIDTH = 64
_CHUNK = 1 << 16
_SAMPLE_FLOATS, _SAMPLE_ROWS = 1 << 22, 2000
_LARGE, _LARGE_BESIDE_OTHERS, _UNEQUAL, _TINY = 100, 10, 100, 1e-4


def table_on_disk(rows: int, width: int, purpose: str) -> Array:
    """In the store, in a file that goes when the table does."""
    size = 4 * rows * width
    with files.disk_full(purpose, store.home()):
        store.home().mkdir(parents=True, exist_ok=True)
        files.require_space(store.home(), size, purpose)
        with tempfile.TemporaryFile(dir=store.home()) as file:
            if hasattr(os, "posix_fallocate"):  # A mapped page that finds the disk full kills the process.
                os.posix_fallocate(file.fileno(), 0, size)
            return np.memmap(file, np.float32, "w+", shape=(rows, width))


def blank_table(rows: int, width: int) -> Array:
    if 4 * rows * width < machine.available_memory() / 4:
        return np.empty((rows, width), np.float32)
    return table_on_disk(rows, width, "the model's inputs")


def both_degrees(graph: Graph) -> tuple[Array, Array]:
    """The in-degrees and the out-degrees."""
    out_degrees = np.zeros(graph.num_vertices, np.int64)
    for at in range(0, graph.num_edges, _CHUNK):
        np.add.at(out_degrees, graph.indices[at : at + _CHUNK], 1)
    return graph.degrees(), out_degrees


def write_degrees(graph: Graph, table: Array) -> None:
    """The logarithms of the in-degree and the out-degree, standardised, as the first two columns."""
    for column, degrees in enumerate(map(np.log1p, both_degrees(graph))):
        table[:, column] = (degrees - degrees.mean()) / degrees.std() if np.ptp(degrees) else 0


def random_vectors(rows: int, seed: int = 0) -> Array:
    table, rng = blank_table(rows, STAND_IN_WIDTH), np.random.default_rng(seed)
    for at in range(0, rows, _CHUNK):
        table[at : at + _CHUNK] = rng.standard_normal((min(_CHUNK, rows - at), STAND_IN_WIDTH), np.float32)
    return table


def with_stand_ins(dataset: Dataset) -> Dataset:
    """The degrees, and noise from a fixed seed."""
    progress.note(f"{dataset.name} has no features, so the model is given {STAND_IN}.")
    table = random_vectors(dataset.graph.num_vertices)
    write_degrees(dataset.graph, table)
    return replace(dataset, features=table)


def are_the_papers(dataset: Dataset) -> bool:
    """Whether its features are those of one of the paper's graphs, which alone have a built-in budget."""
    entry = registry.identify(dataset) or (dataset.registered and registry.built_in().get(dataset.name))
    return bool(entry and entry.budget and [entry.features] == list(dataset.feature_widths.values()))


def has_odd_scale(features: Array, vertices: Array) -> bool:
    """Whether a model would learn little from them, to judge by the rows `vertices`.

    A column's scale is its root mean square. Past 100 is too large, as is 10 beside far smaller ones.
    """
    if not len(vertices):
        return False
    step = max(1, len(vertices) * features.shape[1] // _SAMPLE_FLOATS, len(vertices) // _SAMPLE_ROWS)
    scales = np.sqrt(np.mean(np.square(features[vertices[::step]], dtype=np.float64), axis=0))
    largest, smallest = scales.max(), scales[scales > 0].min(initial=np.inf)
    return bool(largest > min(_LARGE, max(_LARGE_BESIDE_OTHERS, _UNEQUAL * smallest)) or 0 < largest < _TINY)


def standardised(features: Array, vertices: Array) -> Array:
    """The means and deviations are those of the rows `vertices`, which are for training."""
    if not len(vertices):
        return features
    out, step = blank_table(*features.shape), max(1, _SAMPLE_FLOATS // features.shape[1])
    parts = [vertices[at : at + step] for at in range(0, len(vertices), step)]
    mean = sum(features[part].sum(axis=0, dtype=np.float64) for part in parts) / len(vertices)
    deviation = np.sqrt(sum(np.square(features[part] - mean).sum(axis=0) for part in parts) / len(vertices))
    deviation = np.where(deviation > 1e-9 * np.abs(mean), deviation, 1)  # Less than that is rounding.
    for at in range(0, len(features), step):
        out[at : at + step] = (features[at : at + step] - mean) / deviation
    return out

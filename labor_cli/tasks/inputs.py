"""A model's inputs: stand-ins for features that a graph lacks, and features at a sound scale."""

import tempfile
from dataclasses import replace

import numpy as np

from labor_cli import files, machine, progress
from labor_cli.data import store
from labor_cli.data.dataset import Dataset
from labor_cli.graph import Array, Graph

STAND_IN = "degrees and fixed random vectors"
"""What results call the inputs of a graph that has no features."""
STAND_IN_WIDTH = 64
_CHUNK = 1 << 16
_SAMPLE_FLOATS, _SAMPLE_ROWS = 1 << 22, 2000
_LARGE, _LARGE_BESIDE_OTHERS, _UNEQUAL, _TINY = 100, 10, 100, 1e-4


def blank_table(rows: int, width: int) -> Array:
    if (size := 4 * rows * width) < machine.available_memory() / 4:
        return np.empty((rows, width), np.float32)
    files.require_space(store.home(), size, "the model's inputs")
    with tempfile.TemporaryFile(dir=store.home()) as file:
        return np.memmap(file, np.float32, "w+", shape=(rows, width))


def write_degrees(graph: Graph, table: Array) -> None:
    """The logarithms of the in-degree and the out-degree, standardised, as the first two columns."""
    out_degrees = np.zeros(graph.num_vertices, np.int64)
    for at in range(0, graph.num_edges, _CHUNK):
        np.add.at(out_degrees, graph.indices[at : at + _CHUNK], 1)
    for column, degrees in enumerate(map(np.log1p, (graph.degrees(), out_degrees))):
        table[:, column] = (degrees - degrees.mean()) / degrees.std() if np.ptp(degrees) else 0


def random_vectors(rows: int, seed: int = 0) -> Array:
    table, rng = blank_table(rows, STAND_IN_WIDTH), np.random.default_rng(seed)
    for at in range(0, rows, _CHUNK):
        rng.standard_normal(dtype=np.float32, out=table[at : at + _CHUNK])
    return table


def with_stand_ins(dataset: Dataset) -> Dataset:
    """The degrees, and noise from a fixed seed."""
    progress.note(f"{dataset.name} has no features, so the model is given {STAND_IN}.")
    table = random_vectors(dataset.graph.num_vertices)
    write_degrees(dataset.graph, table)
    return replace(dataset, features=table)


def note_odd_scale(features: Array, name: str) -> None:
    """A column's scale is its root mean square. Past 100 is too large, as is 10 beside far smaller ones."""
    step = max(1, features.size // _SAMPLE_FLOATS, len(features) // _SAMPLE_ROWS)
    scales = np.sqrt(np.mean(np.square(features[::step], dtype=np.float64), axis=0))
    largest, smallest = scales.max(), scales[scales > 0].min(initial=np.inf)
    remedy = "To give each a mean of 0 and a standard deviation of 1, pass --standardise."
    if largest > _LARGE or largest > max(_LARGE_BESIDE_OTHERS, _UNEQUAL * smallest):
        others = f", and another of {smallest:.2g}" if largest > _UNEQUAL * smallest else ""
        progress.note(
            f"Check this: feature {scales.argmax() + 1} of {name} has a scale of {largest:,.6g}"
            f"{others}. Such features give a huge loss, and a model that learns little. {remedy}"
        )
    elif 0 < largest < _TINY:
        progress.note(
            f"Check this: no feature of {name} has a scale above {largest:.2g}. A model learns "
            f"little from features so small. {remedy}"
        )


def standardised(features: Array, vertices: Array) -> Array:
    """The means and deviations are those of the rows `vertices`, which are for training."""
    out, step = blank_table(*features.shape), max(1, _SAMPLE_FLOATS // features.shape[1])
    parts = [vertices[at : at + step] for at in range(0, len(vertices), step)]
    mean = sum(features[part].sum(axis=0, dtype=np.float64) for part in parts) / len(vertices)
    variance = sum(np.square(features[part] - mean).sum(axis=0) for part in parts) / len(vertices)
    deviation = np.where(variance > 0, np.sqrt(variance), 1)
    for at in range(0, len(features), step):
        out[at : at + step] = (features[at : at + step] - mean) / deviation
    return out

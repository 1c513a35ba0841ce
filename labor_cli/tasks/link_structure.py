"""What the graph alone says about links: the baselines, and the positions that a model is given.

Vertices with like neighbours get like positions. A mean over a few sampled neighbours tells a model too
little of that to predict links well.
"""

import numpy as np

from labor_cli.graph import Array, Graph
from labor_cli.sampling.native.runtime.compiler import kernel
from labor_cli.tasks.task import Examples

POSITION_WIDTH = 32
_ROUNDS = 4
POSITIONS_FILE = "positions-1"
"""Their name in the store. Raise the number when a change gives other positions."""
_CHUNK = 1 << 16


@kernel
def _average(indptr: Array, indices: Array, rows: Array, out: Array) -> None:
    for s in range(len(out)):
        mean, share = out[s], np.float32(1 / max(1, indptr[s + 1] - indptr[s]))
        for j in range(POSITION_WIDTH):
            mean[j] = 0
        for e in range(indptr[s], indptr[s + 1]):
            row = rows[indices[e]]
            for j in range(POSITION_WIDTH):
                mean[j] += share * row[j]


def _whiten(rows: Array) -> None:
    """Make the columns uncorrelated, in the one way that does not depend on the signs of eigenvectors."""
    rows -= rows.mean(axis=0, dtype=np.float64).astype(np.float32)
    chunks = np.split(rows, range(_CHUNK, len(rows), _CHUNK))
    values, vectors = np.linalg.eigh(sum(chunk.T.astype(np.float64) @ chunk for chunk in chunks) / len(rows))
    turn = ((vectors / np.sqrt(np.abs(values) + 1e-6)) @ vectors.T).astype(np.float32)
    for chunk in chunks:
        chunk[:] = chunk @ turn


def positions_in(graph: Graph) -> Array:
    """Fixed random vectors, averaged over the neighbours a few times, and scaled to one length."""
    rows = np.random.default_rng(1).standard_normal((graph.num_vertices, POSITION_WIDTH), np.float32)
    spare = np.empty_like(rows)
    for _ in range(_ROUNDS):
        _average(graph.indptr, graph.indices.view(np.uint32), rows, spare)
        rows, spare = spare, rows
        _whiten(rows)
    rows /= np.sqrt(np.einsum("ij,ij->i", rows, rows) / POSITION_WIDTH + 1e-6)[:, None]
    return rows


def degree_products(graph: Graph, pairs: Examples) -> Array:
    """For each of the `pairs`. It ranks by popularity alone. Adding 1 keeps a 0 from hiding the other end."""
    degrees = 1.0 + graph.degrees(pairs.vertices)[pairs.ends]
    return degrees[:, :1] * degrees[:, 1:]


@kernel
def _count_common(indptr: Array, indices: Array, rows: Array, marks: Array, counts: Array) -> None:
    """`marks[w]` is `first` for the neighbours of a row's first vertex, and rises when one is counted."""
    for i in range(len(rows)):
        first = i * rows.shape[1] + 1
        for e in range(indptr[rows[i, 0]], indptr[rows[i, 0] + 1]):
            marks[indices[e]] = first
        for j in range(1, rows.shape[1]):
            count = 0
            for e in range(indptr[rows[i, j]], indptr[rows[i, j] + 1]):
                mark = marks[indices[e]]
                is_new = (first <= mark) & (mark < first + j)
                marks[indices[e]] = first + j if is_new else mark
                count += is_new
            counts[i, j - 1] = count


def common_neighbours(graph: Graph, pairs: Examples) -> Array:
    """For each of the `pairs`, the distinct vertices that both are joined to in a symmetric `graph`."""
    rows = pairs.vertices[pairs.ends]
    counts = np.empty((len(rows), rows.shape[1] - 1), np.int32)
    _count_common(
        graph.indptr, graph.indices.view(np.uint32), rows, np.zeros(graph.num_vertices, np.int32), counts
    )
    return counts

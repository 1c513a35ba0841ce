"""The positions that a model for links is given.

Vertices with like neighbours get like positions. A mean over a few sampled neighbours tells a model too
little of that to predict links well.
"""

import numpy as np

from labor_cli.graph import Array, Graph
from labor_cli.sampling.native.means import average

POSITION_WIDTH = 32
_ROUNDS = 4
POSITIONS_FILE = "positions-1"
"""Their name in the store. Raise the number when a change gives other positions."""
_CHUNK = 1 << 16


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
    for _ in range(_ROUNDS):
        rows = average(graph.view(weighted=False), np.arange(len(rows), dtype=np.int32), rows)
        _whiten(rows)
    rows /= np.sqrt(np.einsum("ij,ij->i", rows, rows) / POSITION_WIDTH + 1e-6)[:, None]
    return rows

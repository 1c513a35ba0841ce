"""Finding sampled edges in the graph again, from their two ends."""

import numpy as np

from labor_cli.errors import InputError
from labor_cli.graph import Array, Block, Graph, check_ids, check_offsets
from labor_cli.sampling.native.rows import Rows, neighbours, open_row, rows_of
from labor_cli.sampling.native.runtime.compiler import helper, kernel
from labor_cli.sampling.native.runtime.scratch import scratch
from labor_cli.sampling.native.runtime.simd import WIDTH, count, first, leading


@helper
def _next_copy(rows: Rows, start: int, j: int, d: int, t: int) -> int:
    """The first entry of a row, from `j` on, that is `t`; `d` if there is none."""
    for at in range(j, d, WIDTH):
        lanes = neighbours(rows, start, at, d)
        if count(first(d - at) & (lanes == t)):
            return int(at + leading(lanes != t))
    return d


@kernel
def _find(rows: Rows, indptr: Array, sources: Array, taken: Array, positions: Array) -> bool:
    """Fill `positions`, and say whether every edge was found. `taken[j] == s + 1` marks entry `j` of row `s`.

    Edges are mostly in the order of their row, so each search goes on from the last, and wraps around once.
    """
    for s in range(len(rows.start)):
        (start, d), j = open_row(rows, s), 0
        for e in range(indptr[s], indptr[s + 1]):
            wrapped = False
            while True:
                j = _next_copy(rows, start, j, d, sources[e])
                if j < d and taken[j] != s + 1:
                    break
                if j == d and wrapped:
                    return False
                j, wrapped = (0, True) if j == d else (j + 1, wrapped)
            taken[j], positions[e] = s + 1, start + j
    return True


def find_edges(rows: Rows, indptr: Array, sources: Array) -> Array:
    """The positions of the edges from `sources[indptr[i] : indptr[i + 1]]` in row `i`.

    Of repeated edges the first ones are taken, each once.
    """
    positions = np.empty(indptr[-1], np.int64)
    taken = scratch.get("taken", np.uint32, widest := rows.max_degree)
    taken[:widest] = 0
    if not _find(rows, indptr, sources, taken, positions):
        raise InputError("this block has an edge that its graph does not have.")
    return positions


def search_ids(graph: Graph, block: Block) -> Array:
    """The ids of a block's edges. It is checked first, as its owner may have changed it."""
    block = block.numpy()
    vertices = check_ids(block.vertices, graph.num_vertices, "vertices").astype(np.int32)
    check_offsets(block.indptr, block.num_edges, "indptr")
    sources = vertices[block.indices].view(np.uint32)
    return graph.ids_at(find_edges(rows_of(graph, vertices[: block.num_seeds]), block.indptr, sources))

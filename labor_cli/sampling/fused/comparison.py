"""How a block differs from the native back end's. Nothing in the block is trusted."""

import numpy as np
from scipy.sparse import csr_array

from labor_cli.errors import InputError
from labor_cli.graph import Array, Block
from labor_cli.sampling.protocol import check_form

_DIFFER = "differ from the native back end's"
_ROUNDING = 1e-3
"""A seed's weights may be off by this much in all."""
_EDGES_PER_EXCEPTION = 20_000
"""Rounding decides about one edge in a million, so one source may differ for this many edges."""


def _matrix(block: Block, values: Array, num_vertices: int) -> csr_array:
    parts = (values, block.vertices[block.indices], block.indptr)
    return csr_array(parts, shape=(block.num_seeds, num_vertices), copy=True)


def difference(block: Block, native: Block, num_vertices: int, exact: bool) -> str | None:
    """In words, or None. Unless the edges must be `exact`, those from a few sources may differ.

    Seeds share a source's variate, so rounding may give it to many of them at once, or swap it for another.
    """
    try:
        check_form(block, native.seeds, num_vertices)
    except InputError as error:
        return f"the block is malformed ({str(error).rstrip('.')})"
    if not block.weights.all():
        return "an edge has the weight 0"
    ours, theirs = (_matrix(each, np.ones(each.num_edges), num_vertices) for each in (block, native))
    targets, sources = (ours - theirs).nonzero()
    if len(np.unique(sources)) > (0 if exact else 2 + native.num_edges // _EDGES_PER_EXCEPTION):
        return f"{len(sources):,} edges, such as {sources[0]} -> {block.seeds[targets[0]]}, {_DIFFER}"
    assert block.totals is not None and native.totals is not None
    ours, theirs = (_matrix(each, each.weights, num_vertices) for each in (block, native))
    agrees = abs(ours - theirs).sum(axis=1) <= _ROUNDING
    agrees &= np.isclose(block.totals, native.totals, rtol=_ROUNDING, atol=0)
    if len(wrong := np.setdiff1d(np.flatnonzero(~agrees), targets)):
        return f"the weights of {len(wrong):,} seeds, such as vertex {block.seeds[wrong[0]]}, {_DIFFER}"
    same_vertices = np.array_equal(block.vertices, native.vertices)
    if exact and not (same_vertices and np.array_equal(block.indices, native.indices)):
        return f"the local ids {_DIFFER}"
    return None

"""From one list of edges to its vertices, which are of one type or of two."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from labor_cli.data.arrays import from_arrow, whole_numbers
from labor_cli.data.build.keys import IdCheck
from labor_cli.data.build.parts import EdgeChunk, EdgeList, VertexSet
from labor_cli.data.read.contents import Edges
from labor_cli.graph import Array, check_ids
from labor_cli.graph_types import PLAIN


def _in_order_of_use(edges: Edges, end: int) -> Array:
    if end == 0 and edges.listed_sources is not None:
        return edges.listed_sources
    is_met, found = np.zeros(len(edges.ids or ()) or edges.vertices.count, bool), []
    for chunk in edges.ends():
        found.append(from_arrow(pc.unique(pa.array(chunk[end][~is_met[chunk[end]]]))))
        is_met[found[-1]] = True
    return np.concatenate(found)


def _checked(chunks: Iterable[EdgeChunk], count: int, where: str) -> Iterator[EdgeChunk]:
    for chunk in chunks:
        sources, targets = (check_ids(whole_numbers(ends, where), count, where) for ends in chunk[:2])
        yield chunk._replace(sources=sources, targets=targets)


def from_edge_list(edges: Edges, types: Sequence[str], check: IdCheck) -> tuple[list[VertexSet], EdgeList]:
    """`types` are those of the sources and of the targets. Two types need not spell their ids alike."""
    chunks: Iterable[EdgeChunk] = (EdgeChunk(*chunk) for chunk in edges.chunks)
    if types[0] == types[1]:
        sets = [VertexSet(types[0], edges.vertices, edges.ids)]
    else:
        spellings = pa.array(np.arange(edges.vertices.count)) if edges.ids is None else edges.ids
        sets = [
            check.vertex_set(name, spellings, _in_order_of_use(edges, end)) for end, name in enumerate(types)
        ]
    if edges.ids is None and list(types) != [PLAIN.source] * 2:  # The writer checks those of a plain graph.
        chunks = _checked(chunks, edges.vertices.count, edges.where)
    return sets, EdgeList(types[:1], edges.relations, types[1:], chunks, edges.where, length=edges.count)

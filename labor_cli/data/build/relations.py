"""Giving each edge its relation, adding the reverses, and handing all to the store."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from labor_cli.data.build.parts import EdgeChunk, EdgeList, Parts
from labor_cli.data.build.referred_times import LaterEnds
from labor_cli.data.store.typed import TypedEdges
from labor_cli.data.store.writer import DatasetWriter
from labor_cli.data.time_split import TimeSample
from labor_cli.errors import InputError
from labor_cli.graph import Array, first_bad_weight
from labor_cli.graph_types import NO_TIME, Relation

REVERSE = "rev_"
"""Before a relation's name, it names the reverse, as in PyG."""


def _reverse_of(relation: Relation) -> Relation:
    source, name, target, timed = relation
    return Relation(
        target, name.removeprefix(REVERSE) if name.startswith(REVERSE) else REVERSE + name, source, timed
    )


def _relations_in(chunk: EdgeChunk, named: Sequence[str], parts: Parts) -> tuple[list[Relation], Array]:
    """Those that occur, in that order; and each edge's position among them."""
    names, kinds = [each.name for each in parts.vertices], len(parts.vertices)
    stops = np.cumsum([each.count for each in parts.vertices])
    source_type, target_type = (
        np.searchsorted(stops, ends, "right") for ends in (chunk.sources, chunk.targets)
    )
    found = pa.array((chunk.which * kinds + source_type) * kinds + target_type).dictionary_encode()
    codes = zip(*np.unravel_index(found.dictionary, (len(named), kinds, kinds)), strict=True)
    timed = chunk.times is not None
    relations = [Relation(names[source], named[at], names[target], timed) for at, source, target in codes]
    return relations, np.asarray(found.indices)


def _add_chunk(
    listed: EdgeList, chunk: EdgeChunk, parts: Parts, edges: TypedEdges, add_reverse: bool, later: LaterEnds
) -> None:
    (relations, which), weights = _relations_in(chunk, listed.relations, parts), chunk.weights
    later.count(chunk, listed.are_keys, relations, which)
    if weights is not None and (bad := first_bad_weight(weights)) is not None:
        label = relations[which[bad]].label
        parts.report.refuse(
            "weights", f"{label} has the weight {weights[bad]}, which is negative or not finite."
        )
        weights = None
    forward, backward = list[int](), list[int]()
    for relation in relations:
        if edges.has(relation._replace(timed=not relation.timed)):
            raise InputError(f"{parts.where}: only some edges of {relation.label} have times.")
        forward.append(edges.number_of(relation))
        backward += [edges.number_of(_reverse_of(relation), is_added=True)] if add_reverse else []
    sources, targets, times = chunk.sources, chunk.targets, chunk.times
    edges.add(np.array(forward, np.int32)[which], sources, targets, weights, times, chunk.needs_source)
    if add_reverse:
        edges.add(np.array(backward, np.int32)[which], targets, sources, weights, times, listed.are_keys)


def _empty_edges(parts: Parts, scratch: Path) -> TypedEdges:
    sets, times = parts.vertices, None
    if any(each.times is not None for each in sets):
        times = np.concatenate(
            [np.full(each.count, NO_TIME) if each.times is None else each.times for each in sets]
        )
    inherited = np.concatenate(
        [np.full(each.count, each.inherits_times) & np.logical_not(each.has_rivals) for each in sets]
    )
    return TypedEdges(scratch, {each.name: each.count for each in sets}, times, inherited, parts.clock)


def add_typed_edges(
    parts: Parts, chunks: Iterable[tuple[EdgeList, EdgeChunk]], writer: DatasetWriter
) -> Array:
    """Returns a sample of the times of those that have their own."""
    edges = writer.typed_edges = _empty_edges(parts, writer.scratch)
    times, later = TimeSample(), LaterEnds(edges.vertex_times)
    for listed, chunk in chunks:
        if len(chunk.sources):
            _add_chunk(listed, chunk, parts, edges, writer.preparation.add_reverse, later)
        if chunk.times is not None:
            times.add(chunk.times)
    if not edges.relations:
        raise InputError(f"{parts.where} holds no edges.")
    later.judge(parts)
    for relation in edges.relations:
        if relation.timed and edges.has(reverse := _reverse_of(relation)._replace(timed=False)):
            raise InputError(
                f"{parts.where}: {relation.label} has times, but its reverse {reverse.label} has none, so "
                "every batch would see the future through it. Give it the times too, or rename it if it is "
                "no reverse. To do without times, pass --time-column none."
            )
    return times.whole()

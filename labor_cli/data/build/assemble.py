"""The one place where a dataset is put together: from its `Parts` to the store's writer."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from labor_cli import progress
from labor_cli.data import ids
from labor_cli.data.arrays import spread
from labor_cli.data.build.leaks import without_leaks
from labor_cli.data.build.parts import EdgeChunk, EdgeList, Parts, VertexSet
from labor_cli.data.build.relations import add_typed_edges
from labor_cli.data.build.split import ChosenSplit, choose_split
from labor_cli.data.edge_keys import in_order_of_time, pack
from labor_cli.data.npy import read_ahead
from labor_cli.data.read.rows import VertexRows
from labor_cli.data.store.writer import DatasetWriter
from labor_cli.data.vocabulary import PARTS
from labor_cli.errors import InputError
from labor_cli.graph import Array


def _renumbering(parts: Parts, types: Sequence[str]) -> Callable[[Array], Array]:
    """From the ends that count through some `types` to the vertices of the whole graph."""
    first, sets = parts.first_vertices, {each.name: each for each in parts.vertices}
    if len(types) == 1 and sets[types[0]].id_of_code is None:
        return lambda ends: ends + first[types[0]] if first[types[0]] else ends
    numbers = [first[name] + sets[name].vertex_of_code() for name in types]
    return np.concatenate(numbers, dtype=np.int32).take


def _chunks(parts: Parts, lists: Sequence[EdgeList]) -> Iterator[tuple[EdgeList, EdgeChunk]]:
    """Their ends are vertices of the whole graph."""
    with progress.task("storing the edges", sum(each.length for each in lists) or None) as advance:
        for edges in lists:
            source_of = target_of = _renumbering(parts, edges.source_types)
            if edges.target_types != edges.source_types:
                target_of = _renumbering(parts, edges.target_types)
            pa.default_memory_pool().release_unused()
            chunks = (
                each._replace(sources=source_of(each.sources), targets=target_of(each.targets))
                for each in edges.chunks
            )
            for chunk in read_ahead(chunks) if parts.is_plain and parts.vertices[0].id_of_code else chunks:
                yield edges, chunk
                advance(len(chunk.sources))


def _add_edges(parts: Parts, writer: DatasetWriter) -> Array:
    """Returns a sample of their times. Edges without types or times have a quicker sort."""
    if not parts.is_plain:
        return add_typed_edges(parts, _chunks(parts, parts.edges), writer)
    writer.expect_edges(sum(each.length for each in parts.edges))
    for edges, chunk in _chunks(parts, parts.edges):
        writer.add_edges(edges.where, chunk.sources, chunk.targets, chunk.weights, chunk.lines)
    return np.zeros(0, np.int64)


def _add_asked_links(parts: Parts, writer: DatasetWriter) -> None:
    """Each once, in the order of time. One whose end is still to come would read that end's future."""
    assert writer.typed_edges
    found, since, listed = [np.zeros((2, 0), np.int64)], writer.typed_edges.vertex_times, 0
    for _, chunk in _chunks(parts, parts.asked):
        if chunk.times is None:
            raise InputError(
                f"the task of {parts.where} asks for what comes after a time, so it needs the times."
            )
        listed += len(chunk.times)
        if since is not None:
            chunk = chunk.only(np.maximum(since[chunk.sources], since[chunk.targets]) <= chunk.times)
        found.append(np.stack([pack(chunk.sources, chunk.targets), np.asarray(chunk.times)]))
    links = np.concatenate(found, axis=1)
    if too_early := listed - links.shape[1]:
        parts.report.remark(
            f"Left out: {too_early:,} of the task's {listed:,} links, which have a later end."
        )
    writer.save("asked_links", np.stack(in_order_of_time(*links)))
    parts.report.remark("The task's links are no edges of the graph. --task link predicts them.")


def _add_ids(parts: Parts, writer: DatasetWriter) -> None:
    """Unless they are the numbers of the vertices."""
    everyone = [each.vertices for each in parts.vertices]
    if (parts.is_plain and everyone[0].are_numbers) or all(each.ids is None for each in everyone):
        return
    own = [pa.array(np.arange(each.count)) if each.ids is None else each.ids for each in everyone]
    writer.set_source_ids(ids.as_array(pa.concat_arrays(ids.alike(*own)) if len(own) > 1 else own[0]))


def _labelled_type(parts: Parts) -> VertexSet | None:
    labelled = [each for each in parts.vertices if each.is_labelled]
    if len(labelled) > 1:
        one, other = (each.name for each in labelled[:2])
        way_out = f"Name one type, as in --labels-from {one}:KEY"
        parts.report.withdraw("labels", f"both {one} and {other} have labels. {way_out}")
    return labelled[0] if len(labelled) == 1 else None


def _add_labels(own: VertexSet, parts: Parts, writer: DatasetWriter) -> None:
    places = slice(first := parts.first_vertices[own.name], first + own.count)
    if own.targets is not None:
        writer.set_targets(spread(own.targets, places, writer.num_vertices, np.nan))
    if own.labels is not None and own.examples is not None:
        labels = spread(own.labels, places, writer.num_vertices, -1 if own.labels.ndim == 1 else 0)
        writer.set_labels(labels, spread(own.examples, places, writer.num_vertices, False))
    if writer.typed_edges and not any(each.target == own.name for each in writer.typed_edges.relations):
        cause = f"no relation leads into {own.name}, which has them, so its batches have no edges."
        way_out = "Join it to the other vertices by a foreign key or by edges."
        if any(each.source == own.name for each in writer.typed_edges.relations):
            way_out = "To add each relation's reverse, pass --undirected, or set add_reverse = true."
        parts.report.refuse("labels", f"{cause} {way_out}")


def _add_split(split: ChosenSplit, parts: Parts, writer: DatasetWriter) -> None:
    first, none = parts.first_vertices, np.zeros(0, np.int64)
    if split.times:
        writer.save("split_times", np.array(split.times))
    for part in PARTS if split.parts else ():
        vertices = [own.get(part, none) + first[name] for name, own in split.parts.items()]
        writer.set_part(part, np.concatenate(vertices))


def _add_features(parts: Parts, split: ChosenSplit, writer: DatasetWriter) -> None:
    """A fault in them is recorded and not raised, because counting needs none."""
    sets = parts.vertices

    def write(found: list[VertexRows | None]) -> list[Array]:
        streams = [(rows.stream(), rows.where) if rows else ((), "") for rows in found]
        return writer.set_features([each.count for each in sets], streams)

    try:
        found = [each.features and each.features(split.training_rows(each)) for each in sets]
        if not any(found):
            parts.report.used.pop("features", None)
            return
        checked = zip(sets, found, write(found), strict=True)
        kept = [rows and without_leaks(own, rows, table, parts.report) for own, rows, table in checked]
        if any(one is not other for one, other in zip(kept, found, strict=True)):
            write(kept)
    except InputError as error:
        parts.report.withdraw("features", str(error))
        writer.discard("features", "type_features")


def assemble(parts: Parts, writer: DatasetWriter, split_times: str = "") -> None:
    """The split needs the edges' times, and the features need the split. `split_times` is that option."""
    writer.account = parts.report
    writer.set_vertices(sum(each.count for each in parts.vertices), parts.where)
    edge_times = _add_edges(parts, writer)
    _add_ids(parts, writer)
    if parts.asked:
        _add_asked_links(parts, writer)
    if parts.target_delay is not None:
        writer.save("target_delay", np.array([parts.target_delay], np.int64))
    if labelled := _labelled_type(parts):
        _add_labels(labelled, parts, writer)
    split = choose_split(parts, labelled, edge_times, split_times)
    _add_split(split, parts, writer)
    _add_features(parts, split, writer)

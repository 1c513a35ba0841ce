"""From a format that keeps arrays for each type and relation, or from a typed dataset itself."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from labor_cli.data import ids
from labor_cli.data.arrays import whole_numbers
from labor_cli.data.dataset import Dataset
from labor_cli.data.edge_keys import RUN_EDGES, edge_runs
from labor_cli.data.formats.typed_arrays import EdgeType, NamedArrays, TypedArrays
from labor_cli.data.in_memory import vertex_arrays
from labor_cli.data.options import NONE, ReadOptions, WrongChoice
from labor_cli.data.report import LoadReport, some
from labor_cli.data.typed.parts import EdgeChunk, TypedParts, VertexSet
from labor_cli.data.typed.times import TimeColumn, common_clock
from labor_cli.data.vocabulary import PARTS, role_of, weight_keys
from labor_cli.errors import InputError
from labor_cli.graph import Array, check_ids, offsets
from labor_cli.graph_types import Clock

_TIME_KEYS = ("time", "edge_time")
"""PyG's usual names."""


def _label(owner: str | EdgeType) -> str:
    return owner if isinstance(owner, str) else ":".join(owner)


def _row_of(where: str, row: int) -> str:
    return f"{where}, row {row + 1}"


def _stores(typed: TypedArrays) -> dict[str | EdgeType, NamedArrays]:
    return {
        owner: each.arrays for group in (typed.vertices, typed.relations) for owner, each in group.items()
    }


def _read_times(
    typed: TypedArrays, options: ReadOptions, report: LoadReport
) -> tuple[dict[Any, Array], Clock | None]:
    """By type or relation. Their arrays are taken out of the stores."""
    keys = [key.strip() for key in options.time_column.split(",")] if options.time_column else _TIME_KEYS
    found = {}
    for owner, arrays in _stores(typed).items():
        if key := next((key for key in keys if key in arrays and key != NONE), None):
            found[owner] = f"{_label(owner)} ({key})", pa.array(arrays.pop(key)().ravel())
    if options.has_times and not found:
        names = some(list(dict.fromkeys(key for arrays in _stores(typed).values() for key in arrays)), 20)
        raise WrongChoice(
            f"--time-column: {typed.name} has no array named {options.time_column!r}. It has {names}."
        )
    columns = {about: TimeColumn.of(values) for about, values in found.values()}
    if not (clock := common_clock(columns)):
        return {}, None
    report.used["times"] = "; ".join(columns)
    return {
        owner: columns[about].read(values, clock, partial(_row_of, f"{typed.name}, {about}"), report.warn)
        for owner, (about, values) in found.items()
    }, clock


def _count(typed: TypedArrays, name: str) -> int:
    """As given; or the rows of its features or labels; or else as many as its edges name."""
    size, arrays = typed.vertices[name]
    if size is not None:
        return size
    for key in [key for key in arrays if role_of(key) in ("features", "labels") and "idx" not in key]:
        return len(np.atleast_1d(arrays[key]()))
    largest = -1
    for (source, _, target), relation in typed.relations.items():
        for ends in relation.chunks() if name in (source, target) else ():
            own = [each for each, end in zip(ends, (source, target), strict=True) if end == name]
            largest = max(largest, *(int(each.max(initial=-1)) for each in own))
    return largest + 1


def _options_by_type(typed: TypedArrays, options: ReadOptions) -> dict[str, ReadOptions]:
    """`KEY` is looked for in every type, and `TYPE:KEY` in that one. The others then have none."""
    chosen: dict[str, dict[str, Any]] = {name: {} for name in typed.vertices}
    for role, said in options.origins.items():
        owner, _, keys = said.partition(":") if said.partition(":")[0] in chosen else ("", "", said)
        first = keys.partition(":")[0].split(",")[0]
        holders = [name for name in chosen if owner in ("", name) and first in typed.vertices[name].arrays]
        if not holders and said != NONE:
            raise WrongChoice(f"--{role}-from: no type of vertex in {typed.name} has {said!r}.")
        for name, own in chosen.items():
            own[f"{role}_from"] = keys if name in holders else NONE
    return {name: ReadOptions(unlabelled=options.unlabelled, **own) for name, own in chosen.items()}


def _one_each(values: Array, count: int, what: str) -> Array:
    if values.shape != (count,):
        raise InputError(f"{what} has {values.size:,} values, where {count:,} are needed.")
    return values


def _edges(
    typed: TypedArrays, sets: list[VertexSet], times: dict[Any, Array], report: LoadReport
) -> Iterator[EdgeChunk]:
    counts = {each.name: each.count for each in sets}
    first = dict(zip(counts, offsets(np.array(list(counts.values()), np.int64)), strict=False))
    for (source, name, target), (chunks, arrays) in typed.relations.items():
        label, done = f"{typed.name}, {source}:{name}:{target}", 0
        weights = next((arrays.pop(key)().ravel() for key in weight_keys(arrays)), None)
        beside = {"weights": weights, "times": times.get((source, name, target))}
        for ends in chunks():
            for at in range(0, len(ends[0]), RUN_EDGES):
                sources, targets = (
                    first[end]
                    + check_ids(whole_numbers(each[at : at + RUN_EDGES], label), counts[end], label).astype(
                        np.int64
                    )
                    for each, end in zip(ends, (source, target), strict=True)
                )
                part, done = slice(done, done + len(sources)), done + len(sources)
                own = {
                    key: _one_each(each[part], len(sources), f"{label} ({key})")
                    for key, each in beside.items()
                    if each is not None
                }
                yield EdgeChunk([name], 0, sources, targets, **own)
        for key, values in beside.items():
            if values is not None:
                _one_each(values, done, f"{label} ({key})")
        if arrays:
            report.unused.append(f"{some(list(arrays))} in {source}:{name}:{target}")


def from_arrays(typed: TypedArrays, options: ReadOptions) -> TypedParts:
    report = LoadReport(
        [typed.read_as], {"edges": some(list(map(_label, typed.relations)))}, metric=typed.metric
    )
    for source, name, target in typed.relations:
        if not {source, target} <= typed.vertices.keys():
            raise InputError(
                f"{typed.name}: {source}:{name}:{target} joins a type of vertex that it does not list."
            )
    (times, clock), sets = _read_times(typed, options, report), []
    for name, own_options in _options_by_type(typed, options).items():
        vertices, own = VertexSet(name, _count(typed, name)), LoadReport()
        if name in times:
            vertices.times = _one_each(times[name], vertices.count, f"the time of {name} in {typed.name}")
        if vertices.count:
            vertices.take(vertex_arrays(name, vertices.count, typed.vertices[name].arrays, own_options, own))
        for role in ("labels", "features", "split"):
            report.take(own, role)
        report.unused += own.unused
        sets.append(vertices)
    return TypedParts(
        typed.name, report, sets, _edges(typed, sets, times, report), clock, list(typed.relations)
    )


def from_dataset(dataset: Dataset) -> TypedParts:
    """So that it can be stored again, with the reverse of each relation."""
    graph, types, sets = dataset.graph, dataset.graph.types, []
    assert types
    for name, count in types.vertex_types.items():
        own = types.vertices_of(name)
        vertices = VertexSet(name, count, times=types.times_of(np.arange(own.start, own.stop)))
        arrays: dict[str, Any] = {"features": dataset.features_of(name)}
        if dataset.source_ids is not None:
            vertices.ids = ids.canonical(ids.from_array(dataset.source_ids[own]))
        if dataset.has_label[own].any():
            arrays |= {
                key: each[own] for key in ("labels", "targets") if (each := getattr(dataset, key)) is not None
            }
            arrays["unlabelled"] = np.flatnonzero(~dataset.has_label[own])
        for part in PARTS:
            if (listed := getattr(dataset, part)) is not None and len(
                mine := listed[(own.start <= listed) & (listed < own.stop)]
            ):
                arrays[part] = mine - own.start
        vertices.take(arrays)
        sets.append(vertices)

    def edges() -> Iterator[EdgeChunk]:
        names, is_timed = (
            [each.name for each in types.relations],
            np.array([each.timed for each in types.relations]),
        )
        for part, targets in edge_runs(graph):
            which = types.relation_at(part.start + np.arange(len(targets)))
            for timed in (False, True):
                chosen = is_timed[which] == timed
                beside = (graph.indices, graph.weights, types.edge_times if timed else None)
                sources, weights, times = (None if each is None else each[part][chosen] for each in beside)
                assert sources is not None
                yield EdgeChunk(names, which[chosen], sources, targets[chosen], weights, times)

    report = replace(deepcopy(dataset.account), is_new=False)
    return TypedParts(
        dataset.name, report, sets, edges(), types.clock, [each[:3] for each in types.relations]
    )

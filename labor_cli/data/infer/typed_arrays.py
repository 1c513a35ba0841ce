"""A format that keeps arrays for each type and relation: which of them are times, weights and vertex data."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pyarrow as pa

from labor_cli.data.arrays import whole_numbers
from labor_cli.data.build.parts import EdgeChunk, EdgeList, Parts, VertexSet
from labor_cli.data.build.times import TimeColumn, common_clock
from labor_cli.data.edge_keys import RUN_EDGES
from labor_cli.data.infer.arrays import describe_by_arrays
from labor_cli.data.options import NONE, ReadOptions, WrongChoice
from labor_cli.data.read.typed_arrays import EdgeType, TypedArrays, doubt_times
from labor_cli.data.report import LoadReport, some
from labor_cli.data.vertices import Vertices
from labor_cli.data.vocabulary import role_of, weight_keys
from labor_cli.errors import InputError
from labor_cli.graph import Array, check_ids
from labor_cli.graph_types import Clock

_TIME_KEYS = ("time", "edge_time")
"""PyG's usual names."""
_PYG_KEYS = ("pos", "batch", "n_id", "tf")
"""PyG counts a type's vertices by these too, and by any key that has `node` in it."""


def _label(owner: str | Sequence[str]) -> str:
    return owner if isinstance(owner, str) else ":".join(owner)


def _row_of(where: str, row: int) -> str:
    return f"{where}, row {row + 1}"


def _lend_times_to_reverses(typed: TypedArrays, times: dict[Any, Array]) -> None:
    """A relation with no times that is a timed one turned round, edge for edge, would show its future."""

    def ends(key: EdgeType) -> Array:
        return np.concatenate([np.stack(chunk[:2]) for chunk in typed.ends[key]()], axis=1)

    for timed, other in product([key for key in typed.ends if key in times], typed.ends):
        (source, _, target), (other_source, _, other_target) = timed, other
        leads_back = other not in times and (other_source, other_target) == (target, source)
        if leads_back and np.array_equal(ends(other)[::-1], ends(timed)):
            times[other] = times[timed]


def _read_times(
    typed: TypedArrays, options: ReadOptions, report: LoadReport
) -> tuple[dict[Any, Array], Clock | None]:
    """By type or relation. Their arrays are taken out of the stores."""
    keys = [key.strip() for key in options.time_column.split(",")] if options.time_column else _TIME_KEYS
    found: dict[Any, tuple[str, Any]] = {}
    for owner in (*typed.sizes, *typed.ends):
        if key := next((key for key in keys if key in typed.stores[owner] and key != NONE), None):
            found[owner] = f"{_label(owner)} ({key})", pa.array(typed.stores[owner].pop(key)().ravel())
    if options.has_times and not found:
        names = some(list(dict.fromkeys(key for arrays in typed.stores.values() for key in arrays)), 20)
        raise WrongChoice(
            f"--time-column: {typed.name} has no array named {options.time_column!r}. It has {names}."
        )
    columns = {about: TimeColumn.of(values, options.time_unit) for about, values in found.values()}
    if not (clock := common_clock(columns)):
        of_edges = [key for relation in typed.ends for key in typed.stores[relation]]
        doubt_times(typed.name, of_edges, options, report)
        return {}, None
    report.used["times"] = "; ".join(columns)
    times = {
        owner: columns[about].read(values, clock, partial(_row_of, f"{typed.name}, {about}"))
        for owner, (about, values) in found.items()
    }
    _lend_times_to_reverses(typed, times)
    return times, clock


def _count(typed: TypedArrays, name: str, times: Array | None) -> int:
    """As given; or the rows of an array that has one for each; or else as many as its edges name."""
    size, arrays = typed.sizes[name], typed.stores[name]
    if size is not None:
        return size
    for key in arrays:
        has_a_row_each = role_of(key) in ("features", "labels") or key in _PYG_KEYS or "node" in key
        if has_a_row_each and "idx" not in key:
            return len(np.atleast_1d(arrays[key]()))
    if times is not None:
        return len(times)
    largest = -1
    for (source, _, target), chunks in typed.ends.items():
        for ends in chunks() if name in (source, target) else ():
            own = [each for each, end in zip(ends[:2], (source, target), strict=True) if end == name]
            largest = max(largest, *(int(each.max(initial=-1)) for each in own))
    return largest + 1


def _options_by_type(typed: TypedArrays, options: ReadOptions) -> dict[str, ReadOptions]:
    """`KEY` is looked for in every type, and `TYPE:KEY` in that one. The others then have none."""
    chosen: dict[str, dict[str, Any]] = {name: {} for name in typed.sizes}
    for role, said in options.origins.items():
        owner, _, keys = said.partition(":") if said.partition(":")[0] in chosen else ("", "", said)
        first = keys.partition(":")[0].split(",")[0]
        holders = [name for name in chosen if owner in ("", name) and first in typed.stores[name]]
        if not holders and said != NONE:
            raise WrongChoice(f"--{role}-from: no type of vertex in {typed.name} has {said!r}.")
        for name, own in chosen.items():
            own[f"{role}_from"] = keys if name in holders else NONE
    return {name: ReadOptions(unlabelled=options.unlabelled, **own) for name, own in chosen.items()}


def _one_each(values: Array, count: int, what: str) -> Array:
    if values.shape != (count,):
        raise InputError(f"{what} has {values.size:,} values, where {count:,} are needed.")
    return values


def _ends(chunks: Iterable[Sequence[Array]], counts: list[int], label: str) -> Iterator[list[Array]]:
    """The sources and the targets in chunks of bounded size, checked against the `counts` of their types."""
    for ends in chunks:
        for at in range(0, len(ends[0]), RUN_EDGES):
            parts = (whole_numbers(each[at : at + RUN_EDGES], label) for each in ends[:2])
            yield [check_ids(*pair, label).astype(np.int64) for pair in zip(parts, counts, strict=True)]


def _chunks(ends: Iterator[list[Array]], beside: dict[str, Array], label: str) -> Iterator[EdgeChunk]:
    """`beside` has the edges' times and weights, if there are any."""
    done = 0
    for sources, targets in ends:
        own: dict[str, Any] = {role: values[done : done + len(sources)] for role, values in beside.items()}
        done += len(sources)
        if all(len(values) == len(sources) for values in own.values()):  # Or else it is refused below.
            yield EdgeChunk(sources, targets, **own)
    for role, values in beside.items():
        _one_each(values, done, f"{label} ({role})")


def _edge_lists(
    typed: TypedArrays, counts: dict[str, int], times: dict[Any, Array], report: LoadReport
) -> Iterator[EdgeList]:
    for key, chunks in typed.ends.items():
        (source, name, target), arrays, label = key, typed.stores[key], f"{typed.name}, {_label(key)}"
        beside = {"times": times[key]} if key in times else {}
        for weights in weight_keys(arrays)[:1]:
            beside["weights"] = arrays.pop(weights)().ravel()
        if arrays:
            report.unused.append(f"{some(list(arrays))} in {_label(key)}")
        ends = _ends(chunks(), [counts[source], counts[target]], label)
        yield EdgeList([source], [name], [target], _chunks(ends, beside, label), f"{label}, edge")


def from_arrays(typed: TypedArrays, options: ReadOptions) -> Parts:
    used = {"edges": some(list(map(_label, typed.ends)))}
    report = replace(typed.account or LoadReport(), read_as=[typed.read_as], used=used)
    for source, name, target in typed.ends:
        if not {source, target} <= typed.sizes.keys():
            raise InputError(
                f"{typed.name}: {source}:{name}:{target} joins a type of vertex that it does not list."
            )
    (times, clock), sets = _read_times(typed, options, report), []
    for name, own_options in _options_by_type(typed, options).items():
        own = VertexSet(name, Vertices(_count(typed, name, times.get(name))))
        if name in times:
            own.times = _one_each(times[name], own.count, f"the time of {name} in {typed.name}")
        if own.count:
            report.take(describe_by_arrays(own, name, typed.stores[name], own_options))
        sets.append(own)
    edges = list(_edge_lists(typed, {own.name: own.count for own in sets}, times, report))
    return Parts(typed.name, report, sets, edges, clock)

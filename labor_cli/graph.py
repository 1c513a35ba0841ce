"""Graphs and mini-batches, as plain arrays."""

from collections.abc import Callable
from dataclasses import InitVar, dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from labor_cli.errors import InputError
from labor_cli.graph_types import Types

Array = NDArray[Any]
MAX_VERTICES = 2**31 - 1
_LEAST_FLOAT = float(np.finfo(np.float32).smallest_subnormal)


def read_only(values: ArrayLike, dtype: type) -> Array:
    view: Array = np.ascontiguousarray(values, dtype=dtype).view()
    view.flags.writeable = False
    return view


def _can_change(array: Any) -> bool:
    """A view that is read-only still changes with the array that it was taken from."""
    while isinstance(array, np.ndarray) and not array.flags.writeable:
        if array.base is None or isinstance(array, np.memmap):
            return array.base is None  # Whoever owns an array can make it writable again.
        array = array.base
    return not isinstance(array, bytes)


def _private(values: ArrayLike, dtype: type) -> Array:
    """As `read_only`, and a copy unless nobody can change the values."""
    given = np.asarray(values)
    view = read_only(given, dtype)
    return read_only(view.copy(), dtype) if np.may_share_memory(view, given) and _can_change(given) else view


def check_weights(weights: Array) -> None:
    if (bad := first_bad_weight(weights)) is not None:
        raise InputError(
            f"weights must be finite and not negative, in float32; edge {bad} has {weights[bad]}."
        )
    if 0 < (largest := weights.max(initial=0)) < _LEAST_FLOAT:
        raise InputError(
            f"weights are held in float32, where even the largest, {largest}, is 0. Scale them up."
        )


def check_ids(ids: ArrayLike, limit: int, what: str) -> Array:
    """`ids` as a vector, after checking that they are integers below `limit`."""
    vector = np.asarray(ids)
    if vector.ndim != 1 or (vector.size and vector.dtype.kind not in "iu"):
        raise InputError(f"{what} must be a vector of integers, not {vector.dtype} of shape {vector.shape}.")
    if vector.size and (vector.min() < 0 or vector.max() >= limit):
        bad = vector[(vector < 0) | (vector >= limit)][0]
        raise InputError(f"{what}: vertex id {bad} is out of range (0 to {limit - 1}).")
    return vector


def first_repeat(ids: Array) -> int | None:
    ordered = np.sort(ids)
    repeats = ordered[1:][ordered[1:] == ordered[:-1]]
    return int(repeats[0]) if repeats.size else None


def is_mask(values: Array, count: int) -> bool:
    """Of booleans, or of a byte that is 0 or 1 for each of `count` vertices, as torch once had them."""
    are_bytes = values.dtype == np.uint8 and values.shape == (count,) and count > 2
    return values.dtype == bool or (are_bytes and bool(values.max() <= 1))


def check_vertices(values: ArrayLike, count: int, what: str) -> Array:
    """Distinct vertices of a graph that has `count`, from their ids or from a mask."""
    given = np.asarray(values)
    if is_mask(given, count):
        if given.shape != (count,):
            raise InputError(
                f"{what} is a mask of shape {given.shape}, but the graph has {count:,} vertices."
            )
        return np.flatnonzero(given)
    ids = check_ids(given, count, what)
    if (repeat := first_repeat(ids)) is not None:
        raise InputError(
            f"{what} must be distinct, but vertex {repeat} is repeated: it is listed more than once."
        )
    return ids


def first_bad_weight(weights: Array) -> int | None:
    """The position of the first weight that is negative, NaN or too large for float32."""
    good = (weights >= 0) & (weights <= float(np.finfo(np.float32).max))
    return None if good.all() else int(np.argmin(good))


def check_offsets(indptr: Array, count: int, what: str) -> None:
    if indptr.ndim != 1 or indptr.dtype.kind not in "iu" or not indptr.size:
        raise InputError(f"{what} must be a vector of integers.")
    if indptr[0] != 0 or indptr[-1] != count or np.any(indptr[1:] < indptr[:-1]):
        raise InputError(f"{what} must rise from 0 to the number of edges, {count}.")


def spans(start: Array, length: Array) -> Array:
    """The ranges `start[i] : start[i] + length[i]`, one after another."""
    ends = np.cumsum(length, dtype=np.int64)
    return np.arange(ends[-1] if ends.size else 0) + np.repeat(start - (ends - length), length)


def offsets(counts: Array) -> Array:
    """0 followed by the running total of `counts`."""
    indptr = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=indptr[1:])
    return indptr


def is_sorted(values: Array) -> bool:
    return bool((values[1:] >= values[:-1]).all())


def are_in_row_order(sources: Array, targets: Array) -> bool:
    """Whether edges are sorted by target and then by source."""
    return is_sorted(targets) and bool(((sources[1:] >= sources[:-1]) | (targets[1:] > targets[:-1])).all())


def grouped(values: Array, keys: Array, count: int) -> Array:
    """`values` in the order of their `keys`, which lie below `count`. Those with equal keys keep their order.

    Transposing a matrix of one row is a counting sort, which is several times quicker than NumPy's sorts.
    """
    from scipy.sparse import csr_array

    ends = np.array([0, len(keys)], values.dtype)
    return np.asarray(csr_array((values, keys, ends), shape=(1, count)).tocsc().data)


def _order_by_target(sources: Array, targets: Array, count: int) -> Array | None:
    """That which sorts edges by target and then by source; None if they are sorted."""
    if are_in_row_order(sources, targets):
        return None
    order: Array = np.arange(len(sources), dtype=np.int32 if len(sources) <= MAX_VERTICES else np.int64)
    if is_sorted(sources):
        return grouped(order, targets, count)
    order = grouped(order, sources, count)
    return grouped(order, targets[order], count)


@dataclass(frozen=True, eq=False)
class Graph:
    """A directed graph in CSC form: the sources of edges into `s` are `indices[indptr[s]:indptr[s + 1]]`.

    The kernels check no bounds, so the arrays are validated here, and copied unless they are mapped
    read-only from a file. With `validate=False` they are shared, and must be sound and never change.
    `edge_ids` has the user's number for each entry of `indices`. Without it, that is the entry's position.
    A graph with several types of vertex or edge, or with times, has `types`.
    """

    indptr: Array
    indices: Array
    weights: Array | None = None
    validate: InitVar[bool] = True
    edge_ids: Array | None = field(default=None, kw_only=True)
    types: Types | None = field(default=None, kw_only=True)
    _stored_hash: str = field(default="", init=False, repr=False)

    def __post_init__(self, validate: bool) -> None:
        if validate:
            self._validate()
        hold = _private if validate else read_only
        object.__setattr__(self, "indptr", hold(self.indptr, np.int64))
        object.__setattr__(self, "indices", hold(self.indices, np.int32))
        if self.weights is not None:
            object.__setattr__(self, "weights", hold(self.weights, np.float32))
        if self.edge_ids is not None:
            object.__setattr__(self, "edge_ids", np.array(self.edge_ids, copy=validate or None))

    def __reduce__(self) -> tuple[Any, ...]:
        """The arrays are made read-only again, as the kernels are compiled for such."""
        rebuild = partial(Graph, edge_ids=self.edge_ids, types=self.types)
        return rebuild, (self.indptr, self.indices, self.weights, False)

    def _validate(self) -> None:
        indptr = np.asarray(self.indptr)
        check_offsets(indptr, len(self.indices), "indptr")
        if len(indptr) - 1 > MAX_VERTICES or np.diff(indptr).max(initial=0) > MAX_VERTICES:
            raise InputError(f"a graph can have at most {MAX_VERTICES:,} vertices, and edges per vertex.")
        check_ids(self.indices, len(indptr) - 1, "indices")
        if self.edge_ids is not None and np.shape(self.edge_ids) != (len(self.indices),):
            raise InputError(f"there are {np.size(self.edge_ids)} edge ids for {len(self.indices)} edges.")
        if self.weights is not None:
            weights = np.asarray(self.weights)
            if weights.shape != (len(self.indices),):
                raise InputError(f"there are {weights.size} weights for {len(self.indices)} edges.")
            check_weights(weights)
        if self.types is not None:
            self.types.check(indptr)

    @classmethod
    def from_edges(
        cls,
        sources: ArrayLike,
        targets: ArrayLike,
        num_vertices: int | None = None,
        weights: ArrayLike | None = None,
    ) -> "Graph":
        """The graph with the edges `sources[i] -> targets[i]`, repeats and loops included.

        Edge `i` has the id `i`.
        """
        limit = MAX_VERTICES if num_vertices is None else num_vertices
        if limit > MAX_VERTICES:
            raise InputError(f"a graph can have at most {MAX_VERTICES:,} vertices, not {limit:,}.")
        src = check_ids(sources, limit, "sources").astype(np.int32)
        dst = check_ids(targets, limit, "targets").astype(np.int32)
        if len(src) != len(dst) or (weights is not None and np.shape(weights) != src.shape):
            raise InputError("sources, targets and weights must have the same length.")
        if num_vertices is None:
            num_vertices = int(max(src.max(initial=-1), dst.max(initial=-1))) + 1
        if weights is not None:
            weights = np.array(weights)
            check_weights(weights)
        indptr = offsets(np.bincount(dst, minlength=num_vertices))
        if (order := _order_by_target(src, dst, num_vertices)) is not None:
            src, weights = src[order], None if weights is None else weights[order]
        graph = cls(indptr, src, weights, validate=False, edge_ids=order)  # These arrays need no copy.
        graph._validate()
        return graph

    @property
    def num_vertices(self) -> int:
        return len(self.indptr) - 1

    @property
    def num_edges(self) -> int:
        return len(self.indices)

    @property
    def row_starts(self) -> Array:
        """As `indptr`, but that a typed graph has a row for each vertex and relation."""
        return read_only(self.types.row_starts, np.int64) if self.types else self.indptr

    def degrees(self, vertices: Array | None = None) -> Array:
        """In-degrees of `vertices`, or of all."""
        if vertices is None:
            return np.diff(self.indptr)
        return self.indptr[1:][vertices] - self.indptr[vertices]

    def in_edges(self, vertices: Array) -> Array:
        """Positions in `indices` of the edges into `vertices`, one vertex after another."""
        return spans(self.indptr[vertices], self.degrees(vertices))

    def ids_at(self, positions: Array) -> Array:
        """The ids of the edges at these positions in `indices`."""
        return (positions if self.edge_ids is None else self.edge_ids.take(positions)).astype(np.int64)

    @cached_property
    def _unweighted(self) -> "Graph":
        graph = Graph(self.indptr, self.indices, validate=False, edge_ids=self.edge_ids, types=self.types)
        return as_stored(graph, self._stored_hash)

    @cached_property
    def _positive(self) -> "Graph":
        if self.weights is None:
            raise InputError("weighted sampling needs edge weights, and this graph has none.")
        if self.weights.all():
            return self
        keep = self.weights > 0
        positions, ids = offsets(keep), self.ids_at(np.flatnonzero(keep))
        types = self.types and self.types.with_edges(keep, positions)
        indices, weights = self.indices[keep], self.weights[keep]
        return Graph(positions[self.indptr], indices, weights, validate=False, edge_ids=ids, types=types)

    def view(self, weighted: bool) -> "Graph":
        """The graph that a sampler sees: without its weights, or without its edges of weight 0."""
        if weighted:
            return self._positive
        return self if self.weights is None else self._unweighted


def as_stored(graph: Graph, graph_hash: str) -> Graph:
    """Note that the store's hash covers these very rows. A changed copy does not inherit it."""
    object.__setattr__(graph, "_stored_hash", graph_hash)
    return graph


class BlockRows(NamedTuple):
    """A typed block's edges by seed and relation.

    Row `i` has the edges from `indptr[i]` on, which lead into the seed `seeds[i]` by `relations[i]`. They
    were chosen from the `degrees[i]` that the seed can see.
    """

    indptr: Array
    seeds: Array
    relations: Array
    degrees: Array


@dataclass(frozen=True, eq=False)
class Block:
    """One layer's sampled edges in CSC form, with local ids.

    `vertices` maps local ids to the graph's, and begins with the layer's seeds. Seed `i` kept the edges
    from `indices[indptr[i]:indptr[i + 1]]`, whose `weights` sum to 1 (the Hajek estimator). Where a
    sampler knows them, `totals[i]` times those weights are the Horvitz-Thompson weights.
    The torch back end fills a block with tensors on its device; `numpy` brings them to the host.

    In a typed graph each relation has its own estimate, so the weights and totals are those of the `rows`.
    """

    vertices: Array
    indptr: Array
    indices: Array
    weights: Array
    totals: Array | None = None
    locate: Callable[["Block"], Array] | None = field(default=None, kw_only=True, repr=False)
    """How the sampler finds `edge_ids`."""
    rows: BlockRows | None = field(default=None, kw_only=True)
    times: Array | None = field(default=None, kw_only=True)
    """Where each seed has its own: that of the seed for which each of the `vertices` was reached. A vertex is
    there once for each such time, as a *copy*.
    """
    ages: Array | None = field(default=None, kw_only=True)
    """With `times`: how much earlier each edge is, in seconds or the graph's units. Infinite if unknown."""

    def __getstate__(self) -> dict[str, Any]:
        """A pickle does not drag the graph along."""
        return vars(self) | {"locate": None}

    @classmethod
    def from_edges(
        cls, seeds: ArrayLike, sources: ArrayLike, targets: ArrayLike, weights: ArrayLike | None = None
    ) -> "Block":
        """The block of the edges `sources[i] -> targets[i]`, given in the graph's ids.

        Weights default to equal ones, and are scaled to sum to 1 per seed.
        """
        seeds, sources, targets = (np.asarray(ids, np.int64) for ids in (seeds, sources, targets))
        if not np.isin(targets, seeds).all():
            raise InputError("every target of a block must be one of its seeds.")
        vertices = np.concatenate([seeds, np.setdiff1d(sources, seeds)])
        by_id = np.argsort(vertices)
        src, dst = (by_id[np.searchsorted(vertices, ids, sorter=by_id)] for ids in (sources, targets))
        raw = np.ones(len(src)) if weights is None else np.asarray(weights, np.float64)
        share = raw / np.bincount(dst, raw, len(seeds))[dst]
        order = np.argsort(dst, kind="stable")
        indptr = offsets(np.bincount(dst, minlength=len(seeds)))
        return cls(
            vertices.astype(np.int32), indptr, src[order].astype(np.int32), share[order].astype(np.float32)
        )

    @property
    def num_seeds(self) -> int:
        return len(self.indptr) - 1

    @property
    def num_vertices(self) -> int:
        return len(self.vertices)

    @property
    def num_edges(self) -> int:
        return len(self.indices)

    @property
    def seeds(self) -> Array:
        return self.vertices[: self.num_seeds]

    def targets(self) -> Array:
        """The local id of each edge's seed."""
        return np.repeat(np.arange(self.num_seeds), np.diff(self.indptr))

    def relations(self) -> Array:
        """For each edge, the position of its relation in the dataset's `relations`."""
        if self.rows is None:
            return np.zeros(self.num_edges, np.int32)
        return np.repeat(self.rows.relations, np.diff(self.rows.indptr))

    def edge_ids(self) -> Array:
        """The id of each edge in the graph, as a NumPy array. Each call works them out anew."""
        if self.locate is None:
            raise InputError(
                "this block does not know its graph, as it was made by hand, copied or pickled. "
                "Take edge_ids() from the sampler's own block."
            )
        return self.locate(self)

    def numpy(self) -> "Block":
        parts: list[Any] = [self.vertices, self.indptr, self.indices, self.weights, self.totals]
        parts = [part.cpu().numpy() if hasattr(part, "cpu") else part for part in parts]
        return Block(*parts, locate=self.locate, rows=self.rows, times=self.times, ages=self.ages)


class Distinct(NamedTuple):
    """Copy `i` is of the vertex `vertices[places[i]]`. Those are in the order of their first copies."""

    vertices: Array
    places: Array


@dataclass(frozen=True, eq=False)
class MiniBatch:
    """Blocks from the seeds outward: `blocks[l]` holds `E^l`, so a model applies them in reverse.

    GraphSAINT sets `loss_weights`: the loss is then the weighted sum over the seeds, not their mean.
    A batch that has a `time` holds only edges that are earlier. If each seed has its own, that is the latest.
    """

    blocks: tuple[Block, ...]
    loss_weights: Array | None = None
    time: int | None = None
    distinct: Distinct | None = None
    """Given if the `input_vertices` are copies."""

    @property
    def seeds(self) -> Array:
        return self.blocks[0].seeds

    @property
    def input_vertices(self) -> Array:
        """`V^L`, the vertices whose features a model reads."""
        return self.blocks[-1].vertices

    @property
    def distinct_vertices(self) -> Array:
        """The `input_vertices`, each once."""
        return self.distinct.vertices if self.distinct else self.input_vertices

    @property
    def copy_counts(self) -> list[int]:
        """How many local ids the seeds have, and then each block."""
        return [self.blocks[0].num_seeds] + [block.num_vertices for block in self.blocks]

    @property
    def vertex_counts(self) -> list[int]:
        """`|V^0|` to `|V^L|`, in which the copies of a vertex count as one."""
        if self.distinct is None:
            return self.copy_counts
        return [int(self.distinct.places[:count].max(initial=-1)) + 1 for count in self.copy_counts]

    @property
    def edge_counts(self) -> list[int]:
        """`|E^0|` to `|E^(L-1)|`."""
        return [block.num_edges for block in self.blocks]

"""Writing the edges of a graph with types or times, and opening them again. See `graph_types.py`."""

import json
from collections.abc import Iterator, Sequence
from itertools import compress
from pathlib import Path

import numpy as np

from labor_cli import progress
from labor_cli.data.edge_keys import asymmetry, pack, unpack
from labor_cli.data.npy import ArrayFiles
from labor_cli.data.store.edge_sort import EdgeSorter
from labor_cli.graph import Array, grouped, offsets
from labor_cli.graph_types import NO_TIME, Clock, Relation, Types

ARRAYS = ("types", "first_rows", "row_starts", "row_relations", "edge_times", "vertex_times")
"""`types` holds the names, as the bytes of a JSON text, so that the graph's hash covers them."""
FEATURES = ("type_features", "feature_widths")
_EDGE = np.dtype([("source", np.int32), ("weight", np.float32), ("time", np.int64)])


def _in_row_order(edges: Array, firsts: Array) -> Array:
    """In each row, the edges with no time by source, and then the others by time. Rows begin at `firsts`."""
    times = edges["time"]
    order = np.argsort(times + np.where(times == NO_TIME, edges["source"], 0), kind="stable")
    row = np.repeat(np.arange(len(firsts)), np.diff(firsts, append=len(edges)))
    return edges.take(grouped(order, row[order], len(firsts)))


class TypedEdges:
    """They are sorted on disk, by target and relation. `vertex_times` is None if no vertex has one.

    `inherited` marks the vertices whose time is that of one other, to which they refer.
    """

    def __init__(
        self,
        scratch: Path,
        vertex_types: dict[str, int],
        vertex_times: Array | None,
        inherited: Array,
        clock: Clock | None,
    ) -> None:
        self._inherited = inherited
        self._vertex_types, self.vertex_times, self._clock = vertex_types, vertex_times, clock
        self._latest = vertex_times
        """How late each vertex may be. One of a type with bare dates may be from any hour of its day."""
        if vertex_times is not None and clock:
            by_type = np.split(vertex_times, np.cumsum(list(vertex_types.values()))[:-1])
            self._latest = np.concatenate(
                [
                    own if clock.have_hours(own).any() else own + (clock.day - 1) * (own != NO_TIME)
                    for own in by_type
                ]
            )
        self._sorter = EdgeSorter(scratch, _EDGE)
        self._numbers: dict[tuple[Relation, bool], int] = {}

    def number_of(self, relation: Relation, is_added: bool = False) -> int:
        """A reverse that `is_added` is left out in the end, if the data turns out to have that relation."""
        return self._numbers.setdefault((relation, is_added), len(self._numbers))

    def has(self, relation: Relation) -> bool:
        """In the data itself."""
        return (relation, False) in self._numbers

    def _are_kept(self) -> list[bool]:
        return [not (is_added and self.has(relation)) for relation, is_added in self._numbers]

    @property
    def relations(self) -> list[Relation]:
        return [relation for relation, _ in compress(self._numbers, self._are_kept())]

    def _sorted(self) -> Iterator[tuple[Array, Array]]:
        """The edges in pieces, with keys that number the `relations`."""
        is_kept = np.array(self._are_kept())
        new_numbers = np.cumsum(is_kept) - 1
        for keys, edges in self._sorter.merged():
            assert edges is not None
            if not is_kept.all():
                relations, targets = unpack(keys)
                kept = is_kept[relations]
                keys, edges = pack(new_numbers[relations], targets)[kept], edges[kept]
            if len(keys):
                yield keys, edges

    def add(
        self,
        relations: Array,
        sources: Array,
        targets: Array,
        weights: Array | None,
        times: Array | None,
        needs_source: Array | bool,
    ) -> None:
        """An edge without a time of its own is seen once its source is, or always if it leads from the past.

        So an order, while it is still unseen itself, reads an older customer. It reads one of its own time
        too, as it `needs_source`; and its items, as those are part of it. Such edges never lead to a later
        vertex, so all that a seed reaches is no later than itself.
        """
        edges = np.empty(len(sources), _EDGE)
        edges["source"], edges["weight"] = sources, 1 if weights is None else weights
        edges["time"] = NO_TIME if times is None else times
        if self.vertex_times is not None and self._latest is not None:
            of_source, of_target = self.vertex_times[sources], self.vertex_times[targets]
            if times is None:
                belongs = (of_source <= of_target) & needs_source
                belongs |= (of_source == of_target) & self._inherited[sources]
                edges["time"] = np.where((self._latest[sources] < of_target) | belongs, NO_TIME, of_source)
            else:
                edges["time"] = np.maximum.reduce([times, of_source, of_target])
        self._sorter.add(relations, targets, edges)

    def _save_names(self, out: ArrayFiles) -> None:
        names = {"vertices": self._vertex_types, "relations": self.relations, "clock": self._clock}
        out.save("types", np.frombuffer(json.dumps(names).encode(), np.uint8))
        if self.vertex_times is not None:
            out.save("vertex_times", self.vertex_times)

    def write(self, out: ArrayFiles) -> tuple[Array, int, bool]:
        """Returns the degrees, the `asymmetry` of all relations together, and whether any weight is not 1."""
        degrees, rows_per_vertex = np.zeros((2, sum(self._vertex_types.values())), np.int64)
        checksum, all_ones = 0, True
        with (
            out.appending("indices", np.int32) as indices,
            out.appending("weights", np.float32) as weights,
            out.appending("edge_times", np.int64) as times,
            out.appending("row_starts", np.int64) as row_starts,
            out.appending("row_relations", np.int32) as row_relations,
            progress.task("sorting edges", self._sorter.count) as advance,
        ):
            for keys, edges in self._sorted():
                firsts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
                edges, (relations, targets) = _in_row_order(edges, firsts), unpack(keys)
                low, high = targets[0], targets[-1] + 1
                degrees[low:high] += np.bincount(targets - low)
                rows_per_vertex[low:high] += np.bincount(targets[firsts] - low)
                row_starts.append(indices.rows + firsts)
                row_relations.append(relations[firsts])
                for file, name in ((indices, "source"), (weights, "weight"), (times, "time")):
                    file.append(edges[name])
                checksum += asymmetry(pack(edges["source"], targets))
                all_ones = all_ones and bool((edges["weight"] == 1).all())
                advance(len(keys))
            row_starts.append(np.array([indices.rows]))
        out.save("first_rows", offsets(rows_per_vertex))
        self._save_names(out)
        if self._clock is None:
            out.discard("edge_times")
        return degrees, checksum, not all_ones


def types_in(arrays: dict[str, Array]) -> Types | None:
    """From a stored dataset's arrays. None for a plain graph."""
    if "types" not in arrays:
        return None
    names = json.loads(arrays["types"].tobytes())
    return Types(
        names["vertices"],
        tuple(Relation(*each) for each in names["relations"]),
        clock=names["clock"] and Clock(*names["clock"]),
        **{name: arrays[name] for name in ARRAYS[1:] if name in arrays},
    )


def matrices_in(values: Array, counts: Sequence[int], widths: Sequence[int]) -> list[Array]:
    """The types' matrices of features, which lie one after another."""
    pieces = np.split(values, np.cumsum(np.multiply(counts, widths))[:-1])
    return [piece.reshape(shape) for piece, *shape in zip(pieces, counts, widths, strict=True)]


def features_in(arrays: dict[str, Array], types: Types) -> dict[str, Array]:
    if "type_features" not in arrays:
        return {}
    values, widths = (arrays[name] for name in FEATURES)
    tables = matrices_in(values, list(types.vertex_types.values()), widths.tolist())
    return {name: table for name, table in zip(types.vertex_types, tables, strict=True) if table.shape[1]}

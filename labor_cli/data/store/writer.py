"""Validates what a reader finds, and writes it in the store's format."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from labor_cli import files, progress
from labor_cli.data import limits
from labor_cli.data.arrays import pack_texts, whole_numbers
from labor_cli.data.edge_keys import asymmetry
from labor_cli.data.npy import ArrayFiles, read_ahead, row_blocks
from labor_cli.data.report import LoadReport
from labor_cli.data.store import hashes
from labor_cli.data.store.edge_sort import EdgeSorter
from labor_cli.data.store.typed import TypedEdges, matrices_in
from labor_cli.errors import InputError
from labor_cli.graph import MAX_VERTICES, Array, first_bad_weight, offsets


@dataclass(frozen=True)
class Preparation:
    """What is done to the edges on their way in."""

    add_reverse: bool = False
    merge_repeats: bool = False
    """Of repeated edges, one stays, with the largest weight."""
    keeps_direction: bool = False
    """Whether the user has said `add_reverse = false`, as tables otherwise get both directions."""


UNDIRECTED = Preparation(add_reverse=True, merge_repeats=True)


def feature_rows(chunk: Array, where: object) -> Array:
    """As a matrix of float32."""
    if chunk.ndim not in (1, 2) or chunk.dtype.kind not in "fiub" or 0 in chunk.shape[1:]:
        raise InputError(f"{where}: features must be a matrix of numbers, a row per vertex.")
    limits.check_columns(where, math.prod(chunk.shape[1:]))
    with np.errstate(over="ignore"):
        return np.ascontiguousarray(chunk[:, None] if chunk.ndim == 1 else chunk, np.float32)


def check_finite(rows: Array, where: object, rows_above: int = 0) -> None:
    with np.errstate(invalid="ignore"):
        are_finite = np.isfinite(rows.sum(axis=1, dtype=np.float64))
    if not are_finite.all():
        raise InputError(
            f"{where}, row {rows_above + are_finite.argmin() + 1}: a feature is missing or not finite."
        )


class DatasetWriter(ArrayFiles):
    """Call `set_vertices` first, then the rest in any order, then `finish`.

    `where` names the source in errors. `account` collects what the user should be told of the reading.
    """

    def __init__(self, folder: Path, scratch: Path, preparation: Preparation) -> None:
        super().__init__(folder)
        self.scratch, self.preparation = scratch, preparation
        self.num_vertices = 0
        self.account = LoadReport()
        self._edges = EdgeSorter(scratch)
        self.edges_read = self._loops = 0
        self.typed_edges: TypedEdges | None = None
        """For a graph with types or times, these take the place of `add_edges`."""

    def set_vertices(self, count: int, where: object) -> None:
        limits.check_vertices(where, count)
        self.num_vertices = count

    def expect_edges(self, count: int) -> None:
        """Fail now, not after minutes, if the disk cannot hold that many edges while they are sorted."""
        sorted_edges = 2 * count if self.preparation.add_reverse else count
        files.require_space(self.folder, 12 * sorted_edges, f"sorting {count:,} edges")

    def add_edges(
        self,
        where: str,
        sources: Array,
        targets: Array,
        weights: Array | None = None,
        lines: Array | None = None,
    ) -> None:
        """In an error, `where` is followed by the edge's entry in `lines`, or by its number."""

        def place(edge: int) -> str:
            return f"{where} {self.edges_read + edge + 1 if lines is None else lines[edge]}"

        if len(sources) != len(targets) or (weights is not None and len(weights) != len(sources)):
            raise InputError(f"{where}: sources, targets and weights differ in length.")
        sources, targets = whole_numbers(sources, where), whole_numbers(targets, where)
        for ids in (sources, targets):
            if ids.size and (ids.min() < 0 or ids.max() >= self.num_vertices):
                bad = int(np.argmax((ids < 0) | (ids >= self.num_vertices)))
                raise InputError(
                    f"{place(bad)}: vertex id {ids[bad]} is out of range (0 to {self.num_vertices - 1})."
                )
        if weights is not None and weights.dtype.kind not in "fiub":
            self.account.refuse("weights", f"{where}: weights must be real numbers, not {weights.dtype}.")
        elif weights is not None and (wrong := first_bad_weight(weights)) is not None:
            self.account.refuse(
                "weights", f"{place(wrong)}: the weight {weights[wrong]} is negative or not finite."
            )
        if "weights" in self.account.faults:
            weights = None
        self.edges_read += len(sources)
        self._edges.add(sources, targets, weights)
        self._loops += int(np.count_nonzero(sources == targets))
        if self.preparation.add_reverse:
            self._edges.add(targets, sources, weights)

    def set_features(self, counts: list[int], by_type: Sequence[tuple[Iterable[Array], str]]) -> list[Array]:
        """From each type's chunks of rows, if any, and where those are. Returns the stored matrices."""
        name, widths = "type_features" if self.typed_edges else "features", []
        with (
            progress.task("storing features", self.num_vertices) as advance,
            self.appending(name, np.float32) as out,
        ):
            for count, (chunks, where) in zip(counts, by_type, strict=True):
                done = width = 0
                for block in chain.from_iterable(map(row_blocks, chunks)):
                    check_finite(rows := feature_rows(block, where), where, done)
                    out.append(rows.ravel() if self.typed_edges else rows)
                    done, width = done + len(rows), rows.shape[1]
                    advance(len(rows))
                if width and done != count:
                    raise InputError(
                        f"{where} has {done:,} feature rows, but the graph has {count:,} vertices."
                    )
                widths.append(width)
        if self.typed_edges:
            self.save("feature_widths", np.array(widths))
        stored = np.load(self.folder / f"{name}.npy", mmap_mode="r").ravel()
        return matrices_in(stored, counts, widths)

    def set_labels(self, labels: Array, are_labelled: Array | None = None) -> None:
        """Classes from 0, with -1 for none; or a matrix of zeros and ones, and which of its rows count."""
        self.save("labels", labels.astype(np.int32 if labels.ndim == 1 else np.uint8, copy=False))
        if labels.ndim == 2 and are_labelled is not None and not are_labelled.all():
            self.save("unlabelled", np.flatnonzero(~are_labelled).astype(np.int32))

    def set_targets(self, targets: Array) -> None:
        """A number for each vertex, or NaN for none."""
        self.save("targets", targets.astype(np.float64, copy=False))

    def set_part(self, name: str, vertices: Array) -> None:
        """Of the split: train, val or test."""
        if len(vertices):
            self.save(name, np.sort(vertices).astype(np.int32))

    def set_source_ids(self, ids: Array) -> None:
        self.save("source_ids", pack_texts(ids) if ids.dtype.kind == "T" else ids)

    def _write_edges(self) -> tuple[Array, int, bool]:
        """Returns the degrees, the `asymmetry`, and whether any weight is not 1."""
        degrees = np.zeros(self.num_vertices, np.int64)
        checksum, all_ones = 0, True
        with (
            self.appending("indices", np.int32) as indices,
            self.appending("weights", np.float32) as weight_file,
            progress.task("sorting edges", self._edges.count) as advance,
        ):
            for keys, weights in read_ahead(self._edges.merged()):
                advance(len(keys))
                if self.preparation.merge_repeats:
                    firsts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
                    keys = keys[firsts]
                    weights = None if weights is None else np.maximum.reduceat(weights, firsts)
                low, high = keys[0] >> 32, (keys[-1] >> 32) + 1
                degrees[low:high] += np.diff(np.searchsorted(keys, np.arange(low, high + 1) << 32))
                if not self.preparation.add_reverse:
                    checksum += asymmetry(keys)
                indices.append(keys.astype(np.int32))  # The low half of a key is the source.
                if weights is not None:
                    weight_file.append(weights)
                    all_ones = all_ones and bool((weights == 1).all())
        return degrees, checksum, not all_ones

    def finish(self) -> dict[str, Any]:
        """Write the graph, and return the facts that the store keeps beside the arrays."""
        typed = self.typed_edges
        degrees, checksum, weighted = typed.write(self) if typed else self._write_edges()
        if degrees.max() > MAX_VERTICES:
            raise InputError(f"a vertex has {degrees.max():,} edges; the limit is {MAX_VERTICES:,}.")
        self.save("indptr", offsets(degrees))
        if not weighted or "weights" in self.account.faults:
            self.discard("weights")
        self.account.add_reverse = self.preparation.add_reverse
        edges = int(degrees.sum())
        if self.preparation.merge_repeats and edges < 2 * self.edges_read - self._loops:
            self.account.read_as.append(f"{self.edges_read:,} listed edges, with repeats merged")
        return {
            "vertices": self.num_vertices,
            "edges": edges,
            "symmetric": checksum % 2**64 == 0,
            **{name: hashes.combined(name, self.digests) for name in hashes.COVERED},
            "arrays": sorted(path.stem for path in self.folder.glob("*.npy")),
            "account": vars(self.account),
        }

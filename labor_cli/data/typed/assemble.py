"""The one place where a graph with types or times is put together, from its `TypedParts`."""

from itertools import pairwise

import numpy as np
import pyarrow as pa

from labor_cli import progress
from labor_cli.data import ids
from labor_cli.data.assemble.leaks import leaking_columns, warn_of_copied_target
from labor_cli.data.formats.rows import VertexRows
from labor_cli.data.options import ReadOptions
from labor_cli.data.store.typed import TypedEdges
from labor_cli.data.store.writer import DatasetWriter, feature_rows
from labor_cli.data.typed import split
from labor_cli.data.typed.parts import EdgeChunk, TypedParts, VertexSet
from labor_cli.data.typed.times import parse_time
from labor_cli.data.vocabulary import PARTS
from labor_cli.errors import InputError
from labor_cli.graph import Array, first_bad_weight, offsets
from labor_cli.graph_types import NO_TIME, Relation

REVERSE = "rev_"
"""Before a relation's name, it names the reverse, as in PyG."""


class _Assembly:
    def __init__(self, parts: TypedParts, options: ReadOptions, writer: DatasetWriter) -> None:
        self.parts, self.options, self.writer, self.report = parts, options, writer, parts.report
        self.sets, writer.account = parts.vertices, parts.report
        self.first = offsets(np.array([each.count for each in self.sets], np.int64))
        writer.set_vertices(int(self.first[-1]), parts.where)
        times = None
        if any(each.times is not None for each in self.sets):
            times = np.concatenate(
                [np.full(s.count, NO_TIME) if s.times is None else s.times for s in self.sets]
            )
        counts = {each.name: each.count for each in self.sets}
        self.edges = writer.typed_edges = TypedEdges(writer.scratch, counts, times, parts.clock)
        self.edge_times = split.TimeSample()
        self.cuts: tuple[int, int] | None = None
        """The times at which validation and testing begin."""

    def _start(self, vertices: VertexSet) -> int:
        return int(self.first[[each.name for each in self.sets].index(vertices.name)])

    def _reverse_of(self, relation: Relation) -> int:
        """Its number, or -1 if none is to be added."""
        source, name, target, timed = relation
        other = name.removeprefix(REVERSE) if name.startswith(REVERSE) else REVERSE + name
        if not self.writer.preparation.add_reverse or (target, other, source) in self.parts.known_relations:
            return -1
        return self.edges.number_of(Relation(target, REVERSE + name, source, timed))

    def _relations(self, chunk: EdgeChunk) -> tuple[Array, Array]:
        """The number of each edge's relation, and of its reverse. They are numbered as they first occur."""
        kinds = len(self.sets)
        source_type, target_type = (np.searchsorted(self.first[1:], ends, "right") for ends in chunk[2:4])
        found = pa.array((chunk.which * kinds + source_type) * kinds + target_type).dictionary_encode()
        numbers = []
        for code in found.dictionary.to_pylist():
            source, target = self.sets[code // kinds % kinds].name, self.sets[code % kinds].name
            relation = Relation(source, chunk.names[code // kinds**2], target, chunk.times is not None)
            if relation._replace(timed=not relation.timed) in self.edges.relations:
                raise InputError(f"{self.parts.where}: only some edges of {relation.label} have times.")
            numbers.append((self.edges.number_of(relation), self._reverse_of(relation)))
        forward, backward = np.array(numbers, np.int32).T
        return forward.take(found.indices), backward.take(found.indices)

    def add_edges(self) -> None:
        with progress.task("storing the edges") as advance:
            for chunk in filter(lambda each: len(each.sources), self.parts.edges):
                (forward, backward), weights = self._relations(chunk), chunk.weights
                if weights is not None and (bad := first_bad_weight(weights)) is not None:
                    relation = list(self.edges.relations)[forward[bad]].label
                    self.report.refuse_weights(
                        f"{relation} has the weight {weights[bad]}: negative or not finite."
                    )
                    weights = None
                self.edges.add(forward, chunk.sources, chunk.targets, weights, chunk.times)
                if len(back := np.flatnonzero(backward >= 0)):
                    rest = (None if each is None else each[back] for each in (weights, chunk.times))
                    self.edges.add(backward[back], chunk.targets[back], chunk.sources[back], *rest)
                if chunk.times is not None:
                    self.edge_times.add(chunk.times)
                advance(len(forward))
        if not self.edges.relations:
            raise InputError(f"{self.parts.where} holds no edges.")
        self.edges.keeps_weights = "weights" not in self.report.faults

    def add_ids(self) -> None:
        if any(each.ids is not None for each in self.sets):
            own = (pa.array(np.arange(each.count)) if each.ids is None else each.ids for each in self.sets)
            self.writer.set_source_ids(ids.as_array(pa.concat_arrays(ids.alike(*own))))

    def _spread(self, vertices: VertexSet, values: Array, absent: float) -> Array:
        whole = np.full((self.first[-1], *values.shape[1:]), absent, values.dtype)
        whole[self._start(vertices) :][: vertices.count] = values
        return whole

    def add_labels(self) -> VertexSet | None:
        """Returns the type that has them."""
        labelled = [each for each in self.sets if each.is_labelled]
        if len(labelled) > 1:
            self.report.faults["labels"] = (
                f"both {labelled[0].name} and {labelled[1].name} have labels. Name one type, as in "
                f"--labels-from {labelled[0].name}:y"
            )
            self.report.used.pop("labels", None)
        if len(labelled) != 1:
            return None
        (own,), where = labelled, self.parts.where
        if own.targets is not None:
            self.writer.set_targets(self._spread(own, own.targets, np.nan), where)
        if own.labels is not None and own.labels.ndim == 1:
            self.writer.set_labels(self._spread(own, own.labels, -1), where)
        elif own.labels is not None:
            unlabelled = np.delete(np.arange(self.first[-1]), self._start(own) + split.examples_of(own))
            self.writer.set_labels(self._spread(own, own.labels, 0), where, unlabelled)
        if not any(relation.target == own.name for relation in self.edges.relations):
            self.report.warn(
                f"No relation leads into {own.name}, which has the labels, so its batches have no edges. "
                "To add each relation's reverse, pass --undirected."
            )
        if self.parts.clock and own.times is None:
            self.report.warn(
                f"The labels are those of {own.name}, which has no times, so a model sees the edges of all "
                "times. If a label is about what happened later, put the labels in a table with a time."
            )
        return own

    def split_times(self, examples: list[VertexSet]) -> tuple[int, int] | None:
        """By the times of these `examples` if there are any, and else by those of the edges."""
        clock, said = self.parts.clock, self.options.split_times
        if said and not clock:
            raise InputError(
                f"--split-times needs times, and {self.parts.where} has none. See --time-column."
            )
        if said and clock:
            val, test = (parse_time(text, clock, "--split-times") for text in said.split(","))
            if val >= test:
                raise InputError(f"--split-times: validation must begin before testing does, unlike {said}.")
            return val, test
        times = [each.times[split.examples_of(each)] for each in examples if each.times is not None]
        return split.usual_split_times(np.concatenate(times) if times else self.edge_times.whole())

    def add_split(self, labelled: VertexSet | None) -> None:
        """Without labels, the seeds are the vertices that have times, if any do."""
        seeds = [labelled] if labelled else [each for each in self.sets if each.split][:1]
        seeds = seeds or [each for each in self.sets if each.times is not None]
        is_given = any(each.split for each in seeds)
        if is_given and self.options.split_times:
            seeds[0].split, is_given = {}, False
        by_edges = (is_given or not labelled) and len(self.edge_times.whole())
        self.cuts = self.split_times([] if by_edges else seeds)
        if self.cuts and self.parts.clock:
            self.writer.save("split_times", np.array(self.cuts))
        if not is_given and seeds and seeds[0].times is not None:
            self._split_by_time(seeds)
        elif not is_given and labelled and (len(self.sets) > 1 or self.parts.encodes):
            labelled.split = split.at_random(labelled)
            self.report.used["split"] = f"the labelled vertices of {labelled.name}, 60 / 20 / 20 at random"
        for each in self.sets:
            each.split = each.split if any(each is seed for seed in seeds) else {}
        if with_split := [each for each in seeds if each.split]:
            parts = {
                part: np.concatenate(
                    [self._start(s) + s.split.get(part, np.zeros(0, int)) for s in with_split]
                )
                for part in PARTS
            }
            self.writer.set_split(parts, self.parts.where)

    def _split_by_time(self, seeds: list[VertexSet]) -> None:
        if not self.cuts or not self.parts.clock:
            self.report.faults["split"] = (
                f"{seeds[0].name} cannot be split by time, as it has under three times."
            )
            return
        for each in seeds:
            each.split = split.by_time(each, self.cuts)
        val, test = map(self.parts.clock.show, self.cuts)
        if not any(len(each.split["train"]) for each in seeds):
            raise InputError(f"no vertex of {seeds[0].name} is earlier than {val}, where validation begins.")
        self.report.used["split"] = f"by time, with validation from {val} and testing from {test}"

    def _training_rows(self, vertices: VertexSet) -> Array:
        """Of a type that has no split of its own: those before validation, or all if it has no times."""
        if vertices.split:
            return np.isin(np.arange(vertices.count), vertices.split["train"], kind="table")
        if vertices.times is None or not self.cuts:
            return np.ones(vertices.count, bool)
        return vertices.times < self.cuts[0]

    def _write_features(self) -> tuple[list[int], list[list[str]]]:
        """Returns the width of each type's, and the names of their columns."""
        widths, names = [0] * len(self.sets), [list[str]() for _ in self.sets]
        with self.writer.appending("type_features", np.float32) as out:
            for at, each in enumerate(self.sets):
                if not each.features or not (found := each.features(self._training_rows(each))):
                    continue
                before, names[at] = out.rows, list(found.names)
                for chunk in found.chunks:
                    out.append((rows := feature_rows(chunk, each.name)).ravel())
                    widths[at] = rows.shape[1]
                assert out.rows - before == each.count * widths[at]
        return widths, names

    def add_features(self) -> None:
        try:
            with progress.task("storing features"):
                widths, names = self._write_features()
        except InputError as error:
            self.report.faults["features"], widths = str(error), []
            self.report.used.pop("features", None)
        if not any(widths):
            return self.writer.discard("type_features")
        self.writer.save("feature_widths", np.array(widths))
        stored = np.load(self.writer.folder / "type_features.npy", mmap_mode="r")
        bounds = pairwise(offsets(np.diff(self.first) * widths))
        for each, own_names, (low, high) in zip(self.sets, names, bounds, strict=True):
            if own_names:  # Arrays have been checked as they were read.
                table, rows = (
                    stored[low:high].reshape(each.count, -1),
                    VertexRows(each.name, "", 0, list, names=own_names),
                )
                if each.targets is not None:
                    warn_of_copied_target(rows, table, each.targets, self.report)
                elif each.labels is not None:
                    leaking_columns(rows, table, each.labels, True, self.report)


def assemble(parts: TypedParts, options: ReadOptions, writer: DatasetWriter) -> None:
    """The split needs the edges' times, and the features need the split."""
    assembly = _Assembly(parts, options, writer)
    assembly.add_edges()
    assembly.add_ids()
    assembly.add_split(assembly.add_labels())
    assembly.add_features()

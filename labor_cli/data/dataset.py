"""A graph with its split, and its features and labels where it has them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from labor_cli.data.arrays import as_array, is_mapped
from labor_cli.data.edge_keys import is_symmetric, unpack
from labor_cli.data.report import LoadReport, some
from labor_cli.errors import InputError, unknown
from labor_cli.graph import MAX_VERTICES, Array, Graph, check_ids, check_vertices, read_only
from labor_cli.graph_types import PLAIN, Relation
from labor_cli.units import counted


def _a_row_each(values: Any, count: int, what: str) -> Array:
    try:
        array = values if isinstance(values, np.ndarray) else as_array(values)
    except InputError as error:
        raise InputError(f"{what}: {error}") from error
    if array.shape[:1] != (count,):
        raise InputError(f"{what} has the shape {array.shape}, but the graph has {count:,} vertices.")
    return array


def _checked_features(features: Array) -> Array:
    if features.dtype.kind not in "fiub" or features.ndim > 2 or not features.size:
        raise InputError(
            f"features must be numbers, a row per vertex, not {features.dtype} of shape {features.shape}."
        )
    features = features[:, None] if features.ndim == 1 else features
    if not is_mapped(features) and not np.isfinite([features.min(), features.max()]).all():
        vertex = np.isfinite(features).all(axis=1).argmin()
        raise InputError(f"a feature of vertex {vertex} is missing or not finite.")
    return features


def _checked_labels(labels: Array) -> Array:
    """A single column is a vector of classes, in which NaN or a negative number means none."""
    labels = labels[:, 0] if labels.shape[1:] == (1,) else labels
    if labels.ndim > 2 or labels.dtype.kind not in "fiub":
        raise InputError(
            f"labels must be a vector or matrix of numbers, not {labels.dtype} of shape {labels.shape}."
        )
    if labels.dtype.kind in "iu" and is_mapped(labels):  # Opening a stored dataset does not read it.
        return labels
    if labels.ndim == 2:
        if not ((labels == 0) | (labels == 1)).all():
            raise InputError("labels in several columns must be zeros and ones.")
        return labels
    if labels.dtype.kind in "iu" and labels.max(initial=0) <= MAX_VERTICES:
        return np.maximum(labels, -1) if labels.min(initial=0) < -1 else labels
    classes = np.where(labels >= 0, labels, -1)
    if (wrong := (classes != np.floor(classes)) | (classes > MAX_VERTICES)).any():
        raise InputError(
            f"labels must be whole numbers below 2^31, but vertex {wrong.argmax()} has {labels[wrong][0]}."
        )
    return classes.astype(np.int32)


def _checked_targets(targets: Array) -> Array:
    if targets.dtype.kind not in "fiu" or targets.size != len(targets):
        raise InputError(
            f"targets must be a number per vertex, not {targets.dtype} of shape {targets.shape}."
        )
    if not is_mapped(targets) and np.isinf(targets).any():
        raise InputError(f"the target of vertex {np.isinf(targets).argmax()} is not finite.")
    return targets.ravel().astype(np.float64, copy=False)


@dataclass(frozen=True, eq=False)
class Dataset:
    """What `load_dataset` returns. The arrays of a stored dataset are memory-mapped.

    `train`, `val` and `test` hold ids, and may be given as masks.
    `labels` holds a class per vertex (-1 for none), or a row of zeros and ones for a multi-label task.
    `graph_hash` covers what sampling depends on: edges, weights and training vertices. `data_hash` covers
    the rest. `source_ids` holds each vertex's id in the user's file, where that differs from its number.

    With several types, the vertices are numbered in one run, in the order of `vertex_types`.
    """

    name: str
    graph: Graph
    train: Array | None = None
    val: Array | None = None
    test: Array | None = None
    features: Array | None = None
    labels: Array | None = None
    source_ids: Array | None = None
    generated: bool = False
    registered: bool = False
    """Whether it was checked against the entry of that name, as opposed to read from a path."""
    symmetric: bool | None = None
    graph_hash: str = ""
    data_hash: str = ""
    ogb_name: str | None = None
    """The name under which OGB's evaluator knows the dataset."""
    account: LoadReport = field(default_factory=LoadReport, repr=False)
    """How the files were read: what was used, what was not, and why."""
    unlabelled: Array | None = None
    """For a multi-label task, the vertices whose row of `labels` says nothing. It may be given as a mask."""
    targets: Array | None = None
    """For regression, a number per vertex, or NaN for none."""
    features_by_type: dict[str, Array] = field(default_factory=dict, repr=False)
    """In a graph with types or times, a matrix for each type that has features."""
    split_times: tuple[int, ...] | None = None
    """The times at which the validation and the test part begin."""
    target_delay: int | None = None
    """How long after its vertex's time a label or target is known, if later examples may read it."""
    asked_links: Array | None = field(default=None, repr=False)
    """Links to predict that are no edges: a row of packed pairs, over one of their rising times."""
    seed_pool: Array = field(init=False, repr=False)
    """The vertices that batches are drawn from: the training vertices, or all if there is no split."""

    def __post_init__(self) -> None:
        if not isinstance(self.graph, Graph):
            raise InputError(
                f"a Dataset takes a labor Graph, not a {type(self.graph).__name__}. Give that to "
                "load_dataset."
            )
        n, checked = self.graph.num_vertices, {}
        for part in ("train", "val", "test", "unlabelled"):
            if (vertices := getattr(self, part)) is not None:
                checked[part] = check_vertices(vertices, n, part)
        if self.features is not None:
            checked["features"] = _checked_features(_a_row_each(self.features, n, "features"))
        if self.labels is not None:
            checked["labels"] = _checked_labels(_a_row_each(self.labels, n, "labels"))
        if self.targets is not None:
            checked["targets"] = _checked_targets(_a_row_each(self.targets, n, "targets"))
        if self.features is None and len(self.vertex_types) == len(self.features_by_type) == 1:
            (checked["features"],) = self.features_by_type.values()
        if self.asked_links is not None:
            for ends in unpack(self.asked_links[0]):
                check_ids(ends, n, "asked_links")
        if self.source_ids is not None:
            checked["source_ids"] = _a_row_each(self.source_ids, n, "source_ids")
        pool = np.arange(n, dtype=np.int32) if self.train is None else checked["train"]
        for name, values in (checked | {"seed_pool": read_only(pool, np.int32)}).items():
            object.__setattr__(self, name, values)

    @property
    def vertex_types(self) -> dict[str, int]:
        """How many vertices each type has."""
        types = self.graph.types
        return dict(types.vertex_types) if types else {PLAIN.source: self.graph.num_vertices}

    @property
    def relations(self) -> tuple[Relation, ...]:
        return self.graph.types.relations if self.graph.types else (PLAIN,)

    @property
    def feature_widths(self) -> dict[str, int]:
        """For the types that have features."""
        if self.features is not None:
            return dict.fromkeys(self.vertex_types, int(self.features.shape[1]))
        return {name: table.shape[1] for name, table in self.features_by_type.items()}

    def features_of(self, vertex_type: str) -> Array | None:
        if vertex_type not in self.vertex_types:
            raise unknown("type of vertex", vertex_type, self.vertex_types)
        if self.features is None:
            return self.features_by_type.get(vertex_type)
        return self.features[self.graph.types.vertices_of(vertex_type)] if self.graph.types else self.features

    @property
    def largest_batch(self) -> int:
        return len(self.seed_pool)

    @property
    def split_sizes(self) -> list[int]:
        return [0 if part is None else len(part) for part in (self.seed_pool, self.val, self.test)]

    @property
    def multilabel(self) -> bool:
        return self.labels is not None and self.labels.ndim == 2

    @cached_property
    def is_labelled(self) -> Array:
        """A mask over the vertices."""
        if self.labels is None:
            return np.zeros(self.graph.num_vertices, bool)
        mask = np.ones(len(self.labels), bool) if self.multilabel else self.labels >= 0
        if self.unlabelled is not None:
            mask[self.unlabelled.astype(np.int64)] = False
        return mask

    @cached_property
    def has_label(self) -> Array:
        """A mask of the vertices that have a class or a target."""
        return self.is_labelled if self.targets is None else ~np.isnan(self.targets)

    @cached_property
    def num_classes(self) -> int:
        if self.labels is None:
            return 0
        return self.labels.shape[1] if self.multilabel else int(self.labels.max()) + 1

    @property
    def class_names(self) -> list[str]:
        """What the user's file calls each class."""
        names = self.account.class_names
        return names if len(names) == self.num_classes else [str(each) for each in range(self.num_classes)]

    def view(self, weighted: bool) -> Graph:
        """The graph that a sampler sees."""
        if weighted and (cause := self.account.faults.get("weights")):
            raise InputError(f"weighted sampling needs the weights, which cannot be used: {cause}")
        return self.graph.view(weighted)

    def _about_features(self) -> str:
        widths = self.feature_widths
        if len(self.vertex_types) > 1 and widths:
            return f"features for {some([f'{name} ({width:,})' for name, width in widths.items()])}"
        return counted(max(widths.values()), "feature", "features") if widths else "no features"

    def _about_labels(self) -> str:
        classes = "" if self.labels is None else f"{self.num_classes:,} classes"
        if self.targets is None:
            return classes or "no labels"
        return f"a numeric target or {classes}" if classes else "a numeric target"

    def describe(self) -> str:
        graph, types = self.graph, self.graph.types
        sizes = " / ".join(f"{size:,}" for size in self.split_sizes)
        symmetric = is_symmetric(graph) if self.symmetric is None else self.symmetric
        vertices = f"{graph.num_vertices:,} vertices"
        edges = f"{graph.num_edges:,} {'' if graph.weights is None else 'weighted '}edges"
        if types:
            vertices += f" of {counted(len(types.vertex_types), 'type', 'types')}"
            edges += f" in {counted(len(types.relations), 'relation', 'relations')}"
        facts = [
            "a generated graph" if self.generated else "",
            vertices,
            edges,
            "with times" if types and types.clock else "",
            "symmetric" if symmetric else "not symmetric",
            self._about_features(),
            self._about_labels()
            if self.asked_links is None
            else f"{len(self.asked_links[0]):,} links to predict",
            "multi-label" if self.multilabel else "",
            "no split" if self.train is None else f"split {sizes}",
        ]
        return ", ".join(filter(None, facts))

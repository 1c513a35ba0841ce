"""All that `labor inspect` says of a dataset."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from labor_cli.data.dataset import Dataset
from labor_cli.graph import Array, Graph

_CHUNK = 1 << 22


@dataclass(frozen=True)
class DegreeBin:
    lowest: int
    highest: int
    vertices: int


@dataclass(frozen=True)
class Degrees:
    """In-degrees, which are what sampling follows. `ranges` double in width."""

    min: int
    median: float
    mean: float
    p90: float
    p99: float
    max: int
    ranges: list[DegreeBin]

    @classmethod
    def of(cls, graph: Graph) -> "Degrees":
        degrees = graph.degrees()
        median, p90, p99 = np.quantile(degrees, [0.5, 0.9, 0.99], method="inverted_cdf").tolist()
        bounds = [0, *(2**power for power in range(int(degrees.max()).bit_length() + 1))]
        counts = np.histogram(degrees, bounds)[0].tolist()
        bins = zip(pairwise(bounds), counts, strict=True)
        ranges = [DegreeBin(low, high - 1, count) for (low, high), count in bins if high > degrees.min()]
        return cls(int(degrees.min()), median, float(degrees.mean()), p90, p99, int(degrees.max()), ranges)


@dataclass(frozen=True)
class ClassSize:
    name: str
    vertices: int


@dataclass(frozen=True, kw_only=True)
class Inspection:
    """docs/your-data.md explains each field."""

    name: str
    generated: bool
    graph_hash: str
    data_hash: str
    vertices: int
    edges: int
    symmetric: bool | None
    weighted: bool
    loops: int
    repeats: int
    isolated: int
    degrees: Degrees
    features: int | None
    classes: int | None
    multilabel: bool
    unlabelled: int | None
    class_sizes: list[ClassSize]
    largest_class: ClassSize | None
    smallest_class: ClassSize | None
    split: dict[str, int] | None
    read_as: list[str]
    used: dict[str, str]
    unused: list[str]
    unused_files: list[str]
    warnings: list[str]
    faults: dict[str, str]


def _oddities(graph: Graph) -> tuple[int, int, int]:
    """The loops, the edges that repeat another, and the vertices with no edge. Stored rows are sorted."""
    loops, repeats, has_edge = 0, 0, graph.degrees() > 0
    for at in range(0, graph.num_edges, _CHUNK):
        sources = graph.indices[at : at + _CHUNK + 1]
        targets = np.searchsorted(graph.indptr, np.arange(at, at + len(sources)), "right") - 1
        loops += int((sources == targets)[:_CHUNK].sum())
        repeats += int(((np.diff(sources) == 0) & (np.diff(targets) == 0)).sum())
        has_edge[sources] = True
    return loops, repeats, int((~has_edge).sum())


def _class_sizes(labels: Array | None) -> list[int]:
    if labels is None:
        return []
    sizes = labels.sum(axis=0, dtype=np.int64) if labels.ndim == 2 else np.bincount(labels[labels >= 0])
    return sizes.tolist()


def inspect(dataset: Dataset) -> Inspection:
    graph, labels, account = dataset.graph, dataset.labels, dataset.account
    sizes = [ClassSize(*pair) for pair in zip(dataset.class_names, _class_sizes(labels), strict=True)]
    parts = {"train": dataset.train, "val": dataset.val, "test": dataset.test}
    split = {name: 0 if ids is None else len(ids) for name, ids in parts.items()}
    loops, repeats, isolated = _oddities(graph)
    return Inspection(
        name=dataset.name,
        generated=dataset.generated,
        graph_hash=dataset.graph_hash,
        data_hash=dataset.data_hash,
        vertices=graph.num_vertices,
        edges=graph.num_edges,
        symmetric=dataset.symmetric,
        weighted=graph.weights is not None,
        loops=loops,
        repeats=repeats,
        isolated=isolated,
        degrees=Degrees.of(graph),
        features=None if dataset.features is None else dataset.features.shape[1],
        classes=None if labels is None else dataset.num_classes,
        multilabel=dataset.multilabel,
        unlabelled=None if labels is None else int((~dataset.is_labelled).sum()),
        class_sizes=sizes,
        largest_class=max(sizes, key=lambda each: each.vertices, default=None),
        smallest_class=min(sizes, key=lambda each: each.vertices, default=None),
        split=None if dataset.train is None else split,
        read_as=account.read_as,
        used=account.used,
        unused=account.unused,
        unused_files=account.unused_files,
        warnings=account.warnings,
        faults=account.faults,
    )

"""All that `labor inspect` says of a dataset."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from labor_cli.data.arrays import count_distinct
from labor_cli.data.dataset import Dataset
from labor_cli.data.edge_keys import edge_runs, pack
from labor_cli.data.vocabulary import PARTS
from labor_cli.graph import Array, Graph
from labor_cli.graph_types import NO_TIME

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


@dataclass(frozen=True)
class RelationSize:
    source: str
    name: str
    target: str
    timed: bool
    edges: int


@dataclass(frozen=True)
class TimeSpan:
    """As dates, if they are any. `val` and `test` are when those parts begin."""

    first: str
    last: str
    val: str | None = None
    test: str | None = None

    @classmethod
    def of(cls, dataset: Dataset) -> "TimeSpan | None":
        if not (types := dataset.graph.types) or not types.clock:
            return None
        arrays = [each for each in (types.edge_times, types.vertex_times) if each is not None]
        chunks = (each[at : at + _CHUNK] for each in arrays for at in range(0, len(each), _CHUNK))
        known = (times for chunk in chunks if len(times := chunk[chunk != NO_TIME]))
        ends = [int(end) for times in known for end in (times.min(), times.max())]
        return cls(*map(types.clock.show, (min(ends), max(ends), *(dataset.split_times or ()))))


@dataclass(frozen=True)
class TargetRange:
    min: float
    median: float
    mean: float
    max: float

    @classmethod
    def of(cls, dataset: Dataset) -> "TargetRange | None":
        if dataset.targets is None:
            return None
        known = dataset.targets[dataset.has_label]
        return cls(*map(float, (known.min(), np.median(known), known.mean(), known.max())))


@dataclass(frozen=True, kw_only=True)
class Inspection:
    """docs/your-data.md explains each field."""

    name: str
    generated: bool
    graph_hash: str
    data_hash: str
    vertices: int
    edges: int
    vertex_types: dict[str, int]
    relations: list[RelationSize]
    times: TimeSpan | None
    symmetric: bool | None
    weighted: bool
    loops: int
    repeats: int
    isolated: int
    degrees: Degrees
    features: int | None
    features_by_type: dict[str, int]
    target: TargetRange | None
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
    remarks: list[str]
    warnings: list[str]
    faults: dict[str, str]


def _repeats(graph: Graph) -> int:
    """The edges that repeat another of their row. They are counted in parts that end where rows do."""
    repeats, starts = 0, graph.types.row_starts if graph.types else graph.indptr
    cuts = np.unique(np.searchsorted(starts, [*range(0, graph.num_edges, _CHUNK), graph.num_edges]))
    for low, high in pairwise(cuts):
        rows = np.repeat(np.arange(high - low), np.diff(starts[low : high + 1]))
        repeats += len(rows) - count_distinct(pack(graph.indices[starts[low] : starts[high]], rows))
    return repeats


def _loops_and_isolated(graph: Graph) -> tuple[int, int]:
    loops, has_edge = 0, graph.degrees() > 0
    for part, targets in edge_runs(graph):
        loops += int((graph.indices[part] == targets).sum())
        has_edge[graph.indices[part]] = True
    return loops, int((~has_edge).sum())


def _class_sizes(labels: Array | None) -> list[int]:
    if labels is None:
        return []
    sizes = labels.sum(axis=0, dtype=np.int64) if labels.ndim == 2 else np.bincount(labels[labels >= 0])
    return sizes.tolist()


def inspect(dataset: Dataset) -> Inspection:
    graph, labels, account = dataset.graph, dataset.labels, dataset.account
    sizes = [ClassSize(*pair) for pair in zip(dataset.class_names, _class_sizes(labels), strict=True)]
    split = dict(zip(PARTS, dataset.split_sizes, strict=True))
    loops, isolated = _loops_and_isolated(graph)
    by_relation = graph.types.edge_counts() if graph.types else [graph.num_edges]
    return Inspection(
        name=dataset.name,
        generated=dataset.generated,
        graph_hash=dataset.graph_hash,
        data_hash=dataset.data_hash,
        vertices=graph.num_vertices,
        edges=graph.num_edges,
        vertex_types=dataset.vertex_types,
        relations=[
            RelationSize(*each, count) for each, count in zip(dataset.relations, by_relation, strict=True)
        ],
        times=TimeSpan.of(dataset),
        symmetric=dataset.symmetric,
        weighted=graph.weights is not None,
        loops=loops,
        repeats=_repeats(graph),
        isolated=isolated,
        degrees=Degrees.of(graph),
        features=max(dataset.feature_widths.values(), default=None),
        features_by_type=dataset.feature_widths,
        target=TargetRange.of(dataset),
        classes=None if labels is None else dataset.num_classes,
        multilabel=dataset.multilabel,
        unlabelled=None if labels is None and dataset.targets is None else int((~dataset.has_label).sum()),
        class_sizes=sizes,
        largest_class=max(sizes, key=lambda each: each.vertices, default=None),
        smallest_class=min(sizes, key=lambda each: each.vertices, default=None),
        split=None if dataset.train is None else split,
        read_as=account.read_as,
        used=account.used,
        unused=account.unused,
        unused_files=account.unused_files,
        remarks=account.remarks,
        warnings=account.warnings,
        faults=account.faults,
    )

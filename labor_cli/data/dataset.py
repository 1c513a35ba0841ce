"""A graph with its split, and its features and labels where it has them."""

from dataclasses import dataclass, field

import numpy as np

from labor_cli.errors import InputError
from labor_cli.graph import Array, Graph, check_ids, first_repeat, read_only


@dataclass(frozen=True, eq=False)
class Dataset:
    """What `load_dataset` returns. The arrays of a stored dataset are memory-mapped.

    `labels` holds a class per vertex (-1 for none), or a row of zeros and ones for a multi-label task.
    `graph_hash` covers what sampling depends on: edges, weights and training vertices. `data_hash` covers
    the rest. `source_ids` holds each vertex's id in the user's file, where that differs from its number.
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
    symmetric: bool | None = None
    graph_hash: str = ""
    data_hash: str = ""
    seed_pool: Array = field(init=False, repr=False)
    """The vertices that batches are drawn from: the training vertices, or all if there is no split."""

    def __post_init__(self) -> None:
        n = self.graph.num_vertices
        pool = np.arange(n, dtype=np.int32) if self.train is None else check_ids(self.train, n, "train")
        if self.train is not None and (repeat := first_repeat(pool)) is not None:
            raise InputError(f"train lists vertex {repeat} more than once.")
        object.__setattr__(self, "seed_pool", read_only(pool, np.int32))

    @property
    def multilabel(self) -> bool:
        return self.labels is not None and self.labels.ndim == 2

    @property
    def num_classes(self) -> int:
        if self.labels is None:
            return 0
        return self.labels.shape[1] if self.multilabel else int(self.labels.max()) + 1

"""What a layer is given: its edges, and the table that holds its sources' rows."""

from collections.abc import Iterator
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from labor_cli import disk_rows
from labor_cli.devices import send
from labor_cli.graph import Block


class DeviceBlock(NamedTuple):
    """A block on the model's device. A typed one has `rows`, with the fields of `BlockRows`."""

    indptr: Tensor
    indices: Tensor
    weights: Tensor
    num_vertices: int
    rows: tuple[Tensor, ...] = ()
    ages: Tensor | None = None

    @classmethod
    def of(cls, block: Block, device: torch.device) -> "DeviceBlock":
        indptr, indices, weights = (send(a, device) for a in (block.indptr, block.indices, block.weights))
        rows = tuple(send(each, device).long() for each in block.rows or ())
        ages = None if block.ages is None else send(block.ages, device)
        return cls(indptr, indices.long(), weights, block.num_vertices, rows, ages)

    def by_row(self) -> tuple["DeviceBlock", Tensor, Tensor]:
        """The same edges with each row as a seed; and the rows' true seeds, and their relations."""
        indptr, seeds, relations, _ = self.rows
        return DeviceBlock(indptr, self.indices, self.weights, self.num_vertices), seeds, relations

    @property
    def num_seeds(self) -> int:
        return len(self.indptr) - 1

    def reversed(self) -> "DeviceBlock":
        """The same edges the other way round: every vertex is a seed, and the seeds are the sources."""
        targets = torch.repeat_interleave(self.indptr.diff(), output_size=len(self.indices))
        sources, order = self.indices.sort(stable=True)
        counts = sources.new_zeros(self.num_vertices + 1).index_add_(0, sources + 1, torch.ones_like(sources))
        return DeviceBlock(counts.cumsum(0), targets[order], self.weights[order], self.num_seeds)

    def slices(self, seeds: int) -> Iterator[tuple[slice, "DeviceBlock"]]:
        """So many seeds at a time, each slice with its edges. Only the CPU gains by that."""
        if self.weights.device.type != "cpu":
            yield slice(0, self.num_seeds), self
            return
        for at in range(0, self.num_seeds, seeds):
            indptr = self.indptr[at : at + seeds + 1]
            part = slice(int(indptr[0]), int(indptr[-1]))
            indices, weights = self.indices[part], self.weights[part]
            edges = DeviceBlock(indptr - part.start, indices, weights, self.num_vertices)
            yield slice(at, at + edges.num_seeds), edges


class Inputs(NamedTuple):
    """Local vertex `i` has the row `table[ids[i]]`, or `table[i]` without `ids`. So nothing is copied.

    Rows may be `on_disk`: they have no room in memory together, or the system may have dropped some since
    they were read in. Those are fetched as they are used.
    """

    table: Tensor
    ids: Tensor | None = None
    on_disk: bool = False
    has_means: bool = False
    """Whether they are those of a `means_block`."""

    def _rows(self, ids: Tensor) -> Tensor:
        if self.on_disk and disk_rows.are_on_disk(self.table, ids):
            return disk_rows.copy_rows(self.table, ids, self.table.new_empty(len(ids), self.table.shape[1]))
        return self.table.index_select(0, ids)

    def of(self, part: slice) -> Tensor:
        return self.table[part] if self.ids is None else self._rows(self.ids[part])

    def first(self, count: int) -> Tensor:
        return self.of(slice(count))

    def at(self, vertices: Tensor) -> Tensor:
        return self._rows(vertices if self.ids is None else self.ids[vertices])

    def largest(self, count: int) -> float:
        """The largest size of any number in the first `count` rows."""
        return float(self.first(count).abs().max())

    def aggregate(self, edges: DeviceBlock) -> Tensor:
        """Each seed's weighted sum, in float32 at any precision. No row is ever copied per edge."""
        indices = edges.indices if self.ids is None else self.ids.index_select(0, edges.indices)
        table = self.table
        if self.on_disk and disk_rows.are_on_disk(table, indices):
            distinct, indices = indices.unique(return_inverse=True)
            table = self._rows(distinct)
        return F.embedding_bag(
            indices,
            table.float(),
            edges.indptr,
            mode="sum",
            per_sample_weights=edges.weights,
            include_last_offset=True,
        )


class TypedRows(NamedTuple):
    """For each type: the places of its vertices among the distinct ones, and their rows of its own width.

    Copy `i` reads the vertex at the place `places[i]`. Past the distinct vertices come those at the places
    `with_targets` once more, for the copies that may read their `targets`.
    """

    vertices: list[Tensor]
    rows: list[Tensor]
    places: Tensor | None = None
    with_targets: Tensor | None = None
    targets: Tensor | None = None

    def largest(self, count: int) -> float:
        return max(float(each.abs().max()) for each in self.rows if each.numel())


InputRows = Inputs | TypedRows

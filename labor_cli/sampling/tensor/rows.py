"""A layer's candidate edges as tensors, and the block that a choice of them makes."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import torch
from torch import Tensor

from labor_cli.devices import as_tensor
from labor_cli.errors import BackendUnusable, is_out_of_memory
from labor_cli.graph import Array, Block, Graph
from labor_cli.sampling.keys import RANGE, Variates, hash32, variate_id
from labor_cli.sampling.native.repeats import copies_in
from labor_cli.units import format_bytes


@dataclass(frozen=True)
class TensorGraph:
    indptr: Tensor
    indices: Tensor
    weights: Tensor | None
    edge_ids: Array | None
    """As in `Graph`. They stay on the host."""
    copies: Tensor | None = None
    """The graph's `copies_in`, if a sampler has asked for them."""

    def ids_at(self, positions: Tensor) -> Array:
        on_host = positions.cpu().numpy()
        return (on_host if self.edge_ids is None else self.edge_ids[on_host]).astype("int64")


_on_devices: WeakKeyDictionary[Graph, dict[torch.device, TensorGraph]] = WeakKeyDictionary()


@contextmanager
def must_fit(graph: Graph, device: torch.device) -> Iterator[None]:
    """Around the allocations that grow with the graph."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        if not is_out_of_memory(error):
            raise
        size = sum(part.nbytes for part in (graph.indptr, graph.indices, graph.weights) if part is not None)
        raise BackendUnusable(
            f"the graph takes {format_bytes(size)}. With room to sample it, that does not fit in the memory "
            f"of {device}. Use --backend native, which samples on the host."
        ) from error


def on_device(graph: Graph, device: torch.device, with_copies: bool) -> TensorGraph:
    """One per device, which all samplers of a graph share."""
    known = _on_devices.setdefault(graph, {})
    with must_fit(graph, device):
        if device not in known:
            weights = None if graph.weights is None else as_tensor(graph.weights, device)
            known[device] = TensorGraph(
                as_tensor(graph.indptr, device), as_tensor(graph.indices, device), weights, graph.edge_ids
            )
        if with_copies and known[device].copies is None and (copies := copies_in(graph)) is not None:
            known[device] = replace(known[device], copies=as_tensor(copies.view("int32"), device))
    return known[device]


def offsets(counts: Tensor) -> Tensor:
    return torch.cat([counts.new_zeros(1), counts.cumsum(0)])


def spans(start: Tensor, length: Tensor) -> tuple[Tensor, Tensor]:
    """The ranges `start[i] : start[i] + length[i]` one after another, and the `i` of each entry."""
    owner = torch.repeat_interleave(length)
    return torch.arange(len(owner), device=start.device) + (start - offsets(length)[:-1])[owner], owner


def segment(values: Tensor, indptr: Tensor, reduce: str = "sum") -> Tensor:
    """A sum or maximum per row, 0 for an empty one. Unlike `index_add_`, it is reproducible on a GPU."""
    if not len(values):
        return values.new_zeros(len(indptr) - 1)
    return torch.segment_reduce(values, reduce, offsets=indptr, initial=0, unsafe=True)


def uniform(variates: Variates, ids: Tensor) -> Tensor:
    r = (hash32(ids, *variates.words).double() + 0.5) / RANGE
    if (drift := variates.drift) is None:
        return r
    ahead = (hash32(ids, drift.k0, drift.k1).double() + 0.5) / RANGE
    return torch.special.ndtr(drift.cosine * torch.special.ndtri(r) + drift.sine * torch.special.ndtri(ahead))


class Neighbourhood:
    """The edges into `seeds`. Edge `e` runs from `sources[e]` to seed number `owner[e]`."""

    def __init__(self, graph: TensorGraph, seeds: Tensor) -> None:
        self.graph, self.seeds = graph, seeds
        self.start = graph.indptr[seeds]
        self.degree = graph.indptr[seeds + 1] - self.start

    @cached_property
    def _spans(self) -> tuple[Tensor, Tensor]:
        return spans(self.start, self.degree)

    @property
    def owner(self) -> Tensor:
        return self._spans[1]

    @cached_property
    def indptr(self) -> Tensor:
        return offsets(self.degree)

    @cached_property
    def sources(self) -> Tensor:
        return self.graph.indices[self._spans[0]].long()

    @cached_property
    def variate_ids(self) -> Tensor:
        copies = self.graph.copies
        return self.sources if copies is None else variate_id(self.sources, copies[self._spans[0]].long())

    @cached_property
    def candidates(self) -> tuple[Tensor, Tensor]:
        """The distinct sources, and each edge's position among them."""
        if len(self.graph.indptr) > len(self.sources):
            return torch.unique(self.sources, return_inverse=True)
        seen = torch.zeros_like(self.graph.indptr, dtype=torch.bool)  # Few vertices: a table beats a sort.
        seen[self.sources] = True
        return seen.nonzero()[:, 0], (seen.cumsum(0) - 1)[self.sources]

    @cached_property
    def weights(self) -> Tensor:
        if self.graph.weights is None:
            return torch.ones_like(self.sources, dtype=torch.float64)
        return self.graph.weights[self._spans[0]].double()

    @cached_property
    def mass(self) -> Tensor:
        """`A_*s`."""
        return self.degree.double() if self.graph.weights is None else segment(self.weights, self.indptr)

    def block(self, edges: Tensor, owner: Tensor, raw: Tensor) -> Block:
        """The block of the edges at these positions in the graph, whose Horvitz-Thompson weights are `raw`.

        Local ids follow first use.
        """
        graph = self.graph
        sources = graph.indices[edges].long()
        count, ids = len(self.seeds), torch.cat([self.seeds, sources])
        distinct, slot = torch.unique(ids, return_inverse=True)
        position = torch.arange(len(ids), device=ids.device)
        order = torch.full_like(distinct, len(ids)).scatter_reduce_(0, slot, position, "amin").argsort()
        local = torch.empty_like(order).scatter_(0, order, position[: len(order)])
        indptr = torch.searchsorted(owner, torch.arange(count + 1, device=ids.device))
        totals = segment(raw, indptr)
        parts: list[Any] = [distinct[order].int(), indptr, local[slot[count:]].int()]
        parts += [(raw / totals[owner]).float(), totals.float()]
        return Block(*parts, locate=lambda _: graph.ids_at(edges))

    def keep(self, kept: Tensor, p: Tensor) -> Block:
        """The block of the edges at positions `kept`, which had the probabilities `p`."""
        owner = self.owner[kept]
        weights = 1 if self.graph.weights is None else self.weights[kept]
        return self.block(self._spans[0][kept], owner, weights / (self.mass[owner] * p))

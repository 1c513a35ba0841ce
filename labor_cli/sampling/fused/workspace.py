"""A sampler's working memory on the device: its arrays, its tally for the host, and its claims on vertices.

Claims say which entry of a block uses a vertex first. The entries are the seeds, followed by the kept edges.
Every entry lowers `claims[t]` to its own number plus the layer's stamp. Each layer's stamp is far below the
last one's, so the table is never cleared.
"""

from typing import NamedTuple

import torch
import triton.language as tl
from torch import Tensor

from labor_cli.sampling.fused.launch import helper

# What kernels count, by its place in the tally.
WORK = tl.constexpr(0)
PASSED = tl.constexpr(1)
SHORT_SEEDS = tl.constexpr(2)
NEW_VERTICES = tl.constexpr(3)
NEW_PIECES = tl.constexpr(4)
EXPECTED = tl.constexpr(5)
_PLACES = 6

_MOST_ENTRIES = 2**36
_MOST_LAYERS = 2**63 // _MOST_ENTRIES - 1


class KeptEdges(NamedTuple):
    """Edge `e` runs from the vertex `sources[e]` to seed number `owner[e]`.

    Unless a seed's edges weigh the same, `raw[e]` is the inverse of the edge's chance.
    """

    sources: Tensor
    owner: Tensor
    raw: Tensor
    claims: Tensor


@helper
def add_to(tally: tl.tensor, PLACE: tl.constexpr, counts: tl.tensor) -> None:
    """Only integers are added this way, so the order of the programs cannot change a result."""
    tl.atomic_add(tally + PLACE, tl.sum(counts.to(tl.int64)), sem="relaxed")


class Workspace:
    """Its arrays last from batch to batch, so a batch allocates only what it returns."""

    def __init__(self, device: torch.device, num_vertices: int) -> None:
        self.device, self.num_vertices = device, num_vertices
        self.discard()

    def discard(self) -> None:
        self._arrays: dict[str, Tensor] = {}
        self._last_reading = [0] * _PLACES
        self.layers_begun = 0

    def empty(self, size: int, kind: torch.dtype) -> Tensor:
        return torch.empty(size, dtype=kind, device=self.device)

    def get(self, name: str, kind: torch.dtype, size: int) -> Tensor:
        """At least `size` entries, which hold whatever was left in them."""
        if name not in self._arrays or len(self._arrays[name]) < size:
            self._arrays[name] = self.empty(size + size // 4 + 1, kind)
        return self._arrays[name]

    def _zeros(self, name: str, kind: torch.dtype, size: int) -> Tensor:
        if name not in self._arrays:
            self._arrays[name] = self.empty(size, kind).zero_()
        return self._arrays[name]

    def table(self, name: str, kind: torch.dtype) -> Tensor:
        """An entry per vertex, which is 0 until a kernel changes it."""
        return self._zeros(name, kind, self.num_vertices)

    @property
    def tally(self) -> Tensor:
        return self._zeros("tally", torch.int64, _PLACES)

    def claims(self) -> Tensor:
        return self.table("claims", torch.int64)

    def next_stamp(self) -> int:
        if self.layers_begun == _MOST_LAYERS:
            self.claims().zero_()
            self.layers_begun = 0
        self.layers_begun += 1
        return -self.layers_begun * _MOST_ENTRIES

    def room_for(self, edges: int) -> KeptEdges:
        sources, owner = (self.get(f"kept {name}", torch.int32, edges) for name in ("sources", "owner"))
        return KeptEdges(sources, owner, self.get("kept raw", torch.float32, edges), self.claims())

    def read_tally(self) -> list[int]:
        """What was added since the last reading. This is the only place where the host waits."""
        before, self._last_reading = self._last_reading, self.tally.tolist()
        return [(now - then) % 2**64 for now, then in zip(self._last_reading, before, strict=True)]


def to_offsets(counts: Tensor, items: int) -> None:
    """The running total of what `put_count` stored, in place."""
    counts[: items + 1].cumsum_(0)


@helper
def claim(claims: tl.tensor, t: tl.tensor, number: tl.tensor, live: tl.tensor) -> None:
    tl.atomic_min(claims + t, number, live, sem="relaxed")


@helper
def keep(
    kept: KeptEdges, stamp: tl.tensor, e: tl.tensor, t: tl.tensor, s: tl.tensor, live: tl.tensor
) -> None:
    """Make `t -> s` the block's edge `e`. `stamp` includes the number of seeds."""
    tl.store(kept.sources + e, t, live)
    tl.store(kept.owner + e, s.to(tl.int32), live)
    claim(kept.claims, t, stamp + e, live)

"""Products of a tall table of rows, without gradients.

torch gives float32 products to MKL, which does not use AVX-512 on AMD's processors. oneDNN does, and is twice
as fast there. But it compiles and keeps code for every shape, so it gets blocks of a few fixed heights.
"""

from collections.abc import Iterator
from functools import cache

import torch
from torch import Tensor

from labor_cli.results.provenance import processor

_HEIGHTS = (1024, 256, 64)
_LEAST_ENTRIES = 1 << 14
"""With a smaller matrix, the call costs more than it gains."""


@cache
def prefers_onednn() -> bool:
    has_it = torch.backends.mkldnn.is_available() and hasattr(torch.ops.mkldnn, "_linear_pointwise")
    return has_it and "AMD" in processor() and torch.backends.cpu.get_cpu_capability() == "AVX512"


def _by_onednn(rows: Tensor, matrix: Tensor) -> Tensor:
    product: Tensor = torch.ops.mkldnn._linear_pointwise(rows, matrix, None, "none", [], "")
    return product


def _blocks(rows: Tensor, columns: int) -> Iterator[tuple[slice, bool]]:
    """Each with whether it is for oneDNN."""
    suits = rows.is_cpu and rows.dtype == torch.float32 and rows.shape[1] * columns >= _LEAST_ENTRIES
    at = 0
    for height in _HEIGHTS if suits and prefers_onednn() else ():
        while at + height <= len(rows):
            yield slice(at, at := at + height), True
    if at < len(rows):
        yield slice(at, None), False


def project(rows: Tensor, matrix: Tensor, out: Tensor | None = None) -> Tensor:
    """`rows @ matrix.T`."""
    out, matrix = rows.new_empty(len(rows), len(matrix)) if out is None else out, matrix.contiguous()
    for block, by_onednn in _blocks(rows, len(matrix)):
        if by_onednn:
            out[block] = _by_onednn(rows[block], matrix)
        else:
            torch.mm(rows[block], matrix.T, out=out[block])
    return out


def add_outer_products(total: Tensor, one: Tensor, other: Tensor) -> None:
    """`total += one.T @ other`. oneDNN copies its first factor, so that is the narrower one."""
    if one.shape[1] > other.shape[1]:
        return add_outer_products(total.T, other, one)
    for block, by_onednn in _blocks(one, other.shape[1]):
        total += _by_onednn(one[block].T, other[block].T) if by_onednn else one[block].T @ other[block]

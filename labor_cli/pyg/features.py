"""Copying a batch's rows out of a table of features, into memory that earlier batches have given up.

Most of the time that a fresh tensor takes to fill goes to the system, which must clear each of its pages.
"""

import weakref
from collections import defaultdict, deque
from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import numpy as np
import torch
from torch import Tensor

from labor_cli import disk_rows
from labor_cli.devices import HOST, as_tensor
from labor_cli.graph import Array
from labor_cli.sampling.native.runtime.compiler import kernel
from labor_cli.sampling.native.runtime.scratch import untouched
from labor_cli.sampling.native.runtime.simd import prefetch

LEAST_BYTES = 1 << 20
"""For less than this, torch's own allocator is as quick, and a table stays in the cache."""
_SPARE = 2
"""A loop holds its last batch while the next is made, so two blocks take turns."""
_WORD, _LINE_WORDS, _LINES_AHEAD = 4, 16, 64


@kernel
def _copy_rows(table: Array, rows: Array, out: Array) -> None:
    """Each row misses the cache, so it is asked for early. That outruns one thread of torch."""
    width, words = table.shape[1], table.reshape(-1)
    ahead = 2 + _LINES_AHEAD // (1 + width // _LINE_WORDS)
    for i in range(len(rows)):
        later = rows[min(i + ahead, len(rows) - 1)] * width
        for j in range(0, width, _LINE_WORDS):
            prefetch(words, later + j)
        source, target = table[np.uint64(rows[i])], out[i]
        for j in range(width):
            target[j] = source[j]


def _as_words(table: Tensor) -> Array:
    return table.view(len(table), -1).view(torch.int32).numpy()


def is_table(value: Any) -> bool:
    """Whether it is a large array of plain numbers on the host, with its rows one after another."""
    if type(value) is Tensor:
        is_plain = value.layout == torch.strided and not (value.is_nested or value.is_quantized)
        is_plain = is_plain and value.is_cpu and value.is_contiguous() and not value.is_complex()
        is_plain = is_plain and not (value.requires_grad or value.is_neg())
    else:
        is_plain = type(value) in (np.ndarray, np.memmap) and value.flags.c_contiguous
        is_plain = is_plain and value.dtype.kind in "fiub" and value.dtype.isnative
    return bool(is_plain and value.ndim >= 1 and value.nbytes >= LEAST_BYTES)


def _lend(spare: deque[Array], size: int) -> Array:
    """`size` bytes. They return to `spare` when the array is freed, and so with the last tensor on it."""
    block = None
    with suppress(IndexError):
        while block is None or not size <= len(block) <= 2 * size:
            block = None  # The one that did not fit is freed before another is made.
            block = spare.pop()
    if block is None:
        block = untouched(size + size // 4, np.uint8)  # Batches vary in size.
    lent = block[:size]
    weakref.finalize(lent, spare.append, block).atexit = False
    return lent


class FeatureCopier:
    """It keeps some spare memory for each table, but never that of a batch which anything refers to."""

    def __init__(self) -> None:
        self._spare: dict[Hashable, deque[Array]] = defaultdict(lambda: deque(maxlen=_SPARE))

    def __reduce__(self) -> tuple[Any, ...]:
        return FeatureCopier, ()

    def _room(self, name: Hashable, table: Tensor, count: int) -> Tensor:
        shape, size = (count, *table.shape[1:]), count * disk_rows.row_bytes(table)
        if size < LEAST_BYTES:
            return table.new_empty(shape)
        storage = torch.from_numpy(_lend(self._spare[name], size)).untyped_storage()
        return table.new_empty(0).set_(storage, 0, shape, table.stride())

    def copy(self, name: Hashable, table: Tensor | Array, rows: Tensor) -> Tensor | None:
        """`table[rows]`, for what `is_table`. None if PyG would be as quick."""
        table, rows = as_tensor(table, HOST), rows.to(HOST, torch.int64)
        if not len(rows) or rows.numpy().min() < 0 or rows.numpy().max() >= len(table):
            return None
        if disk_rows.are_on_disk(table, rows):
            return disk_rows.copy_rows(table, rows, self._room(name, table, len(rows)))
        # In a worker, PyG copies straight into the memory that it shares with the main process.
        if torch.utils.data.get_worker_info():
            return None
        out, width = self._room(name, table, len(rows)), disk_rows.row_bytes(table)
        if (
            torch.get_num_threads() > 1
            or width % _WORD
            or table.storage_offset() * table.element_size() % _WORD
        ):
            return torch.index_select(table, 0, rows, out=out)
        _copy_rows(_as_words(table), rows.contiguous().numpy(), _as_words(out))
        return out

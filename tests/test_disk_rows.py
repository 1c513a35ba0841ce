"""Which pages are asked for, in what order, and that the rows are the same however they come."""

import os
from pathlib import Path

import numpy as np
import pytest

from labor_cli.data.store.mapping import drop_pages, map_array

torch = pytest.importorskip("torch")

from labor_cli import disk_rows  # noqa: E402
from labor_cli.disk_rows import PAGE  # noqa: E402
from tests.disk import pretend_cold  # noqa: E402


def pages_of(table, rows):
    size = table[0].nbytes
    starts = (table.data_ptr() + row * size for row in rows.tolist())
    return {page for start in starts for page in range(start // PAGE, (start + size - 1) // PAGE + 1)}


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16, torch.int8])
@pytest.mark.parametrize("shape", [(100_000, 3), (3000, 602), (900, 4, 50), (40, 70_000)])
def test_every_page_is_asked_for_in_order_and_few_others(shape, dtype, monkeypatch):
    requests, rng = pretend_cold(monkeypatch), np.random.default_rng(0)
    monkeypatch.setattr(disk_rows, "WINDOW_BYTES", 50_000)
    table = torch.from_numpy(rng.integers(100, size=shape)).to(dtype)
    rows = torch.from_numpy(np.append(rng.integers(len(table), size=25), [0, 0, len(table) - 1]))
    assert torch.equal(disk_rows.copy_rows(table, rows, torch.empty_like(table[rows])), table[rows])
    asked = {
        page for start, size in requests for page in range(start // PAGE, (start + size - 1) // PAGE + 1)
    }
    needed = pages_of(table, rows)
    assert needed <= asked and (min(asked), max(asked)) == (min(needed), max(needed))
    assert len(asked - needed) * PAGE <= len(rows) * 16_384
    assert all(start % PAGE == 0 and 0 < size <= 131_072 for start, size in requests)
    assert requests == sorted(requests) or table[0].nbytes > 50_000  # A wide row may be asked for twice.
    assert disk_rows.page_bytes(table, rows) == pytest.approx(len(asked) * PAGE, rel=0.35)


def test_the_disk_is_one_window_ahead_and_no_more(monkeypatch):
    requests, table = pretend_cold(monkeypatch), torch.zeros(1000, 16 * PAGE, dtype=torch.uint8)
    monkeypatch.setattr(disk_rows, "WINDOW_BYTES", 170 * PAGE)  # Ten rows.
    ahead = [len(requests) - part.stop for part in disk_rows._windows(table, np.arange(0, 1000, 2))]
    assert set(ahead[:-2]) == {10} and ahead[-1] == 0


@pytest.fixture
def cold():
    """A real file that is not in memory, and its values."""
    values = np.random.default_rng(0).random((20_000, 300), np.float32)
    with open("x.npy", "wb") as file:
        np.save(file, values)
        file.flush()
        os.fsync(file.fileno())
    mapped = map_array(Path("x.npy"), changeable=True)
    table = torch.from_numpy(mapped)
    if not drop_pages(mapped) or not disk_rows.are_on_disk(table, torch.arange(len(table))):
        pytest.skip("this folder's files cannot be dropped from memory")
    drop_pages(mapped)
    return table, torch.from_numpy(values)


def test_rows_that_were_read_in_are_no_longer_on_the_disk(cold):
    (table, values), rows = cold, torch.arange(7, 20_000, 13)
    assert disk_rows.are_on_disk(table, rows) and not disk_rows.are_on_disk(values, rows)
    disk_rows.read_in(table, rows)
    assert not disk_rows.are_on_disk(table, rows)
    assert torch.equal(table[rows], values[rows])


@pytest.mark.parametrize("call", [None, lambda *_: -1], ids=["absent", "refusing"])
def test_without_the_call_the_rows_are_the_same(call, cold, monkeypatch):
    (table, values), rows = cold, torch.arange(19_999, 0, -97)
    monkeypatch.setattr(disk_rows, "_madvise", lambda: call)
    assert disk_rows.are_on_disk(table, rows) == bool(call)
    assert torch.equal(disk_rows.copy_rows(table, rows, torch.empty(len(rows), 300)), values[rows])

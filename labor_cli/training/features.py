"""Where a table of vertex rows lives, and how a block's rows reach the device."""

import tempfile
from contextlib import nullcontext
from typing import Any

import numpy as np
import torch
from torch import Tensor

from labor_cli import files, machine
from labor_cli.data import store
from labor_cli.devices import synchronise
from labor_cli.errors import InputError
from labor_cli.graph import Array
from labor_cli.sampling.tensor.rows import as_tensor
from labor_cli.training.tensors import Rows

ROOM = 0.25
"""The share of free memory that one table may take."""


def place_for(size: int, device: torch.device) -> str:
    """The quickest of device, pinned and disk that has room for `size` bytes."""
    if device.type == "cuda" and size <= ROOM * torch.cuda.mem_get_info(device)[0]:
        return "device"
    if size <= ROOM * machine.available_memory():
        return "pinned" if device.type == "cuda" else "device"
    return "disk"


class Table:
    """A row per vertex.

    A table on the device is read in place. From any other, a block's rows are gathered into pinned memory
    and copied on a stream of their own, so that a loader thread's copy overlaps with the model.
    """

    def __init__(self, values: Tensor, device: torch.device) -> None:
        self.values, self.device, self.in_place = values, device, values.device == device
        self._stream = torch.cuda.Stream(device) if device.type == "cuda" and not self.in_place else None

    @classmethod
    def of_features(cls, features: Array, place: str, device: torch.device) -> "Table":
        mapped = as_tensor(np.ascontiguousarray(features, np.float32), torch.device("cpu"))
        if place == "pinned" and device.type != "cuda":
            raise InputError("--features pinned is for a GPU. On the CPU, choose device or disk.")
        if place == "disk":
            return cls(mapped, device)
        return cls(mapped.to(device if place == "device" else "cpu", copy=True), device)

    @classmethod
    def blank(cls, rows: int, width: int, device: torch.device) -> "Table":
        place = place_for(4 * rows * width, device)
        if place != "disk":
            return cls(torch.empty(rows, width, device=device if place == "device" else "cpu"), device)
        store.home().mkdir(parents=True, exist_ok=True)
        files.require_space(store.home(), 4 * rows * width, "a layer's output during evaluation")
        with tempfile.TemporaryFile(dir=store.home()) as file:
            return cls(torch.from_numpy(np.memmap(file, np.float32, "w+", shape=(rows, width))), device)

    def fetch(self, vertices: Any) -> Rows:
        ids = as_tensor(vertices, self.values.device).long()
        if self.in_place:
            return Rows(self.values, ids)
        staged = torch.empty(
            len(ids), self.values.shape[1], device="cpu", pin_memory=self._stream is not None
        )
        torch.index_select(self.values, 0, ids, out=staged)
        with nullcontext() if self._stream is None else torch.cuda.stream(self._stream):
            rows = staged.to(self.device, non_blocking=True)
            synchronise(self.device)
        if self._stream is not None:
            rows.record_stream(torch.cuda.current_stream(self.device))
        return Rows(rows)

    def write(self, vertices: Array, rows: Tensor) -> None:
        self.values.index_copy_(0, as_tensor(vertices, self.values.device).long(), rows.to(self.values))

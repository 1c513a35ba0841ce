"""Where a table of vertex rows lives, and how a block's rows reach the device."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from labor_cli import disk_rows, machine
from labor_cli.devices import HOST, as_tensor, send
from labor_cli.errors import InputError
from labor_cli.graph import Array, MiniBatch
from labor_cli.tasks.inputs import table_on_disk
from labor_cli.tasks.typed_inputs import TypedInputs
from labor_cli.training import memory
from labor_cli.training.tensors import InputRows, Inputs, TypedRows

ROOM = 0.25
"""The share of free memory that one table may take."""
_CACHE_ROOM, _COPY_ROOM = 0.45, 0.1
"""The shares that one batch may take from a disk, as cached pages or as a copy. Two are held at a time."""


def place_for(size: int, device: torch.device) -> str:
    """The quickest of device, pinned and disk that has room for `size` bytes."""
    if size <= ROOM * memory.free(device):
        return "device"
    if device.type == "cuda" and size <= ROOM * machine.available_memory():
        return "pinned"
    return "disk"


class VertexTable:
    """A row per vertex, or only for the sorted `vertices`.

    A table on the device is read in place. From any other, a block's rows are gathered into pinned memory
    and copied without waiting. Of a table that `is_mapped` from a file, `fetch` waits for the disk, so that
    the model need not, unless the rows have no room in memory.
    """

    def __init__(
        self, values: Tensor, device: torch.device, vertices: Array | None = None, is_mapped: bool = False
    ) -> None:
        self.values, self.device, self.in_place = values, device, values.device == device
        self._vertices, self._is_mapped = vertices, is_mapped

    @classmethod
    def of_features(cls, features: Array, place: str, device: torch.device) -> "VertexTable":
        mapped = as_tensor(np.ascontiguousarray(features, np.float32), HOST)
        if place == "pinned" and device.type != "cuda":
            raise InputError("--features pinned is for a GPU. On the CPU, choose device or disk.")
        if place == "disk":
            return cls(mapped, device, is_mapped=True)
        if place == "device" and device.type != "cpu":
            return cls(mapped.to(device), device)
        # NumPy asks for huge pages, which makes rows quicker to reach, and torch does not.
        return cls(torch.from_numpy(np.array(features, np.float32, order="C")), device)

    @classmethod
    def blank(cls, vertices: Array, width: int, device: torch.device, on_disk: bool = False) -> "VertexTable":
        """For the sorted, distinct `vertices`. It lives in the quickest place that has room."""
        span = int(vertices[-1]) + 1
        sparse = 2 * len(vertices) < span  # Otherwise the unused rows cost less than looking each row up.
        rows = len(vertices) if sparse else span
        place = "disk" if on_disk else place_for(4 * rows * width, device)
        if place == "disk":
            values = torch.from_numpy(table_on_disk(rows, width, "a layer's output during evaluation"))
        else:
            values = torch.empty(rows, width, device=device if place == "device" else HOST)
        return cls(values, device, vertices if sparse else None, is_mapped=place == "disk")

    @property
    def may_copy(self) -> bool:
        """Whether the rows that are fetched may all be copied at once."""
        return not self.in_place or (self._is_mapped and self.values.nbytes > machine.available_memory())

    def _positions(self, vertices: Any) -> Tensor:
        positions = vertices if self._vertices is None else np.searchsorted(self._vertices, vertices)
        return send(positions, self.values.device).long()

    def fetch(self, vertices: Any) -> Inputs:
        ids = self._positions(vertices)
        if not (self._is_mapped and disk_rows.are_on_disk(self.values, ids)):
            if self.in_place:
                return Inputs(self.values, ids)
            return Inputs(send(torch.index_select(self.values, 0, ids, out=self._staging(ids)), self.device))
        if self.in_place:
            free = machine.available_memory()
            if pages_fit := disk_rows.page_bytes(self.values, ids) <= _CACHE_ROOM * free:
                disk_rows.read_in(self.values, ids)
            # Narrow rows may have room as a copy, though their pages have none.
            if pages_fit or len(ids) * disk_rows.row_bytes(self.values) > _COPY_ROOM * free:
                return Inputs(self.values, ids, on_disk=True)
        return Inputs(send(disk_rows.copy_rows(self.values, ids, self._staging(ids)), self.device))

    def _staging(self, ids: Tensor) -> Tensor:
        return torch.empty(len(ids), self.values.shape[1], device=HOST, pin_memory=self.device.type == "cuda")

    def copy_to(self, out: Tensor, vertices: Array) -> None:
        rows = self.fetch(vertices)
        if rows.ids is None or rows.on_disk:
            out.copy_(rows.first(len(out)))
        else:
            torch.index_select(rows.table, 0, rows.ids, out=out)

    def write(self, vertices: Array, rows: Tensor) -> None:
        self.values.index_copy_(0, self._positions(vertices), rows.to(self.values))


class TableWithMeans(NamedTuple):
    """The features and their stored means, for the vertices of a `means_block`."""

    features: VertexTable
    means: VertexTable

    @property
    def device(self) -> torch.device:
        return self.features.device

    def fetch(self, vertices: Array) -> Inputs:
        count, width = self.features.values.shape
        own, rows = np.count_nonzero(vertices < count), torch.empty(len(vertices), width, device=self.device)
        self.features.copy_to(rows[:own], vertices[:own])
        self.means.copy_to(rows[own:], vertices[own:] - count)
        return Inputs(rows, has_means=True)


class TypedTables:
    """A `VertexTable` for each part of the `TypedInputs`."""

    def __init__(self, inputs: TypedInputs, place: str, device: torch.device) -> None:
        self.device, self._inputs = device, inputs
        self._features = [VertexTable.of_features(table, place, device) for table in inputs.features]
        self._structure = VertexTable.of_features(inputs.structure, place, device)

    def fetch(self, vertices: Array) -> TypedRows:
        types, found = self._inputs.types, TypedRows([], [])
        type_of = types.type_of(vertices)
        for number, table in enumerate(self._features):
            local = np.flatnonzero(type_of == number)
            own = vertices[local].astype(np.int64)
            parts = table.fetch(own - types.first_vertex[number]), self._structure.fetch(own)
            found.vertices.append(send(local, self.device))
            found.rows.append(torch.cat([part.first(len(own)) for part in parts], 1))
        return found

    def fetch_copies(self, batch: MiniBatch) -> TypedRows:
        """Each vertex's features once, however many copies it has."""
        times = batch.blocks[-1].times
        assert batch.distinct and times is not None
        (vertices, places), known = batch.distinct, self._inputs.targets
        found = self.fetch(vertices)
        if known:
            may_read, places = known.are_known(batch.input_vertices, times), places.copy()
            read, again = np.unique(places[may_read], return_inverse=True)
            places[may_read] = len(vertices) + again
            targets = send(known.rows(vertices[read]).astype(np.float32), self.device)
            found = found._replace(with_targets=send(read, self.device).long(), targets=targets)
        return found._replace(places=send(places, self.device).long())


FeatureTable = VertexTable | TableWithMeans | TypedTables


def inputs_of(batch: MiniBatch, table: FeatureTable) -> InputRows:
    if batch.distinct and isinstance(table, TypedTables):
        return table.fetch_copies(batch)
    return table.fetch(batch.input_vertices)

"""The loaders' `stored_means`: `x_mean` joins a copy of `data`, and so reaches each batch as `x` does."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch_geometric.data import Data

from labor_cli import machine
from labor_cli.data.arrays import as_array
from labor_cli.errors import InputError
from labor_cli.graph import Array, Graph
from labor_cli.sampling.native.means import can_have_means, means_block
from labor_cli.tasks.stored_means import stored_means
from labor_cli.training.tensors import DeviceBlock, Inputs

_CHECKED_ROWS = 64


def with_means(data: Any, graph: Graph) -> Any:
    x = data.x if isinstance(data, Data) else None
    if x is None or x.ndim != 2 or getattr(x, "requires_grad", False) or not can_have_means(graph):
        raise InputError("stored_means needs a Data whose x is a matrix of features that are not learnt.")
    means = stored_means(graph, as_array(x), machine.cores()).values
    data = copy.copy(data)
    if not isinstance(x, torch.Tensor):
        data.x_mean = means
    else:  # Mapped ones are read in, as x is.
        data.x_mean = torch.from_numpy(np.require(means, requirements=["W"])).to(
            x.device, torch.result_type(x, 1.0)
        )
    return data


def leave_out_of_means(batch: Any, data: Any, graph: Graph, left_out: tuple[Array, Array]) -> None:
    """Take these edges, given by their sources and targets, out of the batch's `x_mean`."""
    ids, targets = batch.n_id.cpu().numpy(), np.unique(left_out[1]).astype(np.int32)
    block, count = means_block(graph, targets, left_out), graph.num_vertices
    own, means = block.vertices[block.vertices < count], block.vertices[block.vertices >= count] - count
    table = torch.cat([torch.as_tensor(data.x[own]).float(), torch.as_tensor(data.x_mean[means]).float()])
    mended = Inputs(table).aggregate(DeviceBlock.of(block, table.device))
    rows = np.flatnonzero(np.isin(ids, targets))
    batch.x_mean[rows] = mended[np.searchsorted(targets, ids[rows])].to(batch.x_mean)


def transformed_alike(batch: Any, transform: Callable[[Any], Any]) -> Any:
    """`transform(batch)`, unless its first rows show that it changes `x` and leaves the means behind."""
    before = {name: batch[name][:_CHECKED_ROWS].clone() for name in ("x", "x_mean")}
    if not (isinstance(batch := transform(batch), Data) and "x" in batch and "x_mean" in batch):
        return batch
    is_same = {name: torch.equal(batch[name][:_CHECKED_ROWS].to(rows), rows) for name, rows in before.items()}
    if is_same["x_mean"] and not is_same["x"]:
        raise InputError("transform changes x, but not x_mean. Apply it to data before you make the loader.")
    return batch

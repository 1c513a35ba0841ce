"""A layer of means and dense products, as one operation with its own backward pass."""

from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from labor_cli.training import dense
from labor_cli.training.tensors import DeviceBlock, Inputs

SLICE_FLOATS = 1 << 22
"""On the CPU the seeds go through in slices of this many inputs, which reuse each other's memory."""


class MeanContext(NamedTuple):
    """All that needs no gradient. With a `residual`, a seed's own row is added and not multiplied."""

    edges: DeviceBlock
    ids: Tensor | None
    residual: bool
    relu: bool
    on_disk: bool = False


class MeanProducts(torch.autograd.Function):
    """A mean layer and its ReLU as one operation, with a backward pass of its own.

    Left to autograd, each product and the bias would pass over the whole output, and the backward pass would
    fill more tables with zeros. Here a seed's mean, its own row and a 1 stand side by side, so one product
    does it all. `matrix` has the columns for those three, and sets the precision.
    """

    @staticmethod
    def forward(context: Any, table: Tensor, matrix: Tensor, constants: MeanContext) -> Tensor:
        rows = Inputs(table.detach().float(), constants.ids, constants.on_disk)
        out = matrix.new_empty((constants.edges.num_seeds, len(matrix)))
        factors, context.parts, context.constants = [], [], constants
        for part, edges in constants.edges.slices(max(1, SLICE_FLOATS // matrix.shape[1])):
            mean, own = rows.aggregate(edges), rows.of(part)
            ones = mean.new_ones((len(mean), 1))
            columns = [mean, ones] if constants.residual else [mean, own, ones]
            factors.append(torch.cat(columns, 1).to(out.dtype))
            context.parts.append(part)
            dense.project(factors[-1], matrix, out[part])
            if constants.residual:
                out[part] += own
            if constants.relu:
                out[part].relu_()
        context.width = table.shape[1]
        context.save_for_backward(matrix, out if constants.relu else None, *factors)
        return out

    @staticmethod
    @once_differentiable
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        (d_out,), constants, width = gradients, context.constants, context.width
        matrix, out, *factors = context.saved_tensors
        is_wide = matrix.shape[1] >= len(matrix)  # Products are added to the gradient along its longer side.
        d_matrix = matrix.new_zeros(matrix.shape if is_wide else matrix.T.shape, dtype=torch.float32)
        d_matrix, d_means, d_owns = d_matrix if is_wide else d_matrix.T, [], []
        for part, factor in zip(context.parts, factors, strict=True):
            d = d_out[part]
            if constants.relu:
                d = torch.ops.aten.threshold_backward(d, out[part], 0)
            dense.add_outer_products(d_matrix, d, factor)
            if context.needs_input_grad[0]:
                d_means.append(dense.project(d, matrix[:, :width].T))
                d_owns.append(d if constants.residual else dense.project(d, matrix[:, width:-1].T))
        if not d_means:
            return None, d_matrix, None
        # Each source gathers from its seeds, so no table is cleared first. Hidden rows never have `ids`.
        d_table = Inputs(torch.cat(d_means)).aggregate(constants.edges.reversed())
        for part, d_own in zip(context.parts, d_owns, strict=True):
            d_table[part] += d_own
        return d_table, d_matrix, None


def product_type(x: Tensor) -> torch.dtype:
    """The type in which dense products run: that of --precision, during a training step."""
    kind = x.device.type
    mixed = torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind)
    return torch.get_autocast_dtype(kind) if mixed else x.dtype


def mean_products(
    edges: DeviceBlock, rows: Inputs, of_mean: Tensor, of_own: Tensor | None, bias: Tensor, relu: bool = False
) -> Tensor:
    """`of_mean` and `of_own` are the matrices. Without the second, a seed's own row is added as it is."""
    matrix = torch.cat([of_mean, *([] if of_own is None else [of_own]), bias[:, None]], 1)
    constants = MeanContext(edges, rows.ids, residual=of_own is None, relu=relu, on_disk=rows.on_disk)
    out: Tensor = MeanProducts.apply(rows.table, matrix.to(product_type(rows.table)), constants)
    return out

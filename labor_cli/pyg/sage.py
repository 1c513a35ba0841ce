"""PyG's `GraphSAGE`, with less work.

PyG's own loop still applies the activations, norms and dropout. In place of `edge_index` it is given the
plans of all layers, from which each convolution takes its own.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor
from torch.nn.parameter import is_lazy
from torch_geometric import nn as pyg
from torch_geometric.data import Batch, Data
from torch_geometric.typing import OptPairTensor  # noqa: F401 (PyG 2.5 looks it up in a subclass's module.)

from labor_cli.errors import InputError
from labor_cli.pyg.layers import Layer, is_by_hop, layers_by_hop
from labor_cli.training.mean_products import mean_products
from labor_cli.training.tensors import DeviceBlock, Inputs

_HOOKS = ("ward_hooks", "ward_pre_hooks")
"""How torch's names for the forward and backward hooks of a module end."""
_STEPS = ("propagate", "message", "aggregate")


class _Means(NamedTuple):
    """The plan of a first layer that has its neighbours' means already."""

    rows: Tensor


def _is_dense(value: Any) -> bool:
    return isinstance(value, Tensor) and value.layout == torch.strided


def _as_block(layer: Layer) -> DeviceBlock:
    (sources, targets), weights, (rows, seeds) = layer.edge_index.long(), layer.sampling_weight, layer.size
    if not bool((targets[1:] >= targets[:-1]).all()):
        targets, order = targets.sort(stable=True)
        sources, weights = sources[order], None if weights is None else weights[order]
    if len(targets) and bool((targets[0] < 0) | (targets[-1] >= seeds) | (sources.max() >= rows)):
        raise InputError("edge_index names rows that x does not have, or does not follow the counts per hop.")
    indptr = torch.searchsorted(targets.contiguous(), torch.arange(seeds + 1, device=targets.device))
    shares = 1 / indptr.diff().float()[targets]
    return DeviceBlock(indptr, sources, shares if weights is None else shares * weights.float(), rows)


class PlannedSAGEConv(pyg.SAGEConv):
    """It takes an iterator of plans as `edge_index`, and otherwise is PyG's, with weights."""

    # Or it would inherit the copy that PyG compiles for SAGEConv, which ignores the masks of explainers.
    propagate = pyg.MessagePassing.propagate

    @property
    def takes_means(self) -> bool:
        return type(self.aggr_module) is pyg.MeanAggregation and self.flow == "source_to_target"

    def _is_watched(self) -> bool:
        """Whether anything relies on the steps that PyG's code takes."""
        hooks = [getattr(self, f"_{step}_forward{when}_hooks") for step in _STEPS for when in ("", "_pre")]
        hooks += [
            value for part in self.children() for name, value in vars(part).items() if name.endswith(_HOOKS)
        ]
        return (
            any(hooks)
            or self.explain
            or torch.jit.is_tracing()
            or torch._C._are_functorch_transforms_active()
        )

    def _is_quick(self, x: Tensor, plan: Layer) -> bool:
        """Whether one product of the means and the own rows gives all that PyG's code would."""
        return (
            self.takes_means
            and self.root_weight
            and not (self.project or self._is_watched())
            and all(
                type(each) is pyg.Linear and not is_lazy(each.weight) for each in (self.lin_l, self.lin_r)
            )
            and x.shape[1:] == self.lin_l.weight.shape[1:]
            and (x.dtype == torch.float32 or torch.is_autocast_enabled(x.device.type))
            and _is_dense(plan.edge_index)
            and not plan.edge_index.is_floating_point()
            and (plan.sampling_weight is None or not plan.sampling_weight.requires_grad)
        )

    def _by_pyg(self, x: Any, edge_index: Any, size: Any, weights: Tensor | None) -> Tensor:
        if weights is None:
            return super().forward(x, edge_index, size)
        if not (self.takes_means and _is_dense(edge_index)):
            raise InputError("sampling_weight needs aggr='mean', and edge_index in place of a matrix.")
        with self.register_message_forward_hook(lambda _, __, sent: sent * weights.to(sent.dtype)[:, None]):
            return super().forward(x, edge_index, size)

    def _with_means(self, x: Tensor, means: Tensor) -> tuple[Tensor, Layer]:
        """The means follow the own rows, and each is the only source of its vertex."""
        if self.project or not self.takes_means:
            raise InputError(
                "x_mean needs aggr='mean' and project=False. Make the loader without stored_means."
            )
        count, own = len(means), torch.arange(len(means), device=x.device)
        with torch.autocast(x.device.type, enabled=False):
            rows = torch.cat([x[:count], means])
        return rows, Layer(torch.stack([own + count, own]), (2 * count, count), None)

    def forward(self, x: Any, edge_index: Any, size: Any = None, edge_weight: Tensor | None = None) -> Tensor:
        if not isinstance(edge_index, Iterator):
            return self._by_pyg(x, edge_index, size, edge_weight)
        if isinstance(plan := next(edge_index), _Means):
            x, plan = self._with_means(x, plan.rows)
        if not self._is_quick(x, plan):
            rows = tuple(x[..., :count, :] for count in plan.size)
            return self._by_pyg(rows, plan.edge_index, None, plan.sampling_weight)
        matrices = self.lin_l.weight, self.lin_r.weight
        bias = matrices[0].new_zeros(self.out_channels) if self.lin_l.bias is None else self.lin_l.bias
        out = mean_products(_as_block(plan), Inputs(x[: plan.size[0]]), *matrices, bias)
        return F.normalize(out, dim=-1) if self.normalize else out


class GraphSAGE(pyg.GraphSAGE):
    """It has the arguments, parameters and outputs of `torch_geometric.nn.GraphSAGE`.

    Given the counts per hop, each layer computes only the rows that the next one needs. `sampling_weight` and
    `x_mean` are those of a batch from labor's loaders. `model(batch)` takes all of these from the batch,
    and may return the seeds' rows alone.
    """

    supports_edge_weight = True  # So that PyG's loop hands on the sampling weights.

    def init_conv(self, in_channels: Any, out_channels: int, **kwargs: Any) -> PlannedSAGEConv:
        return PlannedSAGEConv(in_channels, out_channels, **kwargs)

    def _planned(
        self,
        given: Layer,
        counts: Any,
        x: Tensor,
        x_mean: Tensor | None,
        seeds_only: bool,
        batch: tuple[Any, ...] = (),
    ) -> Tensor:
        """`given` has all edges and rows. PyG's outputs also have the rows of the first hop."""
        depth = len(self.convs) - (x_mean is not None)
        layers = [given] * depth
        if counts is not None:
            layers = layers_by_hop(given.edge_index, counts[0], counts[1], given.sampling_weight, depth)
            # A norm may depend on all the rows that PyG computes.
            has_norm = not all(isinstance(each, torch.nn.Identity) for each in self.norms)
            for at in range(0 if has_norm else max(0, depth - (not seeds_only)), depth):
                layers[at] = layers[at]._replace(size=(layers[at].size[0],) * 2)
        first = [] if x_mean is None else [_Means(x_mean[: (layers or [given])[0].size[0]])]
        return super().forward(x, iter([*first, *layers]), None, None, *batch)

    def _of_batch(self, batch: Data) -> Tensor:
        x, x_mean, weights = (getattr(batch, name, None) for name in ("x", "x_mean", "sampling_weight"))
        if x is None:
            raise InputError("the batch has no x. Give the features and the edges as model(x, edge_index).")
        x = x[batch.feature_index] if "feature_index" in batch and len(x) < batch.num_nodes else x
        edges = batch.edge_index if "edge_index" in batch else batch.adj_t
        graphs = batch.batch if isinstance(batch, Batch) else None
        if x_mean is None and not self._takes_plans:
            return self.forward(x, edges, batch=graphs, sampling_weight=weights)
        trims = is_by_hop(batch) and not hasattr(self, "jk") and self.convs[0].flow == "source_to_target"
        counts = (batch.num_sampled_nodes, batch.num_sampled_edges) if trims else None
        return self._planned(Layer(edges, (len(x), len(x)), weights), counts, x, x_mean, True, (graphs,))

    def inference(self, loader: Any, *given: Any, **named: Any) -> Tensor:
        if getattr(loader, "stored_means", False):
            raise InputError(
                "inference needs the edges in every layer. Make its loader without stored_means."
            )
        return super().inference(loader, *given, **named)

    @property
    def _takes_plans(self) -> bool:
        return (
            all(isinstance(each, PlannedSAGEConv) for each in self.convs)
            and not torch.compiler.is_compiling()
        )

    def forward(
        self,
        x: Tensor,
        edge_index: Any = None,
        edge_weight: Any = None,
        edge_attr: Any = None,
        batch: Any = None,
        batch_size: Any = None,
        num_sampled_nodes_per_hop: Any = None,
        num_sampled_edges_per_hop: Any = None,
        sampling_weight: Any = None,
        x_mean: Any = None,
    ) -> Tensor:
        """As in PyG's, `edge_weight` and `edge_attr` are not used."""
        # The types above are `Any` because, in older versions of torch, `to_hetero` fails on `X | None`.
        if isinstance(x, Data):
            return self._of_batch(x)
        counts, rest = (num_sampled_nodes_per_hop, num_sampled_edges_per_hop), (None, batch, batch_size)
        if isinstance(sampling_weight, torch.fx.Proxy):  # `to_hetero` tells what edges have by its name.
            sampling_weight.node.name = "edge_sampling_weight"
            return super().forward(x, edge_index, sampling_weight, *rest, *counts)
        trims = None not in counts and _is_dense(edge_index)
        if trims and x_mean is None and len(counts[1] or ()) < len(self.convs):
            raise InputError(
                "the batch has fewer hops than the model has layers. With stored_means, pass x_mean."
            )
        has_a_hop_each = counts == (None, None) or (trims and len(counts[1] or ()) == len(self.convs))
        if x_mean is None and not (_is_dense(x) and has_a_hop_each and self._takes_plans):
            return super().forward(x, edge_index, sampling_weight, *rest, *counts)
        given = Layer(edge_index, (x.size(-2), x.size(-2)), sampling_weight)
        return self._planned(given, counts if trims else None, x, x_mean, x_mean is not None, rest[1:])

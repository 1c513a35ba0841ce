"""Adding the edges' weights to a batch, in any loader that is given one of our samplers."""

import copy
from collections.abc import Callable
from functools import cache, wraps
from typing import Any

from torch_geometric.data import Data
from torch_geometric.loader import LinkLoader, NodeLoader

from labor_cli.errors import InputError

Filter = Callable[[Any, Any], Any]


def _check_weights(batch: Any, culprit: str) -> None:
    if isinstance(batch, Data) and "sampling_weight" in batch and "edge_index" in batch:
        counts = len(batch.sampling_weight), batch.edge_index.size(1)
        if counts[0] != counts[1]:
            raise InputError(
                f"{culprit} left {counts[1]:,} edges for the {counts[0]:,} entries of sampling_weight. "
                "Change both together, or use a sampler without weights, such as the default."
            )


def _with_weights(pygs_filter: Filter, sampler_attribute: str) -> Filter:
    @wraps(pygs_filter)
    def filter_fn(loader: Any, out: Any) -> Any:
        """The weights are put in before the loader's `transform` runs."""
        if not getattr(getattr(loader, sampler_attribute), "gives_sampling_weight", False):
            return pygs_filter(loader, out)
        untransformed, weights = copy.copy(loader), out.metadata[-1]
        vars(untransformed)["transform"] = None  # Lightning would repeat an assignment on its own copies.
        batch = pygs_filter(untransformed, out)
        batch.sampling_weight = weights.to(batch.edge_index.device)
        _check_weights(batch, "transform_sampler_output")
        batch = batch if loader.transform is None else loader.transform(batch)
        _check_weights(batch, "transform")
        return batch

    return filter_fn


@cache
def pass_weights_on() -> None:
    """Wrap the method in which PyG's two base loaders make a batch. Other samplers' batches are untouched.

    PyG gives a sampler no way to add a field. A subclass would not do, as `LightningNodeData` and
    `LightningLinkData` build the base loaders themselves, and would drop the weights without a word.
    """
    NodeLoader.filter_fn = _with_weights(NodeLoader.filter_fn, "node_sampler")
    LinkLoader.filter_fn = _with_weights(LinkLoader.filter_fn, "link_sampler")

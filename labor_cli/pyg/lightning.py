"""PyG's two data modules for Lightning, on labor's samplers."""

from dataclasses import fields
from typing import Any

import numpy as np
from torch_geometric.data import lightning as pyg

from labor_cli.errors import InputError
from labor_cli.pyg.graphs import PygGraph, checked_data
from labor_cli.pyg.inputs import check_not_a_mask, times_of_pairs, times_of_seeds
from labor_cli.pyg.loaders import batch_size_in
from labor_cli.pyg.options import DEFAULT_SAMPLER, Options, method_of
from labor_cli.pyg.sampler import PygSampler


def _take_options(arguments: dict[str, Any]) -> dict[str, Any]:
    """Those that are for the sampler leave `arguments`, and those for the loader stay."""
    for name in ("is_sorted", "share_memory"):  # Only PyG's own sampler has a use for these.
        arguments.pop(name, None)
    method = method_of(arguments.pop("sampler", DEFAULT_SAMPLER), arguments.pop("method", None), arguments)
    given = {each.name: arguments.pop(each.name) for each in fields(Options) if each.name in arguments}
    return given | {"method": method} if method else given


def _sampler(data: Any, given: dict[str, Any], loader_options: dict[str, Any]) -> PygSampler:
    if "num_neighbors" not in given:
        raise InputError("num_neighbors is needed, unless loader='full' or a sampler of your own is given.")
    options = Options(**given)
    graph = PygGraph(data, options.time_attr)
    return PygSampler(graph, options, np.empty(0, np.int64), batch_size_in(loader_options))


def _weighting(given: dict[str, Any]) -> tuple[bool, str | None]:
    options = Options(**given)
    return options.spec.weighted, options.weights


def _set_up(
    module: Any, base: Any, sampler_argument: str, data: Any, given: Any, named: dict[str, Any]
) -> None:
    if named.get("loader") == "full" or named.get(sampler_argument) is not None:
        base.__init__(module, data, *given, **named)
        return
    data, for_evaluation = checked_data(data), dict(named.pop("eval_loader_kwargs", None) or {})
    options, other_options = _take_options(named), _take_options(for_evaluation)
    named[sampler_argument] = _sampler(data, options, named)
    if "stored_means" in other_options or (
        options.get("stored_means") and _weighting(options) != _weighting(options | other_options)
    ):
        raise InputError(
            "evaluation shares the stored means, so eval_loader_kwargs cannot change them or their weights."
        )
    base.__init__(module, named[sampler_argument].completed(data), *given, **named)
    module.eval_loader_kwargs.update(for_evaluation)
    if other_options:
        module.eval_graph_sampler = _sampler(data, options | other_options, module.eval_loader_kwargs)


class LightningNodeData(pyg.LightningNodeData):
    """Takes the arguments of PyG's, and those that labor's `NeighborLoader` adds."""

    def __init__(self, data: Any, *args: Any, **kwargs: Any) -> None:
        if "leave_out_pairs" in kwargs:
            raise InputError("leave_out_pairs is for LightningLinkData.")
        _set_up(self, pyg.LightningNodeData, "node_sampler", data, args, kwargs)

    def dataloader(self, *args: Any, **kwargs: Any) -> Any:
        loader = super().dataloader(*args, **kwargs)
        if isinstance(sampler := getattr(loader, "node_sampler", None), PygSampler):
            seeds = loader.input_data
            check_not_a_mask(
                seeds.node.numpy(), sampler.types.count(seeds.input_type), "a set of input nodes"
            )
            seeds.time = times_of_seeds(sampler, seeds.input_type, len(seeds.node), seeds.time)
        return loader


class LightningLinkData(pyg.LightningLinkData):
    """Takes the arguments of PyG's, and those that labor's `LinkNeighborLoader` adds."""

    def __init__(self, data: Any, *args: Any, **kwargs: Any) -> None:
        _set_up(self, pyg.LightningLinkData, "link_sampler", data, args, kwargs)

    def dataloader(self, *args: Any, **kwargs: Any) -> Any:
        loader = super().dataloader(*args, **kwargs)
        if isinstance(sampler := getattr(loader, "link_sampler", None), PygSampler):
            pairs = loader.input_data
            pairs.time = times_of_pairs(sampler, len(pairs.row), pairs.time)
            sampler.own_events.reverses(sampler.hop_sampler.graph, pairs.input_type)
            loader.link_sampler = sampler.for_inputs(pairs)
        return loader

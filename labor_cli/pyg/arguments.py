"""From PyG's arguments to one of our samplers. What has no counterpart here is refused by name."""

import copy
import warnings
from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import torch
from torch_geometric.data import Data, HeteroData

from labor_cli.data.arrays import as_array
from labor_cli.data.formats.objects import parts_of
from labor_cli.errors import InputError, unknown
from labor_cli.graph import Array, Graph, check_ids
from labor_cli.pyg.sampler import PygSampler
from labor_cli.sampling.families import load
from labor_cli.sampling.native.blocks import LayerSampler
from labor_cli.sampling.spec import Spec, parse_spec

DEFAULT_SAMPLER = "labor-0+fixed-fanout"
SUBGRAPH_TYPES = ("directional", "bidirectional", "induced")
_REPEATS = (
    "edge_index repeats some edges. {} takes their copies together, so unlike in PyG they count for less "
    "than their number, and later copies may never be drawn. Merge them with coalesce(), or use sampler='ns'."
)


def _unsupported(argument: str, feature: str) -> InputError:
    return InputError(f"{argument} is not supported: labor has no {feature}.")


def refuse_temporal(temporal_strategy: str, **times: Any) -> None:
    for name, value in times.items():
        if value is not None:
            raise _unsupported(name, "temporal sampling")
    if temporal_strategy != "uniform":
        raise _unsupported("temporal_strategy", "temporal sampling")


def refuse_other_sampling(disjoint: bool, replace: bool, neighbor_sampler: Any) -> None:
    if disjoint:
        feature = "separate subgraph per seed, as LABOR gains by letting seeds share their neighbours"
        raise _unsupported("disjoint", feature)
    if replace:
        raise _unsupported("replace", "sampling with replacement")
    if neighbor_sampler is not None:
        raise _unsupported(
            "neighbor_sampler", "way to run PyG's own samplers. Name one of labor's in sampler"
        )


def checked_data(data: Any) -> Data:
    if isinstance(data, HeteroData):
        raise InputError(
            "HeteroData is not supported: labor samples no heterogeneous graphs. Keep PyG's loader for it."
        )
    if isinstance(data, tuple):
        raise InputError("a FeatureStore and GraphStore are not supported: data must be a Data object.")
    if not isinstance(data, Data):
        raise InputError(f"data must be a torch_geometric.data.Data, not a {type(data).__name__}.")
    if not any(key in data for key in ("edge_index", "adj_t", "adj")):  # PyG takes that for no edges.
        data = copy.copy(data)
        data.num_nodes, data.edge_index = data.num_nodes or 0, torch.zeros(2, 0, dtype=torch.long)
    parts_of(data)  # It checks edge_index.
    return data


def name_of(sampler: Any, method: str | None, loader_options: dict[str, Any]) -> str:
    """That of our sampler. A `sampler` that is no name is torch's, and moves to `loader_options`."""
    if not isinstance(method, str | None):
        raise InputError(f"method must name a sampler, such as 'labor-0', and not be {method!r}.")
    if not isinstance(sampler, str):
        loader_options["sampler"] = sampler
        # Lightning passes on the earlier loader's collate_fn, but of a subclass no argument that it hides.
        earlier = getattr(loader_options.get("collate_fn"), "__self__", None)
        method = method or getattr(earlier, "method", None)
    elif method and sampler not in (DEFAULT_SAMPLER, method):
        raise InputError(f"sampler={sampler!r} and method={method!r} name two samplers. Give one of them.")
    return method or (sampler if isinstance(sampler, str) else DEFAULT_SAMPLER)


def keep_for_lightning(loader: Any, **arguments: Any) -> None:
    """Lightning builds a loader again with a torch sampler in `sampler=`, so the name must be in `method=`.

    It takes the arguments from its record of the call if the loader was made in one of its hooks, and
    otherwise from the attributes of the same names.
    """
    vars(loader).update(arguments)
    if (record := getattr(loader, "__pl_saved_kwargs", None)) is not None:
        record["method"] = arguments["method"]


def fanouts_of(num_neighbors: Any) -> list[int]:
    if isinstance(num_neighbors, dict):
        raise InputError(
            "num_neighbors by edge type is not supported: labor samples no heterogeneous graphs."
        )
    values = num_neighbors.tolist() if hasattr(num_neighbors, "tolist") else num_neighbors
    if not isinstance(values, Sequence) or not all(isinstance(k, Integral) and int(k) >= -1 for k in values):
        raise InputError(
            f"num_neighbors must list a count for each hop, or -1 for all, not {num_neighbors!r}."
        )
    return [int(k) for k in values]


def subgraph_type_of(subgraph_type: Any, directed: bool) -> str:
    name = getattr(subgraph_type, "value", subgraph_type) if directed else "induced"
    if name not in SUBGRAPH_TYPES:
        raise unknown("subgraph_type", str(name), SUBGRAPH_TYPES)
    return str(name)


def spec_of(sampler: str, weight_attr: str | None) -> Spec:
    spec = parse_spec(sampler)
    kind = load(spec.family.builders["native"].sampler)
    if not issubclass(kind, LayerSampler) or kind.choose is LayerSampler.choose:
        raise InputError(f"sampler={sampler!r} is not supported in PyG's form of batch. Use iterate_batches.")
    if weight_attr is not None and not spec.weighted:
        raise InputError(
            "weight_attr is not supported as PyG means it, for a draw that favours heavy edges and is not "
            "corrected for that. To estimate the mean weighted by it, add sampler='labor-0+weighted'."
        )
    return spec


def _weights(data: Data, key: str) -> Array:
    if key not in data:
        raise InputError(f"a weighted sampler needs data.{key}. Name another attribute in weight_attr.")
    weights = as_array(data[key])
    if weights.shape not in ((data.num_edges,), (data.num_edges, 1)):
        raise InputError(f"data.{key} must hold a number per edge, but has the shape {weights.shape}.")
    return weights.ravel()


def _has_repeats(graph: Graph) -> bool:
    """Its rows are sorted."""
    same_as_before = np.flatnonzero(graph.indices[1:] == graph.indices[:-1]) + 1
    return not np.isin(same_as_before, graph.indptr).all()


def sampler_for(
    data: Data,
    num_neighbors: Any,
    subgraph_type: str,
    name: str,
    weight_attr: str | None,
    seeds: Array,
    seeds_for: Callable[[int], int],
    loader_options: dict[str, Any],
) -> PygSampler:
    """The LADIES pair is calibrated on `seeds`. `seeds_for` gives how many a batch of that size has."""
    if loader_options.get("batch_size", 1) is None:
        raise InputError("batch_size=None is not supported: a loader samples whole batches.")
    # Beside a batch sampler, Lightning passes torch's default batch size of 1.
    items = getattr(loader_options.get("batch_sampler"), "batch_size", loader_options.get("batch_size", 1))
    size, fanouts = max(1, seeds_for(items)), fanouts_of(num_neighbors)
    spec, parts = spec_of(name, weight_attr), parts_of(data)
    weights = _weights(data, weight_attr or "edge_weight") if spec.weighted else None
    sources = check_ids(parts.sources, parts.num_vertices, "edge_index")
    targets = check_ids(parts.targets, parts.num_vertices, "edge_index")
    graph = Graph.from_edges(sources, targets, parts.num_vertices, weights)
    if spec.fixed_fanout and max(fanouts, default=0) > 0 and _has_repeats(graph):
        warnings.warn(_REPEATS.format(spec.label), stacklevel=3)
    result = PygSampler(spec.label, graph, fanouts, subgraph_type, seeds, size)
    if loader_options.get("num_workers"):
        result.load_kernels(seeds[:size])
    return result

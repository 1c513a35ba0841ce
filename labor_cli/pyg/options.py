"""The arguments that say how to sample, in PyG's words. What has no counterpart here is refused by name."""

import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from torch_geometric.sampler import NumNeighbors

from labor_cli.data.arrays import as_array
from labor_cli.errors import InputError, unknown
from labor_cli.graph import Array
from labor_cli.pyg.graphs import EdgeType, Types
from labor_cli.sampling.families import AS_IN_PYG, BASELINE
from labor_cli.sampling.native.blocks import LayerSampler
from labor_cli.sampling.spec import Spec, parse_spec
from labor_cli.units import ALL

SUBGRAPH_TYPES = ("directional", "bidirectional", "induced")
TEMPORAL_STRATEGIES = ("uniform", "last")


class NotNamed(str):
    """The default of `sampler`, which gives way to ns where LABOR has nothing to share."""


DEFAULT_SAMPLER = NotNamed(AS_IN_PYG[1])


def method_of(sampler: Any, method: str | None, loader_options: dict[str, Any]) -> str | None:
    """The name that was given for our sampler. A `sampler` that is torch's moves to `loader_options`."""
    if not isinstance(method, str | None):
        raise InputError(f"method must name a sampler, such as 'labor-0', and not be {method!r}.")
    if not isinstance(sampler, str):
        loader_options["sampler"] = sampler
        # Lightning passes on the earlier loader's collate_fn, but of a subclass no argument that it hides.
        earlier = getattr(loader_options.get("collate_fn"), "__self__", None)
        return method or getattr(earlier, "method", None)
    if method and sampler != method and not isinstance(sampler, NotNamed):
        raise InputError(f"sampler={sampler!r} and method={method!r} name two samplers. Give one of them.")
    return method or (None if isinstance(sampler, NotNamed) else sampler)


def _by_hop(given: Any) -> tuple[int, ...]:
    values = given.tolist() if hasattr(given, "tolist") else given
    if not isinstance(values, Sequence) or not all(isinstance(k, Integral) and int(k) >= -1 for k in values):
        raise InputError(f"num_neighbors must list a count for each hop, or -1 for all, not {given!r}.")
    return tuple(ALL if k == -1 else min(ALL, int(k)) for k in values)


@dataclass(frozen=True, kw_only=True)
class Options:
    """The loaders' docstrings and docs/pyg.md say what each means."""

    num_neighbors: Any
    replace: bool = False
    subgraph_type: Any = "directional"
    directed: bool = True
    disjoint: bool = False
    temporal_strategy: str = "uniform"
    time_attr: str | None = None
    weight_attr: str | None = None
    method: str | None = None
    time_window: Any = None
    share_by_time: bool = False
    leave_out_pairs: bool | list[EdgeType] | None = None
    stored_means: bool = False
    distinct_features: bool | list[str] = False

    def __post_init__(self) -> None:
        if self.subgraph not in SUBGRAPH_TYPES:
            raise unknown("subgraph_type", self.subgraph, SUBGRAPH_TYPES)
        if self.temporal_strategy not in TEMPORAL_STRATEGIES:
            raise unknown("temporal_strategy", str(self.temporal_strategy), TEMPORAL_STRATEGIES)
        about_time = {
            "temporal_strategy": self.temporal_strategy == "last",
            f"sampler={self.method!r}": self.spec.family.takes_latest,
            "time_window": self.time_window is not None,
            "share_by_time": self.share_by_time,
        }
        for name, is_given in about_time.items():
            if is_given and self.time_attr is None:
                raise InputError(f"{name} needs time_attr, the name of the graph's times.")
        if self.own_windows is not None and self.share_by_time:
            raise InputError("share_by_time puts seeds together, so they cannot each have a time_window.")
        names = self.distinct_features
        if not (
            isinstance(names, bool | None)
            or (isinstance(names, list | tuple) and all(isinstance(n, str) for n in names))
        ):
            raise InputError(f"distinct_features must be True or a list of attributes, not {names!r}.")
        if names and self.stored_means:
            raise InputError(
                "distinct_features cannot go with stored_means, whose model needs a row per copy."
            )
        if not isinstance(self.leave_out_pairs, bool | list | None):
            raise InputError(
                f"leave_out_pairs must be True or a list of edge types, not {self.leave_out_pairs!r}."
            )
        if self.share_by_time and self.disjoint:
            raise InputError(
                "disjoint gives each seed its own subgraph, and share_by_time does not. Give one."
            )
        if self.subgraph == "induced" and self.has_subgraphs:
            raise InputError(
                "subgraph_type='induced' is not supported with disjoint or time_attr, as in PyG."
            )
        if self.stored_means and self.time_attr is not None:
            raise InputError(
                "stored_means cannot go with time_attr, as a mean over all times shows the future."
            )
        self._check_sampler()

    def _check_sampler(self) -> None:
        spec = self.spec
        kind = spec.sampler_class("native")
        if not issubclass(kind, LayerSampler) or kind.choose is LayerSampler.choose:
            raise InputError(
                f"sampler={spec.label!r} is not supported in PyG's form of batch. Use iterate_batches."
            )
        if self.time_attr is not None:
            spec.check_takes_times("with time_attr, the graph")
        if self.replace and (spec.options or not spec.is_baseline):
            raise InputError(
                f"replace=True is not supported with {spec.label}. Leave sampler out, or use ns."
            )
        if self.favours_heavy_edges and spec.label not in AS_IN_PYG:
            if spec.family.takes_latest:
                raise InputError(
                    f"with weight_attr, write temporal_strategy='last' in place of {spec.label}."
                )
            way = "add +weighted to that name" if spec.can_add("weighted") else f"use {spec.method}+weighted"
            raise InputError(
                f"weight_attr favours heavy edges as in PyG under {BASELINE} and {DEFAULT_SAMPLER}, and "
                f"not under {spec.label}. To estimate the mean weighted by it, {way}."
            )

    @property
    def subgraph(self) -> str:
        return str(getattr(self.subgraph_type, "value", self.subgraph_type)) if self.directed else "induced"

    @property
    def takes_latest(self) -> bool:
        return self.temporal_strategy == "last" or self.spec.family.takes_latest

    @property
    def windows(self) -> Array | None:
        """`time_window`, as one integer or as a vector of them."""
        if self.time_window is None:
            return None
        windows = as_array(self.time_window)
        is_whole = windows.ndim <= 1 and windows.dtype.kind in "iu"
        if not is_whole or not ((windows >= 0) & (windows < 2**63)).all():
            raise InputError(
                "time_window must be a whole number of the times' units, from 0, or hold one for each seed, "
                f"and not be {reprlib.repr(self.time_window)}."
            )
        return windows.astype(np.int64)

    @property
    def own_windows(self) -> Array | None:
        """The `windows`, if each seed has its own."""
        return windows if (windows := self.windows) is not None and windows.ndim else None

    @property
    def has_subgraphs(self) -> bool:
        return self.disjoint or self.time_attr is not None

    @property
    def hides_pairs(self) -> bool:
        return (
            self.time_attr is not None if self.leave_out_pairs is None else self.leave_out_pairs is not False
        )

    @property
    def spec(self) -> Spec:
        shares_nothing = self.replace or (
            self.has_subgraphs and not (self.share_by_time or self.distinct_features)
        )
        return parse_spec(self.method or (BASELINE if shares_nothing else DEFAULT_SAMPLER))

    @property
    def favours_heavy_edges(self) -> bool:
        return self.weight_attr is not None and not self.spec.weighted

    @property
    def weights(self) -> str | None:
        """The name of those that are used."""
        return self.weight_attr or ("edge_weight" if self.spec.weighted else None)

    def check_seed_times(self, times: Any) -> None:
        if times is not None and self.time_attr is None:
            raise InputError("input_time needs time_attr, the name of the graph's times.")

    def check_pair_times(self, times: Any) -> None:
        if (times is None) != (self.time_attr is None):
            raise InputError("edge_label_time and time_attr must be given together.")

    def fanouts(self, types: Types) -> list[tuple[int, ...]]:
        """For each edge type, by hop. Stored means stand in for the last."""
        found = self._fanouts_as_given(types)
        if not self.stored_means:
            return found
        if types.is_typed or found[0][-1:] != (ALL,):
            raise InputError("stored_means needs a graph without types, and -1 as the last of num_neighbors.")
        return [found[0][:-1]]

    def _fanouts_as_given(self, types: Types) -> list[tuple[int, ...]]:
        given, default = self.num_neighbors, None
        if isinstance(given, NumNeighbors):
            given, default = given.values, given.default
        if not isinstance(given, Mapping):
            return [_by_hop(given)] * len(types.edge_types)
        if not types.is_typed:
            raise InputError("num_neighbors by edge type needs a graph that has types, such as HeteroData.")
        by_type = {types.edge_type(key, "num_neighbors"): _by_hop(value) for key, value in given.items()}
        for edge_type in by_type.keys() - set(types.edge_types):
            raise InputError(f"num_neighbors names the edge type {edge_type}, which the graph does not have.")
        for edge_type in (each for each in types.edge_types if each not in by_type):
            if default is None:
                raise InputError(f"num_neighbors has no entry for the edge type {edge_type}.")
            by_type[edge_type] = _by_hop(default)
        if len(set(map(len, by_type.values()))) > 1:
            raise InputError("num_neighbors must have the same number of hops for every edge type.")
        return [by_type[each] for each in types.edge_types]

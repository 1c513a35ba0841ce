"""Users' own samplers: loading them, and checking their blocks before anything is counted."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from labor_cli import user_code
from labor_cli.errors import InputError, LaborError
from labor_cli.graph import Array, Block, Graph, MiniBatch
from labor_cli.sampling.keys import Key
from labor_cli.sampling.native.leave_out import HostSampler
from labor_cli.sampling.native.rows import Rows, rows_of, search_ids
from labor_cli.sampling.native.runtime.compiler import kernel
from labor_cli.sampling.native.runtime.scratch import scratch
from labor_cli.sampling.protocol import Sampler, check_form, check_seeds
from labor_cli.sampling.request import Request
from labor_cli.sampling.spec import Spec


def _needs_features(plugin: Any) -> bool:
    return getattr(plugin, "needs_features", False) is True


def find_plugin(spec: Spec) -> Any:
    """The class or function that builds it, once it is known to take the parameters."""
    plugin = user_code.find(spec.method, "sampler")
    features = {"features": None} if _needs_features(plugin) else {}
    user_code.check_call(spec.method, plugin, 2, dict(spec.own) | features)
    return plugin


def display_name(spec: Spec) -> str | None:
    """What a plug-in wants to be called in tables and figures. A subclass does not inherit it."""
    if not spec.family.is_users:
        return None
    name = getattr(find_plugin(spec), "__dict__", {}).get("display_name")
    if name is not None and not (isinstance(name, str) and name.strip()):
        raise InputError(f"the display_name of {spec.method} must be text, not {name!r}.")
    return name


def code_of(spec: Spec) -> dict[str, str | None]:
    """What tells this state of a plug-in's code from another."""
    if not spec.family.is_users:
        return {}
    return {"the plug-in's code": user_code.source_hash(spec.method, "sampler")}


@kernel
def _first_foreign(rows: Rows, indptr: Array, sources: Array, copies: Array) -> int:
    """The first sampled edge that the graph does not have, or has fewer times; -1 if there is none."""
    for s in range(len(rows.start)):
        for e in range(indptr[s], indptr[s + 1]):
            copies[sources[e]] = 0
        for e in range(rows.start[s], rows.start[s] + rows.degree[s]):
            copies[rows.indices[e]] += 1
        for e in range(indptr[s], indptr[s + 1]):
            copies[sources[e]] -= 1
            if copies[sources[e]] < 0:
                return e
    return -1


def check_block(block: Block, seeds: Array, graph: Graph) -> Block:
    """`check_form`, and that the graph has the block's edges."""
    block = check_form(block, seeds, graph.num_vertices)
    copies, sources = scratch.get("copies", np.int64, graph.num_vertices), block.vertices[block.indices]
    if (edge := _first_foreign(rows_of(graph, seeds), block.indptr, sources, copies)) >= 0:
        raise InputError(
            f"the edge {sources[edge]} -> {seeds[block.targets()[edge]]} is not in the graph, or is repeated."
        )
    return replace(block, locate=partial(search_ids, graph))


class PluginSampler(HostSampler):
    needs_checks = True

    def __init__(self, request: Request) -> None:
        spec, dataset, name = request.spec, request.dataset, request.spec.method
        self.name, self.sizes = name, request.sizes
        self.graph = request.graph if spec.weighted else dataset.graph
        build, parameters = find_plugin(spec), dict(spec.own)
        if _needs_features(build):
            if dataset.features is None:
                raise InputError(f"{name} needs features, and {dataset.name} has none.")
            parameters["features"] = dataset.features.view()
            parameters["features"].flags.writeable = False
        with user_code.running(f"{name}(graph, fanouts) failed", InputError):
            self.inner = build(self.graph, self.sizes, **parameters)
        if not callable(getattr(self.inner, "sample", None)):
            raise InputError(f"{name} is not a sampler: it has no method sample(seeds, key).")
        self.thread_safe = bool(getattr(self.inner, "thread_safe", False))

    def unchecked(self, seeds: Array, key: Key) -> Any:
        with user_code.running(f"{self.name} failed"):
            return self.inner.sample(seeds.copy(), key)

    def check(self, batch: Any, seeds: Array) -> MiniBatch:
        layers = len(self.sizes)
        if not isinstance(batch, MiniBatch) or len(batch.blocks) != layers:
            raise LaborError(f"{self.name} must return a MiniBatch of {layers} blocks, one per fanout.")
        blocks = []
        for layer, block in enumerate(batch.blocks):
            try:
                blocks.append(check_block(block.numpy(), seeds, self.graph))
            except (ValueError, TypeError, AttributeError) as error:
                raise LaborError(f"{self.name} made a wrong block in layer {layer}: {error}") from error
            seeds = blocks[-1].vertices
        if batch.loss_weights is None:
            return MiniBatch(tuple(blocks))
        loss_weights = np.array(batch.loss_weights, np.float32)
        if loss_weights.shape != (blocks[0].num_seeds,) or not np.isfinite(loss_weights).all():
            raise LaborError(f"{self.name} must give a finite loss weight per seed, or none.")
        return MiniBatch(tuple(blocks), loss_weights)

    def sample(self, seeds: Array, key: Key) -> MiniBatch:
        seeds = check_seeds(seeds, self.graph.num_vertices)
        return self.check(self.unchecked(seeds, key), seeds)


class UsersSampler(HostSampler):
    """One that the user has built. Only `sample` and `thread_safe` are read, so other names are free."""

    def __init__(self, sampler: Sampler) -> None:
        self._sampler, self.thread_safe = sampler, bool(getattr(sampler, "thread_safe", False))

    def sample(self, seeds: Array, key: Key) -> MiniBatch:
        return self._sampler.sample(seeds, key)

"""The sampler of the triton back end, which draws as ns or as LABOR."""

import threading
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from labor_cli.devices import describe, send
from labor_cli.errors import BackendUnusable, LaborError, is_out_of_memory
from labor_cli.graph import Array, Block, Graph, MiniBatch
from labor_cli.sampling.fused import prepare
from labor_cli.sampling.fused.comparison import difference
from labor_cli.sampling.keys import Key
from labor_cli.sampling.native.blocks import LayerSampler
from labor_cli.sampling.native.labor.sampler import LaborSampler
from labor_cli.sampling.spec import Spec
from labor_cli.sampling.tensor.base import DeviceSampler
from labor_cli.sampling.tensor.rows import must_fit

_WAY_OUT = "Use --backend native or --backend torch."
_one_at_a_time = threading.Lock()
"""A sampler has one workspace, and Triton's interpreter has one state for the whole process."""


class _Unchecked(NamedTuple):
    batch: MiniBatch
    key: Key
    iterations: list[int]


class FusedSampler(DeviceSampler):
    """On a GPU, its first batch is held against the native back end's."""

    def __init__(self, graph: Graph, sizes: tuple[int, ...], spec: Spec, device: str) -> None:
        super().__init__(graph, sizes, spec, device)
        self.needs_checks = self.device.type == "cuda"
        prepare(on_gpu=self.device.type == "cuda")
        from labor_cli.sampling.fused.layers import FusedLayers  # It has kernels, so it follows `prepare`.

        self._native: LayerSampler = spec.sampler_class("native")(graph, sizes, spec)
        with self._stream.working(), must_fit(graph, self.device):
            self._layers = FusedLayers(self._tensors, self.device, sizes, spec)

    def drop_working_memory(self) -> None:
        with _one_at_a_time:
            self._layers.work.discard()

    def unchecked(self, seeds: Array, key: Key) -> _Unchecked:
        seeds = self.on_host(seeds)
        try:
            with _one_at_a_time, self._stream.working():
                made = self._layers.make(send(seeds, self.device), self.graph.degrees(seeds), key)
        except Exception as error:
            if not self.needs_checks or is_out_of_memory(error):
                raise
            # The first batch is where Triton meets this GPU, its driver and the C compiler that it needs.
            raise BackendUnusable(
                f"the triton back end could not run its kernels on {describe(self.device)}: "
                f"{str(error).strip().rstrip('.')}. {_WAY_OUT}"
            ) from error
        blocks = [
            replace(each.block, locate=each.block.locate or partial(self._native.edge_ids, key, layer))
            for layer, each in enumerate(made)
        ]
        return _Unchecked(self.handed_over(blocks), key, [each.iterations for each in made])

    def _fault(self, block: Block, seeds: Array, key: Key, layer: int, iterations: int) -> str | None:
        native = self._native.layer(seeds, key, layer)
        fault = difference(block, native, self.graph.num_vertices, exact=self._native.equal_weights)
        if fault and iterations and abs(block.num_vertices / max(1, native.num_vertices) - 1) < 0.02:
            # Rounding may end labor-star an iteration sooner or later.
            as_far = LaborSampler(self.graph, self.sizes, replace(self.spec, method=f"labor-{iterations}"))
            return difference(block, as_far.layer(seeds, key, layer), self.graph.num_vertices, exact=False)
        return fault

    def check(self, batch: Any, seeds: Array) -> MiniBatch:
        """Each layer is compared from our own seeds, so an edge lost to rounding does not spoil the next."""
        result: MiniBatch = batch.batch
        if self.needs_checks:
            seeds = self.on_host(seeds)
            for layer, block in enumerate(map(Block.numpy, result.blocks)):
                if fault := self._fault(block, seeds, batch.key, layer, batch.iterations[layer]):
                    raise LaborError(
                        f"the triton back end sampled {self.spec.label} wrongly on {describe(self.device)}: "
                        f"in layer {layer + 1} of its first batch, {fault}. This is a fault in labor or in "
                        f"Triton, so please report it. {_WAY_OUT}"
                    )
                seeds = block.vertices
            self.needs_checks = not any(result.edge_counts)  # An empty batch shows nothing.
        return result

    def sample(self, seeds: Array, key: Key) -> MiniBatch:
        return self.check(self.unchecked(seeds, key), seeds)

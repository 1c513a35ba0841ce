"""From a name and options to a sampler."""

from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

from labor_cli import machine
from labor_cli.data.dataset import Dataset
from labor_cli.data.load import for_sampling
from labor_cli.errors import InputError, require, unknown
from labor_cli.sampling.families import BACKENDS, load
from labor_cli.sampling.protocol import BaseSampler, Sampler
from labor_cli.sampling.request import Compute, Request, Shape
from labor_cli.sampling.spec import Spec, parse_spec
from labor_cli.units import ALL


def check_backend(backend: str, specs: Sequence[Spec] = ()) -> None:
    if backend not in BACKENDS:
        raise unknown("back end", backend, BACKENDS)
    for spec in specs:
        if not spec.runs_on(backend):
            raise InputError(f"the {backend} back end has no {spec.label}. Use --backend native for it.")
    for package in BACKENDS[backend].packages:
        require(package, BACKENDS[backend].extra, f"--backend {backend}")


def check_takes(dataset: Dataset, spec: Spec, backend: str) -> None:
    """That the sampler can sample this dataset."""
    if dataset.graph.types and not spec.takes_types(backend):
        culprit, way_out = spec.method, "Choose ns or a LABOR."
        if spec.takes_types("native"):
            culprit, way_out = f"the {backend} back end", "Use --backend native."
        raise InputError(f"{dataset.name} has types or times, which {culprit} does not take. {way_out}")
    if dataset.graph.types and dataset.graph.types.edge_times is not None:
        spec.check_takes_times(dataset.name)
    elif spec.family.takes_latest:
        raise InputError(f"{spec.method} needs times, and {dataset.name} has none. See --time-column.")
    dataset.view(spec.weighted)  # Refuses a graph that has no weights.


def prepare_backend(backend: str, device: str) -> None:
    if prepare := BACKENDS[backend].prepare:
        load(prepare)(on_gpu=device != "cpu")


def _sizes(values: Sequence[int | str], what: str) -> tuple[int, ...]:
    listed = values if isinstance(values, Iterable) else []
    sizes: list[Any] = [ALL if value in ("all", -1) else value for value in listed]
    if not sizes or not all(isinstance(size, Integral) and int(size) > 0 for size in sizes):
        raise InputError(f"{what} must be positive integers or 'all', one per layer, not {values!r}.")
    return tuple(min(ALL, int(size)) for size in sizes)


def build_sampler(
    spec: Spec, dataset: Dataset, shape: Shape, compute: Compute, counts_only: bool = False
) -> BaseSampler:
    check_backend(compute.backend, [spec])
    check_takes(dataset, spec, compute.backend)
    sizes = (ALL,) * len(shape.fanouts) if spec.family.takes_all_neighbours else shape.fanouts
    if calibration := spec.family.calibration:
        batch_size = min(shape.batch_size, dataset.largest_batch)
        sizes = shape.layer_sizes or load(calibration)(dataset, spec, sizes, batch_size, compute.threads)
    sampler = spec.sampler_class(compute.backend).build(Request(spec, dataset, sizes, compute, counts_only))
    return load("one_subgraph:in_one_subgraph")(sampler) if shape.one_subgraph else sampler


def make_sampler(
    name: str,
    dataset: Any,
    fanouts: Sequence[int | str] = (10, 10, 10),
    *,
    layer_sizes: Sequence[int | str] | None = None,
    batch_size: int = 1000,
    backend: str = "native",
    device: str = "cpu",
    **options: bool | float | str,
) -> Sampler:
    """The sampler called `name`, as on the command line: `labor-1`, `labor-0+fixed-fanout`.

    `dataset` is a `Dataset`, a `Graph`, or a graph of PyG, DGL, SciPy or networkx.
    `fanouts` run from the seeds outward. `options` are `weighted`, `fixed_fanout`, `layer_dependency`,
    `batch_dependency`, `indexed`, `walk_length`, `parts`, labor-opt's `edge_cost` and `rounds`, and a
    plug-in's own. Without `layer_sizes`, the LADIES pair is matched to labor-star at `batch_size`.
    `device` is for the torch and triton back ends.
    """
    spec = parse_spec(name).with_options(**options)
    if layer_sizes is not None and not spec.family.has_layer_sizes:
        raise InputError(f"layer_sizes is for ladies and pladies; {spec.method} takes fanouts.")
    check_backend(backend, [spec])
    if device not in ("cpu", "auto") and not BACKENDS[backend].on_device:
        raise InputError(
            f"the {backend} back end samples on the CPU. Use backend='torch' or 'triton' for {device}."
        )
    shape = Shape(
        _sizes(fanouts, "fanouts"),
        _sizes([batch_size], "batch_size")[0],
        None if layer_sizes is None else _sizes(layer_sizes, "layer_sizes"),
    )
    compute = Compute(machine.cores(), backend, device)
    return build_sampler(spec, for_sampling(dataset, needs_split=False), shape, compute)

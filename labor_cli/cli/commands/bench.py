"""`labor bench`."""

import importlib.util
from typing import Annotated

from labor_cli import progress
from labor_cli.cli.options import count, names, option
from labor_cli.cli.options.job import DeviceOptions, GraphOptions, RunOptions, SamplerOptions, ShapeOptions
from labor_cli.cli.output import OutputOptions
from labor_cli.sampling.families import BACKENDS, OPTION_SAMPLERS, PAPER_SAMPLERS
from labor_cli.sampling.spec import parse_spec

MAIN_OPTIONS = ("--dataset", "--backend", "--device", "--only")
SAMPLERS = PAPER_SAMPLERS + OPTION_SAMPLERS


def _usual_backends(device: str) -> list[str]:
    peers = ["dgl"] if device == "cpu" else [name for name, each in BACKENDS.items() if each.on_device]
    found = ["native"]
    for name in peers:
        if importlib.util.find_spec(name):
            found.append(name)
        else:
            extra = BACKENDS[name].extra
            progress.note(f"{name} is not installed, so it is not compared with: pip install '.[{extra}]'")
    return found


def _backends(given: list[str] | None, device: str) -> list[str]:
    from labor_cli.sampling.factory import check_backend, prepare_backend

    backends = names(given or _usual_backends(device), list(BACKENDS), "back end")
    for backend in backends:
        check_backend(backend)
        prepare_backend(backend, device)
    return backends


def bench(
    *,
    backend: Annotated[
        list[str] | None,
        option(f"Of {', '.join(BACKENDS)}. Default: native and dgl; on a GPU, all but dgl.", "A,B"),
    ] = None,
    device: Annotated[
        str, option("For torch, triton and the step: cpu, cuda[:N] or auto.", "DEVICE", "--device")
    ] = "cpu",
    only: Annotated[
        list[str] | None, option("Of sampling, threads, batch-sizes, step and batches. Default: all.", "A,B")
    ] = None,
    rounds: Annotated[int, count("Timed rounds per back end.", "--batches", "--rounds", least=2)] = 9,
    graph: GraphOptions,
    samplers: SamplerOptions,
    sizes: ShapeOptions,
    run: RunOptions,
    output: OutputOptions,
) -> None:
    """Time the back ends side by side: on the CPU against the authors' DGL code, or on a GPU.

    The section batches times PyG's form of batch with its features, from memory and from a cold disk.
    --threads is for the sections threads and step. The others run on one.
    """
    from labor_cli.experiments.bench.record import SECTIONS
    from labor_cli.experiments.bench.run import bench, raise_if_counts_differ, with_weights_for
    from labor_cli.experiments.job import Job, require_plain
    from labor_cli.sampling.request import Compute
    from labor_cli.tasks.classify import Classification

    device = device if device == "cpu" else DeviceOptions(device=device).torch_device()
    sections = names(only or SECTIONS, SECTIONS, "section")
    backends = _backends(backend or (["native"] if sections == ["batches"] else None), device)
    usual = [name for name in SAMPLERS if any(map(parse_spec(name).runs_on, backends))]
    choices, compute = samplers.choices(usual, "native"), Compute(run.thread_count(), device=device)
    shape = sizes.shape(choices)
    require_plain(dataset := graph.load(), "bench")
    task = Classification(with_weights_for(choices, dataset))
    job = Job(task, choices, shape, run.seed, compute)
    raise_if_counts_differ(output.deliver(bench(job, backends, rounds, sections, bool(samplers.sampler))))

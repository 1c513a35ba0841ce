"""`labor budget`."""

from typing import Annotated

from labor_cli.cli.options import count, option, size
from labor_cli.cli.options.job import ComputeOptions, FanoutOptions, GraphOptions, VariantOptions
from labor_cli.cli.options.model import TaskOptions
from labor_cli.cli.output import OutputOptions
from labor_cli.errors import InputError
from labor_cli.sampling.families import SCALABLE_SAMPLERS


def budget(
    *,
    vertices: Annotated[
        str | None, option("Vertices in the last layer. Default: the paper's budget.", "N")
    ] = None,
    edges: Annotated[
        str | None, option("Edges in the last layer. With both, the tighter decides.", "N")
    ] = None,
    quantile: Annotated[
        float | None, option("Keep this share of batches within the budget, in place of the mean.", "Q")
    ] = None,
    batches: Annotated[str, option("Fresh batches that confirm each answer.", "N")] = "24",
    graph: GraphOptions,
    samplers: VariantOptions,
    layers: FanoutOptions,
    task: TaskOptions,
    run: ComputeOptions,
    output: OutputOptions,
) -> None:
    """Find the batch size at which each sampler meets a budget of vertices or edges."""
    output.check()
    if quantile is not None and not 0.5 <= quantile < 1:
        raise InputError(f"--quantile must be at least 0.5 and below 1, as in 0.99, not {quantile}.")
    from labor_cli.experiments.budget.run import Budget, budget
    from labor_cli.experiments.job import Job
    from labor_cli.sampling.request import Shape

    limits = Budget(
        size(vertices, "--vertices"), size(edges, "--edges"), quantile, count(batches, "--batches")
    )
    compute, shape = run.compute(), Shape(layers.fanouts())
    choices = samplers.choices(SCALABLE_SAMPLERS, compute.backend)
    output.deliver(budget(Job(task.applied_to(graph.load()), choices, shape, run.seed, compute), limits))

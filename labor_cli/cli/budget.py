"""`labor budget`."""

from typing import Annotated

from labor_cli.cli import options as o
from labor_cli.cli.output import Output
from labor_cli.errors import InputError
from labor_cli.sampling.spec import SCALABLE_SAMPLERS


def budget(
    vertices: Annotated[
        str | None, o.option("Vertices in the last layer. Default: the paper's budget.", "N")
    ] = None,
    edges: Annotated[
        str | None, o.option("Edges in the last layer. With both, the tighter decides.", "N")
    ] = None,
    quantile: Annotated[
        float | None, o.option("Keep this share of batches within the budget, in place of the mean.", "Q")
    ] = None,
    batches: Annotated[str, o.option("Fresh batches that confirm each answer.", "N")] = "24",
    dataset: o.Dataset = "demo",
    undirected: o.Undirected = False,
    columns: o.Columns = None,
    sampler: o.Samplers = None,
    fanout: o.Fanout = None,
    weighted: o.Weighted = False,
    fixed_fanout: o.FixedFanout = False,
    layer_dependency: o.LayerDependency = False,
    batch_dependency: o.BatchDependency = "1",
    seed: o.Seed = 0,
    threads: o.Threads = None,
    backend: o.Backend = "native",
    device: o.Device = "auto",
    out: o.Out = None,
    force: o.Force = False,
    json: o.Json = False,
) -> None:
    """Find the batch size at which each sampler meets a budget of vertices or edges."""
    given, output = dict(locals()), Output(out, force, json)
    if quantile is not None and not 0.5 <= quantile < 1:
        raise InputError(f"--quantile must be at least 0.5 and below 1, as in 0.99, not {quantile}.")
    limits = o.size(vertices, "--vertices"), o.size(edges, "--edges"), quantile, o.count(batches, "--batches")
    setup = o.setup(given, SCALABLE_SAMPLERS)
    from labor_cli.experiments import budget

    output.deliver(budget.budget(setup, budget.Budget(*limits)))

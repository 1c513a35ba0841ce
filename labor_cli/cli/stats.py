"""`labor stats`."""

from typing import Annotated

from labor_cli.cli import options as o
from labor_cli.cli.output import Output
from labor_cli.sampling.spec import PAPER_SAMPLERS


def stats(
    batches: Annotated[str, o.option("Batches measured per sampler.", "N")] = "100",
    cache_size: Annotated[
        str | None, o.option("Simulate an LRU cache of this many feature rows.", "N")
    ] = None,
    dataset: o.Dataset = "demo",
    undirected: o.Undirected = False,
    columns: o.Columns = None,
    sampler: o.Samplers = None,
    fanout: o.Fanout = None,
    batch_size: o.BatchSize = "1000",
    layer_sizes: o.LayerSizes = None,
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
    """Count the vertices and edges that each sampler draws per layer, and time it."""
    given, output = dict(locals()), Output(out, force, json)
    sizes = o.count(batches, "--batches"), o.size(cache_size, "--cache-size")
    setup = o.setup(given, PAPER_SAMPLERS)
    from labor_cli.experiments import stats

    output.deliver(stats.stats(setup, *sizes))

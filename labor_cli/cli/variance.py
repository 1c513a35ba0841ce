"""`labor variance`."""

from typing import Annotated

from labor_cli.cli import options as o
from labor_cli.cli.output import Output
from labor_cli.sampling.spec import PAPER_SAMPLERS
from labor_cli.units import parse_sizes


def variance(
    signal: Annotated[
        str, o.option("features, noise, or auto for features where there are any.", "WHAT")
    ] = "auto",
    batches: Annotated[str, o.option("Sets of seeds.", "N")] = "5",
    draws: Annotated[str, o.option("Times that each set is sampled.", "N")] = "40",
    sweep: Annotated[
        str | None, o.option("Measure at each of these fanouts, not at the first alone.", "K,K")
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
    """Measure each sampler's error against the exact aggregate of one layer."""
    given, output = dict(locals()), Output(out, force, json)
    sizes = o.count(batches, "--batches"), o.count(draws, "--draws", least=2)
    fanouts = () if sweep is None else parse_sizes(sweep, "--sweep")
    signal = o.names([signal], ("auto", "features", "noise"), "signal")[0]
    setup = o.setup(given, PAPER_SAMPLERS)
    from labor_cli.experiments import variance

    output.deliver(variance.variance(setup, *sizes, signal, fanouts))

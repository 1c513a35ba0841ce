"""`labor variance`."""

from typing import Annotated

from labor_cli.cli.options import count, names, option
from labor_cli.cli.options.job import JobOptions
from labor_cli.cli.output import OutputOptions
from labor_cli.sampling.families import PAPER_SAMPLERS
from labor_cli.units import parse_sizes


def variance(
    *,
    signal: Annotated[
        str, option("features, noise, or auto for features where there are any.", "WHAT")
    ] = "auto",
    batches: Annotated[str, option("Sets of seeds.", "N")] = "5",
    draws: Annotated[str, option("Times that each set is sampled.", "N")] = "40",
    sweep: Annotated[
        str | None, option("Measure at each of these fanouts, not at the first alone.", "K,K")
    ] = None,
    options: JobOptions,
    output: OutputOptions,
) -> None:
    """Measure each sampler's error against the exact aggregate of one layer."""
    output.check()
    sets, times = count(batches, "--batches"), count(draws, "--draws", least=2)
    fanouts = () if sweep is None else parse_sizes(sweep, "--sweep")
    signal = names([signal], ("auto", "features", "noise"), "signal")[0]
    from labor_cli.experiments.variance import run

    output.deliver(run.variance(options.job(PAPER_SAMPLERS), sets, times, signal, fanouts))

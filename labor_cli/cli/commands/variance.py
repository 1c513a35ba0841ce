"""`labor variance`."""

from functools import partial
from typing import Annotated, Any

from labor_cli.cli.options import count, group, names, option
from labor_cli.cli.options.job import JobOptions, ShapeOptions
from labor_cli.cli.options.model import TaskOptions
from labor_cli.cli.output import OutputOptions
from labor_cli.sampling.families import PAPER_SAMPLERS
from labor_cli.units import parse_sizes

MAIN_OPTIONS = ("--dataset", "--sampler", "--fanout", "--batch-size", "--draws")
SAMPLERS = PAPER_SAMPLERS


@group()
class VarianceOptions(JobOptions):
    signal: Annotated[str, option("features, noise, or auto for features where there are any.", "WHAT")] = (
        "auto"
    )
    batches: Annotated[int, count("Sets of seeds.")] = 5
    draws: Annotated[int, count("Times that each set is sampled.", least=2)] = 40
    sweep: Annotated[
        str | None, option("Measure at each of these fanouts, not at the first alone.", "K,K")
    ] = None
    sizes: ShapeOptions
    task: TaskOptions
    usual_samplers = SAMPLERS

    def experiment(self) -> partial[Any]:
        fanouts = () if self.sweep is None else parse_sizes(self.sweep, "--sweep")
        signal = names([self.signal], ("auto", "features", "noise"), "signal")[0]
        from labor_cli.experiments.variance import run

        return partial(run.variance, batches=self.batches, draws=self.draws, signal=signal, sweep=fanouts)


def variance(*, options: VarianceOptions, output: OutputOptions) -> None:
    """Measure each sampler's error against the exact aggregate of one layer."""
    experiment = options.experiment()
    output.deliver(experiment(options.setup().job()))

"""`labor variance`."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

from labor_cli.cli.options import count, names, option
from labor_cli.cli.options.job import JobOptions, Setup
from labor_cli.cli.output import OutputOptions
from labor_cli.sampling.families import PAPER_SAMPLERS
from labor_cli.units import parse_sizes

MAIN_OPTIONS = ("--dataset", "--sampler", "--fanout", "--batch-size", "--draws")
SAMPLERS = PAPER_SAMPLERS


@dataclass(frozen=True, kw_only=True)
class VarianceOptions:
    signal: Annotated[str, option("features, noise, or auto for features where there are any.", "WHAT")] = (
        "auto"
    )
    batches: Annotated[str, option("Sets of seeds.", "N")] = "5"
    draws: Annotated[str, option("Times that each set is sampled.", "N")] = "40"
    sweep: Annotated[
        str | None, option("Measure at each of these fanouts, not at the first alone.", "K,K")
    ] = None
    job: JobOptions

    def setup(self) -> Setup:
        return self.job.setup(SAMPLERS)

    def experiment(self) -> partial[Any]:
        batches, draws = count(self.batches, "--batches"), count(self.draws, "--draws", least=2)
        fanouts = () if self.sweep is None else parse_sizes(self.sweep, "--sweep")
        signal = names([self.signal], ("auto", "features", "noise"), "signal")[0]
        from labor_cli.experiments.variance import run

        return partial(run.variance, batches=batches, draws=draws, signal=signal, sweep=fanouts)


def variance(*, options: VarianceOptions, output: OutputOptions) -> None:
    """Measure each sampler's error against the exact aggregate of one layer."""
    output.check()
    experiment = options.experiment()
    output.deliver(experiment(options.setup().job()))

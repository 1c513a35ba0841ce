"""`labor stats`."""

from functools import partial
from typing import Annotated, Any

from labor_cli.cli.options import count, group, size, switch
from labor_cli.cli.options.job import JobOptions, ShapeOptions
from labor_cli.cli.output import OutputOptions
from labor_cli.sampling.families import PAPER_SAMPLERS

MAIN_OPTIONS = ("--dataset", "--sampler", "--fanout", "--batch-size", "--batches")
SAMPLERS = PAPER_SAMPLERS


@group()
class StatsOptions(JobOptions):
    batches: Annotated[int, count("Batches measured per sampler.")] = 100
    cache_size: Annotated[int | None, size("Simulate an LRU cache of this many feature rows.")] = None
    bound: Annotated[
        bool, switch("--bound", "Add the fewest vertices to expect in the last layer, at ns's variance.")
    ] = False
    sizes: ShapeOptions
    usual_samplers = SAMPLERS

    def experiment(self) -> partial[Any]:
        from labor_cli.experiments.stats import run

        return partial(run.stats, batches=self.batches, cache_size=self.cache_size, bound=self.bound)


def stats(*, options: StatsOptions, output: OutputOptions) -> None:
    """Count the vertices and edges that each sampler draws per layer, and time it."""
    experiment = options.experiment()
    output.deliver(experiment(options.setup().job()))

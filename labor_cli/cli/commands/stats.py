"""`labor stats`."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

from labor_cli.cli.options import count, option, size, switch
from labor_cli.cli.options.job import JobOptions, Setup
from labor_cli.cli.options.model import TaskOptions
from labor_cli.cli.output import OutputOptions
from labor_cli.sampling.families import PAPER_SAMPLERS

MAIN_OPTIONS = ("--dataset", "--sampler", "--fanout", "--batch-size", "--batches")
SAMPLERS = PAPER_SAMPLERS


@dataclass(frozen=True, kw_only=True)
class StatsOptions:
    batches: Annotated[str, option("Batches measured per sampler.", "N")] = "100"
    cache_size: Annotated[str | None, option("Simulate an LRU cache of this many feature rows.", "N")] = None
    bound: Annotated[
        bool, switch("--bound", "Add the fewest vertices to expect in the last layer, at ns's variance.")
    ] = False
    job: JobOptions
    task: TaskOptions

    def setup(self) -> Setup:
        return self.job.setup(SAMPLERS, task=self.task)

    def experiment(self) -> partial[Any]:
        batches, cache_size = count(self.batches, "--batches"), size(self.cache_size, "--cache-size")
        from labor_cli.experiments.stats import run

        return partial(run.stats, batches=batches, cache_size=cache_size, bound=self.bound)


def stats(*, options: StatsOptions, output: OutputOptions) -> None:
    """Count the vertices and edges that each sampler draws per layer, and time it."""
    output.check()
    experiment = options.experiment()
    output.deliver(experiment(options.setup().job()))

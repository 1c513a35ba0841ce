"""`labor stats`."""

from typing import Annotated

from labor_cli.cli.options import count, option, size, switch
from labor_cli.cli.options.job import JobOptions
from labor_cli.cli.options.model import TaskOptions
from labor_cli.cli.output import OutputOptions
from labor_cli.sampling.families import PAPER_SAMPLERS


def stats(
    *,
    batches: Annotated[str, option("Batches measured per sampler.", "N")] = "100",
    cache_size: Annotated[str | None, option("Simulate an LRU cache of this many feature rows.", "N")] = None,
    bound: Annotated[
        bool, switch("--bound", "Add the fewest vertices to expect in the last layer, at ns's variance.")
    ] = False,
    options: JobOptions,
    task: TaskOptions,
    output: OutputOptions,
) -> None:
    """Count the vertices and edges that each sampler draws per layer, and time it."""
    output.check()
    counted, cache_rows = count(batches, "--batches"), size(cache_size, "--cache-size")
    from labor_cli.experiments.stats import run

    output.deliver(run.stats(options.job(PAPER_SAMPLERS, task=task), counted, cache_rows, bound))

"""`labor budget`."""

from functools import partial
from typing import Annotated, Any

from labor_cli.cli.options import count, group, option, size
from labor_cli.cli.options.job import JobOptions
from labor_cli.cli.output import OutputOptions
from labor_cli.errors import InputError
from labor_cli.sampling.families import SCALABLE_SAMPLERS

MAIN_OPTIONS = ("--dataset", "--vertices", "--sampler", "--fanout")
SAMPLERS = SCALABLE_SAMPLERS


@group()
class BudgetOptions(JobOptions):
    vertices: Annotated[int | None, size("Vertices in the last layer. Default: the paper's budget.")] = None
    edges: Annotated[int | None, size("Edges in the last layer. With both, the tighter decides.")] = None
    quantile: Annotated[
        float | None, option("Keep this share of batches within the budget, in place of the mean.", "Q")
    ] = None
    batches: Annotated[int, count("Fresh batches that confirm each answer.")] = 24
    usual_samplers = SAMPLERS

    def experiment(self) -> partial[Any]:
        if self.quantile is not None and not 0.5 <= self.quantile < 1:
            raise InputError(f"--quantile must be at least 0.5 and below 1, as in 0.99, not {self.quantile}.")
        from labor_cli.experiments.budget.run import Budget, budget

        return partial(budget, limits=Budget(self.vertices, self.edges, self.quantile, self.batches))


def budget(*, options: BudgetOptions, output: OutputOptions) -> None:
    """Find the batch size at which each sampler meets a budget of vertices or edges."""
    experiment = options.experiment()
    output.deliver(experiment(options.setup().job()))

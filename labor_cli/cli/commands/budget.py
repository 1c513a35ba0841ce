"""`labor budget`."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

from labor_cli.cli.options import count, option, size
from labor_cli.cli.options.job import ComputeOptions, FanoutOptions, GraphOptions, Setup, VariantOptions
from labor_cli.cli.options.model import TaskOptions
from labor_cli.cli.output import OutputOptions
from labor_cli.errors import InputError
from labor_cli.sampling.families import SCALABLE_SAMPLERS

MAIN_OPTIONS = ("--dataset", "--vertices", "--sampler", "--fanout")
SAMPLERS = SCALABLE_SAMPLERS


@dataclass(frozen=True, kw_only=True)
class BudgetOptions:
    vertices: Annotated[
        str | None, option("Vertices in the last layer. Default: the paper's budget.", "N")
    ] = None
    edges: Annotated[str | None, option("Edges in the last layer. With both, the tighter decides.", "N")] = (
        None
    )
    quantile: Annotated[
        float | None, option("Keep this share of batches within the budget, in place of the mean.", "Q")
    ] = None
    batches: Annotated[str, option("Fresh batches that confirm each answer.", "N")] = "24"
    graph: GraphOptions
    samplers: VariantOptions
    layers: FanoutOptions
    task: TaskOptions
    run: ComputeOptions

    def setup(self) -> Setup:
        from labor_cli.sampling.request import Shape

        compute, shape = self.run.compute(), Shape(self.layers.fanouts())
        choices = self.samplers.choices(SAMPLERS, compute.backend)
        return Setup(
            self.graph, self.task, choices, bool(self.samplers.sampler), shape, self.run.seed, compute
        )

    def experiment(self) -> partial[Any]:
        if self.quantile is not None and not 0.5 <= self.quantile < 1:
            raise InputError(f"--quantile must be at least 0.5 and below 1, as in 0.99, not {self.quantile}.")
        from labor_cli.experiments.budget.run import Budget, budget

        vertices, edges = size(self.vertices, "--vertices"), size(self.edges, "--edges")
        return partial(
            budget, limits=Budget(vertices, edges, self.quantile, count(self.batches, "--batches"))
        )


def budget(*, options: BudgetOptions, output: OutputOptions) -> None:
    """Find the batch size at which each sampler meets a budget of vertices or edges."""
    output.check()
    experiment = options.experiment()
    output.deliver(experiment(options.setup().job()))

"""All the options of a command that samples batches of one shape."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from labor_cli.cli.options.compute import ComputeOptions
from labor_cli.cli.options.graph import GraphOptions
from labor_cli.cli.options.model import TaskOptions
from labor_cli.cli.options.sampling import ShapeOptions, VariantOptions

if TYPE_CHECKING:
    from labor_cli.experiments.job import Job


@dataclass(frozen=True, kw_only=True)
class JobOptions:
    graph: GraphOptions
    samplers: VariantOptions
    batches: ShapeOptions
    run: ComputeOptions

    def job(self, usual: Sequence[str], trains: bool = False, task: TaskOptions | None = None) -> "Job":
        """Every option is checked before the dataset, which may be slow, is loaded."""
        from labor_cli.experiments.job import Job

        compute = self.run.compute(trains)
        choices = self.samplers.choices(usual, compute.backend)
        shape = self.batches.shape(choices)
        return Job(
            (task or TaskOptions()).applied_to(self.graph.load()), choices, shape, self.run.seed, compute
        )

"""What the user asks of an experiment: a task, the samplers to compare, and how to run them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from labor_cli import progress
from labor_cli.data.dataset import Dataset
from labor_cli.data.store.mapping import level_cache
from labor_cli.errors import InputError
from labor_cli.sampling.factory import build_sampler
from labor_cli.sampling.families import load
from labor_cli.sampling.loader import Batches
from labor_cli.sampling.request import Compute, Shape
from labor_cli.sampling.spec import Spec, hyphenated, parse_specs
from labor_cli.tasks.task import Task

MAX_DRAWS = 10**8


class SamplerChoice(NamedTuple):
    """A sampler as the user named it, and with every option that is in force."""

    name: str
    spec: Spec


def choose(names: Sequence[str], **flags: Any) -> tuple[SamplerChoice, ...]:
    """The named samplers. Each of the `flags` applies to those that have that option."""
    specs, flags = parse_specs(names), Spec("", **flags).options
    for option in flags:
        without = [spec.label for spec in specs if option not in spec.family.options]
        if len(without) == len(specs):
            raise InputError(f"--{hyphenated(option)} applies to none of the samplers: {', '.join(without)}.")
        if without:
            progress.note(f"--{hyphenated(option)} does not apply to {', '.join(without)}.")
    chosen: dict[Spec, SamplerChoice] = {}
    for spec in specs:
        applicable = {option: value for option, value in flags.items() if option in spec.family.options}
        full = spec.with_options(**applicable | spec.options)
        chosen.setdefault(full, SamplerChoice(spec.label, full))
    return tuple(chosen.values())


@dataclass(frozen=True)
class Job:
    """An experiment's entry point takes this apart, and hands each part what it needs."""

    task: Task
    choices: tuple[SamplerChoice, ...]
    shape: Shape = field(default_factory=Shape)
    seed: int = 0
    compute: Compute = field(default_factory=Compute)

    def __post_init__(self) -> None:
        for name, spec in self.choices:
            self.dataset.view(spec.weighted)  # Refuses a graph that has no weights.
            if self.task.edge_seeds and not spec.family.takes_seeds:
                raise InputError(
                    f"{name} picks its own seeds, so it cannot start from edges, as --task link does."
                )
            if not spec.family.takes_seeds and self.shape.batch_size > MAX_DRAWS:
                raise InputError(f"{name} can make at most {MAX_DRAWS:,} draws per batch.")

    @property
    def dataset(self) -> Dataset:
        return self.task.dataset

    def sized(self, batch_size: int) -> "Job":
        return replace(self, shape=replace(self.shape, batch_size=batch_size))

    def note_batch_size(self) -> None:
        task, wanted, largest = self.task, self.shape.batch_size, self.task.largest_batch
        if any(task.batch_size(spec, wanted) < wanted for _, spec in self.choices):
            progress.note(
                f"The batch size is reduced from {wanted:,} to {largest:,}, {task.largest_batch_is}."
            )
        task.note_batch_size(min(wanted, largest))

    def batches(self, spec: Spec, counts_only: bool = False) -> Batches:
        return open_batches(spec, self.task, self.shape, self.seed, self.compute, counts_only)


def open_batches(
    spec: Spec, task: Task, shape: Shape, seed: int, compute: Compute, counts_only: bool = False
) -> Batches:
    """A sampler's batches, ready to be timed: no sampler pays for reading the graph in."""
    dataset, graph, size = task.dataset, task.dataset.graph, task.batch_size(spec, shape.batch_size)
    for array in (graph.indptr, graph.indices, graph.weights if spec.weighted else None):
        level_cache(array)
    if task.edge_seeds and spec.family.calibration and not shape.layer_sizes:
        calibrate = load(spec.family.calibration)  # `build_sampler` would start from vertices.
        sizes = calibrate(dataset, spec, shape.fanouts, size, compute.threads, task.edge_seeds)
        shape = replace(shape, layer_sizes=sizes)
    sampler = build_sampler(spec, dataset, shape, compute, counts_only)
    return Batches(sampler, task.pool, size, seed, compute.threads, edge_seeds=task.edge_seeds)

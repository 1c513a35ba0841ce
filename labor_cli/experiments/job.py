"""What the user asks of an experiment: a dataset, the samplers to compare, and how to run them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from labor_cli import progress
from labor_cli.data.dataset import Dataset
from labor_cli.data.links import as_links
from labor_cli.data.store.mapping import level_cache
from labor_cli.errors import InputError
from labor_cli.sampling.factory import build_sampler
from labor_cli.sampling.loader import Batches
from labor_cli.sampling.request import Compute, Shape
from labor_cli.sampling.spec import Spec, hyphenated, parse_specs

MAX_DRAWS = 10**8


class Contender(NamedTuple):
    """A sampler as the user named it, and with every option that is in force."""

    name: str
    spec: Spec


def choose(names: Sequence[str], **flags: Any) -> tuple[Contender, ...]:
    """The named samplers. Each of the `flags` applies to those that have that option."""
    specs, flags = parse_specs(names), Spec("", **flags).options
    for option in flags:
        without = [spec.label for spec in specs if option not in spec.family.options]
        if len(without) == len(specs):
            raise InputError(f"--{hyphenated(option)} applies to none of the samplers: {', '.join(without)}.")
        if without:
            progress.note(f"--{hyphenated(option)} does not apply to {', '.join(without)}.")
    chosen: dict[Spec, Contender] = {}
    for spec in specs:
        applicable = {option: value for option, value in flags.items() if option in spec.family.options}
        full = spec.with_options(**applicable | spec.options)
        chosen.setdefault(full, Contender(spec.label, full))
    return tuple(chosen.values())


@dataclass(frozen=True)
class Job:
    """An experiment's entry point takes this apart, and hands each part what it needs."""

    dataset: Dataset
    contenders: tuple[Contender, ...]
    shape: Shape = field(default_factory=Shape)
    seed: int = 0
    compute: Compute = field(default_factory=Compute)

    def __post_init__(self) -> None:
        for name, spec in self.contenders:
            self.dataset.view(spec.weighted)  # Refuses a graph that has no weights.
            if as_links(self.dataset) and not spec.family.takes_seeds:
                raise InputError(
                    f"{name} picks its own seeds, so it cannot start from edges, as --task link does."
                )
            if not spec.family.takes_seeds and self.shape.batch_size > MAX_DRAWS:
                raise InputError(f"{name} can make at most {MAX_DRAWS:,} draws per batch.")


def note_reduced_batch(job: Job) -> None:
    wanted, largest, links = job.shape.batch_size, job.dataset.largest_batch, as_links(job.dataset)
    if any(job.shape.batch_size_for(spec, job.dataset) < wanted for _, spec in job.contenders):
        limit = "half the training edges" if links else "the number of training vertices"
        progress.note(f"The batch size is reduced from {wanted:,} to {largest:,}, {limit}.")
    note_thinning(job.dataset, min(wanted, largest))


def note_thinning(dataset: Dataset, size: int) -> None:
    if as_links(dataset) and (share := size / len(dataset.seed_pool)) > 0.1:
        progress.note(
            f"A batch of {size:,} holds {share:.0%} of the training edges, and the model cannot see those. "
            "A smaller one leaves it more of the graph."
        )


def open_batches(
    spec: Spec, dataset: Dataset, shape: Shape, seed: int, compute: Compute, counts_only: bool = False
) -> Batches:
    """A sampler's batches, ready to be timed: no sampler pays for reading the graph in."""
    graph = dataset.graph
    for array in (graph.indptr, graph.indices, graph.weights if spec.weighted else None):
        level_cache(array)
    sampler = build_sampler(spec, dataset, shape, compute, counts_only)
    size = shape.batch_size_for(spec, dataset)
    return Batches(sampler, dataset.seed_pool, size, seed, compute.threads, links=as_links(dataset))

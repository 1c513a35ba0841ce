"""What the user asks of an experiment: a task, the samplers to compare, and how to run them."""

import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from labor_cli import progress
from labor_cli.data.dataset import Dataset
from labor_cli.data.store.mapping import level_cache
from labor_cli.errors import InputError
from labor_cli.experiments.lineage import OWN_PAST
from labor_cli.results.phrases import listed
from labor_cli.results.result import DatasetFacts, Kind, R, Result, S
from labor_cli.sampling.factory import build_sampler, check_takes
from labor_cli.sampling.families import BASELINE, NAMES, load
from labor_cli.sampling.loader import Batches
from labor_cli.sampling.native.means import can_have_means
from labor_cli.sampling.plugins import display_name
from labor_cli.sampling.request import Compute, Shape
from labor_cli.sampling.spec import Spec, hyphenated, parse_specs
from labor_cli.tasks import DEFAULT_TASK
from labor_cli.tasks.task import Task
from labor_cli.training import MODELS
from labor_cli.training.config import Config
from labor_cli.units import format_sizes

MAX_DRAWS = 10**8
_PROBED = 64


class SamplerChoice(NamedTuple):
    """A sampler as the user named it, and with every option that is in force."""

    name: str
    spec: Spec


def choose(names: Sequence[str], **flags: Any) -> tuple[SamplerChoice, ...]:
    """The named samplers. Each of the `flags` applies to those that have that option."""
    specs, flags = parse_specs(names), Spec("", **flags).options
    for option in flags:
        without = [spec.label for spec in specs if not spec.can_add(option)]
        if len(without) == len(specs):
            raise InputError(f"--{hyphenated(option)} applies to none of the samplers: {', '.join(without)}.")
        if without:
            progress.note(f"--{hyphenated(option)} does not apply to {', '.join(without)}.")
    chosen: dict[Spec, SamplerChoice] = {}
    for spec in specs:
        applicable = {option: value for option, value in flags.items() if spec.can_add(option)}
        full = spec.with_options(**applicable | spec.options)
        chosen.setdefault(full, SamplerChoice(spec.label, full))
    _check_display_names(chosen)
    return tuple(chosen.values())


def _check_display_names(specs: Iterable[Spec]) -> None:
    """This also loads the plug-ins, so that a wrong name or parameter is met before any work."""
    owners = {name: name for name in NAMES}
    for spec in specs:
        name = display_name(spec) or spec.method
        if owners.setdefault(name, spec.method) != spec.method:
            raise InputError(
                f"{spec.method} and {owners[name]} are both called {name!r}. Change display_name."
            )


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
            check_takes(self.dataset, spec, self.compute.backend)
            if self.task.edge_seeds and not spec.family.takes_seeds:
                raise InputError(
                    f"{name} picks its own seeds, so it cannot start from edges, as --task link does."
                )
            if spec.family.takes_latest and not self.task.is_timed:
                why = self.dataset.account.faults.get("split", "to start from its edges, pass --task link.")
                raise InputError(
                    f"{name} takes the edges just before each example, and the seeds of {self.dataset.name} "
                    f"have no times: {why}"
                )
            if not spec.family.takes_seeds and self.shape.batch_size > MAX_DRAWS:
                raise InputError(f"{name} can make at most {MAX_DRAWS:,} draws per batch.")
        if cause := self.task.why_no_edges:
            raise InputError(f"the batches of {self.dataset.name} would have no edges: {cause}")

    @property
    def dataset(self) -> Dataset:
        return self.task.dataset

    def sized(self, batch_size: int) -> "Job":
        return replace(self, shape=replace(self.shape, batch_size=batch_size))

    def for_model(self, config: Config) -> "Job":
        """With the form of batch that the model takes."""
        typed = [name for name, entry in MODELS.items() if entry.typed_layer]
        if self.dataset.graph.types and config.model not in typed:
            model = "a model of your own" if config.has_users_model else config.model
            raise InputError(
                f"{self.dataset.name} has types or times, which {model} does not take here. "
                f"Choose {listed(typed, 'or')}, or use the loaders of labor_cli.pyg in your script."
            )
        takes_means = config.takes_means and can_have_means(self.dataset.graph)
        shape = replace(self.shape, one_subgraph=config.has_users_model, takes_means=takes_means)
        return replace(self, shape=shape)

    def with_fanouts(self, fanouts: tuple[int, ...]) -> "Job":
        return replace(self, shape=replace(self.shape, fanouts=fanouts))

    def largest_within(self, edges: int) -> int:
        """The largest batch for a search to try. With times, about that at which ns samples so many `edges`.

        Otherwise the graph bounds a batch. But the copies of its vertices go on growing with the examples.
        """
        if not self.task.is_timed:
            return self.task.largest_batch
        probe = self.sized(_PROBED).batches(Spec(BASELINE))
        per_example = max(1, sum(probe.at(-1).batch.edge_counts)) / probe.size
        return min(self.task.largest_batch, max(1, int(edges / per_example)))

    def note_batch_size(self) -> None:
        task, wanted, largest = self.task, self.shape.batch_size, self.task.largest_batch
        if any(task.batch_size(spec, wanted) < wanted for _, spec in self.choices):
            progress.note(
                f"The batch size is reduced from {wanted:,} to {largest:,}, "
                f"{task.largest_batch_words(as_number=True)}."
            )
        task.note_batch_size(min(wanted, largest))

    def new_result(self, kind: Kind[S, R], **own_settings: Any) -> Result[S, R]:
        """One with no records yet. The job gives the settings that every experiment has."""
        task, device = self.task, self.compute.device
        if device != "cpu":
            from labor_cli.devices import describe, resolve_device

            device = describe(resolve_device(device))
        settings = kind.settings(
            seed=self.seed,
            threads=self.compute.threads,
            backend=self.compute.backend,
            device=device,
            task=None if task.name == DEFAULT_TASK else task.name,
            negatives=task.edge_seeds.negatives if task.edge_seeds else None,
            relation=task.relation,
            sees=OWN_PAST if task.is_timed else None,
            **own_settings,
        )
        return Result(kind, DatasetFacts.of(task), settings)

    def batches(self, spec: Spec, counts_only: bool = False) -> Batches:
        """A sampler's batches, ready to be timed: no sampler pays for reading the graph in."""
        task, shape, graph, threads = self.task, self.shape, self.dataset.graph, self.compute.threads
        arrays = [graph.indptr, graph.indices, graph.weights if spec.weighted else None]
        if types := graph.types:
            arrays += [types.first_rows, types.row_starts, types.row_relations, types.edge_times]
        for array in arrays:
            level_cache(array)
        size = task.batch_size(spec, shape.batch_size)
        if task.edge_seeds and spec.family.calibration and not shape.layer_sizes:
            calibrate = load(spec.family.calibration)  # `build_sampler` would start from vertices.
            sizes = calibrate(self.dataset, spec, shape.fanouts, size, threads, task.edge_seeds)
            shape = replace(shape, layer_sizes=sizes)
        means_in, compute = None, self.compute
        if shape.reads_means(spec):
            means_in, shape = self.dataset.view(spec.weighted), replace(shape, fanouts=shape.fanouts[:-1])
        if not shape.fanouts:  # No layer is left to sample.
            spec, compute = Spec(BASELINE), Compute()
        sampler = build_sampler(spec, self.dataset, shape, compute, counts_only)
        return replace(task.batches(sampler, size, self.seed, threads), means_in=means_in)

    def command(self, name: str, variant: str, arguments: Sequence[str]) -> list[str]:
        """The words that run the command `name` at this shape. `arguments` select the dataset and task."""
        sizes = ["--fanout", format_sizes(self.shape.fanouts), "--batch-size", str(self.shape.batch_size)]
        return ["labor", name, *arguments, "--sampler", variant, *sizes]

    def train_command(self, variant: str, config: Config, arguments: Sequence[str]) -> str:
        """It repeats a run. Other settings are named if they are unusual."""
        words = self.command("train", variant, arguments)
        usual = vars(Config()) | {"seed": 0, "backend": "native"}
        for name, value in (vars(config) | {"seed": self.seed, "backend": self.compute.backend}).items():
            if value != usual[name]:
                flag = "target" if name == "target_f1" and config.metric else hyphenated(name)
                switch = f"--{flag}" if value else f"--no-{flag}"
                words += [switch] if isinstance(value, bool) else [f"--{flag}", str(value)]
        return shlex.join(words)


def require_plain(dataset: Dataset, command: str) -> None:
    if dataset.graph.types:
        raise InputError(
            f"{dataset.name} has types or times, which labor {command} does not take. labor stats counts and "
            "times its batches."
        )


def shape_fields(shape: Shape) -> dict[str, Any]:
    """The further fields of `SamplingSettings`."""
    layer_sizes = format_sizes(shape.layer_sizes) if shape.layer_sizes else None
    return {"fanout": format_sizes(shape.fanouts), "batch_size": shape.batch_size, "layer_sizes": layer_sizes}


def name_fields(choice: SamplerChoice, task: Task) -> dict[str, Any]:
    """The fields of every `Record` that `Result.add` does not fill in."""
    unit = task.batch_unit if choice.spec.family.takes_seeds else choice.spec.family.unit
    names = {"sampler": choice.name, "variant": choice.spec.label, "display_name": display_name(choice.spec)}
    return names | {"batch_unit": unit}


def sampler_fields(choice: SamplerChoice, task: Task, batches: Batches) -> dict[str, Any]:
    """Those of a `SamplingRecord` at one batch size."""
    layer_sizes = list(batches.sampler.sizes) if choice.spec.family.has_layer_sizes else None
    sizes = {"batch_size": batches.size, "layer_sizes": layer_sizes}
    return name_fields(choice, task) | sizes | index_fields(batches)


def index_fields(batches: Batches) -> dict[str, Any]:
    index = batches.sampler.index
    return {"index_bytes": index.values.nbytes, "index_seconds": index.seconds} if index else {}

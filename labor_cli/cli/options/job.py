"""The graph, the samplers, their batches and the machine. A command takes the largest groups that apply."""

import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from labor_cli import machine
from labor_cli.cli.options import FILES, GRAPH, MACHINE, SAMPLING, count, group, option, size, switch
from labor_cli.cli.options.model import TaskOptions
from labor_cli.data.options import ReadOptions
from labor_cli.errors import InputError, require, unknown
from labor_cli.sampling.families import BACKENDS, NAMES
from labor_cli.sampling.spec import parse_spec
from labor_cli.training.ranks import Ranks
from labor_cli.units import parse_sizes

if TYPE_CHECKING:
    from labor_cli.data.dataset import Dataset
    from labor_cli.experiments.job import Job, SamplerChoice
    from labor_cli.sampling.request import Compute, Shape

MAX_THREADS = 1024
MAX_LAYERS, USUAL_FANOUT, USUAL_LAYERS = 64, 10, 3
_SAMPLERS = (
    f"Of {', '.join(NAMES)}, labor-N for N iterations, and package.module:Name. "
    "With options: labor-0+fixed-fanout, labor-opt+edge-cost=0,0.1."
)
Text = str | None
_ORIGIN = "FILE:COLUMNS"


@group(FILES)
class ReadingOptions:
    undirected: Annotated[
        bool,
        switch("--undirected", "Add reverse edges. Without types or times, merge repeats too.", panel=GRAPH),
    ] = False
    columns: Annotated[
        Text, option("An edge list's source, target and weight, by name or number.", "A,B[,W]")
    ] = None
    read_as: Annotated[Text, option("For text whose format is misjudged.", "FORMAT")] = None
    edges_from: Annotated[Text, option("The array that holds the graph.", "KEY")] = None
    features_from: Annotated[Text, option("A file, columns, a key or none. Default: guessed.", _ORIGIN)] = (
        None
    )
    labels_from: Annotated[Text, option("A file, a column, a key or none. Default: guessed.", _ORIGIN)] = None
    split_from: Annotated[Text, option("As --labels-from, or a file for each part.", _ORIGIN)] = None
    id_column: Annotated[Text, option("Where tables have their ids, or none.", "COLUMN")] = None
    row_order: Annotated[
        Text, option("Of rows without ids: from-0, from-1, sorted, listed or table.", "ORDER")
    ] = None
    unlabelled: Annotated[Text, option("The labels that mean no class, or none.", "A,B")] = None
    vertex_types: Annotated[
        Text, option("The types of an edge list's sources and targets, or none.", "A,B")
    ] = None
    time_column: Annotated[
        Text,
        option("The column or key of the times, or none. Default: those that the format names.", "COLUMN"),
    ] = None
    time_unit: Annotated[
        Text, option("Of times that are numbers: s, ms, us or ns; or none, as for steps.", "UNIT")
    ] = None
    split_times: Annotated[Text, option("When validation and testing begin.", "A,B")] = None

    def options(self) -> ReadOptions:
        given = {name: value for name, value in vars(self).items() if value}
        if self.columns:
            given["columns"] = tuple(word.strip() for word in self.columns.split(","))
        return ReadOptions(**given)

    def load(self, name_or_path: str) -> "Dataset":
        from labor_cli.data.load import announce, load

        announce(dataset := load(name_or_path, self.options()))
        machine.keep_freed_memory()  # From here on. A conversion's memory is better handed back.
        return dataset


@group(GRAPH)
class GraphOptions:
    dataset: Annotated[str, option("A name from 'labor datasets', or a file or folder.", "NAME_OR_PATH")] = (
        "demo"
    )
    reading: ReadingOptions

    def load(self) -> "Dataset":
        return self.reading.load(self.dataset)

    def as_arguments(self) -> list[str]:
        return ["--dataset", self.dataset, *self.reading.options().as_arguments()]


def dataset_names(texts: Sequence[str]) -> list[str]:
    """For a command that takes several. A comma separates two, unless it is part of a path that exists."""
    found = []
    for text in texts:
        found += [text] if os.path.exists(os.path.expanduser(text)) else text.split(",")
    return list(dict.fromkeys(found))


@group(SAMPLING)
class SamplerOptions:
    sampler: Annotated[list[str] | None, option(_SAMPLERS, "A,B")] = None

    def choices(self, usual: Sequence[str], backend: str) -> tuple["SamplerChoice", ...]:
        """Without --sampler, those of the `usual` ones that the back end has."""
        from labor_cli.experiments.job import choose
        from labor_cli.sampling.factory import check_backend

        # The fields of a subclass apply to every chosen sampler that has that option.
        flags = {name: value for name, value in vars(self).items() if name != "sampler"}
        named = self.sampler or [name for name in usual if parse_spec(name).runs_on(backend)]
        chosen = choose(named, **flags)
        check_backend(backend, [spec for _, spec in chosen])
        return chosen


@group(SAMPLING)
class WeightedSamplerOptions(SamplerOptions):
    weighted: Annotated[
        bool, switch("--weighted", "Estimate the mean weighted by the graph's edge weights.")
    ] = False


@group(SAMPLING)
class VariantOptions(WeightedSamplerOptions):
    fixed_fanout: Annotated[
        bool, switch("--fixed-fanout", "LABOR keeps exactly min(k, d) edges per seed.")
    ] = False
    layer_dependency: Annotated[
        bool, switch("--layer-dependency", "Use the same random numbers in every layer.")
    ] = False
    batch_dependency: Annotated[int, count("Let the random numbers drift over K batches.", metavar="K")] = 1


@group(SAMPLING)
class FanoutOptions:
    fanout: Annotated[
        Text, option("Neighbours per layer from the seeds outward, or all. Default: 10,10,10.", "K,K,K")
    ] = None

    def shape(self, choices: Sequence["SamplerChoice"], layers: int = USUAL_LAYERS) -> "Shape":
        from labor_cli.sampling.request import Shape

        fanouts = (USUAL_FANOUT,) * layers if self.fanout is None else parse_sizes(self.fanout, "--fanout")
        if len(fanouts) > MAX_LAYERS:
            raise InputError(f"there can be at most {MAX_LAYERS} layers, not {len(fanouts)}.")
        return Shape(fanouts)


@group(SAMPLING)
class ShapeOptions(FanoutOptions):
    batch_size: Annotated[int, size("Seeds per batch; for links, edges; for GraphSAINT, draws.")] = 1000
    layer_sizes: Annotated[
        Text, option("Vertices per layer for ladies and pladies. Default: match labor-star.", "N,N,N")
    ] = None

    def shape(self, choices: Sequence["SamplerChoice"], layers: int = USUAL_LAYERS) -> "Shape":
        sizes = None if self.layer_sizes is None else parse_sizes(self.layer_sizes, "--layer-sizes")
        shape = super().shape(choices, len(sizes) if sizes else layers)
        if sizes and len(sizes) != len(shape.fanouts):
            raise InputError(f"--layer-sizes has {len(sizes)} layers, but --fanout has {len(shape.fanouts)}.")
        if sizes and not any(spec.family.has_layer_sizes for _, spec in choices):
            raise InputError("--layer-sizes is for ladies and pladies, and neither is among the samplers.")
        return replace(shape, batch_size=self.batch_size, layer_sizes=sizes)


@group(MACHINE)
class RunOptions:
    seed: Annotated[int, option("The same seed gives the same batches.", "N", panel=SAMPLING)] = 0
    threads: Annotated[int | None, count("Default: all cores.", most=MAX_THREADS)] = None

    def __post_init__(self) -> None:
        if not 0 <= self.seed < 2**62:
            raise InputError(f"--seed must lie between 0 and 2^62, not {self.seed}.")

    def thread_count(self) -> int:
        return self.threads or machine.cores()


@group(MACHINE)
class DeviceOptions(RunOptions):
    device: Annotated[str, option("auto, cpu or cuda[:N].", "DEVICE", "--device")] = "auto"

    def as_arguments(self) -> list[str]:
        return [] if self.device == "auto" else ["--device", self.device]

    def torch_device(self) -> str:
        require("torch", "train", "training")
        from labor_cli.devices import resolve_device

        return str(resolve_device(self.device, Ranks.from_environment().local_rank))


@group(MACHINE)
class ComputeOptions(DeviceOptions):
    backend: Annotated[str, option(f"One of {', '.join(BACKENDS)}.", "NAME")] = "native"

    def compute(self, trains: bool = False) -> "Compute":
        from labor_cli.sampling.factory import check_backend, prepare_backend
        from labor_cli.sampling.request import Compute

        check_backend(self.backend)
        threads = self.thread_count()
        if trains or BACKENDS[self.backend].on_device:
            device = self.torch_device()
            prepare_backend(self.backend, device)
            sys.modules["torch"].set_num_threads(threads)
            return Compute(threads, self.backend, device)
        if self.device.startswith("cuda"):
            raise InputError(
                f"the {self.backend} back end samples on the CPU. "
                f"For --device {self.device}, add --backend torch or --backend triton."
            )
        if self.device not in ("auto", "cpu"):
            raise unknown("device", self.device, ("auto", "cpu", "cuda"))
        return Compute(threads, self.backend)


@dataclass(frozen=True)
class Setup:
    """All that a `Job` is made from. The options are checked, and the dataset is not loaded yet."""

    graph: GraphOptions
    task: TaskOptions
    choices: tuple["SamplerChoice", ...]
    are_named: bool
    """False if the `choices` are the command's usual ones."""
    shape: "Shape"
    seed: int
    compute: "Compute"

    def choices_for(self, dataset: "Dataset") -> tuple["SamplerChoice", ...]:
        """Of the usual samplers, a graph with types or times gets those that take it."""
        if self.are_named or not dataset.graph.types:
            return self.choices
        return tuple(each for each in self.choices if each.spec.takes_types("native"))

    def job(self) -> "Job":
        from labor_cli.experiments.job import Job

        dataset = self.graph.load()
        task = self.task.applied_to(dataset)
        return Job(task, self.choices_for(dataset), self.shape, self.seed, self.compute)


@group()
class JobOptions:
    """The options of a command that can be swept. It adds its own, and may widen the groups."""

    graph: GraphOptions
    samplers: VariantOptions
    sizes: FanoutOptions
    task: TaskOptions
    run: ComputeOptions

    usual_samplers: ClassVar[Sequence[str]]
    trains: ClassVar[bool] = False

    def experiment(self) -> partial[Any]:
        """The function that takes the `Job`, with the command's own options."""
        raise NotImplementedError

    def setup(self) -> Setup:
        choices = self.samplers.choices(self.usual_samplers, self.run.backend)
        shape, are_named = self.sizes.shape(choices), bool(self.samplers.sampler)
        compute = self.run.compute(self.trains)
        return Setup(self.graph, self.task, choices, are_named, shape, self.run.seed, compute)

"""`labor advise`."""

import importlib.util
import math
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

from labor_cli.cli.options import SAMPLING, byte_size, group, option, size
from labor_cli.cli.options.job import ComputeOptions, FanoutOptions, GraphOptions, WeightedSamplerOptions
from labor_cli.cli.options.model import LearningOptions, LearningRate, NetworkOptions
from labor_cli.cli.output import OutputOptions
from labor_cli.errors import InputError
from labor_cli.sampling.families import ADVISED_SAMPLERS, ADVISED_WITH_TIMES, BASELINE

if TYPE_CHECKING:
    from labor_cli.experiments.job import SamplerChoice

MAIN_OPTIONS = ("--dataset", "--time", "--vertices", "--fanout", "--task")
SAMPLERS = ADVISED_SAMPLERS


@group("A limit, if there is one")
class LimitOptions:
    vertices: Annotated[int | None, size("Input vertices per batch, on average. Default: no limit.")] = None
    memory_limit: Annotated[
        int | None, byte_size("For training, beyond libraries and features, as in 8G.")
    ] = None
    batch_size: Annotated[int | None, size("Keep to this batch size.")] = None

    def __post_init__(self) -> None:
        if sum(value is not None for value in vars(self).values()) > 1:
            raise InputError("give only one of --vertices, --memory-limit and --batch-size.")


@group(SAMPLING)
class OpenFanoutOptions(FanoutOptions):
    fanout: Annotated[
        str | None, option("Keep to this fanout. Default: race 10,10,10 against smaller ones.", "K,K,K")
    ] = None


def _with_ns_first(
    samplers: WeightedSamplerOptions, backend: str, usual: Sequence[str] = SAMPLERS
) -> tuple["SamplerChoice", ...]:
    chosen = samplers.choices(usual, backend)
    if len({spec.weighted for _, spec in chosen}) > 1:
        raise InputError("samplers with and without weights estimate different things. Name one kind.")
    baseline = replace(samplers, sampler=[BASELINE], weighted=chosen[0].spec.weighted).choices((), backend)
    return (*baseline, *(each for each in chosen if each.spec != baseline[0].spec))


def advise(
    *,
    seconds: Annotated[float, option("To spend, not counting conversion.", "SECONDS", "--time")] = 120,
    limit: LimitOptions,
    network: NetworkOptions,
    learning_rate: LearningRate = 0.001,
    graph: GraphOptions,
    samplers: WeightedSamplerOptions,
    layers: OpenFanoutOptions,
    task: LearningOptions,
    run: ComputeOptions,
    output: OutputOptions,
) -> None:
    """Say which sampler, fanout and batch size to use, for this graph on this machine."""
    began = time.monotonic()
    if not 0 < seconds < math.inf:
        raise InputError(f"--time must be a positive number of seconds, not {seconds:g}.")
    config = network.config(task, learning_rate=learning_rate, memory_limit=limit.memory_limit)
    compute = run.compute(trains=importlib.util.find_spec("torch") is not None)
    from labor_cli.experiments.advise.run import advise
    from labor_cli.experiments.advise.state import Limits
    from labor_cli.experiments.job import Job

    choices = _with_ns_first(samplers, compute.backend)
    shape = layers.shape(choices)
    loading, dataset = time.monotonic(), graph.load()
    limits = Limits(
        seconds, began + time.monotonic() - loading, limit.vertices, limit.batch_size, layers.fanout is None
    )
    if (applied := task.applied_to(dataset)).is_timed and not samplers.weighted:
        choices = _with_ns_first(samplers, compute.backend, ADVISED_WITH_TIMES)
    job = Job(applied, choices, shape, run.seed, compute)
    arguments = [*graph.as_arguments(), *task.as_arguments(), *run.as_arguments()]
    output.deliver(advise(job, config, limits, arguments))

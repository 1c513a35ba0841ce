"""`labor tune`."""

from typing import Annotated

from labor_cli.cli.options import count, option, switch
from labor_cli.cli.options.job import (
    MAX_LAYERS,
    ComputeOptions,
    FanoutOptions,
    GraphOptions,
    WeightedSamplerOptions,
)
from labor_cli.cli.options.model import LearningOptions, ModelOptions
from labor_cli.cli.output import OutputOptions
from labor_cli.errors import require
from labor_cli.sampling.families import USUAL_SAMPLERS

MAIN_OPTIONS = ("--dataset", "--sampler", "--target-f1", "--trials", "--timeout")
SAMPLERS = USUAL_SAMPLERS


def tune(
    *,
    target_f1: Annotated[
        float | None,
        option(
            "The validation score to reach. Default: the paper's, or from a pilot run.",
            "SCORE",
            "--target-f1",
            "--target",
        ),
    ] = None,
    trials: Annotated[int, count("Finished trials that each sampler's study should hold.")] = 20,
    timeout: Annotated[float, option("Of training per trial.", "SECONDS")] = 300.0,
    storage: Annotated[
        str, option("An SQLite file, or a database URL to share.", "PATH_OR_URL")
    ] = "results/studies.db",
    as_named: Annotated[
        bool, switch("--as-named", "Do not search LABOR's iterations, layer dependency or edge cost.")
    ] = False,
    layers: Annotated[int, count("The model's depth.", most=MAX_LAYERS)] = 3,
    network: ModelOptions,
    graph: GraphOptions,
    samplers: WeightedSamplerOptions,
    task: LearningOptions,
    run: ComputeOptions,
    output: OutputOptions,
) -> None:
    """Search for the settings with which each sampler reaches a target score soonest."""
    config = network.config(task, target_f1=target_f1, timeout=timeout)
    require("optuna", "train", "labor tune")
    compute = run.compute(trains=True)
    from labor_cli.experiments.job import Job
    from labor_cli.experiments.tune.run import tune

    choices = samplers.choices(SAMPLERS, compute.backend)
    shape = FanoutOptions().shape(choices, layers)
    job = Job(task.applied_to(graph.load()), choices, shape, run.seed, compute)
    arguments = [*graph.as_arguments(), *task.as_arguments(), *run.as_arguments()]
    output.deliver(tune(job, config, trials, storage, arguments, as_named, tries_all=True))

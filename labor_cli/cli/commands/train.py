"""`labor train`."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from labor_cli.cli.options import MACHINE, count, option, path_option, size, switch
from labor_cli.cli.options.job import JobOptions, Setup
from labor_cli.cli.options.model import LearningOptions, LearningRate, ModelOptions
from labor_cli.cli.output import OutputOptions, check_writable
from labor_cli.errors import require
from labor_cli.sampling.families import USUAL_SAMPLERS
from labor_cli.training.ranks import Ranks
from labor_cli.units import parse_bytes

if TYPE_CHECKING:
    from labor_cli.training.checkpoints import Checkpoints
    from labor_cli.training.config import Config

MAIN_OPTIONS = ("--dataset", "--sampler", "--task", "--model", "--fanout", "--batch-size", "--steps")
SAMPLERS = USUAL_SAMPLERS
_STOP, _RESUME = "When to stop", "Checkpoints"


@dataclass(frozen=True, kw_only=True)
class StopOptions:
    steps: Annotated[
        str | None, option("Per run. Default: 200, unless another limit is given.", "N", panel=_STOP)
    ] = None
    epochs: Annotated[str | None, option("Passes over the training set.", "N", panel=_STOP)] = None
    target_f1: Annotated[
        float | None,
        option("A validation score by --metric.", "SCORE", "--target-f1", "--target", panel=_STOP),
    ] = None
    timeout: Annotated[
        float | None, option("Of training per run, without evaluation.", "SECONDS", panel=_STOP)
    ] = None

    def added_to(self, config: "Config") -> "Config":
        steps, epochs = size(self.steps, "--steps"), size(self.epochs, "--epochs")
        return replace(config, steps=steps, epochs=epochs, target_f1=self.target_f1, timeout=self.timeout)


@dataclass(frozen=True, kw_only=True)
class CheckpointOptions:
    checkpoint: Annotated[
        Path | None, path_option("Keep them here, even after success.", "FOLDER", panel=_RESUME)
    ] = None
    resume: Annotated[
        bool,
        switch(
            "--resume", "Continue from the --checkpoint folder. Without one, this is the default.", _RESUME
        ),
    ] = False
    restart: Annotated[
        bool, switch("--restart", "Delete this command's checkpoints, and start from the beginning.", _RESUME)
    ] = False
    checkpoint_every: Annotated[str | None, option("Default: every few seconds.", "STEPS", panel=_RESUME)] = (
        None
    )

    def open(self) -> "Checkpoints":
        from labor_cli.training.checkpoints import Checkpoints

        if self.checkpoint:
            check_writable(self.checkpoint / "new.pt", True, "Choose another --checkpoint.")
        return Checkpoints(
            self.checkpoint, self.resume, size(self.checkpoint_every, "--checkpoint-every"), self.restart
        )


@dataclass(frozen=True, kw_only=True)
class TrainOptions:
    network: ModelOptions
    learning_rate: LearningRate = 0.001
    repeats: Annotated[str, option("Runs per sampler, with consecutive seeds.", "N")] = "1"
    vertex_budget: Annotated[str | None, option("Give each sampler the batch size that meets it.", "N")] = (
        None
    )
    stop: StopOptions
    job: JobOptions
    task: LearningOptions
    memory_limit: Annotated[
        str | None, option("Bytes that a run may take, as in 8G.", "N", panel=MACHINE)
    ] = None

    def setup(self) -> Setup:
        return self.job.setup(SAMPLERS, trains=True, task=self.task)

    def experiment(self) -> partial[Any]:
        limit = None if self.memory_limit is None else parse_bytes(self.memory_limit, "--memory-limit")
        config = self.stop.added_to(self.network.config(self.task))
        config = replace(config, learning_rate=self.learning_rate, memory_limit=limit)
        repeats = count(self.repeats, "--repeats", most=10**5)
        budget = size(self.vertex_budget, "--vertex-budget")
        require("torch", "train", "training")
        from labor_cli.experiments.train import run

        config.model_code()  # A model that cannot be loaded is met before the dataset is.
        return partial(run.train, config=config, repeats=repeats, vertex_budget=budget)


def train(*, options: TrainOptions, saving: CheckpointOptions, output: OutputOptions) -> None:
    """Train a model with each sampler, on a GPU or the CPU. It also runs under torchrun."""
    ranks = Ranks.from_environment()
    if ranks.leads:
        output.check()
    experiment = options.experiment()
    from labor_cli.experiments.train.run import raise_if_failed
    from labor_cli.results.result import finished

    # The ranks join first, so that one that cannot load its dataset leaves none waiting.
    with ranks.joined(options.job.run.torch_device()), saving.open() as checkpoints:
        growing = experiment(options.setup().job(), checkpoints=checkpoints, ranks=ranks)
        result = output.deliver(growing) if ranks.leads else finished(growing)
        ranks.wait_for_all()  # The result is safe once the leader is here too.
        checkpoints.discard()
    raise_if_failed(result)

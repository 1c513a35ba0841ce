"""`labor train`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from labor_cli.cli.options import MACHINE, byte_size, count, group, option, size, switch
from labor_cli.cli.options.job import JobOptions, ShapeOptions
from labor_cli.cli.options.model import LearningOptions, LearningRate, ModelOptions
from labor_cli.cli.output import OutputOptions, check_writable
from labor_cli.errors import require
from labor_cli.sampling.families import USUAL_SAMPLERS
from labor_cli.training.ranks import Ranks

MAIN_OPTIONS = ("--dataset", "--sampler", "--task", "--model", "--fanout", "--batch-size", "--steps")
SAMPLERS = USUAL_SAMPLERS


@group("When to stop")
class StopOptions:
    steps: Annotated[int | None, size("Per run. Default: 200, unless another limit is given.")] = None
    epochs: Annotated[int | None, size("Passes over the training set.")] = None
    target_f1: Annotated[
        float | None, option("A validation score by --metric.", "SCORE", "--target-f1", "--target")
    ] = None
    timeout: Annotated[float | None, option("Of training per run, without evaluation.", "SECONDS")] = None


@group("Checkpoints")
class CheckpointOptions:
    checkpoint: Annotated[Path | None, option("Keep them here, even after success.", "FOLDER")] = None
    resume: Annotated[
        bool, switch("--resume", "Continue from the --checkpoint folder. Without one, this is the default.")
    ] = False
    restart: Annotated[
        bool, switch("--restart", "Delete this command's checkpoints, and start from the beginning.")
    ] = False
    checkpoint_every: Annotated[int | None, size("Default: every few seconds.", metavar="STEPS")] = None


@group()
class TrainOptions(JobOptions):
    network: ModelOptions
    learning_rate: LearningRate = 0.001
    repeats: Annotated[int, count("Runs per sampler, with consecutive seeds.", most=10**5)] = 1
    vertex_budget: Annotated[int | None, size("Give each sampler the batch size that meets it.")] = None
    stop: StopOptions
    sizes: ShapeOptions
    task: LearningOptions
    memory_limit: Annotated[int | None, byte_size("Bytes that a run may take, as in 8G.", panel=MACHINE)] = (
        None
    )
    usual_samplers = SAMPLERS
    trains = True

    def experiment(self) -> partial[Any]:
        config = self.network.config(
            self.task, learning_rate=self.learning_rate, memory_limit=self.memory_limit, **vars(self.stop)
        )
        require("torch", "train", "training")
        from labor_cli.experiments.train import run

        config.model_code()  # A model that cannot be loaded is met before the dataset is.
        return partial(run.train, config=config, repeats=self.repeats, vertex_budget=self.vertex_budget)


def train(*, options: TrainOptions, saving: CheckpointOptions, output: OutputOptions) -> None:
    """Train a model with each sampler, on a GPU or the CPU. It also runs under torchrun."""
    ranks, experiment = Ranks.from_environment(), options.experiment()
    from labor_cli.experiments.train.run import raise_if_failed
    from labor_cli.results.result import finished
    from labor_cli.training.checkpoints import Checkpoints

    checkpoints = Checkpoints(saving.checkpoint, saving.resume, saving.checkpoint_every, saving.restart)
    # The ranks join first, so that one that cannot load its dataset leaves none waiting.
    with ranks.joined(options.run.torch_device()), checkpoints:
        if saving.checkpoint:
            check_writable(saving.checkpoint / "new.pt", True, "Choose another --checkpoint.")
        growing = experiment(options.setup().job(), checkpoints=checkpoints, ranks=ranks)
        result = output.deliver(growing) if ranks.leads else finished(growing)
        ranks.wait_for_all()  # The result is safe once the leader is here too.
        checkpoints.discard()
    raise_if_failed(result)

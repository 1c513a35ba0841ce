"""What is learnt, by which model, and how that is trained and scored."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from labor_cli.cli.options import MACHINE, MODEL, TASK, count, option, size, switch
from labor_cli.errors import InputError, unknown
from labor_cli.tasks import DEFAULT_TASK, TASKS

if TYPE_CHECKING:
    from labor_cli.data.dataset import Dataset
    from labor_cli.tasks.task import Task
    from labor_cli.training.config import Config


MAX_NEGATIVES = 1000
LearningRate = Annotated[float, option("Adam's.", "RATE", "--learning-rate", "--lr", panel=MODEL)]


@dataclass(frozen=True, kw_only=True)
class NetworkOptions:
    model: Annotated[
        str,
        option("gcn, sage, gatv2, or package.module:Name for a model in PyG's form.", "NAME", panel=MODEL),
    ] = "gcn"
    hidden: Annotated[str, option("Units per hidden layer.", "N", panel=MODEL)] = "256"
    dropout: Annotated[float, option("Applied after each hidden layer.", "P", panel=MODEL)] = 0.0
    standardise: Annotated[
        bool,
        typer.Option(
            "--standardise",
            "--standardize",
            help="Give each feature mean 0 and deviation 1. Default: if their scales call for it.",
            rich_help_panel=MODEL,
        ),
    ] = False
    no_standardise: Annotated[
        bool,
        typer.Option(
            "--no-standardise",
            "--no-standardize",
            help="Keep the features as they are.",
            rich_help_panel=MODEL,
        ),
    ] = False
    validation: Annotated[
        str, option("During training: exact, sampled, or auto to choose by size.", "HOW", panel=MODEL)
    ] = "auto"
    metric: Annotated[
        str | None,
        option(
            "micro-f1, accuracy, macro-f1 or roc-auc; for links, roc-auc, mrr or hits@10; for regression, "
            "mae, rmse or r2. Default: the dataset's own, or the task's first.",
            "NAME",
            panel=TASK,
        ),
    ] = None
    precision: Annotated[
        str, option("float32, or mixed with bfloat16 or float16.", "TYPE", panel=MACHINE)
    ] = "float32"
    features: Annotated[
        str, option("Where they live: device, pinned, disk or auto.", "PLACE", panel=MACHINE)
    ] = "auto"

    def config(self, task: "TaskOptions") -> "Config":
        from labor_cli.training.config import Config

        if self.standardise and self.no_standardise:
            raise InputError("give only one of --standardise and --no-standardise.")
        return Config(
            model=self.model,
            hidden=count(self.hidden, "--hidden", most=2**53),
            dropout=self.dropout,
            validation=self.validation,
            precision=self.precision,
            features=self.features,
            metric=self.metric.lower() if self.metric else TASKS[task.task.lower()].metric,
            standardise=False if self.no_standardise else self.standardise or None,
        )


@dataclass(frozen=True, kw_only=True)
class ModelOptions(NetworkOptions):
    eval_every: Annotated[
        str | None, option("Steps between validations. Default: a tenth of the run, or 10.", "N", panel=MODEL)
    ] = None

    def config(self, task: "TaskOptions") -> "Config":
        return replace(super().config(task), eval_every=size(self.eval_every, "--eval-every"))


@dataclass(frozen=True, kw_only=True)
class TaskOptions:
    task: Annotated[
        str,
        option(
            "vertex (or classification), regression, or link, whose batch size counts positive edges.",
            "NAME",
            panel=TASK,
        ),
    ] = DEFAULT_TASK
    negatives: Annotated[
        str | None, option("Corrupted edges per positive one, for link. Default: 1.", "N", panel=TASK)
    ] = None
    relation: Annotated[
        str | None, option("Whose edges are predicted, for link. Default: all.", "A,B", panel=TASK)
    ] = None

    def __post_init__(self) -> None:
        if self.task.lower() not in TASKS:
            raise unknown("task", self.task, TASKS)
        self._options()

    def _takes(self, flag: str, is_given: bool) -> bool:
        """Whether the task has that flag. If not, it must not be given."""
        owners = [name for name, entry in TASKS.items() if flag in entry.flags]
        if is_given and self.task.lower() not in owners:
            raise InputError(f"{flag} is for --task {' or '.join(owners)}.")
        return self.task.lower() in owners

    def _options(self) -> dict[str, Any]:
        self._takes("--relation", self.relation is not None)
        if not self._takes("--negatives", self.negatives is not None):
            return {}
        text = "1" if self.negatives is None else self.negatives
        options: dict[str, Any] = {"negatives": count(text, "--negatives", most=MAX_NEGATIVES)}
        return options if self.relation is None else options | {"relation": self.relation}

    def applied_to(self, dataset: "Dataset") -> "Task":
        return TASKS[self.task.lower()].load().of(dataset, **self._options())

    def as_arguments(self) -> list[str]:
        words = [] if self.task.lower() == DEFAULT_TASK else ["--task", self.task.lower()]
        for name, value in self._options().items():
            flag = f"--{name.replace('_', '-')}"
            words += [flag] if value is True else [flag, str(value)]
        return words


@dataclass(frozen=True, kw_only=True)
class LearningOptions(TaskOptions):
    no_structure: Annotated[
        bool, switch("--no-structure", "For link: do not add degrees and positions to the features.", TASK)
    ] = False

    def _options(self) -> dict[str, Any]:
        options = super()._options()
        if self._takes("--no-structure", self.no_structure) and self.no_structure:
            options["no_structure"] = True
        return options

"""What is learnt, by which model, and how that is trained and scored."""

from typing import TYPE_CHECKING, Annotated, Any

from labor_cli.cli.options import MACHINE, MODEL, TASK, count, flag_of, group, option, size, switch
from labor_cli.errors import InputError, unknown
from labor_cli.tasks import DEFAULT_TASK, TASKS
from labor_cli.training import MODELS

if TYPE_CHECKING:
    from labor_cli.data.dataset import Dataset
    from labor_cli.tasks.task import Task
    from labor_cli.training.config import Config

MAX_NEGATIVES = 1000
LearningRate = Annotated[float, option("Adam's.", "RATE", "--learning-rate", "--lr", panel=MODEL)]


@group(MODEL)
class NetworkOptions:
    model: Annotated[
        str, option(f"{', '.join(MODELS)}, or package.module:Name for a model in PyG's form.", "NAME")
    ] = "gcn"
    hidden: Annotated[int, size("Units per hidden layer.")] = 256
    dropout: Annotated[float, option("Applied after each hidden layer.", "P")] = 0.0
    standardise: Annotated[
        bool,
        switch(
            "--standardise",
            "Give each feature mean 0 and deviation 1. Default: if their scales call for it.",
            "--standardize",
        ),
    ] = False
    no_standardise: Annotated[
        bool, switch("--no-standardise", "Keep the features as they are.", "--no-standardize")
    ] = False
    validation: Annotated[
        str, option("During training: exact, sampled, or auto to choose by size.", "HOW")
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

    def config(self, task: "TaskOptions", **more: Any) -> "Config":
        """The options are named as its fields are. `more` are those that the command has itself."""
        from labor_cli.training.config import Config

        if self.standardise and self.no_standardise:
            raise InputError("give only one of --standardise and --no-standardise.")
        fields = vars(self) | more
        fields["metric"] = self.metric.lower() if self.metric else TASKS[task.name].metric
        fields["standardise"] = False if fields.pop("no_standardise") else self.standardise or None
        return Config(**fields)


@group(MODEL)
class ModelOptions(NetworkOptions):
    eval_every: Annotated[
        int | None, size("Steps between validations. Default: a tenth of the run, or 10.")
    ] = None


@group(TASK)
class TaskOptions:
    task: Annotated[
        str,
        option(f"{', '.join(TASKS)}. For link, the batch size counts positive edges.", "NAME"),
    ] = DEFAULT_TASK
    negatives: Annotated[
        int | None, count("Corrupted edges per positive one, for link. Default: 1.", most=MAX_NEGATIVES)
    ] = None
    relation: Annotated[str | None, option("Whose edges are predicted, for link. Default: all.", "A,B")] = (
        None
    )

    def __post_init__(self) -> None:
        if self.name not in TASKS:
            raise unknown("task", self.task, TASKS)
        for flag in map(flag_of, self._options()):
            if flag not in TASKS[self.name].flags:
                owners = [name for name, entry in TASKS.items() if flag in entry.flags]
                raise InputError(f"{flag} is for --task {' or '.join(owners)}.")

    @property
    def name(self) -> str:
        return self.task.lower()

    def _options(self) -> dict[str, Any]:
        """Those that are given, and the number of negatives for a task that has any."""
        given = {name: value for name, value in vars(self).items() if value not in (None, False)}
        del given["task"]
        return {"negatives": 1} | given if "--negatives" in TASKS[self.name].flags else given

    def applied_to(self, dataset: "Dataset") -> "Task":
        return TASKS[self.name].load().of(dataset, **self._options())

    def as_arguments(self) -> list[str]:
        words = [] if self.name == DEFAULT_TASK else ["--task", self.name]
        for name, value in self._options().items():
            words += [flag_of(name)] if value is True else [flag_of(name), str(value)]
        return words


@group(TASK)
class LearningOptions(TaskOptions):
    no_structure: Annotated[
        bool, switch("--no-structure", "For untimed links: add no degrees and positions to the features.")
    ] = False

"""What is learnt, and so what a batch is made of."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from labor_cli.cli.options.values import SAMPLING, count, option, switch
from labor_cli.errors import InputError, unknown
from labor_cli.tasks import DEFAULT_TASK, TASKS

if TYPE_CHECKING:
    from labor_cli.data.dataset import Dataset
    from labor_cli.tasks.task import Task

MAX_NEGATIVES = 1000


@dataclass(frozen=True, kw_only=True)
class TaskOptions:
    task: Annotated[
        str, option("vertex, or link: the batch size then counts positive edges.", "NAME", panel=SAMPLING)
    ] = DEFAULT_TASK
    negatives: Annotated[
        str | None, option("Corrupted edges per positive one, for link. Default: 1.", "N", panel=SAMPLING)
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
        if not self._takes("--negatives", self.negatives is not None):
            return {}
        text = "1" if self.negatives is None else self.negatives
        return {"negatives": count(text, "--negatives", most=MAX_NEGATIVES)}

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
        bool, switch("--no-structure", "For link: do not add degrees and positions to the features.")
    ] = False

    def _options(self) -> dict[str, Any]:
        options = super()._options()
        if self._takes("--no-structure", self.no_structure) and self.no_structure:
            options["no_structure"] = True
        return options

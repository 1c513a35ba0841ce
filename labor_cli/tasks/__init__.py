"""What is learnt. A task owns its seeds, split, loss and metrics. No module here needs torch to be imported.

This table loads a task only when it is asked for, so `--help` can read it.
"""

import pkgutil
from typing import Any, NamedTuple


class TaskEntry(NamedTuple):
    """`path` is the `module:Class` of a `Task` in this package. `flags` are those that only it takes."""

    path: str
    flags: tuple[str, ...] = ()

    def load(self) -> Any:
        return pkgutil.resolve_name(f"{__name__}.{self.path}")

    @property
    def metric(self) -> str | None:
        """Its default one, if that is no share between 0 and 1. A target is checked against it early."""
        default = self.load().metrics[0]
        return None if default.is_share else str(default.name)


DEFAULT_TASK = "vertex"
TASKS = {
    DEFAULT_TASK: TaskEntry("classify:Classification"),
    "link": TaskEntry("link:LinkPrediction", flags=("--negatives", "--no-structure", "--relation")),
    "regression": TaskEntry("regress:Regression"),
    "classification": TaskEntry("classify:ClassificationOfAmounts"),
}

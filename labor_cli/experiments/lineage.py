"""Which code made a cell, a checkpoint or a study, so that no other code continues it or takes it as done.

A method of labor's is named only where it has changed, so that all other stored work stays valid.
"""

from labor_cli.data.dataset import Dataset
from labor_cli.sampling.families import LAYER_DEPENDENCY
from labor_cli.sampling.native.repeats import copies_in
from labor_cli.sampling.plugins import code_of
from labor_cli.sampling.request import Shape
from labor_cli.sampling.spec import Spec
from labor_cli.tasks.task import Task
from labor_cli.training.config import Config

OWN_PAST = "its own past"


def changed_draws(spec: Spec, dataset: Dataset) -> dict[str, str]:
    is_changed = LAYER_DEPENDENCY in spec.family.parameters and copies_in(dataset.graph) is not None
    return {"the draw of repeated edges": "by a variate for each copy"} if is_changed else {}


def changed_batches(task: Task) -> dict[str, str]:
    """A batch once had one time for all its examples."""
    return {"what an example sees": OWN_PAST} if task.is_timed else {}


def changed_counts(spec: Spec, shape: Shape) -> dict[str, str]:
    return {"the outermost layer": "read from stored means"} if shape.reads_means(spec) else {}


def training_code(spec: Spec, task: Task, config: Config) -> dict[str, str | None]:
    """What a run must share with one that it continues, beside the data and the settings."""
    return {**code_of(spec), **config.model_code(), **changed_draws(spec, task.dataset)}

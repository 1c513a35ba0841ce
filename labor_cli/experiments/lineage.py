"""Which code made a cell, a checkpoint or a study, so that no other code continues it or takes it as done.

A method of labor's is named only where it has changed, so that all other stored work stays valid.
"""

import math

from labor_cli.data.dataset import Dataset
from labor_cli.sampling.families import LAYER_DEPENDENCY
from labor_cli.sampling.native.repeats import copies_in
from labor_cli.sampling.plugins import code_of
from labor_cli.sampling.request import Shape
from labor_cli.sampling.spec import Spec
from labor_cli.tasks.task import Task
from labor_cli.training.config import Config


def changed_draws(spec: Spec, dataset: Dataset) -> dict[str, str]:
    is_changed = LAYER_DEPENDENCY in spec.family.parameters and copies_in(dataset.graph) is not None
    return {"the draw of repeated edges": "by a variate for each copy"} if is_changed else {}


def changed_batches(task: Task, size: int | None) -> dict[str, str]:
    """`size` is the one that is asked for, or None if it is searched for."""
    is_cut = task.periods and task.largest_batch < min(size or math.inf, len(task.pool) // 4)
    return {"the largest batch": "one period"} if is_cut else {}


def changed_counts(spec: Spec, shape: Shape) -> dict[str, str]:
    return {"the outermost layer": "read from stored means"} if shape.reads_means(spec) else {}


def changed_inputs(task: Task, standardised: bool) -> dict[str, str]:
    """With times, what a model is given beside plain features once depended on later vertices."""
    is_made_up = task.edge_seeds or standardised or "random vectors" in (task.input_words or "")
    return {"the model's input": "made from the past alone"} if task.periods and is_made_up else {}


def training_code(spec: Spec, task: Task, config: Config, size: int | None = None) -> dict[str, str | None]:
    """What a run must share with one that it continues, beside the data and the settings."""
    changed = changed_draws(spec, task.dataset) | changed_batches(task, size)
    changed |= changed_inputs(task, task.is_standardised)
    return {**code_of(spec), **config.model_code(), **changed}

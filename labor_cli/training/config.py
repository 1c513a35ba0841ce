"""How a model is trained. This module does not import torch."""

import math
import re
from dataclasses import dataclass, replace
from typing import Annotated, Any

from labor_cli import user_code
from labor_cli.errors import InputError, unknown
from labor_cli.identity import Affects
from labor_cli.results.fields import OnlyWith
from labor_cli.tasks import TASKS
from labor_cli.tasks.classify import MICRO_F1
from labor_cli.tasks.metrics import Metric
from labor_cli.training import MODELS, QUICK_SAGE

MIN_MEMORY_LIMIT = 256 * 10**6
DEFAULT_STEPS = 200
DEFAULT_TIMEOUT = 300.0
"""The paper's limit on a run that aims at a target."""

METRICS: dict[str, Metric] = {each.name: each for task in TASKS.values() for each in task.load().metrics}
"""Where tasks share a name, they share its title and direction."""
_CHOICES = {
    "precision": ("float32", "bfloat16", "float16"),
    "features": ("auto", "device", "pinned", "disk"),
    "validation": ("auto", "exact", "sampled"),
    "metric": tuple(METRICS),
}


@dataclass(frozen=True)
class Config:
    """A run ends at the first of `steps`, `epochs`, `target_f1` and `timeout` (seconds of training)."""

    model: str = "gcn"
    hidden: int = 256
    dropout: float = 0.0
    learning_rate: float = 0.001
    steps: int | None = None
    epochs: int | None = None
    target_f1: float | None = None
    timeout: float | None = None
    eval_every: int | None = None
    precision: str = "float32"
    features: Annotated[str, Affects.SPEED] = "auto"
    validation: str = "auto"
    memory_limit: Annotated[int | None, Affects.EFFORT] = None
    metric: Annotated[str | None, OnlyWith()] = None
    """What picks the best step and meets the target. By default, the dataset's own, or else micro-F1."""
    standardise: Annotated[bool | None, OnlyWith()] = None
    """Whether each feature is given a mean of 0 and a standard deviation of 1. By default, its scale decides.

    A result has True if that was done, and nothing otherwise.
    """

    def __post_init__(self) -> None:
        if self.has_users_model:
            self.users_model()
        elif self.model not in MODELS:
            raise unknown("--model", self.model, (*MODELS, "package.module:Name"))
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (*choices, None):
                raise unknown(f"--{name}", getattr(self, name), choices)
        if not 0 <= self.dropout < 1:
            raise InputError(f"--dropout must be at least 0 and below 1, not {self.dropout}.")
        if not 0 < self.learning_rate < 1e36:
            raise InputError(f"--learning-rate must be positive and finite, not {self.learning_rate}.")
        if self.target_f1 is not None and self.scored_by.is_share and not 0 < self.target_f1 <= 1:
            raise InputError(f"--target must lie between 0 and 1, as in 0.915, not {self.target_f1}.")
        if self.target_f1 is not None and not 0 < self.target_f1 < (most := self.scored_by.most):
            below = f" and below {most:g}" if most < math.inf else ""
            raise InputError(
                f"--target must be a positive {self.scored_by.title}{below}, not {self.target_f1}."
            )
        if self.timeout is not None and not self.timeout > 0:
            raise InputError(f"--timeout must be a positive number of seconds, not {self.timeout}.")
        if self.memory_limit and self.memory_limit < MIN_MEMORY_LIMIT:
            raise InputError("--memory-limit must be at least 256M, which torch needs as working room.")
        if self.model in MODELS and self.hidden % (heads := MODELS[self.model].heads):
            raise InputError(f"{self.model} has {heads} heads, so --hidden must be a multiple of {heads}.")

    @property
    def has_users_model(self) -> bool:
        return bool(re.fullmatch(user_code.NAME, self.model.partition("+")[0]))

    @property
    def is_quick_sage(self) -> bool:
        """With parameters that leave its layers as plain means."""
        name, parameters = self.users_model()
        return name == QUICK_SAGE and parameters.keys() <= {"act", "act_first", "bias", "normalize"}

    @property
    def takes_means(self) -> bool:
        return self.is_quick_sage if self.has_users_model else MODELS[self.model].takes_means

    def users_model(self) -> tuple[str, dict[str, Any]]:
        """Its name, and the parameters that follow that."""
        name, *words = self.model.split("+")
        return name, user_code.parse_parameters(words)

    def model_code(self) -> dict[str, str | None]:
        """What tells this state of a user's model from another. It is loaded for that."""
        if not self.has_users_model:
            return {}
        return {"the model's code": user_code.source_hash(self.users_model()[0], "model")}

    @property
    def scored_by(self) -> Metric:
        return METRICS[self.metric or MICRO_F1]

    @property
    def score_name(self) -> str:
        return self.scored_by.title if self.metric else "F1"

    def bounded(self) -> "Config":
        """A copy that is sure to end."""
        if self.steps or self.epochs or self.timeout:
            return self
        if self.target_f1:
            return replace(self, timeout=DEFAULT_TIMEOUT)
        return replace(self, steps=DEFAULT_STEPS)

    def step_limit(self, steps_per_epoch: int) -> int | None:
        if not self.epochs:
            return self.steps or None
        by_epochs = self.epochs * steps_per_epoch
        return min(self.steps, by_epochs) if self.steps else by_epochs

    def eval_period(self, limit: int | None) -> int:
        if self.eval_every:
            return self.eval_every
        return 10 if self.target_f1 or not limit else max(5, math.ceil(limit / 10))

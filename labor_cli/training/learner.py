"""A model with its optimiser: one step, and the state that a checkpoint holds."""

from typing import Any

import torch
from torch import Tensor

from labor_cli.sampling.keys import Stream, mix
from labor_cli.tasks.task import Task
from labor_cli.training.config import Config
from labor_cli.training.feed import Step
from labor_cli.training.models import Model, ModelPlan, Network
from labor_cli.training.ranks import Ranks
from labor_cli.training.typed_model import TypedModel
from labor_cli.training.users_model import UsersModel


def make_model(task: Task, config: Config, depth: int, seed: int, device: torch.device) -> Network:
    scores_pairs = task.edge_seeds is not None
    plan = ModelPlan(config, task.output_width(config.hidden), depth, mix(seed, Stream.MODEL), scores_pairs)
    if typed := task.typed_inputs:
        return TypedModel(plan, typed, task.is_timed).to(device)
    if config.has_users_model:
        return UsersModel(plan, task.input_tables[0].shape[1], device).to(device)
    return Model(plan, task.input_tables[0].shape[1]).to(device)


def _fitted(old: dict[str, Tensor], new: dict[str, Tensor]) -> dict[str, Tensor]:
    """The weights of a typed model that knew no ages, in today's shapes. What it lacked starts as zeros.

    An input layer had columns from the graph after the features, and now has one constant.
    """
    fitted = {name: torch.zeros_like(value) for name, value in new.items()}
    for name, value in old.items():
        if name.startswith("input_layers") and value.ndim == 2:
            value = value[:, : new[name].shape[1] - 1]
        fitted[name][tuple(map(slice, value.shape))] = value
    return fitted


class Learner:
    def __init__(
        self, task: Task, config: Config, depth: int, seed: int, device: torch.device, ranks: Ranks
    ) -> None:
        self.config, self.seed, self.device, self.ranks = config, seed, device, ranks
        self.task, self.model = task, make_model(task, config, depth, seed, device)
        self._network: torch.nn.Module = self.model
        if ranks.world > 1:
            ids = [device.index] if device.type == "cuda" else None
            self._network = torch.nn.parallel.DistributedDataParallel(
                self.model, device_ids=ids, find_unused_parameters=config.has_users_model
            )
        self.optimiser = torch.optim.Adam(self.model.parameters(), config.learning_rate, fused=True)
        self._scaler = torch.amp.GradScaler(device.type, enabled=config.precision == "float16")
        self._generator = torch.Generator(device)

    def forward(self, step: Step, number: int) -> Tensor:
        """The loss. Dropout depends on the step's number alone, so a resumed run draws the same."""
        self._generator.manual_seed(mix(self.seed, number, self.ranks.rank, Stream.MODEL))
        dtype = getattr(torch, self.config.precision)
        with torch.autocast(self.device.type, dtype, enabled=dtype != torch.float32):
            logits = self._network(step.blocks, step.rows, self._generator, step.pairs)
        return (self.task.loss(logits.float(), step.labels) * step.loss_weights).sum()

    def update(self, loss: Tensor) -> None:
        self.optimiser.zero_grad()
        self._scaler.scale(loss).backward()
        self._scaler.step(self.optimiser)
        self._scaler.update()

    def weights(self) -> dict[str, Tensor]:
        return {name: value.to("cpu", copy=True) for name, value in self.model.state_dict().items()}

    def state(self) -> dict[str, Any]:
        return {
            "model": self.weights(),
            "optimiser": self.optimiser.state_dict(),
            "scaler": self._scaler.state_dict(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        if "by_period" in state:
            self.model.load_state_dict(_fitted(state["by_period"], self.model.state_dict()))
            self.optimiser.state.clear()
            return
        self.model.load_state_dict(state["model"])
        self.optimiser.load_state_dict(state["optimiser"])
        self._scaler.load_state_dict(state["scaler"])

    def why_not_finite(self, step: Step, number: int) -> str:
        largest = step.rows.largest(step.blocks[0].num_vertices)
        if self.config.precision == "float16":
            return "float16 overflowed. Use --precision bfloat16, or a lower --learning-rate"
        if number == 0 or largest > 1e12:
            return f"the features are too large, up to {largest:.3g}. Standardise them"
        return f"the weights diverged. Use a --learning-rate below {self.config.learning_rate:g}"

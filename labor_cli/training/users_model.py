"""A user's model in PyG's form: `forward(x, edge_index)` on one subgraph that serves all its layers."""

from contextlib import nullcontext, suppress
from typing import Any

import torch
from torch import Generator, Tensor, nn

from labor_cli import user_code
from labor_cli.devices import seeded
from labor_cli.errors import InputError, LaborError
from labor_cli.training.models import ModelPlan, Network
from labor_cli.training.tensors import DeviceBlock, InputRows, Inputs

WAY_TO_WEIGH = (
    "Give its forward an edge_weight to multiply the messages by, or choose a sampler with equal weights, "
    "such as ns or labor-0."
)


def cannot_weigh(model: str, sampler: str) -> str:
    return f"{model} does not apply the unequal edge weights of {sampler}, so its means would be biased"


def are_equal(weights: Any) -> bool:
    """For an array or a tensor of weights that average 1 for each target."""
    return bool((abs(weights - 1) <= 1e-3).all())


def _build(plan: ModelPlan, inputs: int) -> Any:
    """It is given those of the arguments of PyG's own models that it declares, and the user's parameters."""
    config = plan.config
    name, parameters = config.users_model()
    kind = user_code.find(name, "model")
    usual = {
        "in_channels": inputs,
        "hidden_channels": config.hidden,
        "out_channels": plan.outputs,
        "num_layers": plan.depth,
        "dropout": config.dropout,
    }
    if taken := sorted(parameters.keys() & usual.keys()):
        raise InputError(f"labor sets {taken[0]} itself, from the dataset, --hidden, --fanout and --dropout.")
    if config.dropout and not user_code.takes(kind, "dropout"):
        raise InputError(f"--dropout cannot be used, as {name} has no parameter dropout.")
    arguments = {each: value for each, value in usual.items() if user_code.takes(kind, each)} | parameters
    user_code.check_call(name, kind, 0, arguments)
    with user_code.running(f"{name} failed"):
        return kind(**arguments)


def _edges(blocks: list[DeviceBlock], device: torch.device) -> tuple[Tensor, Tensor]:
    """The `edge_index` of all hops, and weights that average 1 for each target."""
    pairs, weights = [torch.zeros(2, 0, dtype=torch.long, device=device)], [torch.zeros(0, device=device)]
    for block in reversed(blocks):
        kept = block.indptr.diff()
        targets = torch.repeat_interleave(kept, output_size=len(block.indices))
        pairs.append(torch.stack([block.indices, targets]))
        weights.append(block.weights * kept[targets])
    return torch.cat(pairs, 1), torch.cat(weights)


def _shortcuts(blocks: list[DeviceBlock], given: Inputs, plan: ModelPlan) -> dict[str, Any]:
    """What lets our own GraphSAGE do less. Exact evaluation has one block for all layers, and so no hops."""
    if not plan.config.is_quick_sage or len(blocks) < plan.depth:
        return {}
    hops = blocks[given.has_means :][::-1]
    return {
        "num_sampled_nodes_per_hop": [
            blocks[-1].num_seeds,
            *(each.num_vertices - each.num_seeds for each in hops),
        ],
        "num_sampled_edges_per_hop": [len(each.indices) for each in hops],
        "x_mean": given.aggregate(blocks[0]) if given.has_means else None,
    }


class UsersModel(Network):
    """Its batches come from `in_one_subgraph`."""

    def __init__(self, plan: ModelPlan, inputs: int, device: torch.device) -> None:
        super().__init__(plan)
        self.name, self.outputs = plan.config.users_model()[0], plan.outputs
        with seeded(plan.seed, device):
            self.inner = _build(plan, inputs)
            if not isinstance(self.inner, nn.Module):
                raise InputError(
                    f"{self.name} must give a torch.nn.Module, not a {type(self.inner).__name__}."
                )
            names = ("sampling_weight", "edge_weight")
            self._weights_name = next(
                (each for each in names if user_code.takes(self.inner.forward, each)), ""
            )
            with torch.no_grad():  # Layers that are sized by their first input get their weights here.
                self.inner.to(device).eval()
                probe = torch.zeros(2, inputs, device=device), torch.tensor([[0, 1], [1, 0]], device=device)
                usual = self._outputs(*probe, torch.ones(2, device=device))
                # One that declares `edge_weight` may yet ignore it. One that fails on these has read them.
                with suppress(LaborError):
                    spoilt = self._outputs(*probe, torch.full((2,), torch.nan, device=device))
                    self.takes_weights = bool(self._weights_name) and not torch.equal(usual, spoilt)
        if not any(each.requires_grad for each in self.inner.parameters()):
            raise InputError(f"{self.name} has no parameters to train.")

    def _outputs(self, x: Tensor, edge_index: Tensor, weights: Tensor, **more: Any) -> Tensor:
        """With `more` arguments, it may return fewer rows."""
        rows = None if more else len(x)
        more |= {self._weights_name: weights} if self._weights_name else {}
        with user_code.running(f"{self.name} failed"):
            out = self.inner(x, edge_index, **more)
        if not isinstance(out, Tensor) or out.shape != (rows or len(out), self.outputs):
            found = f"the shape {tuple(out.shape)}" if isinstance(out, Tensor) else f"a {type(out).__name__}"
            raise InputError(
                f"{self.name} must return a row of {self.outputs} numbers (out_channels) for each of the "
                f"{len(x):,} vertices, not {found}."
            )
        if out.device != x.device:
            raise InputError(f"{self.name} must return its rows on {x.device}, as x is, not on {out.device}.")
        return out

    def of_seeds(self, blocks: list[DeviceBlock], given: InputRows, generator: Generator | None) -> Tensor:
        """It is in training mode when it has a `generator`, whose seed torch's own takes for this call."""
        assert isinstance(given, Inputs)
        seeds, more = blocks[-1].num_seeds, _shortcuts(blocks, given, self.plan)
        x = given.first(blocks[0].num_seeds if given.has_means else blocks[0].num_vertices)
        edge_index, weights = _edges(blocks[given.has_means :], x.device)
        if not self.takes_weights and not are_equal(weights):
            raise InputError(f"{cannot_weigh(self.name, 'this sampler')}. {WAY_TO_WEIGH}")
        self.inner.train(generator is not None)
        with seeded(generator.initial_seed(), x.device) if generator else nullcontext():
            return self._outputs(x, edge_index, weights, **more)[:seeds]

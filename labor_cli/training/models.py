"""The models gcn, sage and gatv2, and their layers. Each layer applies the sampler's edge weights.

A layer is `project`, which sees one vertex at a time, followed by `combine`. Exact inference projects every
vertex once and then combines chunk after chunk.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Generator, Tensor, nn

from labor_cli.devices import seeded
from labor_cli.training import HEADS, MODELS
from labor_cli.training.config import Config
from labor_cli.training.mean_products import mean_products, product_type
from labor_cli.training.tensors import DeviceBlock, InputRows, Inputs

SPARSE_COST = 16
"""About how many multiplications of a dense product take as long as one of an aggregation."""


def linear(inputs: int, outputs: int, bias: bool) -> nn.Linear:
    made = nn.Linear(inputs, outputs, bias=bias)
    nn.init.xavier_uniform_(made.weight, gain=nn.init.calculate_gain("relu"))
    return made


class Layer(nn.Module):
    outputs: int
    projected: int
    """The width of what `project` returns."""
    floats_per_edge = 1

    def project(self, x: Tensor) -> Tensor:
        raise NotImplementedError

    def combine(self, edges: DeviceBlock, messages: Inputs, own: Tensor) -> Tensor:
        """From the sources' projections and the seeds' own input rows."""
        raise NotImplementedError

    def projects_first(self, vertices: int, seeds: int, edges: int) -> bool:
        return True

    def aggregate_first(self, edges: DeviceBlock, rows: Inputs, own: Tensor) -> Tensor:
        """`combine` from rows that are not projected yet, for a layer that does not always project first."""
        raise NotImplementedError

    def forward(self, edges: DeviceBlock, rows: Inputs, relu: bool = False) -> Tensor:
        x = rows.first(edges.num_vertices)
        out = self.combine(edges, Inputs(self.project(x)), x[: edges.num_seeds])
        return out.relu_() if relu else out


class MeanLayer(Layer):
    """GraphSAGE: `W mean(x_t)`, plus the vertex's own row through another matrix."""

    residual = False

    def __init__(self, inputs: int, outputs: int, last: bool) -> None:
        super().__init__()
        self.inputs, self.outputs, self.projected = inputs, outputs, outputs
        self.neighbours = linear(inputs, outputs, bias=False)
        self.own = None if self.residual and inputs == outputs else linear(inputs, outputs, bias=False)
        self.bias = nn.Parameter(torch.empty(outputs).uniform_(-(inputs**-0.5), inputs**-0.5))

    def _from_own(self, own: Tensor) -> Tensor:
        if self.own is not None:
            return F.linear(own, self.own.weight, self.bias)
        return (own + self.bias).to(product_type(own))  # A sum is not autocast, nor is `addmm_` after it.

    def project(self, x: Tensor) -> Tensor:
        return F.linear(x, self.neighbours.weight)

    def combine(self, edges: DeviceBlock, messages: Inputs, own: Tensor) -> Tensor:
        return self._from_own(own) + messages.aggregate(edges)

    def projects_first(self, vertices: int, seeds: int, edges: int) -> bool:
        added = (vertices - seeds) * self.inputs * self.outputs
        return added < SPARSE_COST * edges * (self.inputs - self.outputs)

    def forward(self, edges: DeviceBlock, rows: Inputs, relu: bool = False) -> Tensor:
        if self.projects_first(edges.num_vertices, edges.num_seeds, len(edges.indices)):
            return super().forward(edges, rows, relu)
        of_own = None if self.own is None else self.own.weight
        return mean_products(edges, rows, self.neighbours.weight, of_own, self.bias, relu)

    def aggregate_first(self, edges: DeviceBlock, rows: Inputs, own: Tensor) -> Tensor:
        out = self._from_own(own)
        return out.addmm_(rows.aggregate(edges).to(out.dtype), self.neighbours.weight.T.to(out.dtype))


class ResidualMeanLayer(MeanLayer):
    """The paper's GCN, in which the vertex's own row has a matrix only where the widths differ."""

    residual = True


def attend(edges: DeviceBlock, owner: Tensor, sent: Tensor, asked: Tensor, attention: Tensor) -> Tensor:
    """Each seed's heads, from what is `sent` along each edge and `asked` by each seed.

    `owner` has each edge's seed. Attention is in proportion to `w exp(score)`.
    """
    pairs = asked.index_select(0, owner).view_as(sent) + sent
    score = (F.leaky_relu(pairs, 0.2, inplace=True) * attention).sum(2).float()
    score = score + edges.weights.log()[:, None]
    top = score.new_full((edges.num_seeds, HEADS), -1e30)
    top.scatter_reduce_(0, owner[:, None].expand_as(score), score.detach(), "amax")
    mass = (score - top.index_select(0, owner)).exp()
    alpha = mass / torch.zeros_like(top).index_add_(0, owner, mass).index_select(0, owner)
    weighted = sent * alpha[:, :, None]
    return weighted.new_zeros(edges.num_seeds, *sent.shape[1:]).index_add_(0, owner, weighted)


class AttentionLayer(Layer):
    """GATv2 (arXiv:2105.14491) with a residual connection.

    The heads are concatenated, or averaged in the `last` layer.
    """

    def __init__(self, inputs: int, outputs: int, last: bool) -> None:
        super().__init__()
        self.outputs, self.last, self.width = outputs, last, outputs if last else outputs // HEADS
        self.projected = self.floats_per_edge = HEADS * self.width
        self.source, self.target = (linear(inputs, self.projected, bias=True) for _ in range(2))
        self.attention = nn.Parameter(nn.init.xavier_uniform_(torch.empty(HEADS, self.width)))
        self.own = nn.Identity() if inputs == outputs else linear(inputs, outputs, bias=False)

    def project(self, x: Tensor) -> Tensor:
        return F.linear(x, self.source.weight, self.source.bias)

    def combine(self, edges: DeviceBlock, messages: Inputs, own: Tensor) -> Tensor:
        owner = torch.repeat_interleave(edges.indptr.diff(), output_size=len(edges.indices))
        sent = messages.at(edges.indices).view(-1, HEADS, self.width)
        heads = attend(edges, owner, sent, self.target(own), self.attention)
        out: Tensor = (heads.mean(1) if self.last else heads.flatten(1)) + self.own(own)
        return out


class ModelPlan(NamedTuple):
    """What any model is built from, beside its inputs. Its first weights depend on `seed` alone."""

    config: Config
    outputs: int
    depth: int
    seed: int
    scores_pairs: bool = False


class Network(nn.Module):
    """What labor's models and a user's share. A pair's score is a weighted dot product of its outputs."""

    takes_weights = True
    """Whether it applies the sampler's edge weights."""

    def __init__(self, plan: ModelPlan) -> None:
        super().__init__()
        self.plan = plan
        if plan.scores_pairs:
            self.pair_weights = nn.Parameter(torch.full((plan.outputs,), 1 / plan.outputs))
            self.pair_bias = nn.Parameter(torch.zeros(()))

    def score_pairs(self, outputs: Tensor, ends: Tensor) -> Tensor:
        """In each row of `ends`, of the first vertex with each of the others."""
        first, others = (F.embedding(part, outputs.float()) for part in (ends[:, :1], ends[:, 1:]))
        return (first * self.pair_weights * others).sum(2) + self.pair_bias

    def of_seeds(self, blocks: list[DeviceBlock], given: InputRows, generator: Generator | None) -> Tensor:
        raise NotImplementedError

    def forward(
        self,
        blocks: list[DeviceBlock],
        given: InputRows,
        generator: Generator | None = None,
        pairs: Tensor | None = None,
    ) -> Tensor:
        """`blocks` run from the input inward. Dropout is on when it has a `generator` to draw from."""
        logits = self.of_seeds(blocks, given, generator)
        return logits if pairs is None else self.score_pairs(logits, pairs).view(-1, 1)


class Model(Network):
    """Graph layers with ReLU and dropout between them. `kind` replaces the layer that `MODELS` names."""

    def __init__(
        self, plan: ModelPlan, inputs: int, kind: Callable[[int, int, bool], Layer] | None = None
    ) -> None:
        super().__init__(plan)
        kind = kind or MODELS[plan.config.model].load()
        widths = pairwise([inputs, *[plan.config.hidden] * (plan.depth - 1), plan.outputs])
        last = None if plan.scores_pairs else plan.depth - 1
        with seeded(plan.seed):
            self.stack = [kind(a, b, i == last) for i, (a, b) in enumerate(widths)]
        self.layers = nn.ModuleList(self.stack)

    def embed(self, rows: InputRows) -> Inputs:
        """What the first graph layer is given."""
        assert isinstance(rows, Inputs)
        return rows

    def of_seeds(self, blocks: list[DeviceBlock], given: InputRows, generator: Generator | None) -> Tensor:
        rows, keep = self.embed(given), 1 - self.plan.config.dropout
        for layer, edges in zip(self.stack[:-1], blocks, strict=False):
            x = layer(edges, rows, relu=True)
            if generator is not None and keep < 1:
                x = x * torch.empty_like(x).bernoulli_(keep, generator=generator).div_(keep)
            rows = Inputs(x)
        logits: Tensor = self.stack[-1](blocks[-1], rows)
        return logits

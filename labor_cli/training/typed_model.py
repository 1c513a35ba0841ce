"""The models for a graph with types or times: an input layer per type, and a weight per relation.

A graph layer adds up what each relation gives a seed, as in R-GCN (arXiv:1703.06103). With times, a relation
also gives what `history.py` tells of its edges.
"""

from functools import partial

import torch
from torch import Tensor, nn

from labor_cli.devices import seeded
from labor_cli.sampling.keys import mix
from labor_cli.tasks.typed_inputs import TypedInputs
from labor_cli.training import HEADS, MODELS
from labor_cli.training.history import AGE_WIDTH, HISTORY_WIDTH, edge_ages, row_histories
from labor_cli.training.models import Layer, Model, ModelPlan, attend, linear
from labor_cli.training.tensors import DeviceBlock, InputRows, Inputs, TypedRows


def _per_relation(relations: int, rows: int, columns: int) -> nn.Parameter:
    """One tensor, so that it has a gradient even in a step that lacks some relations."""
    bound = (6 / (rows + columns)) ** 0.5
    return nn.Parameter(torch.empty(relations, rows, columns).uniform_(-bound, bound))


def relation_products(x: Tensor, relations: Tensor, weights: Tensor) -> Tensor:
    """`x[i] @ weights[relations[i]]` for each `i`, in one product per relation."""
    ordered, order = relations.sort(stable=True)
    counts = torch.bincount(ordered, minlength=len(weights)).tolist()
    parts = zip(x.index_select(0, order).split(counts), weights.unbind(), strict=True)
    products = torch.cat([part @ matrix for at, (part, matrix) in enumerate(parts) if len(part) or not at])
    return torch.empty_like(products).index_copy_(0, order, products)


class RelationLayer(Layer):
    """It never projects first, as a source would need a projection for each relation."""

    def __init__(self, inputs: int, outputs: int, residual: bool) -> None:
        super().__init__()
        self.outputs = self.projected = outputs
        self.own = nn.Identity() if residual and inputs == outputs else linear(inputs, outputs, bias=False)
        self.bias = nn.Parameter(torch.zeros(outputs))

    def by_row(self, edges: DeviceBlock, rows: Inputs, own: Tensor) -> Tensor:
        """What each of the block's rows adds to its seed."""
        raise NotImplementedError

    def projects_first(self, vertices: int, seeds: int, edges: int) -> bool:
        return False

    def aggregate_first(self, edges: DeviceBlock, rows: Inputs, own: Tensor) -> Tensor:
        out: Tensor = self.own(own).float() + self.bias
        return out.index_add_(0, edges.by_row()[1], self.by_row(edges, rows, own).float())

    def forward(self, edges: DeviceBlock, rows: Inputs, relu: bool = False) -> Tensor:
        out = self.aggregate_first(edges, rows, rows.first(edges.num_seeds))
        return out.relu_() if relu else out


class RelationMean(RelationLayer):
    residual = False

    def __init__(self, relations: int, is_timed: bool, inputs: int, outputs: int, last: bool) -> None:
        super().__init__(inputs, outputs, self.residual)
        self.neighbours = _per_relation(relations, inputs + HISTORY_WIDTH * is_timed, outputs)
        self.floats_per_edge = inputs // 8  # With many relations, a row has only a few edges.

    def by_row(self, edges: DeviceBlock, rows: Inputs, own: Tensor) -> Tensor:
        by_row, _, relations = edges.by_row()
        means = rows.aggregate(by_row)
        if edges.ages is not None:
            means = torch.cat([means, row_histories(edges)], 1)
        return relation_products(means, relations, self.neighbours)


class ResidualRelationMean(RelationMean):
    residual = True


class RelationAttention(RelationLayer):
    """GATv2 within each relation."""

    def __init__(self, relations: int, is_timed: bool, inputs: int, outputs: int, last: bool) -> None:
        super().__init__(inputs, outputs, residual=True)
        self.last, self.width = last, outputs if last else outputs // HEADS
        self.projected = HEADS * self.width
        self.floats_per_edge = max(inputs, self.projected)
        self.source, self.target = (_per_relation(relations, inputs, self.projected) for _ in range(2))
        self.attention = _per_relation(relations, HEADS, self.width)
        if is_timed:
            self.age = _per_relation(relations, AGE_WIDTH, self.projected)
            self.history = _per_relation(relations, HISTORY_WIDTH, outputs)

    def by_row(self, edges: DeviceBlock, rows: Inputs, own: Tensor) -> Tensor:
        (by_row, seeds, relations), count = edges.by_row(), edges.num_vertices
        owner = torch.repeat_interleave(by_row.indptr.diff(), output_size=len(edges.indices))
        of_edges = relations.index_select(0, owner)
        pairs, which = torch.unique(of_edges * count + edges.indices, return_inverse=True)
        projected = relation_products(rows.at(pairs % count), pairs // count, self.source)
        sent = projected.index_select(0, which)
        if edges.ages is not None:
            sent = sent + relation_products(edge_ages(edges), of_edges, self.age)
        sent = sent.view(-1, HEADS, self.width)
        asked = relation_products(own.index_select(0, seeds), relations, self.target)
        heads = attend(by_row, owner, sent, asked, self.attention.index_select(0, of_edges))
        out = heads.mean(1) if self.last else heads.flatten(1)
        return (
            out
            if edges.ages is None
            else out + relation_products(row_histories(edges), relations, self.history)
        )


class TypedModel(Model):
    def __init__(self, plan: ModelPlan, inputs: TypedInputs, is_timed: bool) -> None:
        hidden, kind = plan.config.hidden, MODELS[plan.config.model].load(typed=True)
        super().__init__(plan, hidden, partial(kind, len(inputs.types.relations), is_timed))
        with seeded(mix(plan.seed)):
            self.input_layers = nn.ModuleList(linear(width, hidden, bias=True) for width in inputs.widths)
            if inputs.targets:
                self.target_layer = linear(inputs.targets.width, hidden, bias=True)
        self.hidden, self.widest_input = hidden, max(hidden, *inputs.widths)

    def embed(self, rows: InputRows) -> Inputs:
        """The copies of a vertex share its row, or its two rows if only some may read its target."""
        assert isinstance(rows, TypedRows)
        by_type = torch.cat([layer(own) for layer, own in zip(self.input_layers, rows.rows, strict=True)])
        table = torch.empty_like(by_type).index_copy_(0, torch.cat(rows.vertices), by_type)
        if rows.with_targets is not None:
            informed = table.index_select(0, rows.with_targets) + self.target_layer(rows.targets)
            table = torch.cat([table, informed])
        return Inputs(table.relu_(), rows.places)

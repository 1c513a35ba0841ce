"""Our GraphSAGE against PyG's, and the loaders' stored means against dense matrices."""

import numpy as np
import pytest

pytest.importorskip("torch_geometric")

import torch
from torch_geometric import nn as pyg
from torch_geometric.data import Batch, Data
from torch_geometric.explain.algorithm.utils import set_masks
from torch_geometric.transforms import AddSelfLoops, NormalizeFeatures
from torch_geometric.utils import to_torch_csr_tensor

from labor_cli import InputError
from labor_cli.pyg import GraphSAGE, LinkNeighborLoader, NeighborLoader, layers_of, sage
from tests.pyg.graphs import shop

N, WIDTH = 120, 6
QUICK = [
    {},
    {"bias": False, "normalize": True},
    {"norm": "batch_norm", "act": "elu", "act_first": True},
    {"jk": "last", "norm": "layer_norm"},
]
LEFT_TO_PYG = [{"aggr": "max"}, {"aggr": ["mean", "sum"]}, {"project": True}, {"root_weight": False}]

# PyG compiles a class for its first instance. After one with several aggregations, none could take adj_t.
pyg.GraphSAGE(1, 1, 1), GraphSAGE(1, 1, 1)


@pytest.fixture
def data():
    """Directed, with repeats, loops and vertices that no edge leads to."""
    edge_index = torch.stack([torch.randint(N, (500,)), torch.randint(N - 10, (500,))])
    return Data(x=torch.randn(N, WIDTH), edge_index=edge_index, edge_weight=torch.rand(500) ** 4)


def pair(depth=3, inputs=WIDTH, **options):
    theirs, ours = (kind(inputs, 8, depth, 3, **options) for kind in (pyg.GraphSAGE, GraphSAGE))
    ours.load_state_dict(theirs.state_dict())
    return ours, theirs


def counts_of(batch):
    return {f"num_sampled_{each}_per_hop": batch[f"num_sampled_{each}"] for each in ("nodes", "edges")}


def first_batch(data, fanouts, **options):
    return next(iter(NeighborLoader(data, fanouts, batch_size=7, **options)))


def assert_alike(ours, theirs, x, *arguments, **named):
    x, found = x.clone().requires_grad_(), []
    for model in (ours, theirs):
        out = model(x, *arguments, **named)
        found.append([out, torch.autograd.grad(out.sin().sum(), [x, *model.parameters()])])
    torch.testing.assert_close(*found, rtol=1e-3, atol=1e-4)


def mean_matrix(edge_index, weights=None):
    weights = torch.ones(edge_index.size(1)) if weights is None else weights
    matrix = torch.zeros(N, N).double().index_put_(tuple(edge_index.flip(0)), weights.double(), True)
    return (matrix / matrix.sum(1, keepdim=True).clamp(min=1e-300)).float()


@pytest.mark.parametrize("options", QUICK + LEFT_TO_PYG, ids=str)
@pytest.mark.parametrize(("depth", "hops"), [(1, 1), (3, 3), (2, 3), (3, 0)])
def test_outputs_and_gradients_are_pygs(data, options, depth, hops, monkeypatch):
    rows, products = [], sage.mean_products
    monkeypatch.setattr(
        sage, "mean_products", lambda *given: rows.append(given[0].num_seeds) or products(*given)
    )
    batch = first_batch(data, [3] * hops) if hops else data
    assert_alike(*pair(depth, **options), batch.x, batch.edge_index, **(counts_of(batch) if hops else {}))
    assert bool(rows) == (options in QUICK and hops in (0, depth))
    if depth == hops == 3 and not options:
        reached = np.cumsum(batch.num_sampled_nodes).tolist()
        assert rows == [reached[2], reached[1], reached[1]]


def test_what_pygs_model_takes_beside_plain_batches(data):
    ours, theirs = pair()
    assert_alike(ours, theirs, data.x, data.edge_index, data.edge_weight)
    assert_alike(ours, theirs, data.x, data.edge_index[:, :0])
    assert_alike(ours, theirs, data.x, to_torch_csr_tensor(data.coalesce().edge_index.flip(0), size=N))
    assert_alike(ours, theirs, torch.stack([data.x, -data.x]), data.edge_index)
    loader = NeighborLoader(data, [-1], batch_size=50)
    torch.testing.assert_close(ours.eval().inference(loader), theirs(data.x, data.edge_index))
    with torch.autocast("cpu"):
        torch.testing.assert_close(
            ours(data).float(), theirs(data.x, data.edge_index).float(), atol=0.05, rtol=0
        )
    for model in (ours, theirs):
        model.convs[1].register_message_forward_hook(lambda _, __, sent: 2 * sent)
    assert_alike(ours, theirs, data.x, data.edge_index)
    assert_alike(ours.double(), theirs.double(), data.x.double(), data.edge_index)
    lazy = GraphSAGE(-1, 8, 2)
    torch.testing.assert_close(lazy(data), lazy(data))


@pytest.mark.parametrize("options", [{}, {"root_weight": False}])
def test_sampling_weights_give_the_weighted_mean(data, options):
    (model, _), matrix, x = pair(2, **options), mean_matrix(data.edge_index, data.edge_weight), data.x
    for at, conv in enumerate(model.convs):
        x = x.relu() if at else x
        x = conv.lin_l(matrix @ x) + (0 if options else conv.lin_r(x))
    batch = first_batch(data, [-1, -1], sampler="labor-1+weighted")
    for out in (model(batch), model(batch.x, batch.edge_index, sampling_weight=batch.sampling_weight)):
        torch.testing.assert_close(out[:7], x[:7], rtol=1e-4, atol=1e-5)


@pytest.mark.filterwarnings("ignore")
def test_with_types():
    data = shop()
    for own in data.node_stores:
        own.x = torch.randn(own.num_nodes, 2).double()
    for source, name, target in data.edge_types:
        data[target, f"rev_{name}", source].edge_index = data[source, name, target].edge_index.flip(0)
    ours, theirs = (pyg.to_hetero(model, data.metadata()).double() for model in pair(2, inputs=2))
    ours.load_state_dict(theirs.state_dict())
    given = data.x_dict, data.edge_index_dict
    torch.testing.assert_close(ours(*given), theirs(*given))
    zeros = {name: torch.zeros(edges.size(1)) for name, edges in given[1].items()}
    no_edges = {name: edges[:, :0] for name, edges in given[1].items()}
    torch.testing.assert_close(ours(*given, sampling_weight=zeros), theirs(given[0], no_edges))


def test_layers_for_a_model_written_by_hand(data):
    batch, (_, theirs) = first_batch(data, [3, 3, 3]), pair()
    x = batch.x
    for conv, (edge_index, size, weights) in zip(theirs.convs, layers_of(batch), strict=True):
        assert len(x) == size[0] and weights is None
        x = conv((x, x[: size[1]]), edge_index, size)
        x = x if conv is theirs.convs[-1] else x.relu()
    torch.testing.assert_close(x, theirs(batch.x, batch.edge_index)[:7])


@pytest.mark.parametrize("options", [{}, {"jk": "cat"}, {"normalize": True, "root_weight": False}], ids=str)
@pytest.mark.parametrize("depth", [1, 3])
@pytest.mark.parametrize("loading", [{}, {"disjoint": True}, {"num_workers": 1}, {"transform": Data.clone}])
def test_stored_means_stand_in_for_the_last_hop(data, depth, options, loading):
    (ours, theirs), batch = (
        pair(depth, **options),
        first_batch(data, [-1] * depth, stored_means=True, **loading),
    )
    assert len(batch.num_sampled_edges) == depth - 1 and "x_mean" not in data
    torch.testing.assert_close(ours(batch)[:7], theirs(data.x, data.edge_index)[:7], rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("sampler", ["ns", "labor-0+weighted"])
@pytest.mark.parametrize("leaves_out", [True, False])
def test_the_means_do_not_hold_the_pairs_that_are_left_out(data, sampler, leaves_out):
    options = {"sampler": sampler, "leave_out_pairs": leaves_out, "stored_means": True}
    for batch in LinkNeighborLoader(data, [2, -1], batch_size=100, neg_sampling_ratio=1, **options):
        pairs, (sources, targets) = data.edge_index[:, batch.input_id], data.edge_index
        hidden = torch.cat([pairs[0] * N + pairs[1], pairs[1] * N + pairs[0]])
        stays = ~(torch.isin(sources * N + targets, hidden) & leaves_out)
        matrix = mean_matrix(data.edge_index[:, stays], data.edge_weight[stays] if "+" in sampler else None)
        torch.testing.assert_close(batch.x_mean, (matrix @ data.x)[batch.n_id], rtol=1e-4, atol=1e-5)


def test_what_would_give_wrong_numbers_is_refused(data):
    batch, data.time = first_batch(data, [3, -1], stored_means=True), torch.arange(N)
    cases = {
        "shows the future": lambda: first_batch(data, [3, -1], stored_means=True, time_attr="time"),
        "-1 as the last": lambda: first_batch(data, [3, 3], stored_means=True),
        "not learnt": lambda: first_batch(
            Data(data.x.clone().requires_grad_(), data.edge_index), [-1], stored_means=True
        ),
        "x_mean needs aggr='mean'": lambda: GraphSAGE(WIDTH, 8, 2, aggr="max")(batch),
        "sampling_weight needs": lambda: GraphSAGE(WIDTH, 8, 2, aggr="max")(
            first_batch(data, [3, 3], sampler="labor-1")
        ),
        "not those of a batch": lambda: GraphSAGE(WIDTH, 8, 1)(
            batch.x, batch.edge_index[:, 1:], **counts_of(batch)
        ),
        "rows that x does not have": lambda: GraphSAGE(WIDTH, 8, 1)(data.x[:9], data.edge_index),
        "pass x_mean": lambda: GraphSAGE(WIDTH, 8, 2)(batch.x, batch.edge_index, **counts_of(batch)),
        "but not x_mean": lambda: first_batch(data, [-1], stored_means=True, transform=NormalizeFeatures()),
        "inference needs": lambda: GraphSAGE(WIDTH, 8, 2).inference(
            NeighborLoader(data, [-1], stored_means=True)
        ),
        "counts per hop": lambda: layers_of(first_batch(data, [3], subgraph_type="induced")),
    }
    for cause, call in cases.items():
        with pytest.raises(InputError, match=cause):
            call()


def test_what_watches_pygs_steps_sees_them(data):
    ours, theirs = pair()
    given = data.x, data.edge_index
    torch.testing.assert_close(
        *(torch.func.grad(lambda x, m=each: m(x, given[1]).sum())(data.x) for each in (ours, theirs))
    )
    for model in (ours, theirs):
        model.convs[0].lin_l.register_forward_hook(lambda _, __, out: 2 * out)
    assert_alike(ours, theirs, *given)
    for model in (ours, theirs):
        set_masks(model, torch.linspace(-3, 3, data.num_edges), data.edge_index)
    assert_alike(ours, theirs, *given)


@pytest.mark.parametrize("transform", [AddSelfLoops(), lambda batch: batch.sort()])
def test_a_batch_whose_edges_were_changed_is_taken_whole(data, transform):
    (ours, theirs), batch = pair(), first_batch(Data(data.x, data.edge_index), [3, 3, 3], transform=transform)
    torch.testing.assert_close(ours(batch), theirs(batch.x, batch.edge_index))


def test_a_batch_of_graphs_is_normalised_by_graph(data):
    (ours, theirs), batch = (
        pair(norm="graph_norm"),
        Batch.from_data_list([data, data.clone().apply(torch.exp, "x")]),
    )
    torch.testing.assert_close(
        ours(batch), theirs(batch.x, batch.edge_index, batch=batch.batch), atol=1e-4, rtol=0
    )


def test_half_features_under_autocast(data):
    (model, _), expected = pair(aggr=pyg.MeanAggregation()), first_batch(data, [-1] * 3, stored_means=True)
    data.x = data.x.half()
    with torch.autocast("cpu"):
        out = model(first_batch(data, [-1] * 3, stored_means=True))
    torch.testing.assert_close(out.float(), model(expected), atol=0.05, rtol=0)

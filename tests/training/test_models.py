"""The layers against dense equations and other libraries, and the device paths without a device."""

import numpy as np
import pytest

from labor_cli import Dataset, Graph, Key, make_sampler, to_dgl, to_pyg
from labor_cli.sampling.loader import Batches
from tests import equations
from tests.graphs import skewed

torch = pytest.importorskip("torch")

from labor_cli.tasks.classify import Classification, micro_f1  # noqa: E402
from labor_cli.training import MODELS, dense, evaluation, features, models  # noqa: E402
from labor_cli.training.config import Config  # noqa: E402
from labor_cli.training.features import VertexTable  # noqa: E402
from labor_cli.training.feed import Feed  # noqa: E402
from labor_cli.training.learner import Learner  # noqa: E402
from labor_cli.training.models import Model, ModelPlan  # noqa: E402
from labor_cli.training.ranks import Ranks  # noqa: E402
from labor_cli.training.tensors import DeviceBlock, Inputs  # noqa: E402

CPU, N, SEEDS = torch.device("cpu"), 80, np.array([5, 70, 3, 41])
X = torch.randn(N, 24, generator=torch.Generator().manual_seed(0))
GRAPH = skewed(N, 500, weighted=True)


def dense_forward(model, graph):
    A, x = torch.tensor(equations.mean_operator(equations.dense(graph)), dtype=torch.float32), X
    for i, layer in enumerate(model.stack):
        x = x.relu() if i else x
        own = x if layer.own is None else layer.own(x)
        if isinstance(layer, models.MeanLayer):
            x = A @ layer.neighbours(x) + own + layer.bias
            continue
        sent, asked = layer.source(x).view(N, 8, -1), layer.target(x).view(N, 8, -1)
        score = (torch.nn.functional.leaky_relu(asked[:, None] + sent[None], 0.2) * layer.attention).sum(-1)
        mass = A[:, :, None] * score.exp()
        heads = torch.einsum("sth,thd->shd", mass / mass.sum(1, keepdim=True).clamp(min=1e-15), sent)
        x = (heads.mean(1) if layer.last else heads.flatten(1)) + own
    return x


def model_of(name):
    return Model(ModelPlan(Config(model=name, hidden=16), 3, depth=3, seed=0), 24)


def forward(model, batch):
    blocks = [DeviceBlock.of(block, CPU) for block in reversed(batch.blocks)]
    return model(blocks, VertexTable(X, CPU).fetch(batch.input_vertices))


@pytest.mark.parametrize("cost", [0, 10**6])
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("sampler", ["ns", "labor-1+weighted", "pladies+weighted"])
def test_with_fanout_all_outputs_and_gradients_are_the_full_graphs(sampler, name, cost, monkeypatch):
    monkeypatch.setattr(models, "SPARSE_COST", cost)  # Forces each order of aggregation and projection.
    monkeypatch.setattr("labor_cli.training.mean_products.SLICE_FLOATS", 200)
    everything, model = ["all"] * 3, model_of(name)
    sizes = everything if "ladies" in sampler else None
    ours = forward(model, make_sampler(sampler, GRAPH, everything, layer_sizes=sizes).sample(SEEDS, Key()))
    full = dense_forward(model, GRAPH.view("weighted" in sampler))[SEEDS]
    torch.testing.assert_close(ours, full, rtol=1e-4, atol=1e-4)
    gradients = [torch.autograd.grad(out.square().mean(), list(model.parameters())) for out in (ours, full)]
    torch.testing.assert_close(*gradients, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("place", ["device", "disk", "copied"])
@pytest.mark.parametrize("cost", [0, 10**6])
@pytest.mark.parametrize("name", MODELS)
def test_inference_in_small_chunks_is_exact(name, cost, place, monkeypatch):
    monkeypatch.setattr(models, "SPARSE_COST", cost)
    monkeypatch.setattr(evaluation, "CHUNK_VERTICES", 9)
    monkeypatch.setattr(evaluation, "CHUNK_EDGES", 20)
    monkeypatch.setattr(features, "ROOM", 0 if place == "disk" else 0.25)
    model, table = model_of(name), VertexTable(X, CPU)
    table.in_place = place != "copied"  # The route that rows take from the host to a GPU.
    with torch.no_grad():
        logits = torch.cat(list(evaluation.ExactInference(GRAPH, SEEDS, 3).logits(model, table)))
        torch.testing.assert_close(logits, dense_forward(model, GRAPH)[SEEDS], rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("name", MODELS)
def test_no_edges_give_a_finite_loss_and_gradients(name):
    model = model_of(name)
    logits = forward(model, make_sampler("labor-0", Graph.from_edges([], [], 5)).sample([0, 3], Key()))
    Classification(Dataset("g", GRAPH)).loss(logits, torch.tensor([0, 2])).sum().backward()
    assert all(parameter.grad.isfinite().all() for parameter in model.parameters())


@pytest.mark.parametrize("name", MODELS)
def test_the_model_stays_on_its_device(name):
    """Meta tensors hold no data, and refuse to meet a tensor from another device."""
    meta, batch = torch.device("meta"), make_sampler("labor-1", GRAPH).sample(SEEDS, Key())
    rows = VertexTable(X, meta).fetch(batch.input_vertices)
    logits = model_of(name).to(meta)([DeviceBlock.of(block, meta) for block in reversed(batch.blocks)], rows)
    assert (logits.device, logits.shape) == (meta, (4, 3))


@pytest.mark.parametrize("name", MODELS)
def test_a_step_names_the_device_of_every_tensor_it_makes(name):
    dataset = Dataset("g", GRAPH, features=X.numpy(), labels=np.arange(N) % 3)
    learner = Learner(Classification(dataset), Config(model=name, hidden=16, dropout=0.5), 3, 0, CPU, Ranks())
    batches = Batches(make_sampler("labor-1", dataset, backend="torch"), dataset.seed_pool, 10, 0, 1)
    feed = Feed(Classification(dataset), VertexTable(X, CPU), batches, Ranks())
    with torch.device("meta"):
        loss = learner.forward(feed.step(0), 0)
    assert loss.isfinite()
    on_meta = Feed(Classification(dataset), VertexTable(X, torch.device("meta")), batches, Ranks()).step(0)
    tensors = [*on_meta.blocks[0][:3], on_meta.rows.table, on_meta.labels, on_meta.loss_weights]
    assert {tensor.device.type for tensor in tensors} == {"meta"}


def test_gatv2_is_pygs():
    nn = pytest.importorskip("torch_geometric.nn")
    ours, theirs = models.AttentionLayer(24, 24, last=False), nn.GATv2Conv(24, 3, 8, add_self_loops=False)
    theirs.lin_l, theirs.lin_r, theirs.att.data = ours.source, ours.target, ours.attention[None]
    batch = make_sampler("ns", GRAPH, [3]).sample(SEEDS, Key())
    x = X[batch.input_vertices]
    expected = theirs((x, x[:4]), to_pyg(batch)[0].edge_index) + x[:4]
    torch.testing.assert_close(ours(DeviceBlock.of(batch.blocks[0], CPU), Inputs(x)), expected)


@pytest.mark.parametrize("library", ["torch_geometric", "dgl"])
def test_converted_batches_give_our_sage_output(library):
    module, model = pytest.importorskip(library), model_of("sage")
    batch = make_sampler("labor-1+weighted", GRAPH, [2, 3, 4]).sample(SEEDS, Key())
    x = X[batch.input_vertices]
    for i, (ours, block) in enumerate(
        zip(model.stack, (to_dgl if library == "dgl" else to_pyg)(batch), strict=True)
    ):
        x = x.relu() if i else x
        if library == "dgl":
            conv = module.nn.SAGEConv(ours.inputs, ours.outputs, "mean")
            conv.fc_neigh, conv.fc_self = ours.neighbours, ours.own
            x = conv(block, x, block.edata["edge_weights"]) + ours.bias
        else:
            conv = module.nn.GraphConv(ours.inputs, ours.outputs)
            conv.lin_rel, conv.lin_root = ours.neighbours, ours.own
            x = conv((x, x[: block.size[1]]), block.edge_index, block.edge_weight, block.size) + ours.bias
    torch.testing.assert_close(x, forward(model, batch), rtol=1e-4, atol=1e-4)


def test_micro_f1_is_scikit_learns():
    f1_score, rng = pytest.importorskip("sklearn.metrics").f1_score, np.random.default_rng(0)
    for truth, predicted in (rng.integers(4, size=(2, 99)), rng.random((2, 99, 5)) < 0.3):
        assert micro_f1(truth, predicted) == pytest.approx(f1_score(truth, predicted, average="micro"))


@pytest.mark.parametrize("cost", [0, 10**6])
@pytest.mark.parametrize("name", MODELS)
def test_every_dense_product_runs_at_the_chosen_precision(name, cost, monkeypatch):
    from torch.utils._python_dispatch import TorchDispatchMode

    class Products(TorchDispatchMode):
        def __torch_dispatch__(self, operation, _, args=(), kwargs=None):
            if "mm" in operation.__name__:
                seen.extend(each.dtype for each in args if isinstance(each, torch.Tensor))
            return operation(*args, **kwargs or {})

    monkeypatch.setattr(models, "SPARSE_COST", cost)
    model, seen = Model(ModelPlan(Config(model=name, hidden=24), 3, depth=4, seed=0), 24), []
    with Products(), torch.autocast("cpu", torch.bfloat16):
        forward(model, make_sampler("ns", GRAPH, [3] * 4).sample(SEEDS, Key()))
    assert set(seen) == {torch.bfloat16}


@pytest.mark.parametrize(("height", "width", "columns"), [(0, 200, 90), (1300, 200, 90), (2600, 90, 200)])
def test_products_in_blocks_are_the_plain_ones(height, width, columns, monkeypatch):
    monkeypatch.setattr(dense, "prefers_onednn", torch.backends.mkldnn.is_available)
    rows, matrix, other = (
        torch.randn(height, width),
        torch.randn(width, columns),
        torch.randn(height, columns),
    )
    dense.add_outer_products(total := matrix.clone(), rows, other)
    found, exact = (
        (dense.project(rows, matrix.T), total),
        (rows.double() @ matrix.double(), matrix + rows.double().T @ other.double()),
    )
    torch.testing.assert_close(found, exact, check_dtype=False, rtol=1e-4, atol=1e-3)

"""The typed models against their equations, written with loops."""

import numpy as np
import pytest

from labor_cli import Key, load_dataset, make_sampler
from tests import shop

torch = pytest.importorskip("torch")
pytest.importorskip("torch_geometric")

from labor_cli.tasks.classify import Classification  # noqa: E402
from labor_cli.training import evaluation  # noqa: E402
from labor_cli.training.config import Config  # noqa: E402
from labor_cli.training.features import TypedTables  # noqa: E402
from labor_cli.training.models import ModelPlan  # noqa: E402
from labor_cli.training.tensors import DeviceBlock  # noqa: E402
from labor_cli.training.typed_model import RelationMean, TypedModel  # noqa: E402

CPU, SEEDS = torch.device("cpu"), np.arange(148, 156, dtype=np.int32)


def by_the_equations(model, task, time):
    """The outputs of all vertices, from all edges that are earlier than `time`."""
    graph, (types, features, structure, _) = task.dataset.graph, task.typed_inputs
    inputs = [
        np.hstack([own, structure[types.vertices_of(name)]])
        for name, own in zip(types.vertex_types, features, strict=True)
    ]
    x = torch.cat(
        [layer(torch.tensor(own)) for layer, own in zip(model.input_layers, inputs, strict=True)]
    ).relu()
    relations = types.relation_at(np.arange(graph.num_edges))
    for layer in model.stack:
        rows = []
        for s in range(graph.num_vertices):
            out, edges = layer.own(x[s]) + layer.bias, np.arange(graph.indptr[s], graph.indptr[s + 1])
            edges = edges[types.edge_times[edges] < time]
            for r in np.unique(relations[edges]):
                sources = x[graph.indices[edges[relations[edges] == r]].tolist()]
                if isinstance(layer, RelationMean):
                    out = out + sources.mean(0) @ layer.neighbours[r]
                    continue
                sent = (sources @ layer.source[r]).view(len(sources), 8, -1)
                pairs = torch.nn.functional.leaky_relu(sent + (x[s] @ layer.target[r]).view(8, -1), 0.2)
                heads = ((pairs * layer.attention[r]).sum(2).softmax(0)[:, :, None] * sent).sum(0)
                out = out + (heads.mean(0) if layer.last else heads.flatten())
            rows.append(out)
        x = torch.stack(rows) if layer is model.stack[-1] else torch.stack(rows).relu()
    return x


@pytest.mark.parametrize("name", ["gcn", "sage", "gatv2"])
def test_outputs_gradients_and_exact_inference(name, monkeypatch):
    dataset = load_dataset(shop.hetero_data(timed=True), undirected=True)
    dataset.account.faults.clear()  # Its labels have no times, which is of no concern here.
    task = Classification(dataset).trainable()
    typed, tables = task.typed_inputs, TypedTables(task.typed_inputs, "device", CPU)
    assert typed.widths == [5 + 2, 3 + 2, 64 + 2]
    model = TypedModel(
        ModelPlan(Config(model=name, hidden=16), 3, 2, 0), typed.widths, len(typed.types.relations)
    )
    batch = make_sampler("ns", task.dataset, ("all", "all")).at(400).sample(SEEDS, Key())
    found = model(
        [DeviceBlock.of(each, CPU) for each in reversed(batch.blocks)], tables.fetch(batch.input_vertices)
    )
    expected = by_the_equations(model, task, 400)[SEEDS.tolist()]
    torch.testing.assert_close(found, expected, rtol=1e-4, atol=1e-4)
    gradients = (torch.autograd.grad(each.square().sum(), model.parameters()) for each in (found, expected))
    torch.testing.assert_close(*gradients, rtol=1e-3, atol=1e-3)
    monkeypatch.setattr(evaluation, "CHUNK_VERTICES", 11)
    with torch.no_grad():
        exact = evaluation.ExactInference(task.dataset.graph, SEEDS, 2, time=400).logits(model, tables)
        torch.testing.assert_close(torch.cat(list(exact)), expected, rtol=1e-4, atol=1e-4)

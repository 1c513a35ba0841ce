"""The typed models against their equations, written with loops."""

import numpy as np
import pytest

from labor_cli import Key, load_dataset, make_sampler
from tests import shop

torch = pytest.importorskip("torch")
pytest.importorskip("torch_geometric")

from labor_cli.tasks import typed_inputs  # noqa: E402
from labor_cli.tasks.classify import Classification  # noqa: E402
from labor_cli.training import evaluation  # noqa: E402
from labor_cli.training.config import Config  # noqa: E402
from labor_cli.training.features import TypedTables, inputs_of  # noqa: E402
from labor_cli.training.models import ModelPlan  # noqa: E402
from labor_cli.training.tensors import DeviceBlock  # noqa: E402
from labor_cli.training.typed_model import RelationMean, TypedModel  # noqa: E402

CPU, SEEDS = torch.device("cpu"), np.arange(148, 156, dtype=np.int32)


def younger(ages):
    """For each edge and each doubling of a millisecond: from 1 before it to 0 after it."""
    doublings = np.log2(1 + 1000 * ages)
    return torch.tensor(np.clip(np.arange(1, 49) - doublings[:, None], 0, 1), dtype=torch.float32)


def by_the_equations(model, task, time):
    """The outputs of all vertices, from all edges; or from those that are earlier than `time`."""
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
            edges = edges if time is None else edges[types.edge_times[edges] < time]
            for r in np.unique(relations[edges]):
                own = edges[relations[edges] == r]
                sources, history = x[graph.indices[own].tolist()], torch.zeros(0)
                if time is not None:
                    ages = younger(
                        np.where(types.relations[r].timed, time - 1.0 * types.edge_times[own], np.inf)
                    )
                    history = torch.cat([ages.sum(0).log1p() / 4, torch.tensor([len(own)]).log1p() / 2])
                if isinstance(layer, RelationMean):
                    out = out + torch.cat([sources.mean(0), history]) @ layer.neighbours[r]
                    continue
                sent = sources @ layer.source[r]
                if time is not None:
                    sent, out = sent + ages @ layer.age[r], out + history @ layer.history[r]
                sent = sent.view(len(sources), 8, -1)
                pairs = torch.nn.functional.leaky_relu(sent + (x[s] @ layer.target[r]).view(8, -1), 0.2)
                heads = ((pairs * layer.attention[r]).sum(2).softmax(0)[:, :, None] * sent).sum(0)
                out = out + (heads.mean(0) if layer.last else heads.flatten())
            rows.append(out)
        x = torch.stack(rows) if layer is model.stack[-1] else torch.stack(rows).relu()
    return x


def check_against_the_equations(name, is_timed, times):
    dataset = load_dataset(shop.hetero_data(is_timed), undirected=True)
    typed = typed_inputs.of(dataset, is_timed, {})
    task, tables = Classification(dataset, typed_inputs=typed), TypedTables(typed, "device", CPU)
    assert typed.widths == ([5 + 1, 3 + 1, 1] if is_timed else [5 + 2, 3 + 2, 64 + 2])
    model = TypedModel(ModelPlan(Config(model=name, hidden=16), 3, 2, 0), typed, is_timed)
    batch = make_sampler("ns", dataset, ("all", "all")).before(times).sample(SEEDS, Key())
    found = model([DeviceBlock.of(each, CPU) for each in reversed(batch.blocks)], inputs_of(batch, tables))
    times = times or [None] * len(SEEDS)
    outputs = {time: by_the_equations(model, task, time) for time in set(times)}
    expected = torch.stack([outputs[time][seed] for seed, time in zip(SEEDS, times, strict=True)])
    torch.testing.assert_close(found, expected, rtol=1e-4, atol=1e-4)
    gradients = (torch.autograd.grad(each.square().sum(), model.parameters()) for each in (found, expected))
    torch.testing.assert_close(*gradients, rtol=1e-3, atol=1e-3)
    return dataset.graph, model, tables, expected


@pytest.mark.parametrize("name", ["gcn", "sage", "gatv2"])
def test_outputs_gradients_and_exact_inference(name, monkeypatch):
    graph, model, tables, expected = check_against_the_equations(name, False, None)
    monkeypatch.setattr(evaluation, "CHUNK_VERTICES", 11)
    with torch.no_grad():
        exact = evaluation.ExactInference(graph, SEEDS, 2).logits(model, tables)
        torch.testing.assert_close(torch.cat(list(exact)), expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("name", ["gcn", "sage", "gatv2"])
def test_outputs_and_gradients_of_seeds_at_two_times(name):
    check_against_the_equations(name, True, [400, 700] * 4)

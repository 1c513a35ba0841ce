"""`--model package.module:Name`, and the form of batch that such a model gets."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from labor_cli import Key
from labor_cli.experiments.job import Job
from labor_cli.sampling.factory import build_sampler
from labor_cli.sampling.request import Compute, Shape
from labor_cli.sampling.spec import parse_spec
from labor_cli.tasks.classify import Classification
from tests.graphs import FIXTURES, sampled
from tests.processes import finish, start, two_ranks

torch = pytest.importorskip("torch")

from labor_cli.devices import HOST  # noqa: E402
from labor_cli.training.config import Config  # noqa: E402
from labor_cli.training.feed import Feed  # noqa: E402
from labor_cli.training.learner import make_model  # noqa: E402
from labor_cli.training.ranks import ALONE  # noqa: E402
from labor_cli.training.trainer import Trainer  # noqa: E402
from tests.users_models import Lazy  # noqa: E402

MEAN, LAZY, SAGE = "tests.users_models:Mean", "tests.users_models:Lazy", "torch_geometric.nn:GraphSAGE"
SMALL = "--hidden 16 --lr 0.02 --threads 1 --device cpu"
TRAIN = f"train --json --fanout 3,3 --batch-size 50 --steps 40 {SMALL}"
SHAPE = Shape((3, 3, 3), 20, one_subgraph=True)


def edges_of(batch):
    return {edge: weight for block in batch.blocks for edge, weight in sampled(block).items()}


@pytest.mark.parametrize(
    "name", ["ns", "labor-0+fixed-fanout", "labor-1", "labor-opt", "labor-0+weighted", "full"]
)
def test_a_batch_is_that_of_the_pyg_loader(name, toy, monkeypatch):
    data = pytest.importorskip("torch_geometric.data")
    from labor_cli.pyg import NeighborLoader

    graph, seeds = toy.graph, np.arange(20)
    edge_index = torch.tensor(np.stack([graph.indices, np.repeat(np.arange(2000), graph.degrees())])).long()
    whole = data.Data(edge_index=edge_index, edge_weight=torch.tensor(graph.weights), num_nodes=2000)
    monkeypatch.setattr("labor_cli.pyg.sampler._random_seed", lambda: 7)
    (theirs,) = NeighborLoader(whole, [3, 3, 3], torch.tensor(seeds), batch_size=20, sampler=name)
    ours = build_sampler(parse_spec(name), toy, SHAPE, Compute()).sample(seeds, Key(7))
    assert (
        ours.input_vertices.tolist() == theirs.n_id.tolist() and ours.edge_counts == theirs.num_sampled_edges
    )
    weights = theirs.get("sampling_weight", 1) / torch.bincount(theirs.edge_index[1])[theirs.edge_index[1]]
    pairs = map(tuple, theirs.n_id[theirs.edge_index].T.tolist())
    assert edges_of(ours) == pytest.approx(dict(zip(pairs, weights.tolist(), strict=True)), rel=1e-4)


@pytest.mark.parametrize(
    ("name", "backend"), [("tests.plugin_samplers:First", "native"), ("labor-1", "torch")]
)
def test_of_whole_layers_each_vertex_keeps_its_first_draw(name, backend, toy):
    layered, flat = (
        build_sampler(parse_spec(name), toy, shape, Compute(backend=backend)).sample(np.arange(20), Key())
        for shape in (replace(SHAPE, one_subgraph=False), SHAPE)
    )
    expected, reached, new = {}, set(range(20)), set(range(20))
    for block in layered.blocks:
        drawn = {edge: weight for edge, weight in sampled(block).items() if edge[1] in new}
        new = {source for source, _ in drawn} - reached
        expected, reached = expected | drawn, reached | new
    assert edges_of(flat) == expected and sum(flat.edge_counts) == len(expected)
    assert sorted(flat.input_vertices) == sorted(reached) and flat.seeds.tolist() == list(range(20))


@pytest.mark.parametrize("name", ["full", "full+weighted", "saint-walk", "labor-1"])
def test_the_model_gets_the_samplers_estimate(name, toy):
    task, config, spec = Classification(toy), Config(model=MEAN), parse_spec(name)
    trainer, batches = Trainer(task, 3, config, Compute()), Job(task, (), SHAPE).batches(spec)
    model, batch = make_model(task, config, 3, 0, HOST), batches.at(0).batch
    step = Feed(task, trainer.table, batches, ALONE).step(0)
    (sources, targets), weights = np.transpose(list(edges := edges_of(batch))), list(edges.values())
    mean = sparse.csr_array((weights, (targets, sources)), (2000, 2000))
    expected = model.inner.linear(torch.tensor(mean @ (mean @ (mean @ toy.features)))[batch.seeds].float())
    torch.testing.assert_close(model(step.blocks, step.rows), expected, atol=1e-5, rtol=1e-4)


@pytest.mark.parametrize("weighted", [False, True])
def test_exact_scores_are_those_on_the_whole_graph(weighted, toy):
    task, graph = Classification(toy), toy.graph
    trainer = Trainer(task, 2, Config(model=MEAN), Compute())
    mean = sparse.csr_array(
        (graph.weights if weighted else np.ones(graph.num_edges), graph.indices, graph.indptr)
    )
    mean = sparse.diags(1 / np.maximum(1e-9, mean.sum(axis=1))) @ mean
    linear = make_model(task, trainer.config, 2, 3, HOST).inner.linear
    predicted = linear(torch.tensor(mean @ (mean @ toy.features)).float()).argmax(1).numpy()
    assert trainer.validate_untrained(3, weighted).value == pytest.approx(
        (predicted == toy.labels)[toy.val].mean()
    )


@pytest.mark.parametrize("words", ["", "--validation sampled"])
def test_graphsage_trains_as_it_stands_with_equal_weights(words, labor, toy_path):
    pytest.importorskip("torch_geometric")
    samplers = "ns,labor-0,labor-0+fixed-fanout"
    done = labor(TRAIN, words, f"--model {SAGE} --sampler {samplers} --dataset", toy_path)
    assert all(each["test_score"] > 0.7 for each in done.records)
    assert ("scored on sampled neighbours" in " ".join(labor("report").out.split())) == bool(words)


class Deaf(Lazy):
    def forward(self, x, edge_index, edge_weight):
        return self.linear(x)


@pytest.mark.parametrize(
    ("model", "sampler"),
    [(SAGE, "labor-1"), (LAZY, "saint-edge"), (LAZY, "ns+weighted"), (f"{__name__}:Deaf", "labor-opt")],
)
def test_a_model_that_does_not_apply_a_samplers_weights_is_refused_before_any_run(
    model, sampler, labor, toy_path, monkeypatch
):
    pytest.importorskip("torch_geometric")
    monkeypatch.setattr(Trainer, "run", None)
    done = labor(TRAIN, f"--model {model} --sampler labor-0,{sampler} --dataset", toy_path, code=2)
    assert f"{model} does not apply the unequal edge weights of {sampler}" in " ".join(done.error.split())


def test_unequal_weights_that_come_only_later_stop_the_run(labor, toy_path, monkeypatch):
    monkeypatch.setattr("labor_cli.training.trainer._WEIGHT_PROBES", 0)
    done = labor(TRAIN, f"--model {LAZY} --sampler labor-1 --dataset", toy_path, code=2)
    assert "unequal edge weights of this sampler" in " ".join(done.error.split())


@pytest.mark.parametrize("model", [MEAN, "torch_geometric.nn:GCN", "torch_geometric.nn:GCN+norm=batch_norm"])
def test_a_model_that_takes_weights_trains_with_unequal_ones(model, labor, toy_path):
    pytest.importorskip("torch_geometric")
    done = labor(TRAIN, f"--model {model} --sampler labor-1 --dataset", toy_path)
    assert done.records[0]["test_score"] > 0.7


@pytest.mark.parametrize("validation", ["exact", "sampled"])
def test_it_predicts_links(validation, labor, toy_path):
    pytest.importorskip("torch_geometric")
    words = f"--model {SAGE} --task link --validation {validation} --sampler labor-0 --dataset"
    (record,) = labor(TRAIN, words, toy_path).records
    assert record["test_score"] > max(0.65, record["untrained"]["test_auc"])


def test_dropout_depends_on_the_seed_alone(labor, toy_path):
    def score(words):
        return labor(TRAIN, f"--model {MEAN} --sampler ns {words} --dataset", toy_path).records[0][
            "val_score"
        ]

    first = score("--dropout 0.8")
    torch.rand(5)
    assert first == score("--dropout 0.8") != score("")


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        ("nowhere:Net", 2, "cannot load the model nowhere:Net"),
        ("graphsage", 2, "unknown --model"),
        ("builtins:dict", 2, "must give a torch.nn.Module, not a dict"),
        ("tests.users_models:Narrow", 2, "a row of 4 numbers (out_channels)"),
        ("tests.users_models:Raising", 1, "Raising failed: KeyError: 'no luck'"),
        ("tests.users_models:Needy", 2, "missing a required argument: 'heads'"),
        ("tests.users_models:Lazy --dropout 0.5", 2, "has no parameter dropout"),
        (f"{MEAN}+num_layers=9", 2, "labor sets num_layers itself"),
        (f"{MEAN} --task link --dataset {FIXTURES}/cases/triples", 2, "has types or times"),
    ],
)
def test_what_cannot_be_trained_is_refused(words, code, message, labor, toy_path):
    assert message in labor(TRAIN, "--dataset", toy_path, "--model", words, code=code).error


def test_tune_tries_only_the_samplers_whose_weights_it_can_do_without(labor, toy_path):
    pytest.importorskip("optuna")
    words = f"tune --json {SMALL.replace('--lr 0.02', '')} --model {LAZY} --layers 1 --target 0.1 --dataset"
    (record,) = labor(words, toy_path, "--sampler labor-0 --trials 4 --out tuned.parquet").records
    assert f"--model {LAZY}" in record["command"]
    assert {each.partition("+")[0] for each in pd.read_parquet("tuned.parquet").variant} == {"labor-0"}
    assert "unequal edge weights" in " ".join(
        labor(words, toy_path, "--sampler labor-1", code=2).error.split()
    )


@pytest.mark.slow
def test_advise_counts_and_times_its_form_of_batch(labor, toy_path):
    pytest.importorskip("torch_geometric")
    words = [
        f"--json {SMALL} --model {SAGE} --fanout 3,3 --batch-size 50 --dataset",
        toy_path,
    ]
    (trained,) = labor("train --steps 60 --sampler labor-0", *words).records
    done = labor("advise --time 25 --sampler labor-0,labor-1", *words)
    assert done.by_sampler["labor-0"]["edges"] == pytest.approx(trained["edges_per_step"], rel=1e-6)
    assert f"--model {SAGE}" in done.records[0]["command"] and "labor-1" not in done.by_sampler


@pytest.mark.slow
def test_two_ranks_train_a_model_with_an_unused_part(toy_path):
    out, _ = finish(start(two_ranks(), TRAIN, f"--model {MEAN} --sampler labor-0 --dataset", toy_path))
    assert json.loads(out)[0]["test_score"] > 0.7

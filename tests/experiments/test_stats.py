import json
import signal
import sys
from collections import OrderedDict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from labor_cli.experiments.catalogue import read_result
from labor_cli.experiments.common import published
from labor_cli.experiments.stats.run import LruCache
from labor_cli.results.fields import to_json
from tests.graphs import FIXTURES, real
from tests.processes import LABOR, finish, start

PLUGINS = "tests.plugin_samplers"


def test_flickr_matches_tables_2_and_4(labor):
    samplers = "ns,labor-0,labor-1,labor-2,labor-3,labor-star,ladies,pladies"
    records = labor("stats --json --batches 50 --sampler", samplers, "--dataset", real("flickr")).by_sampler
    for name, row in published()["table2"]["flickr"].items():
        v, e = records[name]["vertices"], records[name]["edges"]
        measured = np.array([v[3], e[2], v[2], e[1], v[1], e[0]]) / 1000
        np.testing.assert_allclose(measured, row[:6], rtol=0.05 if "ladies" in name else 0.02, err_msg=name)
    for name, thousands in published()["table4"]["flickr"].items():
        assert records[name]["vertices"][3] == pytest.approx(1000 * thousands, rel=0.02)


@pytest.mark.slow
def test_counts_agree_with_those_measured_in_dgl(labor):
    for run in json.loads((FIXTURES / "dgl-counts.json").read_text())["runs"]:
        words = f"stats --json --batches 40 --undirected --sampler {run['sampler']}"
        words += f" --batch-size {run['batch_size']}"
        (record,) = labor(words, "--dataset", real(run["graph"])).records
        ours, theirs = (
            np.array(record["vertices"][1:] + record["edges"]),
            np.array(run["vertices"] + run["edges"]),
        )
        ours_error = np.array(record["vertices_ci"][1:] + record["edges_ci"]) / 2
        error = np.hypot(ours_error, theirs * run["worst_relative_standard_error"])
        assert (np.abs(ours - theirs) < 4 * error).all(), run


def test_the_table_and_the_file_hold_the_same_counts(labor, toy_path, toy):
    shown = labor("stats --batch-size 100 --batches 7 --dataset", toy_path).out
    assert max(map(len, shown.splitlines())) <= 80
    (path,) = Path("results/stats").iterdir()
    rows, result = pd.read_parquet("results/stats"), read_result(path)
    assert len(rows) == 6 * 7 * 4
    assert set(rows.graph_hash) == {toy.graph_hash}
    for record in to_json(result.records):
        layers = rows[rows.sampler == record["sampler"]].groupby("layer")
        assert layers.vertices.mean().tolist() == pytest.approx(record["vertices"])
        assert layers.edges.mean().dropna().tolist() == pytest.approx(record["edges"])
        assert (2.4469 * layers.vertices.sem()).tolist() == pytest.approx(record["vertices_ci"], rel=1e-4)
        assert f"{record['vertices'][3]:,.0f} ±" in shown
        assert record["ratio_to_ns"] == record["vertices"][3] / result.records[0].vertices[3].value
    assert {"command", "versions", "hardware", "created"} <= result.provenance.keys()


def test_the_ladies_pair_matches_labor_star_by_default(labor, toy_path):
    records = labor(
        "stats --json --batch-size 50 --sampler labor-*,ladies,PLADIES --dataset", toy_path
    ).by_sampler
    for name in ("ladies", "pladies"):
        assert records[name]["vertices"] == pytest.approx(records["labor-star"]["vertices"], rel=0.03)


@pytest.mark.slow
def test_with_no_dataset_it_works_offline_and_without_torch():
    script = (
        "import sys; from labor_cli.cli.main import app, run;"
        "names = [each.callback.__name__ for each in app.registered_commands];"
        "assert not any(run([*name.split(), '--help']) for name in ['', *names]);"
        "assert not {'torch', 'numba', 'numpy'} & sys.modules.keys();"
        "assert run(['stats', '--batches', '2']) == 0; assert 'torch' not in sys.modules"
    )
    out, _ = finish(start([sys.executable, "-c", script]))
    assert "demo (a generated graph)" in out
    assert "pladies" in out


def test_a_batch_above_the_training_set_is_reduced(labor, toy_path):
    outcome = labor("stats --json --batches 2 --sampler neighbor --batch-size 1.5M --dataset", toy_path)
    assert outcome.by_sampler["ns"]["vertices"][0] == 1000
    assert "reduced from 1,500,000 to 1,000" in outcome.err


def test_variants_are_told_apart(labor, toy_path):
    words = "stats --json --batches 2 --layer-dependency --sampler ns,labor-0 --sampler labor-0+fixed-fanout"
    records = labor(words, "--dataset", toy_path).records
    assert [r["variant"] for r in records] == [
        "ns",
        "labor-0+layer-dependency",
        "labor-0+fixed-fanout+layer-dependency",
    ]
    assert records[2]["edges"][0] == records[0]["edges"][0] != records[1]["edges"][0]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--batch-size 0", "--batch-size must be a positive"),
        ("--batches -3", "--batches must be a positive"),
        ("--fanout 10,0", "--fanout must be a positive"),
        ("--fanout ten", "must be a number"),
        ("--threads 0", "--threads must be a positive"),
        ("--seed -1", "--seed must lie"),
        ("--sampler labour-star", "Did you mean 'labor-star'?"),
        ("--sampler labor-0+fixed", "sampler option"),
        ("--sampler no.such:Thing", "cannot load the sampler"),
        ("--dataset redit", "Did you mean 'reddit'?"),
        ("--dataset missing.csv", "does not exist"),
        ("--backend dlg", "Did you mean 'dgl'?"),
        ("--backend torch --sampler saint-edge", "has no saint-edge"),
        ("--device cuda", "add --backend torch"),
        ("--sampler ns --fixed-fanout", "applies to none"),
        ("--sampler ns --layer-sizes 5", "is for ladies"),
        ("--fanout 1,2 --layer-sizes 5", "has 1 layers"),
        ("--out table.csv", "takes a .parquet file"),
        ("--out /dev/null/r.parquet", "not a writable folder"),
        ("--fanuot 3", "--fanout"),
    ],
)
def test_bad_usage_gets_one_line(words, message, labor):
    outcome = labor("stats", words, code=2)
    assert message in outcome.err
    assert (len(outcome.err.splitlines()), outcome.out) == (1, "")


def test_an_existing_file_needs_force(labor, toy_path):
    Path("old.parquet").write_text("precious")
    assert "--force" in labor("stats --out old.parquet --dataset", toy_path, code=2).err
    assert Path("old.parquet").read_text() == "precious"
    labor("stats --batches 1 --sampler ns --out old.parquet --force --dataset", toy_path)
    assert read_result(Path("old.parquet")).records[0].vertices.ci is None


def test_a_plug_in_is_counted_like_any_sampler(labor, toy_path):
    records = labor(
        f"stats --json --batches 3 --fanout 3 --sampler ns,{PLUGINS}:First --dataset", toy_path
    ).records
    assert records[1]["edges"] == records[0]["edges"]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("Inventing", "is not in the graph"),
        ("Unnormalised", "not 1"),
        ("Forgetful", "must begin with the seeds"),
        ("OutOfRange", "out of range"),
        ("Shallow", "of 3 blocks"),
        ("Raising", "ZeroDivisionError: no luck"),
        ("Interrupting", "Interrupted"),
    ],
)
def test_a_failing_sampler_loses_no_other(name, message, labor, toy_path):
    words = f"stats --batches 2 --out r.parquet --sampler ns,{PLUGINS}:{name} --dataset"
    assert message in labor(words, toy_path, code=130 if name == "Interrupting" else 1).err
    result = read_result(Path("r.parquet"))
    assert ([r.sampler for r in result.records], result.complete) == (["ns"], False)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_ctrl_c_keeps_the_samplers_that_finished(stop, toy_path):
    process = start(
        LABOR,
        "stats --json --batches 500 --batch-size 20 --fanout 2",
        "--out r.parquet --sampler ns,labor-9999 --dataset",
        toy_path,
    )
    next(line for line in process.stderr if "labor-9999" in line)
    process.send_signal(stop)
    assert [record["sampler"] for record in json.loads(finish(process, 130)[0])] == ["ns"]
    assert set(pd.read_parquet("r.parquet").sampler) == {"ns"}


def test_the_cache_is_least_recently_used():
    rng, cache, model = np.random.default_rng(0), LruCache(30, 100), OrderedDict()
    for _ in range(200):
        batch = rng.choice(100, rng.integers(1, 40), replace=False)
        assert cache.misses(batch) == sum(vertex not in model for vertex in batch)
        for vertex in batch[::-1]:
            model[vertex] = None
            model.move_to_end(vertex)
        while len(model) > 30:
            model.popitem(last=False)


def test_the_miss_rate_falls_as_batch_dependency_grows(labor, toy_path):
    samplers = ",".join(f"labor-0+batch-dependency={k}" for k in (1, 4, 32))
    words = f"stats --json --batch-size 40 --fanout 4,4,4 --cache-size 800 --sampler {samplers} --dataset"
    records = labor(words, toy_path).records
    rates = [record["cache_miss_rate"] for record in records]
    assert rates[0] > rates[1] > rates[2]
    assert records[0]["bytes_per_batch"] == pytest.approx(8 * 4 * records[0]["cache_misses"])
    assert records[2]["vertices"] == pytest.approx(records[0]["vertices"], rel=0.08)


def test_the_ladies_pair_keeps_its_edges_in_a_layer_that_adds_no_vertices(labor, toy_path):
    star, *pair = labor(
        "stats --json --batches 3 --sampler labor-star,ladies,pladies --dataset", toy_path
    ).records
    for record in pair:
        assert record["vertices"] == pytest.approx(star["vertices"], rel=0.02)
        assert record["edges"][-1] > 0.8 * star["edges"][-1]


@pytest.mark.parametrize("more", ["", "--task link", "--backend torch"])
def test_the_bound_lies_just_below_the_sampler_that_aims_for_it(labor, toy_path, more):
    pytest.importorskip("torch")
    best = "labor-opt+edge-cost=0+rounds=20"
    words = f"stats --bound --fanout 3,3 --batch-size 20 --batches 40 --sampler ns,labor-0,{best} {more}"
    records = labor(words, "--json --out s.parquet --dataset", toy_path).by_sampler
    assert abs(records[best]["above_bound"]) < 2 * records[best]["above_bound_ci"] < 0.1
    assert records["labor-0"]["above_bound"] > 2 * records["labor-0"]["above_bound_ci"]
    rows = pd.read_parquet("s.parquet")
    assert (rows.vertex_bound.notna() == (rows.layer == 2)).all()
    for name, record in records.items():
        assert rows[rows.sampler == name].vertex_bound.mean() == pytest.approx(record["vertex_bound"])
        assert record["vertices"][2] / record["vertex_bound"] - 1 == pytest.approx(record["above_bound"])
        assert f"{100 * record['above_bound']:.1f} ±" in labor("report s.parquet").out


def test_the_bound_is_the_count_where_nothing_is_sampled(labor, toy_path):
    words = "stats --fanout 3,all --batch-size 5 --batches 3 --json --sampler ns,saint-edge --dataset"
    ns, saint = labor(words, toy_path, "--bound --out with.parquet").records
    assert ns["vertex_bound"] == pytest.approx(ns["vertices"][2], rel=1e-4)
    assert "vertex_bound" not in saint
    assert "above_bound" not in labor(words, toy_path, "--out without.parquet").records[0]
    labor("compare with.parquet without.parquet")
    assert "GraphSAINT" in labor("stats --bound --sampler saint-edge --dataset", toy_path, code=2).err

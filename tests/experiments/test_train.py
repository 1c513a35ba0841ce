import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from labor_cli.tasks.classify import Classification
from tests import archives
from tests.data.read.test_readers import Payload
from tests.graphs import UNTIMED, real
from tests.processes import LABOR, finish, start, two_ranks, wait_for

torch = pytest.importorskip("torch")
SMALL = "train --json --hidden 32 --batch-size 100 --fanout 5,5 --lr 0.01 --device cpu"
REPRODUCIBLE = [
    "sampler",
    "repeat",
    "step",
    "loss",
    "val_f1",
    "test_f1",
    "cumulative_vertices",
    "cumulative_edges",
]
LEARNED = 0.8
"""The features alone allow about 0.55, so this takes the edges."""


@pytest.mark.parametrize(
    "name", [*UNTIMED, "labor-1+weighted", "labor-0+fixed-fanout", "tests.plugin_samplers:First"]
)
def test_every_sampler_learns(name, labor, toy_path):
    assert (
        labor(SMALL, f"--steps 60 --batch-size 400 --sampler {name} --dataset", toy_path).records[0][
            "test_f1"
        ]
        > LEARNED
    )


@pytest.mark.parametrize(
    "words",
    [
        "--model sage --dropout 0.2",
        "--model gatv2",
        "--precision bfloat16",
        "--precision float16 --model gatv2",
        "--features disk --validation sampled",
        "--backend torch",
    ],
)
def test_every_model_and_mode_learns(words, labor, toy_path):
    assert (
        labor(SMALL, words, "--steps 40 --sampler labor-1 --dataset", toy_path).records[0]["test_f1"]
        > LEARNED
    )


@pytest.mark.slow
def test_sage_on_cora_reaches_dgls_accuracy(labor):
    words = "train --json --model sage --dropout 0.5 --steps 100 --repeats 3 --sampler labor-0 --dataset"
    assert labor(words, real("cora")).records[0]["test_f1"] > 0.77


@pytest.mark.slow
def test_sage_on_ppi_reaches_dgls_score(labor):
    words = "train --json --model sage --steps 300 --sampler labor-0 --dataset"
    assert labor(words, real("ppi-graphsaint/ppi.zip")).records[0]["test_f1"] > 0.52


def test_the_rows_can_draw_every_curve(labor, toy_path):
    records = labor(
        SMALL, "--epochs 2 --eval-every 3 --repeats 2 --out t.parquet --dataset", toy_path
    ).by_sampler
    for (name, repeat), run in pd.read_parquet("t.parquet").groupby(["sampler", "repeat"]):
        assert run.step.tolist() == list(range(1, 21))
        assert run.step[run.val_f1.notna()].tolist() == [3, 6, 9, 12, 15, 18, 20]
        assert run.test_f1.first_valid_index() == run.val_f1.idxmax()
        assert run.step[run.val_f1.idxmax()] == records[name]["best_step"][repeat]
        assert run.cumulative_edges.tolist() == run.edges.cumsum().tolist()
        np.testing.assert_allclose(
            run.train_seconds, (run.sample_seconds + run.fetch_seconds + run.model_seconds).cumsum()
        )
        assert (run.peak_memory_bytes > 0).all()
    best = pd.read_parquet("t.parquet").query("sampler == 'ns'").groupby("repeat").val_f1.max()
    assert records["ns"]["val_f1"] == pytest.approx(best.mean())
    assert records["ns"]["val_f1_ci"] == pytest.approx(12.706 * best.sem(), rel=1e-3)


def test_what_ends_a_run(labor, toy_path):
    (reached,) = labor(SMALL, "--target-f1 0.7 --sampler ns --dataset", toy_path).records
    assert (reached["status"], reached["val_f1"] >= 0.7, reached["seconds_to_target"] > 0) == (
        "target reached",
        True,
        True,
    )
    (late,) = labor(SMALL, "--target-f1 1 --timeout 1e-9 --sampler ns --dataset", toy_path).records
    assert (late["status"], late["steps"], late["seconds_to_target"]) == ("timed out", 1, None)


def test_a_vertex_budget_sets_each_batch_size(labor, toy_path):
    ns, labor_0 = labor(SMALL, "--vertex-budget 900 --steps 20 --dataset", toy_path).records
    assert ns["batch_size"] < labor_0["batch_size"]
    assert [ns["vertices_per_step"], labor_0["vertices_per_step"]] == pytest.approx([900, 900], rel=0.03)


@pytest.mark.slow
def test_a_killed_and_resumed_run_equals_an_unbroken_one(toy_path):
    words = f"{SMALL} --steps 60 --threads 1 --dropout 0.3 --checkpoint-every 7"
    words += " --sampler ns,labor-0+batch-dependency=4"
    finish(start(LABOR, words, "--out whole.parquet --dataset", toy_path))
    process = start(LABOR, words, "--checkpoint saved --out resumed.parquet --dataset", toy_path)
    wait_for(lambda: list(Path().glob("saved/labor*.pt")), process)
    process.kill()
    finish(process, -9)
    _, err = finish(
        start(LABOR, words, "--checkpoint saved --out resumed.parquet --resume --dataset", toy_path)
    )
    assert "Resuming labor-0" in err
    whole, resumed = (pd.read_parquet(f"{name}.parquet")[REPRODUCIBLE] for name in ("whole", "resumed"))
    pd.testing.assert_frame_equal(whole, resumed, check_exact=True)


@pytest.fixture
def interrupted(labor, toy_path, empty_store, monkeypatch):
    """Runs a command up to its first validation, at step 5. Returns that command, and what it said."""
    from labor_cli.training.evaluation import Evaluator

    def run(extra=""):
        words = [
            f"{SMALL} --steps 10 --checkpoint-every 2 --sampler ns --threads 1 {extra} --dataset",
            toy_path,
        ]
        with monkeypatch.context() as patch:
            patch.setattr(Evaluator, "validate", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
            return words, labor(*words, code=130).err

    return run


@pytest.mark.parametrize("flag", ["--resume", ""])
def test_the_same_command_continues(flag, interrupted, labor, empty_store):
    words, said = interrupted(flag)
    assert ("no checkpoint" in said) == bool(flag)
    said = labor(*words).err
    assert ("Resuming ns after step 4" in said, "--restart" in said) == (True, not flag)
    assert not list((empty_store / "checkpoints").iterdir())


def test_restart_starts_from_the_beginning(interrupted, labor):
    assert "Resuming" not in labor(*interrupted()[0], "--restart").err


def test_steps_from_another_thread_count_are_left_out_of_the_times(interrupted, labor):
    (record,) = labor(*interrupted()[0], "--threads 2 --out t.parquet").records
    rows = pd.read_parquet("t.parquet")
    assert rows.timed_on.str.extract(r"threads (\d)")[0].tolist() == ["1"] * 4 + ["2"] * 6
    assert record["steps_per_second"] == pytest.approx(6 / (rows.train_seconds[9] - rows.train_seconds[3]))
    assert record["peak_memory_bytes"] == rows.peak_memory_bytes[4:].max()
    assert "leave out 4 resumed steps" in " ".join(labor("report t.parquet").out.split())


def test_a_changed_plug_in_does_not_continue_the_old_ones_run(interrupted, labor, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    Path("edited.py").write_text("from tests.plugin_samplers import First\nclass Mine(First): pass\n")
    words, _ = interrupted("--sampler edited:Mine")
    words[0] = words[0].replace("--sampler ns", "")
    labor(*words, "--restart --checkpoint saved")
    Path("edited.py").write_text("from tests.plugin_samplers import Shallow\nclass Mine(Shallow): pass\n")
    assert "the plug-in's code was" in labor(*words, "--resume --checkpoint saved", code=2).error


def test_two_commands_at_once_do_not_share_checkpoints(empty_store):
    from labor_cli.training.checkpoints import Checkpoints
    from labor_cli.training.ranks import ALONE

    with Checkpoints() as first, Checkpoints() as second:
        assert [len(each.claim({}, {"ns": {}}, 2, ALONE)) for each in (first, second)] == [2, 0]
    with Checkpoints() as later:
        assert len(later.claim({}, {"ns": {}}, 2, ALONE)) == 2


def test_checkpoints_are_checked(labor, toy_path):
    words = f"{SMALL} --steps 2 --sampler ns --checkpoint saved --dataset"
    labor(words, toy_path)
    assert "Pass --resume" in labor(words, toy_path, code=2).error
    assert "dropout was 0.0, and is 0.5" in labor(words, toy_path, "--resume --dropout 0.5", code=2).error
    torch.save({"format": 1, "identity": {}, "state": Payload()}, "saved/ns.0.pt")
    assert "not a checkpoint" in labor(words, toy_path, "--resume", code=2).error
    assert not Path("ran").exists()


def test_out_of_memory_is_recorded_and_the_others_go_on(labor, toy_path):
    greedy, ns = labor(
        SMALL, "--steps 3 --sampler tests.plugin_samplers:Greedy,ns --out t.parquet --dataset", toy_path
    ).records
    assert (greedy["status"], greedy["test_f1"], ns["status"]) == ("out of memory", None, "finished")
    assert set(pd.read_parquet("t.parquet").status) == {"out of memory", "finished"}


@pytest.mark.skipif(sys.platform != "linux", reason="the limit is Linux's")
@pytest.mark.slow
def test_attention_over_too_many_edges_runs_out_of_memory(toy_path):
    words = "train --json --device cpu --model gatv2 --hidden 4096 --steps 1 --fanout 1,1"
    words += " --layer-sizes all,all --batch-size 200"
    out, _ = finish(start(LABOR, words, "--memory-limit 600M --sampler ladies,ns --dataset", toy_path))
    assert [record["status"] for record in json.loads(out)] == ["out of memory", "finished"]


def test_a_loss_that_is_not_finite_stops_with_its_cause(labor, toy_path):
    error = labor(SMALL, "--lr 1e30 --steps 9 --sampler ns --dataset", toy_path, code=1).error
    assert "at step 2" in error
    assert "--learning-rate" in error


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--model gat", "Did you mean 'gatv2'"),
        ("--dropout 1", "--dropout"),
        ("--target-f1 91.5", "between 0 and 1"),
        ("--memory-limit 1M", "at least 256M"),
        ("--steps 0", "positive"),
        ("--hidden 1000000000", "Lower --hidden"),
        ("--hidden 9000 --fanout 2,2,2 --memory-limit 0.3GB", "Lower --hidden"),
        ("--resume --restart", "Choose one"),
        ("--device tpu", "unknown device"),
        ("--device cuda:99", "GPU"),
        ("--features pinned", "is for a GPU"),
        ("--vertex-budget 900 --sampler ladies", "does not apply"),
        ("--vertex-budget 2", "cannot be met"),
    ],
)
def test_bad_options(words, message, labor, toy_path):
    assert message in labor(SMALL, words, "--dataset", toy_path, code=2).error


def test_what_a_dataset_lacks_is_named(labor):
    np.savez("bare.npz", edges=archives.EDGES)
    assert "has no labels" in labor("train --dataset bare.npz", code=2).error
    labels = np.where(np.arange(archives.N) % 3, archives.LABELS, -1)
    np.savez("unsplit.npz", edges=archives.EDGES, x=archives.FEATURES, y=labels)
    assert "split 60 / 20 / 20" in labor(SMALL, "--steps 2 --dataset unsplit.npz").err


@pytest.mark.slow
def test_ogb_datasets_are_scored_by_ogb_with_no_version_check(tmp_path, monkeypatch, empty_store):
    Path("mine.toml").write_text("[mine]\nogb_name = 'ogbn-arxiv'")
    monkeypatch.setenv("LABOR_DATASETS", "mine.toml")
    archives.unpacked(archives.ogb_csv(), tmp_path / "copy")
    Path("outdated.py").write_text("raise SystemExit('ogb looked for its latest version')")
    script = (
        "from labor_cli.cli.main import run; from labor_cli.tasks.classify import ogb_evaluator;"
        "type(ogb_evaluator('ogbn-arxiv'))._eval_acc = lambda *_: {'acc': 0.125};"
        "run('download mine --from copy'.split());"
        "run('train --json --steps 1 --sampler ns --dataset mine'.split())"
    )
    assert '"test_score": 0.125' in finish(start([sys.executable, "-c", script]))[0]


@pytest.mark.slow
def test_two_ranks_train_as_one_process_does(labor, toy_path):
    samplers = "tests.plugin_samplers:Greedy,ns,labor-0,saint-edge"
    words = f"{SMALL} --steps 12 --batch-size 101 --sampler {samplers} --dataset"
    out, _ = finish(start(two_ranks(), words, toy_path))
    assert [record["status"] for record in json.loads(out)] == ["out of memory"] + ["finished"] * 3
    (together,) = Path("results/train").iterdir()
    labor(words, toy_path, "--out alone.parquet")
    losses = [
        pd.read_parquet(path).query("sampler in ['ns', 'labor-0']").loss
        for path in (together, "alone.parquet")
    ]
    np.testing.assert_allclose(*losses, rtol=1e-3)


def test_tiny_features_are_standardised_and_a_missed_target_is_spoken_of(labor, toy_path):
    arrays = dict(np.load(toy_path))
    np.savez("tiny.npz", **arrays | {"features": arrays["features"] * 1e-8})
    done = labor(SMALL, "--steps 60 --batch-size 400 --target 0.999 --sampler ns --dataset tiny.npz")
    assert "ns did not reach the target of 0.999." in " ".join(done.err.split())
    assert done.records[0]["test_f1"] > LEARNED and done.records[0]["steps_per_second_ci"] > 0


def test_the_training_vertices_alone_set_the_scale(toy):
    features = Classification(toy).trainable(standardise=True).dataset.features
    own = toy.features[toy.train]
    np.testing.assert_allclose(features, (toy.features - own.mean(axis=0)) / own.std(axis=0), atol=1e-5)


def test_vertices_without_labels_among_several_are_not_scored(labor):
    """All that have labels have both. Rows of zeros for the others would bring F1 down to two thirds."""
    Path("edges.csv").write_text("".join(f"{i},{(i + 1) % 200}\n" for i in range(200)))
    Path("labels.csv").write_text("id\tlabels\n" + "".join(f"{i}\ta|b\n" for i in range(0, 200, 2)))
    Path("split.csv").write_text(
        "id,split\n" + "".join(f"{i},{['train', 'val', 'test'][i % 3]}\n" for i in range(200))
    )
    assert labor(SMALL, "--steps 30 --sampler ns --dataset edges.csv").records[0]["test_f1"] > 0.85


def test_a_read_only_store_trains_without_checkpoints(labor, toy_path, monkeypatch):
    monkeypatch.setattr("labor_cli.data.store.is_writable", lambda: False)
    monkeypatch.setattr("labor_cli.training.checkpoints.Checkpoint.save", None)
    assert "no checkpoints are kept" in labor(SMALL, "--steps 4 --checkpoint-every 1 --dataset", toy_path).err

import json
import shlex
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

from labor_cli import Dataset, Graph
from labor_cli.sampling.families import EDGE_COST
from labor_cli.sampling.spec import Spec, parse_spec
from tests.graphs import star
from tests.processes import LABOR, finish, start

optuna = pytest.importorskip("optuna")


from labor_cli.experiments.tune import run as tune  # noqa: E402
from labor_cli.experiments.tune.run import Space  # noqa: E402
from labor_cli.experiments.tune.studies import open_storage  # noqa: E402
from labor_cli.tasks.classify import Classification  # noqa: E402

TUNE = "tune --json --hidden 16 --layers 2 --eval-every 3 --timeout 1 --device cpu"


@pytest.mark.slow
def test_the_best_command_repeats_the_best_trial(labor, toy_path):
    words = "--target-f1 0.3 --trials 3 --sampler ns,labor-0,saint-edge --out t.parquet --dataset"
    records, rows = labor(TUNE, words, toy_path).records, pd.read_parquet("t.parquet")
    assert len(rows) == 9
    for record in records:
        assert record["seconds"] == rows[rows.sampler == record["sampler"]].seconds.min()
        (run,) = labor(*shlex.split(record["command"])[1:], "--json --timeout 99").records
        assert (run["status"], run["steps"], run["variant"]) == (
            "target reached",
            record["best"]["steps"],
            record["best"]["variant"],
        )
        assert record["variant"] == record["best"]["variant"]
        assert f"\n{record['variant']} " in labor("report t.parquet").out


@pytest.mark.slow
def test_a_named_sampler_is_the_one_that_runs(labor, toy_path):
    def tried(words):
        outcome = labor(
            TUNE,
            words,
            "--timeout 0.01 --target-f1 0.1 --trials 4 --force --out t.parquet --dataset",
            toy_path,
        )
        return set(pd.read_parquet("t.parquet").variant), outcome.err

    assert tried("--sampler labor-star")[0] <= {"labor-star", "labor-star+layer-dependency"}
    assert tried("--sampler labor-2+layer-dependency")[0] == {"labor-2+layer-dependency"}
    assert len({variant[:7] for variant in tried("--sampler labor-0")[0]}) > 1
    variants, said = tried("--sampler labor-0 --as-named")
    assert (variants, "ran other samplers, and are not counted" in said) == ({"labor-0"}, True)


def test_the_pilots_target_is_chosen_once(labor, toy_path, monkeypatch):
    monkeypatch.setattr(tune, "PILOT_STEPS", 3)
    (first,) = labor(TUNE, "--trials 1 --sampler ns --dataset", toy_path).records
    monkeypatch.setattr(tune, "default_target", None)
    (second,) = labor(TUNE, "--trials 2 --sampler ns --threads 3 --dataset", toy_path).records
    assert (second["study"], second["trials"], second["trials_timed_otherwise"]) == (first["study"], 2, 1)


def test_tuners_can_open_a_new_database_together():
    for attempt in range(3):
        with ThreadPoolExecutor(4) as pool:
            storages = list(pool.map(open_storage, [f"{attempt}.db"] * 4))
        assert [storage.get_all_studies() for storage in storages] == [[]] * 4


def test_the_ranges_are_the_papers_and_shrink_to_fit():
    def space(graph):
        found = Space.of(Spec("ns"), Classification(Dataset("g", graph)), 3)
        return found.batch_sizes, found.fanouts, found.depth

    assert space(star(99_999)) == ((1024, 32_768), (5, 25), 3)
    assert space(Graph.from_edges([1, 2], [0, 0], 64)) == ((2, 64), (1, 2), 3)


@pytest.mark.slow
def test_a_study_survives_a_kill_and_is_shared(labor, toy_path, tmp_path):
    url = f"sqlite:///{tmp_path}/shared.db"
    words = f"{TUNE} --target-f1 1 --timeout 0.3 --trials 8 --sampler ns --storage {url} --dataset"
    process = start(LABOR, words, toy_path)
    next(line for line in process.stderr if line.startswith("tuning"))
    process.kill()
    finish(process, -9)
    other = start(LABOR, words, toy_path)
    (record,) = labor(words, toy_path).records
    assert json.loads(finish(other)[0])[0]["study"] == record["study"]
    trials = [t for t in optuna.load_study(study_name=record["study"], storage=url).trials if t.value]
    assert len({str(trial.params) for trial in trials}) == len(trials) in (8, 9)
    assert record["command"] is None
    assert f"already has {len(trials)}" in labor(words, toy_path).err


def test_bad_storage_is_explained_without_its_password(labor, toy_path, tmp_path):
    error = labor(TUNE, "--storage nosuchdb://me:secret@127.0.0.1/x --dataset", toy_path, code=2).error
    assert "cannot open the study storage" in error
    assert "secret" not in error


@pytest.mark.parametrize("name", ["s5?x.db", "a%20b#c.db", "{x}.db"])
def test_a_study_lies_under_the_very_name_that_was_given(name, tmp_path):
    optuna.create_study(storage=open_storage(f"in/{name}"), study_name="mine")
    assert [path.name for path in (tmp_path / "in").iterdir()] == [name]
    assert optuna.get_all_study_names(open_storage(f"in/{name}")) == ["mine"]


def test_the_edge_cost_is_searched_unless_it_is_named():
    task = Classification(Dataset("star", star(30)))
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    free, named = (
        Space.of(parse_spec(name), task, 2) for name in ("labor-opt+rounds=3", "labor-opt+edge-cost=0")
    )
    tried = [free.suggest(study.ask())[0] for _ in range(30)]
    costs = [spec.value(EDGE_COST) for spec in tried]
    assert 0.002 <= min(costs) < 0.01 and 0.1 < max(costs) <= 0.2
    assert all(free.holds(parse_spec(spec.label)) and not named.holds(spec) for spec in tried)
    assert not free.holds(parse_spec("labor-opt+edge-cost=0.1"))
    assert {named.suggest(study.ask())[0].value(EDGE_COST) for _ in range(5)} == {0}


@pytest.mark.parametrize("model", ["sage", "gatv2"])
def test_all_is_searched_where_there_are_stored_means(model, labor, toy_path):
    words = f"--model {model} --timeout 0.01 --target 0.1 --trials 8 --sampler ns --out t.parquet --dataset"
    (record,) = labor(TUNE, words, toy_path).records
    outermost = {fanout.split(",")[1] for fanout in pd.read_parquet("t.parquet").fanout}
    assert ("all" in outermost) == ("means_seconds" in record) == (model == "sage") and outermost != {"all"}

"""The recipes of the page on contributing work, on a copy of the source."""

import json
import re
import shutil
import sys
from pathlib import Path

import pytest

from tests.graphs import FIXTURES, ROOT
from tests.processes import finish, start
from tests.test_docs import blocks

OPENINGS = {
    "sampling/families.py": r"FAMILIES = \(\n",
    "read/__init__.py": r"for each in \(\n",
    "stats/record.py": r"batches_per_second: Annotated\[.*?\n    \]\n",
    "tasks/__init__.py": r"TASKS = \{\n",
    "training/__init__.py": r"MODELS = \{\n",
    "stats/run.py": r"record = StatsRecord\(\n",
}
"""In each file that the page on contributing adds a line to, the text that the line follows."""


@pytest.fixture
def added():
    """A copy of the source with the manual's examples in it."""
    shutil.copytree(ROOT / "labor_cli", "labor_cli", ignore=shutil.ignore_patterns("*.pyc"))
    shutil.copy(ROOT / "datasets.toml", ".")
    recipes = blocks(ROOT / "docs/contributing.md")
    for path, code in [(Path(marks["add"]), code) for _, marks, code in recipes if "add" in marks]:
        if path.exists():
            text = path.read_text(encoding="utf-8")
            at = re.search(OPENINGS[f"{path.parent.name}/{path.name}"], text, re.S).end()
            code = f"{text[:at]}    {code}{text[at:]}"
        path.write_text(code, encoding="utf-8")


@pytest.mark.slow
def test_a_sampler_a_format_and_a_metric_work_once_added_as_the_manual_says(added):
    Path("folder").mkdir()
    Path("folder/g.ring").write_text("RING 12\n")
    commands = [
        "stats --dataset folder --sampler first --batches 2 --out r.parquet",
        "compare --json r.parquet r.parquet",
        f"report {FIXTURES / 'results-1' / 'stats.parquet'}",
    ]
    script = f"from labor_cli.cli.main import run; assert not any(run(each.split()) for each in {commands})"
    out, err = finish(start([sys.executable, "-c", script], PYTHONPATH="."))
    assert "Read folder as a ring" in err
    assert re.search(r"per vertex\n.*\nfirst .* 1\.00 ±0\n", out)
    assert '"quantity": "density"' in out


@pytest.mark.slow
def test_a_format_with_types_takes_one_file_and_one_row(added):
    Path("town.loans").write_text("LOANS\n1 1 2024-01-05\n1 2 2024-02-11\n2 1 2024-03-02\n3 1 2024-03-09\n")
    out, _ = finish(
        start([sys.executable, "-m", "labor_cli", "inspect", "--json", "town.loans"], PYTHONPATH=".")
    )
    found = json.loads(out)
    assert (found["name"], found["vertex_types"]) == ("town", {"readers": 3, "books": 2})
    assert [(each["name"], each["edges"]) for each in found["relations"]] == [("loans", 4), ("rev_loans", 4)]
    assert (found["times"]["first"], found["times"]["last"]) == ("2024-01-05", "2024-03-09")


@pytest.mark.slow
def test_a_task_with_two_metrics_of_opposite_directions_takes_one_file_and_one_row(added, toy_path):
    pytest.importorskip("optuna")
    task = f"--task degree --sampler ns --threads 1 --dataset {toy_path}"
    model = f"{task} --hidden 8 --device cpu"
    train = f"train {model} --fanout 3,3 --batch-size 100 --eval-every 5"
    commands = [
        f"stats {task} --batches 2",
        f"budget {task} --fanout 3,3 --vertices 300",
        f"{train} --steps 40 --lr 0.02 --sampler ns,labor-0 --out good.parquet",
        f"{train} --steps 40 --lr 0.02 --target 0.99 --out target.parquet",
        f"{train} --steps 40 --lr 0.02 --metric close --repeats 2 --out close.parquet",
        f"tune {model} --layers 1 --trials 1 --timeout 1 --metric mae --target 50 --out tune.parquet",
        f"advise {model} --fanout 3,3 --batch-size 100 --time 2",
    ]
    script = f"""
from pathlib import Path
from labor_cli.cli.main import run
from labor_cli.experiments.catalogue import read_result
from labor_cli.results.compare import compare
from labor_cli.results.fields import Estimate, to_json

assert not any(run(each.split()) for each in {commands})
good, worse, target, tuned = (read_result(Path(n + ".parquet")) for n in ("good", "good", "target", "tune"))
scores = good.column("val_score")[good.column("variant") == "ns"][4::5]
assert good.records[0].best_step == [5 * (1 + scores.argmin())] and scores.min() < scores[0]
*before, last = target.column("val_score")[4::5]
assert target.records[0].reached_target and last <= 0.99 < min(before)
assert tuned.records[0].reached_target
worse.records[0].test_score = Estimate(3 * good.records[0].test_score.value)
assert [check.quantity for check in compare(good, worse, 0.01, None) if check.regression] == ["test_score"]
assert not any(check.regression for check in compare(worse, good, 0.01, None))

by_mae, by_close = to_json(good.records[0]), to_json(read_result(Path("close.parquet")).records[0])
assert by_mae["test_score"] == by_mae["test_mae"] and 0 < by_mae["val_close"] <= 1
assert by_close["test_score"] == by_close["test_close"] and by_close["test_mae_ci"] > 0
worse.records[0].scores["test_close"] = Estimate(0.0)
failed = [check.quantity for check in compare(good, worse, 0.01, None) if check.regression]
assert failed == ["test_score", "test_close"]
assert not any(check.regression for check in compare(worse, good, 0.01, None))
"""
    out, _ = finish(start([sys.executable, "-c", script], PYTHONPATH="."))
    assert "MAE at the best validation step" in out and "--task degree" in out
    assert re.search(r"Scores on the test vertices\nsampler +MAE +share within 0.5\n", out)


@pytest.mark.slow
def test_a_model_takes_one_file_and_one_row(added, toy_path):
    pytest.importorskip("torch")
    train = "train --hidden 16 --fanout 3,3 --batch-size 100 --threads 1 --device cpu --sampler ns,labor-1"
    on_toy = f"{train} --steps 40 --lr 0.02 --dataset {toy_path}"
    commands = [
        f"{on_toy} --model pool --out pool.parquet",
        f"{on_toy} --model sage --out sage.parquet",
        f"{on_toy} --model pool --task link --validation sampled",
    ]
    on_types = f"{train} --model pool --task link --dataset typed.txt --vertex-types a,b --undirected"
    Path("typed.txt").write_text("".join(f"{i % 17} {i % 23}\n" for i in range(100)))
    script = f"""
from pathlib import Path
from labor_cli.cli.main import run
from labor_cli.experiments.catalogue import read_result

assert not any(run(each.split()) for each in {commands})
pool, sage = (read_result(Path(name + ".parquet")) for name in ("pool", "sage"))
assert all(each.test_score.value > each.majority_test_score + 0.3 for each in pool.records)
assert (pool.column("loss") != sage.column("loss")).all()
assert run({on_types.split()}) == 2
"""
    _, err = finish(start([sys.executable, "-c", script], PYTHONPATH="."))
    assert "which pool does not take here. Choose gcn, sage or gatv2" in " ".join(err.split())

"""`labor sweep`: its grid, that a cell is the single command's result, and that no work is repeated."""

import json
import re
import signal
from pathlib import Path

import pytest

from labor_cli import __version__
from labor_cli.experiments.catalogue import read_result
from tests.graphs import write_toy
from tests.processes import LABOR, finish, start, two_ranks, wait_for

MIX = "tests.plugin_samplers:Mix"
STATS = "sweep stats --json --fanout 3,3 --batch-size 50 --batches 3 --threads 1 --format csv"
TIMES = re.compile("second|memory|cost_in_batches")


def files(folder="results/sweep"):
    return {path: read_result(path).run_id for path in Path(folder).glob("[bstv]*/*.parquet")}


def listed(labor, words):
    return labor("sweep", words, "--dry-run --json").records


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("stats", "--batches 3 --batch-size 40 --layer-dependency --cache-size 99"),
        ("budget", "--vertices 300"),
        ("variance", "--draws 3 --batch-size 40"),
        ("train", "--steps 4 --hidden 8 --repeats 2 --vertex-budget 300 --device cpu"),
        ("train", "--steps 4 --hidden 8 --batch-size 40 --task link --device cpu"),
    ],
)
def test_a_cell_equals_the_single_commands_result(command, words, labor, toy_path):
    if command == "train":
        pytest.importorskip("torch")
    words += " --json --sampler ns,labor-1 --fanout 3,3 --seed 5 --threads 1 --dataset"
    cells = labor("sweep", command, "--format csv", words, toy_path).records
    for cell, single in zip(cells, labor(command, words, toy_path).records, strict=True):
        expected = {name: value for name, value in single.items() if not TIMES.search(name)}
        assert {name: cell[name] for name in expected} == expected
        assert read_result(Path(cell["file"])).complete and cell["cell_status"] == "made"


def test_the_grid_is_every_combination(labor, toy_path):
    words = "--fanout 2 --fanout 3,3 --batch-size 9 --batch-size 1k --seed 1 --seed=2 --dataset"
    done = labor(
        "sweep stats --dry-run --json --sampler ns,labor-opt+edge-cost=0,0.1+rounds=1,3", words, toy_path
    )
    assert "This sweep has 40 cells" in done.err and not Path("results").exists()
    assert len({each["cell"] for each in done.records}) == 40
    assert {(each["fanout"], each["batch_size"]) for each in done.records} == {
        (fanout, size) for fanout in ("2", "3,3") for size in (9, 1000)
    }


def test_sizes_and_budgets_are_alternatives_and_no_cell_is_listed_twice(labor, toy_path):
    pytest.importorskip("torch")
    sizes = "--batch-size 1000 --batch-size 1k --vertex-budget 300 --vertex-budget 400"
    cells = listed(labor, f"train --sampler ns {sizes} --dataset {toy_path}")
    assert [(each["batch_size"], each["vertex_budget"]) for each in cells] == [
        (1000, None),
        (None, 300),
        (None, 400),
    ]


def test_budget_takes_the_sweeps_flag_for_its_vertices(labor, toy_path):
    cells = listed(labor, f"budget --sampler ns --vertex-budget 300 --vertex-budget 400 --dataset {toy_path}")
    assert [each["vertex_budget"] for each in cells] == [300, 400]


def test_a_file_gives_the_same_cells_as_the_command_line(labor, toy_path):
    Path("g.toml").write_text(
        f'command = "stats"\ndataset = "{toy_path}"\nsampler = ["ns", "labor-0"]\nbatches = 3\nthreads = 1\n'
        "[[grid]]\nfanout = [3, 3]\nbatch_size = 50\nundirected = false\n"
        "[[grid]]\nfanout = [[2], [4]]\nbatch-size = 20\nundirected = true\n"
    )
    labor(STATS, "--sampler ns,labor-0 --dataset", toy_path)
    assert [(each["fanout"], each["cell_status"]) for each in listed(labor, "g.toml --sampler ns")] == [
        ("3,3", "done"),
        ("2", "to do"),
        ("4", "to do"),
    ]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("stat", "Did you mean 'stats'"),
        ("--batches 3 stats", "name the command first"),
        ("stats --batchs 3", "Did you mean '--batches'"),
        ("stats --batches", "--batches needs a value"),
        ("stats --batch-size 5 6", "'6' belongs to no option"),
        ("stats --batch-size 256,512", "ambiguous"),
        ("stats --vertex-budget 300", "unknown option of labor sweep stats"),
        ("train --vertices 300", "unknown option of labor sweep train"),
        ("stats --threads 1 --threads 2", "the same for a whole sweep"),
        ("stats --columns 1,2 --columns 2,3", "[[grid]]"),
        ("stats --fanout 2 --fanout x", "--fanout must be a number"),
        (f"stats --sampler {MIX}+shar=1", "has no parameter 'shar'"),
        ("stats --dataset nowhere.csv", "nowhere.csv"),
        ("train --resume", "Run it again, and it continues"),
        ("variance --sweep 2,3", "unknown option"),
        ("absent.toml", "cannot read absent.toml"),
    ],
)
def test_a_wrong_grid_is_refused_before_any_work(words, message, labor):
    assert message in labor("sweep", words, code=2).error
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("batches = 3", 'command = "train"'),
        ("command = stats", "not valid TOML"),
        ('command = "stats"\n[grid]\nseed = 1', "[[grid]]"),
        ('command = "stats"\nsampler = []', "sampler must be a value or a list"),
        ('command = "stats"\nundirected = "no"', "only on or off"),
        ('command = "stats"\nout = "x"', "--out on the command line"),
    ],
)
def test_a_wrong_file_is_refused(text, message, labor):
    Path("g.toml").write_text(text)
    assert message in labor("sweep g.toml", code=2).error


def test_a_list_in_a_file_is_one_value_where_the_option_takes_a_list(labor):
    Path("e.csv").write_text("a,b,t\n" + "".join(f"{i % 7},{i % 11},{i}\n" for i in range(200)))
    Path("g.toml").write_text(
        'command = "stats"\ndataset = "e.csv"\nsampler = "ns"\nfanout = ["all", "all"]\nbatches = 2\n'
        'vertex-types = ["user", "movie"]\ncolumns = ["a", "b"]\nsplit-times = [100, 150]\n'
        'time-column = "t"\nundirected = true\nbatch-size = 5\n'
    )
    (cell,) = labor("sweep g.toml --json --format csv").records
    words = "--vertex-types user,movie --columns a,b --split-times 100,150 --time-column t --undirected"
    single = labor(
        "stats --json --dataset e.csv --sampler ns --fanout all,all --batches 2 --batch-size 5", words
    )
    assert (cell["graph_hash"], cell["edges"]) == (
        single.records[0]["graph_hash"],
        single.records[0]["edges"],
    )


def test_standardising_is_one_setting_with_two_switches(labor, toy_path):
    pytest.importorskip("torch")
    Path("g.toml").write_text(f'command = "train"\ndataset = "{toy_path}"\nstandardise = [true, false]')
    both = ["ns on toy --standardise", "ns on toy --no-standardise"]
    for words in ("g.toml", f"train --standardise --no-standardise --dataset {toy_path}"):
        assert [each["cell"] for each in listed(labor, f"{words} --sampler ns")] == both
    assert len(listed(labor, "g.toml --sampler ns --no-standardise")) == 1


def test_an_error_names_no_flag_that_a_sweep_refuses(labor, toy_path):
    pytest.importorskip("torch")
    words = [
        "sweep train --json --sampler ns --steps 2 --hidden 8 --fanout 2 --threads 1 --dataset",
        toy_path,
    ]
    cell = Path(labor(*words, "--format csv").records[0]["file"])
    cell.unlink()
    saved = Path(f"results/sweep/checkpoints/train-{cell.stem}-{__version__}-1/ns.0.pt")
    saved.parent.mkdir(parents=True)
    saved.write_text("cut short")
    error = labor(*words, code=1).error
    assert "is damaged" in error and "--re" not in error
    labor(*words, "--force --format csv")


def test_a_rerun_leaves_no_old_table_and_deletes_nothing_of_the_users(labor, toy_path):
    def run(words, code=0):
        labor("sweep", words, "--fanout 3 --batches 2 --dataset", toy_path, code=code)
        return {path.name for path in report.iterdir()}

    report, tables = Path("results/sweep/report"), {"stats-vertices", "stats-edges", "stats-time"}
    budgets = run("budget --sampler ns --vertices 300 --format csv")
    assert {f"{name}.tex" for name in tables} <= run("stats --sampler ns --format tex")
    own = {"stats-notes.tex", "stats-vertices.md", "stats-vertices.pdf"}
    for name in [*own, "stats-edges.tex"]:
        (report / name).write_text("mine")
    now = run("stats --sampler ns --format csv") - budgets - own
    assert {Path(name).suffix for name in now} == {".csv"} and tables <= {Path(name).stem for name in now}
    assert [path.read_text() for path in Path("results/sweep/earlier").iterdir()] == ["mine"]
    assert run("stats --sampler tests.plugin_samplers:Raising", code=1) == budgets | own
    assert not Path("results/sweep/report.html").exists()


def test_only_what_is_new_or_changed_is_made(labor, toy_path):
    def made(*words):
        records = labor(STATS, "--sampler ns,own:Own --dataset", toy_path, *words).records
        return [(each["dataset"], each["sampler"]) for each in records if each["cell_status"] == "made"]

    Path("own.py").write_text("from tests.plugin_samplers import First\nclass Own(First): pass\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path.cwd())
        assert len(made()) == 2 and not made()
        assert made("--dataset", write_toy(Path("other.npz"), 500)) == [("other", "ns"), ("other", "own:Own")]
        Path("own.py").write_text(Path("own.py").read_text() + "# Changed.\n")
        assert made() == [("toy", "own:Own")]
        write_toy(Path("other.npz"), 600)
        assert made("--dataset other.npz") == [("other", "ns"), ("other", "own:Own")]
        assert len(made("--force")) == len(list(Path("results/sweep/earlier").iterdir())) == 2


def test_a_failing_cell_does_not_stop_the_others(labor, toy_path):
    words = [STATS, f"--sampler {MIX}+fails,tests.plugin_samplers:Raising,ns --dataset", toy_path]
    done = labor(*words, code=1)
    assert [each["cell_status"] for each in done.records] == ["failed", "failed", "made"]
    assert "as asked" in done.records[0]["error"] and "2 of 3 cells failed" in done.error
    assert "no luck" in Path("results/sweep/report.html").read_text()
    assert [each["cell_status"] for each in labor(*words, code=1).records] == ["failed", "failed", "skipped"]


def test_a_plug_in_that_exits_is_a_failed_cell(labor, toy_path):
    labor(STATS, "--format tex --sampler tests.plugin_samplers:Exiting,ns --dataset", toy_path, code=1)
    assert "These cells failed" in Path("results/sweep/report/stats-vertices.tex").read_text()


@pytest.mark.slow
def test_a_cell_that_kills_the_process_is_passed_over_next_time(toy_path):
    Path("own.py").write_text("import os\ndef Fatal(graph, fanouts): os.kill(os.getpid(), 9)\n")
    for finished in (0, 2):
        finish(start(LABOR, STATS, "--sampler own:Fatal,ns,labor-0 --dataset", toy_path), -signal.SIGKILL)
        assert len(files()) == finished


@pytest.mark.slow
def test_a_killed_sweep_finishes_with_no_cell_run_twice(labor, toy_path):
    pytest.importorskip("torch")
    words = "sweep train --json --hidden 8 --fanout 3,3 --steps 300 --threads 1 --device cpu --format csv"
    words = [words, "--batch-size 20 --batch-size 30 --dataset", toy_path]
    process = start(LABOR, *words)
    wait_for(lambda: len(list(Path().glob("results/sweep/train/*.parquet"))) >= 2, process)
    process.kill()
    process.communicate()
    before, records = files(), labor(*words).records
    assert [each["cell_status"] == "skipped" for each in records] == [
        Path(e["file"]) in before for e in records
    ]
    assert 2 <= len(before) < len(files()) == 4 and before.items() <= files().items()
    unbroken = labor(*words, "--out unbroken").records
    assert [each["test_score"] for each in records] == [each["test_score"] for each in unbroken]
    assert not Path("results/sweep/checkpoints").exists()


@pytest.mark.slow
def test_ranks_share_the_cells_and_their_failures(toy_path):
    pytest.importorskip("torch")
    samplers = "--sampler ns,tests.plugin_samplers:Raising,labor-0,labor-1 --dataset"
    out, _ = finish(start(two_ranks(), STATS, samplers, toy_path), 1)
    assert [each["cell_status"] for each in json.loads(out)] == ["made", "failed", "made", "made"]
    assert len(files()) == 3

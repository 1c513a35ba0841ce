import json
import re
import shutil
from pathlib import Path

import pytest

from labor_cli import Dataset, Graph
from labor_cli.data.fetch import registry
from labor_cli.experiments.catalogue import read_result
from labor_cli.experiments.common import published
from tests.graphs import FIXTURES, real, shared
from tests.processes import finish, start, two_ranks


@pytest.mark.slow
def test_flickr_beside_the_published_rows(labor):
    first = labor("reproduce --batches 20 --dataset", real("flickr"))
    for text in ("Table 1", "Table 2", "Table 3", "Table 4", "published", "3,600", "flickr has no features"):
        assert text in " ".join(first.out.split())
    assert max(map(len, first.out.splitlines())) <= 80
    cells = {path: path.stat().st_mtime_ns for path in Path("results").rglob("*.parquet")}
    again = labor("reproduce --batches 20 --json --dataset", real("flickr"))
    assert "Skipping 12 finished cells of 12" in again.err
    assert {path: path.stat().st_mtime_ns for path in cells} == cells
    judged = [record for record in again.records if record["difference"] is not None]
    assert len(judged) == 3 + 36 + 4 + 6
    assert all(r["difference"] == pytest.approx(r["measured"] / r["published"] - 1) for r in judged)


@pytest.mark.slow
def test_every_table_and_figure_on_another_graph(labor, toy_path):
    pytest.importorskip("optuna")
    outcome = labor(
        "reproduce --json --batches 3 --steps 5 --repeats 2 --trials 1 --format png,tex --dataset", toy_path
    )
    made = {path.name.removeprefix("paper-toy-") for path in Path("results/reproduce/report").iterdir()}
    assert {f"figure{i}.png" for i in range(1, 5)} | {f"table{i}.tex" for i in range(1, 6)} <= made
    assert all(record["published"] is None for record in outcome.records)
    assert "no published value is shown" in Path("results/reproduce/report.html").read_text()


def test_a_name_or_a_size_does_not_make_a_graph_the_papers():
    flickr = registry.built_in()["flickr"]
    lookalike = Graph.from_edges([0] * flickr.edges, [1] * flickr.edges, flickr.vertices)
    assert registry.identify(Dataset("flickr", lookalike)) is None
    assert registry.identify(Dataset("flickr", lookalike, generated=True)) is None


@pytest.mark.slow
def test_ranks_share_the_cells(toy_path):
    pytest.importorskip("torch")
    out, _ = finish(start(two_ranks(), "reproduce --json --only table4 --batches 2 --dataset", toy_path))
    assert len(json.loads(out)) == len(list(Path("results").rglob("*.parquet"))) == 6


def test_the_published_values_are_the_papers():
    text = re.sub(r"\\color\{\w+\}|\\textbf|[{}]", "", shared("paper.tex").read_text())
    for table in ("table3", "table4", "table5"):
        for name, row in published()[table].items():
            assert " & ".join(map(str, [name, *row.values()])) in text
    for rows in published()["table2"].values():
        for row in rows.values():
            assert " & ".join(map(str, [*row[:6], 1, *row[6:]])) in text


def test_cells_from_other_conditions_are_made_again_and_kept(labor, toy_path, monkeypatch):
    def made(words):
        said = labor("reproduce --only table4 --batches 2", words, "--dataset", toy_path).err
        return {read_result(path).run_id for path in Path("results/reproduce/stats").iterdir()}, said

    first, _ = made("--threads 1")
    assert made("--threads 1")[0] == first
    runs = [first, made("--threads 1 --force")[0], made("--threads 2")[0]]
    monkeypatch.setattr("labor_cli.experiments.sweep.__version__", "99")
    latest, said = made("--threads 2")
    assert "6 cells are from another version or thread count" in said
    assert len(latest.union(*runs)) == 4 * 6
    assert {read_result(path).run_id for path in Path("results/reproduce/earlier").iterdir()} == set().union(
        *runs
    )


def test_its_cells_are_those_of_a_sweep(labor, toy_path):
    labor("reproduce --only table4 --batches 2 --format csv --out both --dataset", toy_path)
    cells = labor(
        "sweep stats --dry-run --json --batches 2 --sampler ns,labor-3 --out both --dataset", toy_path
    )
    assert [each["cell_status"] for each in cells.records] == ["done", "done"]


def test_a_cell_of_a_released_version_is_set_aside(labor, toy_path):
    old = Path("results/reproduce/stats/toy-ns-16a01d1b.parquet")
    old.parent.mkdir(parents=True)
    shutil.copy(FIXTURES / "results-1" / "stats.parquet", old)
    assert (
        "1 cell is from another version"
        in labor("reproduce --only table4 --batches 2 --dataset", toy_path).err
    )
    (kept,) = Path("results/reproduce/earlier").iterdir()
    assert not old.exists() and read_result(kept).records

import csv
import io
import re
import shutil
import warnings
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import matplotlib
import pandas as pd
import pyarrow.parquet as pq
import pytest

from labor_cli.experiments.catalogue import read_result
from labor_cli.results import render, style, table
from labor_cli.results.fields import to_json
from labor_cli.results.page import page
from labor_cli.results.parquet import write_result
from labor_cli.results.report import Section, section_of
from tests.graphs import FIXTURES, write_toy

RESULTS = FIXTURES / "results-1"
HOSTILE = "=[bold]<script>$\\nosuch$_&|\x1b[31m"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags = []
        self.feed(Path(path).read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))


@pytest.mark.slow
def test_one_self_contained_page_and_its_files(labor):
    labor("report", RESULTS, "--out report.html --format png,svg,pdf,md,tex,csv")
    tags = Page("report.html").tags
    assert sum(tag == "img" for tag, _ in tags) == 6
    assert all(
        value.startswith(("data:", "#"))
        for _, each in tags
        for name, value in each.items()
        if name in ("src", "href")
    )
    for suffix, magic in {"png": b"\x89PNG", "pdf": b"%PDF", "svg": b"<?xml"}.items():
        assert [path.read_bytes().startswith(magic) for path in Path("report_files").glob(f"*.{suffix}")] == [
            True
        ] * 6
    stored = to_json(read_result(RESULTS / "stats.parquet").records)
    exported = pd.read_csv("report_files/stats-toy-vertices.csv")
    assert exported["V^2"].tolist() == pytest.approx([record["vertices"][2] for record in stored], rel=1e-14)
    assert exported["V^2 ci"].tolist() == pytest.approx(
        [record["vertices_ci"][2] for record in stored], rel=1e-14
    )
    assert exported["vs ns"].tolist() == pytest.approx(
        [record["ratio_to_ns"] for record in stored], rel=1e-14
    )
    for path in Path("report_files").glob("*.csv"):
        words = pd.read_csv(path).select_dtypes(exclude="number")
        assert set(words.columns) <= {"sampler", "degree", "fanout", "reading"}, path
    assert "--force" in labor("report", RESULTS, "--out report.html", code=2).error


def test_without_out_it_prints_the_tables(labor):
    shown = labor("report", RESULTS).out
    for title in (
        "Vertices per layer",
        "meets the budget",
        "Mean squared error",
        "Micro-F1",
        "Least time",
        "Time per batch",
    ):
        assert title in shown
    assert not list(Path().iterdir())


def test_only_runs_on_the_same_graph_are_joined(labor, toy_path, tmp_path):
    namesake = write_toy(tmp_path / "toy.npz", seed=1)
    for sampler, path in (("ns", toy_path), ("labor-0", toy_path), ("labor-1", namesake)):
        labor(f"stats --batches 2 --sampler {sampler} --dataset", path)
    sections = labor("report results").out.split("toy: batch")[1:]
    assert sorted([name in section for name in ("\nns", "labor-0", "labor-1")] for section in sections) == [
        [False, False, True],
        [True, True, False],
    ]


def test_users_text_stays_text(labor):
    result = read_result(RESULTS / "stats.parquet")
    result.dataset, result.records[0].variant = replace(result.dataset, name=HOSTILE), HOSTILE
    write_result(result, Path("odd.parquet"))
    shown = labor("report odd.parquet").out
    assert "[bold]<script>" in shown
    assert "\x1b" not in shown
    labor("report odd.parquet --out page.html --format png,csv,tex,md")
    assert "script" not in [tag for tag, _ in Page("page.html").tags]
    written = {path.suffix: path.read_text() for path in Path("page_files").glob("*-vertices.*")}
    assert list(csv.reader(io.StringIO(written[".csv"])))[1][0].startswith("'=")
    assert "\\nosuch" not in written[".tex"]
    assert "<script>" not in written[".md"]


def test_a_sampler_keeps_its_colour():
    one, other = style.looks(["ns", "labor-0", "labor-0+weighted"]), style.looks(["a.b:C", "labor-0"])
    assert (
        one["labor-0"]["color"]
        == other["labor-0"]["color"]
        == one["labor-0+weighted"]["color"]
        != one["ns"]["color"]
    )
    assert one["labor-0"]["linestyle"] != one["labor-0+weighted"]["linestyle"]


def test_figures_are_written_with_three_digits():
    assert [table.significant(v).text for v in (0, 0.012345, 9.996, 12345.6, None)] == [
        "0",
        "0.0123",
        "10.0",
        "12,346",
        "-",
    ]


@pytest.mark.parametrize("command", ["report bad.parquet", "compare bad.parquet bad.parquet"])
def test_damaged_and_foreign_files(command, labor):
    good, bad = (RESULTS / "stats.parquet").read_bytes(), Path("bad.parquet")
    whole = pq.read_table(RESULTS / "stats.parquet")
    newer = whole.schema.metadata[b"labor"].replace(b'"schema_version": 1', b'"schema_version": 9')
    page = pq.ParquetFile(RESULTS / "stats.parquet").metadata.row_group(0).column(13).data_page_offset - 3
    for write, message in [
        (lambda: bad.write_bytes(good[:-50]), "damaged"),
        (lambda: bad.write_bytes(b""), "not a Parquet file"),
        (lambda: bad.write_bytes(good[:page] + bytes([good[page] ^ 1]) + good[page + 1 :]), "damaged"),
        (lambda: pd.DataFrame({"a": [1]}).to_parquet(bad), "not a result of labor"),
        (lambda: pq.write_table(whole.drop(["layer"]), bad), "damaged"),
        (lambda: pq.write_table(whole.replace_schema_metadata({"labor": newer}), bad), "newer labor"),
        (bad.unlink, "does not exist"),
    ]:
        write()
        assert message in labor(command, code=2).error


def test_a_foreign_file_in_a_folder_is_passed_over(labor):
    pd.DataFrame({"a": [1]}).to_parquet("edges.parquet")
    assert "no result files" in labor("report .", code=2).error
    shutil.copy(RESULTS / "stats.parquet", ".")
    assert "Skipping edges.parquet" in labor("report .").err


def test_the_page_opens_with_a_summary_and_groups_by_dataset():
    short, long = (table.Table("t", "Title", ["a"], [["x"]] * rows) for rows in (12, 13))
    sections = [
        Section(f"{kind}-x", f"{dataset}: settings", [shown], finding=f"Found <{kind}>.", dataset=dataset)
        for kind, dataset, shown in [("stats", "one", short), ("stats", "two", long), ("train", "one", short)]
    ]
    summary, *groups = page(sections, "Report").split("<h2>")[1:]
    assert "3 results on 2 datasets" in summary and "Found &lt;train&gt;." in summary
    assert [(group[:3], group.count("<h3"), group.count("<details")) for group in groups] == [
        ("one", 2, 0),
        ("two", 1, 1),
    ]


@pytest.mark.parametrize("kind", ["stats", "budget", "variance", "train", "tune", "bench"])
def test_every_figure_has_a_caption(kind):
    (figure,) = section_of(read_result(RESULTS / f"{kind}.parquet"), with_figures=True).figures.values()
    assert figure.get_label().endswith(".")


@pytest.mark.parametrize(("repeats", "lines", "bands"), [(3, 3, 0), (4, 1, 1)])
def test_fewer_than_four_runs_are_drawn_themselves(repeats, lines, bands, labor, toy_path):
    pytest.importorskip("torch")
    words = (
        f"train --sampler ns --steps 2 --hidden 4 --fanout 2 --repeats {repeats} --out r.parquet --dataset"
    )
    labor(words, toy_path)
    (figure,) = section_of(read_result(Path("r.parquet")), with_figures=True).figures.values()
    drawn = [(len(panel.lines), len(panel.collections)) for panel in figure.axes]
    assert drawn == [(lines + 1, bands)] * 4 + [(lines, bands)] * 4  # Scores have their baseline.
    assert ("95% interval" in figure.get_label()) == bool(bands)


def test_a_letter_that_the_usual_font_lacks_is_taken_from_another(monkeypatch):
    other = Path(matplotlib.get_data_path(), "fonts/ttf/STIXGeneral.ttf")
    monkeypatch.setattr(render.font_manager, "findSystemFonts", lambda: [str(other)])
    figure, _ = style.new_figure("の", "", 1, 1, {})
    assert not render.give_fonts(figure)
    with warnings.catch_warnings(action="error"):
        figure.savefig("figure.png")


def test_an_svg_leaves_a_script_that_no_font_has_to_its_viewer(monkeypatch):
    monkeypatch.setattr(render.font_manager, "findSystemFonts", list)
    assert "ጤና".encode() in re.sub(
        b"<!--.*?-->", b"", render.render(style.new_figure("ጤና", "", 1, 1, {})[0], "svg")
    )

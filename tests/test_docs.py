"""The manual's code blocks run, and it names everything that a result holds."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import labor_cli
from labor_cli.data.inspection import Inspection
from labor_cli.data.options import ReadOptions
from labor_cli.data.read import FORMATS
from labor_cli.experiments.catalogue import kinds
from labor_cli.results.result import COMMON_COLUMNS
from tests.graphs import ROOT
from tests.processes import compiled

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ELSEWHERE = ("network", "gpu", "time", "earlier")
"""What a block marked `needs=...` may need that a test does not have. Any other word names a package.

A block that needs the `earlier` ones of its page runs in a test of that page.
"""


def blocks(page):
    found = re.findall(
        r"^```(sh|python|text|toml)([^\n]*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S
    )
    return [(kind, dict(word.split("=") for word in marks.split()), code) for kind, marks, code in found]


RUNNABLE = [
    pytest.param(page, kind, marks, code, id=f"{page.stem}-{i}")
    for page in PAGES
    for i, (kind, marks, code) in enumerate(blocks(page))
    if marks.get("needs") not in ELSEWHERE and kind in ("sh", "python") and not {"file", "add"} & marks.keys()
]


@pytest.mark.slow
@pytest.mark.parametrize(("page", "kind", "marks", "code"), RUNNABLE)
def test_a_block_runs(page, kind, marks, code):
    if "needs" in marks:
        pytest.importorskip(marks["needs"])
    run_block(page, kind, code)


def run_block(page, kind, code):
    for _, other, content in blocks(page):
        if "file" in other:
            Path(other["file"]).write_text(content)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    command = ["bash", "-ec", code] if kind == "sh" else [sys.executable, "-c", code]
    done = subprocess.run(command, env=os.environ | {"PATH": path}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
def test_the_walk_from_three_csv_files_to_advice():
    pytest.importorskip("torch")
    page = ROOT / "docs/types-and-times.md"
    draft, said = (
        run_block(page, kind, code) for kind, marks, code in blocks(page) if marks.get("needs") == "earlier"
    )
    drafted, corrected = (
        tomllib.loads(draft)["shop-tables"]["tables"],
        tomllib.loads(Path("shop.toml").read_text()),
    )
    assert drafted["orders"]["features"].pop() == corrected["shop"]["tables"]["orders"].pop("target")
    assert drafted == corrected["shop"]["tables"]
    said = " ".join(said.split())
    assert "does not clearly beat" not in said and re.search(
        r"Use (ns|latest|labor-\S+) with a fanout of", said
    )


@pytest.mark.slow
def test_the_walk_from_a_plug_in_to_a_table_and_a_figure():
    pytest.importorskip("torch")
    page = ROOT / "docs/sweeps.md"
    (said,) = (
        run_block(page, kind, code) for kind, marks, code in blocks(page) if marks.get("needs") == "earlier"
    )
    assert sum(bool(line.strip()) for line in Path("mine.py").read_text().splitlines()) <= 20
    assert "ByNorm+power=4" in said and "mine:" not in said
    (article,) = re.findall(r"```latex\n(.*?)```", page.read_text(encoding="utf-8"), re.S)
    assert (
        rf"\label{{{re.search(r'tab:[a-z-]+', article)[0]}}}"
        in Path("paper/report/train-score.tex").read_text()
    )
    assert Path(re.search(r"paper/report/train-demo[a-z-]+", article)[0] + ".pdf").exists()
    log = compiled(article)
    assert "Overfull" not in log and "undefined" not in log


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()


def test_anchors_lead_to_headings():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#:]*)#([^)]+)\)", page.read_text(encoding="utf-8")):
            headings = re.findall(
                r"^#+ (.+)", (page.parent / (target or page)).read_text(encoding="utf-8"), re.M
            )
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], (
                page
            )


def test_every_format_option_and_field_of_inspect_is_documented():
    page = (ROOT / "docs/your-data.md").read_text(encoding="utf-8")
    options = [f"--{name.replace('_', '-')}" for name in vars(ReadOptions())]
    assert [
        name for name in [*FORMATS, *options, *Inspection.__annotations__] if f"`{name}" not in page
    ] == []


def test_every_column_and_public_name_is_documented():
    sections = (ROOT / "docs/results.md").read_text(encoding="utf-8").split("\n## ")
    own = {name: kind.columns | kind.added_columns for name, kind in kinds().items()}
    (common,) = (text for text in sections if text.startswith("Columns"))
    assert all(f"`{name}`" in common for name in [*COMMON_COLUMNS, "task", "negatives"])
    for kind, columns in own.items():
        (section,) = (text for text in sections if text.startswith(kind))
        assert all(f"`{name}`" in section for name in columns.keys() - {"task", "negatives"}), kind
    api = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    assert all(f"`{name}" in api and getattr(labor_cli, name) for name in labor_cli.__all__ if name[0] != "_")


@pytest.mark.slow
def test_the_readme_shows_what_the_command_prints(labor):
    (shown,) = (code for kind, _, code in blocks(ROOT / "README.md") if kind == "text")
    for record in labor("stats --json --sampler ns,labor-0,labor-1,labor-opt").records:
        assert f" {record['vertices'][-1]:,.0f}  {record['ratio_to_ns']:.2f}x" in shown

"""The manual's code blocks run, and it names everything that a result holds."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import labor_cli
from labor_cli.results.schemas import COLUMNS, COMMON
from tests.graphs import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ELSEWHERE = ("network", "gpu", "time")
"""What a block marked `needs=...` may need that a test does not have. Any other word names a package."""


def blocks(page):
    found = re.findall(r"^```(sh|python)([^\n]*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    return [(kind, dict(word.split("=") for word in marks.split()), code) for kind, marks, code in found]


RUNNABLE = [
    pytest.param(page, kind, marks, code, id=f"{page.stem}-{i}")
    for page in PAGES
    for i, (kind, marks, code) in enumerate(blocks(page))
    if marks.get("needs") not in ELSEWHERE and "file" not in marks
]


@pytest.mark.parametrize(("page", "kind", "marks", "code"), RUNNABLE)
def test_a_block_runs(page, kind, marks, code):
    if "needs" in marks:
        pytest.importorskip(marks["needs"])
    for _, other, content in blocks(page):
        if "file" in other:
            Path(other["file"]).write_text(content)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    command = ["bash", "-ec", code] if kind == "sh" else [sys.executable, "-c", code]
    done = subprocess.run(command, env=os.environ | {"PATH": path}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()


def test_every_column_and_public_name_is_documented():
    sections = (ROOT / "docs/results.md").read_text(encoding="utf-8").split("\n## ")
    for kind, columns in {"Columns": COMMON, **COLUMNS}.items():
        (section,) = (text for text in sections if text.startswith(kind))
        assert all(f"`{name}`" in section for name in columns), kind
    api = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    assert all(f"`{name}" in api and getattr(labor_cli, name) for name in labor_cli.__all__ if name[0] != "_")


def test_imports_point_one_way():
    rank = {"cli": 4, "experiments": 3, "training": 2, "results": 2, "sampling": 1, "data": 1}
    for package, own in rank.items():
        for file in (ROOT / "labor_cli" / package).rglob("*.py"):
            imported = re.findall(r"from labor_cli\.(\w+)", file.read_text(encoding="utf-8"))
            assert all(rank.get(name, 0) <= own for name in imported), file

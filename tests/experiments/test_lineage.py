"""Stored work is used again while the code that made it would still give it, and no longer."""

import shutil
import sys
from dataclasses import fields, make_dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from labor_cli.experiments import cells
from labor_cli.experiments.job import choose
from labor_cli.sampling.request import Compute, Shape
from labor_cli.tasks.classify import Classification
from tests.graphs import FIXTURES

SHAPE = "--json --fanout 3,3 --batch-size 20 --threads 1"
STATS, TRAIN = f"sweep stats {SHAPE} --batches 3", f"sweep train {SHAPE} --steps 4 --hidden 8 --device cpu"
MODEL = """
import torch
import strength

class Net(torch.nn.Linear):
    def __init__(self, in_channels, out_channels):
        super().__init__(in_channels, out_channels)

    def forward(self, x, edge_index):
        return super().forward(x) * strength.KEEP
"""


@pytest.fixture(autouse=True)
def edit(monkeypatch):
    """Writes the graphs and the plug-ins. Call it to edit the module that `mine` imports."""

    def forget():
        for name in ("mine", "alone", "net", "strength"):
            sys.modules.pop(name, None)

    rng = np.random.default_rng(0)
    edges, y = np.unique(rng.integers(300, size=(2, 4000)), axis=1), rng.integers(3, size=300)
    x = (rng.normal(size=(300, 4)) + y[:, None]).astype(np.float32)
    np.savez("plain.npz", edge_index=edges, x=x, y=y)
    np.savez("twice.npz", edge_index=np.hstack([edges, edges[:, :2000]]), x=x, y=y)
    np.savez("scale.npz", edge_index=edges, x=x * [1, 1e5, 1, 1], y=y)
    shutil.copytree(FIXTURES / "cases" / "edited-import", ".", dirs_exist_ok=True)
    alone = Path("mine.py").read_text().replace("import strength", "").replace("strength.KEEP", "0.5")
    Path("alone.py").write_text(alone)
    Path("net.py").write_text(MODEL)
    monkeypatch.syspath_prepend(Path.cwd())
    yield lambda: (Path("strength.py").write_text("KEEP = 1\n"), forget())
    forget()


def made(outcome):
    return [each["cell"] for each in outcome.records if each["cell_status"] == "made"]


def test_a_cell_is_made_again_when_an_imported_module_changes(labor, edit):
    words = f"{STATS} --format csv --sampler full,mine:Coin --dataset plain.npz"
    whole, half = labor(words).records
    assert half["edges"][0] == pytest.approx(whole["edges"][0] / 2, rel=0.2) and not made(labor(words))
    edit()
    again = labor(words)
    assert made(again) == ["mine:Coin on plain"] and again.records[1]["edges"] == whole["edges"]


@pytest.mark.parametrize(("words", "whose"), [("mine:Coin", "plug-in's"), ("ns --model net:Net", "model's")])
def test_neither_a_checkpoint_nor_a_study_is_continued_then(words, whose, labor, edit):
    pytest.importorskip("optuna")
    words = f"--json --sampler {words} --hidden 8 --threads 1 --dataset plain.npz"
    train, tune = "train --steps 2 --fanout 3 --checkpoint saved", "tune --trials 1 --layers 1 --target 0.01"
    labor(train, words)
    labor(train, words, "--resume")
    study = labor(tune, words).records[0]["study"]
    assert labor(tune, words).records[0]["study"] == study
    edit()
    assert f"the {whose} code was" in labor(train, words, "--resume", code=2).error
    assert labor(tune, words).records[0]["study"] != study


@pytest.fixture
def released(monkeypatch):
    """The folder of a sweep that version 0.3.0 ran on these files. Another version would make every cell."""
    for module in ("experiments.sweep", "results.provenance"):
        monkeypatch.setattr(f"labor_cli.{module}.__version__", "0.3.0")
    return Path(shutil.copytree(FIXTURES / "sweep-0.3.0", "results/sweep"))


def set_aside(folder):
    return sorted(path.name.rsplit("-", 2)[0] for path in folder.glob("earlier/*.parquet"))


def test_a_released_sweep_keeps_the_counts_that_still_hold(labor, released):
    words = f"{STATS} --format md --sampler ns,labor-0"
    (released / "report/stats-plain-vertices-against-edges.png").write_text("an old figure")
    labor("sweep budget --vertices 200 --sampler ns --format md --dataset plain.npz")
    assert made(labor(words, "--sampler alone:Coin,mine:Coin --dataset plain.npz")) == ["mine:Coin on plain"]
    assert {path.suffix for path in released.glob("report/*")} == {".md"}
    assert len(list(released.glob("earlier/report-stats-vertices-*.csv"))) == 1
    assert made(labor(words, "--dataset twice.npz")) == ["labor-0 on twice"]
    assert set_aside(released) == ["stats-twice-labor-0"] and not made(labor(words, "--dataset twice.npz"))
    table = (released / "report/stats-vertices.md").read_text().splitlines()
    assert sum("ns " in line or "labor-0 " in line for line in table if line.startswith("|")) == 2


def test_a_released_sweep_keeps_the_trainings_that_still_hold(labor, released):
    pytest.importorskip("torch")
    done = labor(TRAIN, "--format csv --sampler ns --dataset plain.npz,scale.npz")
    assert made(done) == ["ns on scale"] and set_aside(released) == ["train-scale-ns"]


@pytest.mark.parametrize(
    ("words", "name"),
    [
        ("budget --vertices 200", "plain-ns-727dd0ffad0e"),
        ("variance --batch-size 20 --draws 3", "plain-ns-c565037e289d"),
    ],
)
def test_other_cells_have_the_names_that_they_had(words, name, labor):
    (cell,) = labor(
        "sweep", words, "--json --format csv --fanout 3,3 --sampler ns --dataset plain.npz"
    ).records
    assert Path(cell["file"]).stem == name


def test_a_cell_whose_command_is_now_refused_is_not_shown(labor, monkeypatch):
    pytest.importorskip("torch")
    words = f"{TRAIN} --format csv --sampler ns --dataset plain.npz"
    labor(words)
    monkeypatch.setattr("labor_cli.tasks.task.Task.refusal", lambda _: "a feature gives the labels away.")
    assert "gives the labels away" in labor(words, code=1).error
    assert set_aside(Path("results/sweep")) == ["train-plain-ns"] and not list(
        Path().glob("results/sweep/report/*")
    )


def test_a_cell_keeps_its_name_when_a_field_is_renamed_or_added(toy, monkeypatch):
    def name(shape):
        row = cells.Row(Path(), partial(print), toy, Classification, shape, 0, Compute())
        return row.cell(*choose(["ns"]), "").path

    old = [(f"new_{each.name}", each.type, each.default) for each in fields(Shape)]
    later = make_dataclass("Later", [*old, ("added", int, 0)], namespace={"batch_size": 1000})
    monkeypatch.setitem(cells._WORDS, later, cells._WORDS[Shape])
    assert name(later()) == name(Shape())
    assert name(later(new_batch_size=5)) == name(Shape(batch_size=5)) != name(Shape())
    assert name(later(added=1)) != name(Shape())


@pytest.mark.parametrize(("model", "changes"), [("sage", True), ("gatv2", False)])
def test_a_cell_that_counted_the_whole_hop_is_made_again(model, changes, labor, toy_path, monkeypatch):
    words = f"sweep train --model {model} --fanout 2,all --sampler ns --hidden 8 --steps 2 --out s --dataset"
    with monkeypatch.context() as patch:
        patch.setattr("labor_cli.training.config.Config.takes_means", False)
        labor(words, toy_path)
    labor(words, toy_path)
    assert any(Path("s").rglob("earlier/*.parquet")) == changes

"""Peak memory, memory limits, and features that are larger than either. Each command gets its own process."""

import json
import os
import sys
import traceback
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

from labor_cli import load_dataset
from labor_cli.data import store
from tests.processes import LABOR, finish, start

torch = pytest.importorskip("torch")
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the figures and limits are Linux's")
GB = 10**9


def records(*words, launcher=()):
    out, _ = finish(start([*launcher, *LABOR], *words, "--json"))
    return {record["sampler"]: record for record in json.loads(out)}


def random_graph(path, n, edges, active=None):
    """Only the first `active` vertices have edges, or a place in the split."""
    rng, active = np.random.default_rng(0), active or n
    ids = rng.permutation(active)
    train, val, test = np.split(ids, [active // 2, active * 3 // 4])
    masks = {
        f"{name}_mask": np.isin(np.arange(n), part)
        for name, part in {"train": train, "val": val, "test": test}.items()
    }
    np.savez(
        path,
        edges=rng.integers(active, size=(edges, 2)),
        x=rng.random((n, 4), np.float32),
        y=np.arange(n) % 3,
        **masks,
    )
    return Path(path)


@pytest.mark.slow
def test_the_peak_depends_on_neither_evaluation_nor_the_order_of_the_samplers():
    words = (
        "train --device cpu --hidden 256 --batch-size 300 --fanout 8,8,8 --steps 4 --eval-every 2 --dataset"
    )
    path, taken = random_graph("g.npz", 60_000, 900_000), []
    for at, order in enumerate(["ns,saint-node", "saint-node,ns"]):
        found = records(words, path, f"--sampler {order} --out {at}.parquet")
        taken.append({name: r["peak_memory_bytes"] - r["base_memory_bytes"] for name, r in found.items()})
        peaks = pd.read_parquet(f"{at}.parquet").query("sampler == 'saint-node'").peak_memory_bytes
        assert peaks.max() - peaks.min() < 5e6  # One layer's output in evaluation takes 60 MB.
    # The small sampler would show the libraries' start when it is first, and ns's leftovers when it is last.
    # ns's own peak cannot be held so tightly: gaps in the heap add up to 60 MB, in either order.
    assert taken[0]["saint-node"] == pytest.approx(taken[1]["saint-node"], abs=8e6)
    assert all(5 * each["saint-node"] < each["ns"] < 300e6 for each in taken)


def test_nothing_starts_for_the_first_time_on_the_clock(labor, toy_path, monkeypatch):
    from labor_cli.training import learner, loop

    events, update, step = [], learner.Learner.update, loop.Loop._step
    monkeypatch.setattr(learner.Learner, "update", lambda *args: events.append("update") or update(*args))
    monkeypatch.setattr(loop.Loop, "_step", lambda *args: events.append("clock") or step(*args))
    labor("train --device cpu --hidden 8 --fanout 2 --steps 1 --sampler ns,labor-0 --dataset", toy_path)
    assert events == ["update"] + ["update", "update", "clock", "update"] * 2


@pytest.mark.slow
@pytest.mark.parametrize("validation", ["exact", "sampled"])
def test_evaluation_keeps_within_the_limit(validation):
    words = (
        f"train --device cpu --hidden 1024 --batch-size 16 --steps 2 --sampler ns --validation {validation}"
    )
    path = random_graph("g.npz", 89_250, 900_000)
    limited, free = (records(words, limit, "--dataset", path)["ns"] for limit in ("--memory-limit 300M", ""))
    assert limited["status"] == "finished"
    assert limited["test_f1"] == pytest.approx(free["test_f1"], abs=1e-3)


@pytest.mark.parametrize("validation", ["exact", "sampled"])
def test_evaluation_takes_smaller_parts_until_they_fit(validation, labor, toy_path, monkeypatch):
    from labor_cli.training.evaluation import Evaluator
    from labor_cli.training.tensors import Inputs

    def aggregate(rows, edges):
        is_evaluation = any(
            frame.f_code is Evaluator._predict.__code__ for frame, _ in traceback.walk_stack(None)
        )
        if is_evaluation and (tries.append(1) or len(tries) <= failures):
            raise MemoryError
        return original(rows, edges)

    words = (
        f"train --json --device cpu --hidden 8 --fanout 2,2 --steps 2 --sampler ns --validation {validation}"
    )
    original, scores = Inputs.aggregate, []
    monkeypatch.setattr(Inputs, "aggregate", aggregate)
    for failures in (0, 2):
        tries = []
        labor(words, f"--out {failures}.parquet --dataset", toy_path)
        scores.append(pd.read_parquet(f"{failures}.parquet").val_f1.max())
    assert scores[0] == scores[1]
    failures = 10**9
    assert "the batch size has no part in" in labor(words, "--dataset", toy_path, code=1).error


@pytest.fixture
def wide(empty_store):
    """Stores a graph whose features are a sparse file of the given size, as version 0.1 left them."""

    def make(size, active=2000, width=8192):
        n = size // (4 * width) + 1
        path = random_graph("wide.npz", n, 10 * (active or n), active)
        load_dataset(path)
        folder = store.folder(store.stored_keys()[0])
        (folder / "features.npy").unlink()
        np.lib.format.open_memmap(folder / "features.npy", "w+", np.float32, (n, width))[:2000, 0] = 1
        (folder / "checked.json").unlink()
        (folder / "meta.json").touch()
        return path

    return make


def run_both(path, launcher=()):
    counted = records("stats --batches 2 --sampler ns --cache-size 9 --dataset", path, launcher=launcher)[
        "ns"
    ]
    assert counted["bytes_per_batch"] == counted["cache_misses"] * 4 * 8192
    words = (
        "train --device cpu --hidden 8 --batch-size 50 --fanout 3,3 --steps 3 --sampler ns --features disk"
    )
    assert records(words, "--dataset", path, launcher=launcher)["ns"]["status"] == "finished"


@pytest.mark.slow
def test_features_larger_than_the_machines_memory(wide, labor):
    path = wide(2 * (psutil.virtual_memory().total + psutil.swap_memory().total))
    run_both(path)
    assert (
        "Use --features disk" in labor("train --features device --device cpu --dataset", path, code=1).error
    )


@pytest.mark.slow
def test_features_larger_than_a_limit_on_the_process(wide):
    run_both(wide(4 * GB), ["bash", "-c", 'ulimit -d 2000000; exec "$@"', "-"])


@pytest.fixture
def container():
    """A control group of 1.2 GB inside this process's own. Returns the words that start a command in it."""
    from labor_cli import machine

    for own in machine._group_folders("memory"):
        group = own / f"labor-test-{os.getpid()}"
        if str(os.getpid()) in (own / "cgroup.procs").read_text().split() and os.access(own, os.W_OK):
            group.mkdir()
            try:
                for limit in filter(Path.exists, (group / "memory.max", group / "memory.limit_in_bytes")):
                    limit.write_text(str(12 * GB // 10))
                    yield ["bash", "-c", f'echo $$ > {group}/cgroup.procs; exec "$@"', "-"]
                    return
            finally:
                group.rmdir()
    pytest.skip("no control group with a memory limit can be made here")


@pytest.mark.slow
def test_features_larger_than_a_containers_memory(wide, container):
    """Every row is read, so the pages of the features fill the container."""
    run_both(wide(2 * GB, active=None), container)


def test_evaluation_goes_on_when_onednn_has_no_room_for_its_code(labor, toy_path, monkeypatch):
    from labor_cli.training import dense

    def project(*given):
        if any(frame.f_code.co_name == "_predict" for frame, _ in traceback.walk_stack(None)) and not failed:
            failed.append(True)
            raise RuntimeError("could not create a primitive")
        return original(*given)

    original, failed = dense.project, []
    monkeypatch.setattr(dense, "project", project)
    words = "train --json --device cpu --steps 1 --sampler ns --validation sampled --dataset"
    assert labor(words, toy_path).records[0]["status"] == "finished" and failed

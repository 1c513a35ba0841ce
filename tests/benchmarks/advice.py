"""Holds the choices of `labor advise` against long runs of every candidate, for the table in docs/advice.md.

python -m tests.benchmarks.advice FOLDER PPI TOLOKERS [advise] [time] [train] [table]

`advise` and `time` need an idle machine. `train` records the score at each step, which is the same however
busy the machine is, and `table` turns steps into seconds by what `time` found. Whatever is finished is kept
in FOLDER, so the stages can be run one at a time, and again.
"""

import json
import multiprocessing
import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

import labor_cli as labor
from labor_cli import files, machine
from labor_cli.experiments.advise.standings import Curve, Speedup, mean_curve, standings
from labor_cli.experiments.job import open_batches
from labor_cli.sampling.request import Compute, Shape
from labor_cli.sampling.spec import parse_spec
from labor_cli.tasks.classify import Classification
from labor_cli.training.config import Config
from labor_cli.training.trainer import Trainer

SEEDS = range(101, 106)  # The advice uses none of these.
TIMING_ROUNDS, TIMING_SECONDS = 3, 1.0
VALIDATE_AT = [0.5 * 1.25**i for i in range(30)]


class Graph(NamedTuple):
    name: str
    source: str
    limit: int
    seconds: float
    undirected: bool = False
    metric: str | None = None


@cache
def trainer(graph, threads):
    machine.keep_freed_memory()
    dataset, config = (
        labor.load_dataset(graph.source, undirected=graph.undirected),
        Config(metric=graph.metric),
    )
    if graph.name == "demo":  # Exact validation would take longer than the training.
        dataset, config = replace(dataset, val=dataset.val[:2000]), replace(config, validation="sampled")
    return Trainer(Classification(dataset), 3, config, Compute(threads))


def train(graph, candidate, seed, threads, scores="none", **settings):
    own, spec = trainer(graph, threads), parse_spec(candidate[0])
    batches = open_batches(spec, own.task, Shape(batch_size=candidate[1]), seed, own.compute)
    return own.run(spec, batches, replace(own.config, **settings), None, scores, VALIDATE_AT)


def advise(folder, graph):
    for case, limit in (("limit", ["--vertices", str(graph.limit)]), ("free", [])):
        if not (path := folder / f"{graph.name}-{case}.json").exists():
            words = ["--dataset", graph.source, *limit, *["--undirected"] * graph.undirected]
            words += ["--json", "--force", "--out", str(path.with_suffix(".parquet"))]
            began = time.monotonic()
            output = subprocess.check_output([sys.executable, "-m", "labor_cli", "advise", *words])
            files.write_text(path, json.dumps([time.monotonic() - began, json.loads(output)]))


def advice(folder, graph, case):
    """Its wall time, and its candidates, best first."""
    seconds, records = json.loads((folder / f"{graph.name}-{case}.json").read_text())
    return seconds, [(record["variant"], record["batch_size"]) for record in records]


def candidates(folder, graph):
    return sorted({each for case in ("limit", "free") for each in advice(folder, graph, case)[1]})


def place(folder, graph, candidate, what):
    return folder / f"{graph.name}-{candidate[0]}-{candidate[1]}-{what}.json"


def time_steps(folder, graph, field=None, rounds=TIMING_ROUNDS):
    """In rounds, so that a drift in the machine's speed meets all candidates alike."""
    seconds = {each: [] for each in field or candidates(folder, graph)}
    for seed in range(rounds):
        for candidate, taken in seconds.items():
            run = train(graph, candidate, seed, os.cpu_count(), timeout=TIMING_SECONDS, steps=10**6)
            taken.append(run.train_seconds / len(run.rows))
    for candidate, taken in seconds.items():
        files.write_text(place(folder, graph, candidate, "step"), json.dumps(float(np.median(taken))))


def step_seconds(folder, graph, candidate):
    return json.loads(place(folder, graph, candidate, "step").read_text())


def long_run(folder, graph, candidate, seed):
    if not (path := place(folder, graph, candidate, seed)).exists():
        steps = round(graph.seconds / step_seconds(folder, graph, candidate))
        run = train(graph, candidate, seed, 1, "validation", steps=steps)
        scored = [[row["step"], row["val_score"]] for row in run.rows if row["val_score"] is not None]
        files.write_text(path, json.dumps([[0, trainer(graph, 1).baselines.majority_val], *scored]))


def long_runs(folder, graph, field=None):
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        wanted = [(candidate, seed) for seed in SEEDS for candidate in field or candidates(folder, graph)]
        for run in [pool.submit(long_run, folder, graph, *each) for each in wanted]:
            run.result()


def curve(folder, graph, candidate, seed):
    """The score with its sign turned, so that it falls as a loss does."""
    steps, scores = np.array(json.loads(place(folder, graph, candidate, seed).read_text())).T
    return Curve(steps * step_seconds(folder, graph, candidate), -np.maximum.accumulate(scores))


def table(folder, graph):
    for case in ("limit", "free"):
        wall, field = advice(folder, graph, case)
        curves = [[curve(folder, graph, candidate, seed) for seed in SEEDS] for candidate in field]
        found = standings(curves, curves[0][0].losses[0], 10**9)
        best = min(found, key=lambda standing: standing.typical_seconds)
        print(f"\n{graph.name}, {case}: advised in {wall:.0f} s. The target is {-best.target:.3f}.")
        for (name, size), own, standing in zip(field, curves, found, strict=True):
            ratio, (low, high) = Speedup.of(best, standing)
            print(
                f"  {name} at {size}: best score {-mean_curve(own).lowest:.3f}, {standing.reached} there, "
                f"{standing.typical_seconds:.1f} s, {ratio:.2f} times the least ({low:.2f} to {high:.2f})"
            )


def graphs(ppi, tolokers):
    return [
        Graph("ppi", ppi, 6000, 36),
        Graph("tolokers", tolokers, 6000, 15, undirected=True, metric="roc-auc"),
        Graph("demo", "demo", 60_000, 15),
    ]


def main(folder, ppi, tolokers, *chosen):
    stages = {"advise": advise, "time": time_steps, "train": long_runs, "table": table}
    Path(folder).mkdir(exist_ok=True)
    for stage in chosen or stages:
        for graph in graphs(ppi, tolokers):
            stages[stage](Path(folder), graph)


if __name__ == "__main__":
    main(*sys.argv[1:])

"""Holds the choices of `labor advise` against long runs of many rivals, for the table in docs/performance.md.

python -m tests.benchmarks.advice FOLDER GRAPHS [advise] [time] [train] [table] [CASE ...]

GRAPHS is the folder of the real graphs. `advise` and `time` need an idle machine. `train` records the score
at each step, which is the same however busy the machine is, and `table` turns steps into seconds by what
`time` found. Whatever is finished is kept in FOLDER, so the stages can be run one at a time, and again.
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
from labor_cli.data.options import as_arguments
from labor_cli.experiments.advise.sizing import SIZES
from labor_cli.experiments.advise.standings import Curve, Speedup, mean_curve, standings
from labor_cli.experiments.job import Job
from labor_cli.sampling.request import Compute, Shape
from labor_cli.sampling.spec import parse_spec
from labor_cli.tasks import TASKS
from labor_cli.tasks.metrics import field_of
from labor_cli.training.config import Config
from labor_cli.training.trainer import Trainer

SEEDS, MORE_SEEDS = range(101, 106), range(101, 111)  # The advice uses none of these.
TIMING_ROUNDS, TIMING_SECONDS = 3, 0.5
VALIDATE_AT = [0.25 * 1.3**i for i in range(30)]
CONTENDERS, WITHIN = 5, 2.0
"""After one seed, only the advised and the quickest few go on, if they are within this factor of the best."""


class Graph(NamedTuple):
    name: str
    source: str
    limit: int | None
    seconds: float
    reading: tuple = ()
    metric: str | None = None
    task: str = "vertex"
    seeds: range = SEEDS


@cache
def trainer(graph, threads):
    machine.keep_freed_memory()
    dataset = labor.load_dataset(graph.source, **dict(graph.reading))
    config = Config(metric=graph.metric or TASKS[graph.task].metric)
    if graph.name == "demo":  # Exact validation would take longer than the training.
        dataset, config = replace(dataset, val=dataset.val[:2000]), replace(config, validation="sampled")
    task = TASKS[graph.task].load().of(dataset, **({"negatives": 1} if graph.task == "link" else {}))
    return Trainer(task.trainable(), 3, config, Compute(threads))


def train(graph, candidate, seed, threads, scores="none", **settings):
    own, spec = trainer(graph, threads), parse_spec(candidate[0])
    batches = Job(own.task, (), Shape(batch_size=candidate[1]), seed, own.compute).batches(spec)
    return own.run(spec, batches, replace(own.config, **settings), None, scores, VALIDATE_AT)


def advise(folder, graph):
    if not (path := folder / f"{graph.name}.json").exists():
        words = ["--dataset", graph.source, *as_arguments(dict(graph.reading)), "--task", graph.task]
        words += ["--vertices", str(graph.limit)] * bool(graph.limit)
        words += ["--fanout", "10,10,10", "--json", "--force", "--out", str(path.with_suffix(".parquet"))]
        began = time.monotonic()
        output = subprocess.check_output([sys.executable, "-m", "labor_cli", "advise", *words])
        files.write_text(path, json.dumps([time.monotonic() - began, json.loads(output)]))


def advice(folder, graph):
    """Its wall time, and its records, best first."""
    return json.loads((folder / f"{graph.name}.json").read_text())


def rivals(folder, graph):
    """The advised comes first. Then all that it listed, each at its limit, and ns and labor-0 at any size."""
    records = advice(folder, graph)[1]
    found = [(each["variant"], each["batch_size"]) for each in records]
    ceilings = {each["variant"]: each.get("batch_size_at_limit") for each in records}
    found += [pair for pair in ceilings.items() if pair[1]]
    for name in ("ns", "labor-0"):
        most = min(ceilings[name] or SIZES[-2], trainer(graph, 1).task.largest_batch)
        sizes = [*SIZES, 32, 128, 512] if name == "labor-0" else SIZES
        found += [(name, size) for size in sizes if size <= most]
    return list(dict.fromkeys(found))


def place(folder, graph, candidate, what):
    return folder / f"{graph.name}-{candidate[0]}-{candidate[1]}-{what}.json"


def time_steps(folder, graph, field=None, rounds=TIMING_ROUNDS):
    """In rounds, so that a drift in the machine's speed meets all candidates alike."""
    seconds = {each: [] for each in field or rivals(folder, graph)}
    for seed in range(rounds):
        for candidate, taken in seconds.items():
            run = train(graph, candidate, seed, os.cpu_count(), timeout=TIMING_SECONDS, steps=10**6)
            taken.append(run.train_seconds / len(run.rows))
    for candidate, taken in seconds.items():
        files.write_text(place(folder, graph, candidate, "step"), json.dumps(float(np.median(taken))))


def step_seconds(folder, graph, candidate):
    return json.loads(place(folder, graph, candidate, "step").read_text())


def untrained_score(own):
    """That of the largest class, of a constant, or of guessing."""
    if own.task.edge_seeds:
        return 0.5
    (scores,) = own.baselines.values()
    return scores[field_of("val", own.metric.name)]


def long_run(folder, graph, candidate, seed):
    """It keeps each score with the sign that makes it fall, as a loss does."""
    if not (path := place(folder, graph, candidate, seed)).exists():
        own, steps = trainer(graph, 1), round(graph.seconds / step_seconds(folder, graph, candidate))
        rows = train(graph, candidate, seed, 1, "validation", steps=steps).rows
        scored = [(0, untrained_score(own))]
        scored += [(row["step"], row["val_score"]) for row in rows if row["val_score"] is not None]
        files.write_text(path, json.dumps([[step, -own.metric.sign * score] for step, score in scored]))


def long_runs(folder, graph, field, seeds=SEEDS):
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for run in [pool.submit(long_run, folder, graph, each, seed) for seed in seeds for each in field]:
            run.result()


def curve(folder, graph, candidate, seed):
    steps, scores = np.array(json.loads(place(folder, graph, candidate, seed).read_text())).T
    return Curve(steps * step_seconds(folder, graph, candidate), np.minimum.accumulate(scores))


def standings_of(folder, graph, field, seeds):
    curves = [[curve(folder, graph, candidate, seed) for seed in seeds] for candidate in field]
    return curves, standings(curves, curves[0][0].losses[0], 10**9)


def contenders(folder, graph):
    """They are chosen with a seed of their own, so that its luck is not counted."""
    field = rivals(folder, graph)
    seconds = [each.typical_seconds for each in standings_of(folder, graph, field, [100])[1]]
    quickest = [field[at] for at in np.argsort(seconds)[:CONTENDERS] if seconds[at] <= WITHIN * min(seconds)]
    return list(dict.fromkeys([field[0], *quickest]))


def train_all(folder, graph):
    long_runs(folder, graph, rivals(folder, graph), [100])
    long_runs(folder, graph, contenders(folder, graph), graph.seeds)


def table(folder, graph):
    print(f"\n{graph.name}: advised in {advice(folder, graph)[0]:.0f} s.")
    for field, seeds in ((rivals(folder, graph), [100]), (contenders(folder, graph), graph.seeds)):
        curves, found = standings_of(folder, graph, field, seeds)
        best = min(found, key=lambda standing: standing.typical_seconds)
        print(f" {len(field)} rivals with {len(seeds)} seeds. The target is {abs(best.target):.3f}.")
        for (name, size), own, standing in zip(field, curves, found, strict=True):
            ratio, interval = Speedup.of(best, standing)
            print(
                f"  {name} at {size}: best score {abs(mean_curve(own).lowest):.3f}, "
                f"{standing.reached} there, {standing.typical_seconds:.1f} s, "
                f"{ratio:.2f} times the least {np.round(interval or [], 2)}"
            )


def graphs(ppi, tolokers):
    """Those that the method was developed on."""
    return [
        Graph("ppi", ppi, 6000, 24),
        Graph("tolokers", tolokers, 6000, 10, (("undirected", True),), "roc-auc", seeds=MORE_SEEDS),
        Graph("demo", "demo", 60_000, 5, seeds=MORE_SEEDS),
    ]


def other_graphs(real):
    undirected = ("undirected", True)
    features = ("features_from", "chameleon.json")
    return [
        Graph("ogbl-ddi", f"{real}/ogbl-ddi", 2500, 15, task="link"),
        Graph("imdb", f"{real}/imdb", None, 10, (undirected, ("labels_from", "genre"))),
        Graph("chameleon", f"{real}/chameleon", 1500, 20, (undirected, features), task="regression"),
    ]


def main(folder, real, *chosen):
    stages = {"advise": advise, "time": time_steps, "train": train_all, "table": table}
    every = graphs(f"{real}/ppi-graphsaint/ppi.zip", f"{real}/tolokers/tolokers.npz") + other_graphs(real)
    Path(folder).mkdir(exist_ok=True)
    for stage in [word for word in chosen if word in stages] or stages:
        for graph in [each for each in every if each.name in chosen] or every:
            stages[stage](Path(folder), graph)


if __name__ == "__main__":
    main(*sys.argv[1:])

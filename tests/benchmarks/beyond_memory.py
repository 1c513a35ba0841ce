"""Training with features several times the memory that the run may use. It needs Linux, without swap.

    python -m tests.benchmarks.beyond_memory SCRATCH_FOLDER [--other OTHER_CHECKOUT]

The graph is synthetic-reddit's, and its features are widened from 602 to 9,632, which makes 9 GB. Another
process holds all of the machine's free memory but `--memory` GB, so the run and the cached pages of its graph
and features share that much. Run nothing else beside it. A run is `labor train --features disk`, cut short
before it is scored.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import psutil

from labor_cli.data.store.mapping import drop_from_cache

SAMPLERS = "ns,labor-0,labor-0+batch-dependency=256,labor-opt,labor-opt+batch-dependency=256"
BALLAST = """
import mmap, pathlib, sys
pathlib.Path("/proc/self/oom_score_adj").write_text("1000")  # If memory runs out, this process ends first.
held = mmap.mmap(-1, int(sys.argv[1]), mmap.MAP_PRIVATE | mmap.MAP_POPULATE)
print(flush=True)
sys.stdin.read()
"""
WORKER = """
import dataclasses, json, os, sys, time
dataset, width, memory, warm_up, steps, *arguments = sys.argv[1:]
import psutil
from labor_cli import machine
from labor_cli.cli.main import run
from labor_cli.data.generate import RECIPES
RECIPES[dataset] = dataclasses.replace(RECIPES[dataset], features=int(width))
if arguments[0] == "train":
    machine.total_memory = lambda: int(float(memory) * 1e9)  # As a container's limit would tell it.
    from labor_cli.training import loop as module
    Loop = getattr(module, "Loop", None) or module._Loop  # Its name in version 0.2.
    step, marks = Loop._step, []

    def marked(loop, batches):
        step(loop, batches)
        read = psutil.Process().io_counters().read_bytes
        model = sum(row["model_seconds"] for row in loop.run.rows)
        marks.append([time.perf_counter(), loop.run.rows[-1]["cumulative_vertices"], read, model])
        if len(marks) == int(warm_up) + int(steps):
            made = [(b - a) / int(steps) for a, b in zip(marks[int(warm_up) - 1], marks[-1])]
            print(json.dumps([*made, loop.run.rows[-1]["loss"]]), flush=True)
            os._exit(0)

    Loop._step = marked
sys.exit(run(arguments))
"""


@contextmanager
def all_memory_held_but(size):
    command = [sys.executable, "-c", BALLAST, str(psutil.virtual_memory().available - size)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as ballast:
        ballast.stdout.readline()
        print(f"{psutil.virtual_memory().available / 1e9:.1f} GB are left.", flush=True)
        yield
        if ballast.poll() is not None:
            sys.exit("Memory ran out, so the limit did not hold. Raise --memory.")


def work(checkout, given, *arguments):
    settings = {"PYTHONPATH": str(checkout.resolve()), "LABOR_HOME": str(given.scratch.resolve() / "home")}
    numbers = map(str, (given.width, given.memory, given.warm_up, given.steps))
    command = [sys.executable, "-c", WORKER, given.dataset, *numbers, *arguments]
    done = subprocess.run(
        command, cwd=given.scratch, env=os.environ | settings, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(f"{' '.join(arguments)} ended with {done.returncode}:\n{done.stdout}{done.stderr}")
    return done.stdout


def train(checkout, given, sampler, seed):
    """Per step: the seconds, the vertices, the bytes read and the model's seconds. And the last loss."""
    for file in given.scratch.rglob("*.npy"):  # No run gains from the one before.
        drop_from_cache(file)
    words = (
        f"train --dataset {given.dataset} --sampler {sampler} --batch-size {given.batch_size} --seed {seed} "
        "--hidden 64 --features disk --device cpu --steps 9999 --eval-every 9999 --validation sampled "
        f"--restart --threads {given.threads}"
    )
    return json.loads(work(checkout, given, *words.split()))


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("scratch", type=Path)
    parser.add_argument("--dataset", default="synthetic-reddit")
    parser.add_argument("--memory", type=float, default=3)
    parser.add_argument("--threads", type=int, default=psutil.cpu_count())
    parser.add_argument("--other", type=Path)
    parser.add_argument("--samplers", default=SAMPLERS)
    for name, default in {"width": 9632, "batch-size": 64, "warm-up": 5, "steps": 15, "rounds": 3}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    given = parser.parse_args()
    given.scratch.mkdir(exist_ok=True)
    checkouts = [Path(__file__).parents[2], *filter(None, [given.other])]
    work(checkouts[-1], given, "download", given.dataset)  # In a format that both read.
    work(checkouts[0], given, "inspect", given.dataset)
    runs = {(checkout, sampler): [] for sampler in given.samplers.split(",") for checkout in checkouts}
    with all_memory_held_but(int(given.memory * 1e9)):
        for number in range(given.rounds):
            for checkout, sampler in list(runs)[:: -1 if number % 2 else 1]:
                runs[checkout, sampler].append(train(checkout, given, sampler, number))
    for (checkout, sampler), rounds in runs.items():
        seconds, vertices, read, model, losses = zip(*rounds, strict=True)
        rate, vertices = 1 / statistics.median(seconds), statistics.mean(vertices)
        print(
            f"{checkout.name} {sampler}: {rate:.3g} steps/s ({1 / max(seconds):.3g}-{1 / min(seconds):.3g}), "
            f"{vertices:,.0f} vertices, {rate * vertices:,.0f} rows/s, "
            f"{statistics.mean(read) / 1e6:,.0f} MB read, {sum(model) / sum(seconds):.0%} in the model, "
            f"last losses {[round(each, 4) for each in losses]}"
        )


if __name__ == "__main__":
    main()

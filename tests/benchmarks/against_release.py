"""This checkout against another, in turns: the samplers on one thread, or a training step on all cores.

    python -m tests.benchmarks.against_release OTHER_CHECKOUT DATASET SAMPLER,... [--step MODEL] [--cli]

Each checkout runs in a process of its own, through the Python API, or with `--cli` under the command line's
setting of the allocator. For samplers it also says whether the two drew the same edges.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

WORKER = """
import hashlib, json, sys, time
import labor_cli as labor
from labor_cli import machine
from labor_cli.cli.main import run

dataset_name, model, cli = sys.argv[1:]
dataset, samplers = labor.load_dataset(dataset_name), {}
if cli:
    machine.keep_freed_memory()
for line in sys.stdin:
    name, number = json.loads(line)
    if model:
        run(f"train --json --dataset {dataset_name} --model {model} --sampler {name} --steps 12"
            f" --seed {number} --eval-every 99 --validation sampled --device cpu".split())
        print("end", flush=True)
        continue
    if name not in samplers:
        samplers[name] = labor.make_sampler(name, dataset)
    began = time.perf_counter()
    (batch,) = labor.iterate_batches(samplers[name], dataset, steps=1, start=number, threads=1)
    seconds, last = time.perf_counter() - began, batch.blocks[-1]
    edges = hashlib.sha256(last.vertices.tobytes() + last.indices.tobytes()).hexdigest()
    print(json.dumps([{"seconds": seconds, "edges": edges}]), "end", sep="\\n", flush=True)
"""


def ask(worker, name, number):
    print(json.dumps([name, number]), file=worker.stdin, flush=True)
    (record,) = json.loads("".join(iter(lambda: next(worker.stdout), "end\n")))
    return record.get("seconds") or 1 / record["steps_per_second"], record.get("edges")


def main(scratch):
    parser = argparse.ArgumentParser()
    for name in ("other", "dataset", "samplers"):
        parser.add_argument(name)
    parser.add_argument("--step", default="")
    parser.add_argument("--cli", action="store_const", const="yes", default="")
    parser.add_argument("--rounds", type=int, default=15)
    given = parser.parse_args()
    os.environ["LABOR_HOME"] = scratch  # The other checkout stores the dataset, in a format that both read.
    storing = [sys.executable, "-c", f"import labor_cli; labor_cli.load_dataset({given.dataset!r})"]
    subprocess.run(
        storing, cwd=scratch, env=os.environ | {"PYTHONPATH": os.path.abspath(given.other)}, check=True
    )
    workers = [
        subprocess.Popen(
            [sys.executable, "-c", WORKER, given.dataset, given.step, given.cli],
            cwd=scratch,
            env=os.environ | {"PYTHONPATH": str(checkout.resolve())},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
        )
        for checkout in (Path(__file__).parents[2], Path(given.other))
    ]
    for name in given.samplers.split(","):
        rounds = []
        for number in range(given.rounds + 2):  # Two warm up, and the order reverses each time.
            order = -1 if number % 2 else 1
            rounds.append([ask(worker, name, number) for worker in workers[::order]][::order])
        ours, theirs = ([pair[side][0] for pair in rounds[2:]] for side in (0, 1))
        ratios = [old / new for new, old in zip(ours, theirs, strict=True)]
        now, before = (1000 * statistics.median(seconds) for seconds in (ours, theirs))
        same = (
            "" if given.step else f", same edges in {sum(a[1] == b[1] for a, b in rounds)} of {len(rounds)}"
        )
        print(
            f"{name}: {now:.1f} ms against {before:.1f}, "
            f"{statistics.median(ratios):.2f} times faster ({min(ratios):.2f}-{max(ratios):.2f}){same}",
            flush=True,
        )
    for worker in workers:
        worker.communicate()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(folder)

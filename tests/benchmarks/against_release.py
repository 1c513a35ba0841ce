"""This checkout against another, in turns: the samplers on one thread, or a training step on all cores.

    python -m tests.benchmarks.against_release OTHER_CHECKOUT DATASET SAMPLER,... [--step MODEL] [--cli]
    python -m tests.benchmarks.against_release OTHER_CHECKOUT DATASET SAMPLER,... --pyg memory|disk|build

Each checkout runs in a process of its own, through the Python API, or with `--cli` under the command line's
setting of the allocator. For samplers it also says whether the two drew the same edges. Flags of `train` may
follow the model, as in `--step "sage --fanout 3,3,all"`.

`--pyg` times PyG's loader on one thread: a batch whose features are in memory, or on a cold disk; or the
building of the loader, from every edge or from one in `--thinned`.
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
PYG_WORKER = """
import hashlib, json, mmap, os, pathlib, sys, time, warnings
import numpy as np, torch
from torch_geometric.data import Data
import labor_cli as labor
from labor_cli.pyg import NeighborLoader

dataset_name, what, size, thinned = sys.argv[1:]
warnings.simplefilter("ignore")
torch.set_num_threads(1)
dataset, loaders = labor.load_dataset(dataset_name), {}
graph, pool = dataset.graph, torch.from_numpy(dataset.train.astype(int))
edges = np.stack([np.repeat(np.arange(graph.num_vertices), graph.degrees()), graph.indices])
path = next(pathlib.Path(os.environ["LABOR_HOME"]).rglob("features.npy"))
x = np.load(path, mmap_mode="c")
data = Data(x=torch.from_numpy(x), edge_index=torch.from_numpy(edges[:, :: int(thinned)].copy()))
data.x = data.x if what == "disk" else data.x.clone()
del edges

def drop():
    x.base.madvise(mmap.MADV_DONTNEED)
    with open(path, "rb") as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

for line in sys.stdin:
    name, number = json.loads(line)
    if what == "build" or name not in loaders:
        loaders.clear()
        began = time.perf_counter()
        loaders[name] = NeighborLoader(data, [10] * 3, pool, sampler=name)
        building = time.perf_counter() - began
    torch.manual_seed(number)
    seeds = torch.randperm(len(pool))[: int(size)]
    drop()
    began = time.perf_counter()
    batch = loaders[name](seeds)
    seconds = building if what == "build" else time.perf_counter() - began
    drop()
    edges = hashlib.sha256(batch.e_id.numpy().tobytes() + batch.x[::50].numpy().tobytes()).hexdigest()
    record = {"seconds": seconds, "edges": edges, "rows": len(batch.x)}
    print(json.dumps([record]), "end", sep="\\n", flush=True)
"""


def ask(worker, name, number):
    print(json.dumps([name, number]), file=worker.stdin, flush=True)
    (record,) = json.loads("".join(iter(lambda: next(worker.stdout), "end\n")))
    return record.get("seconds") or 1 / record["steps_per_second"], record.get("edges"), record.get("rows")


def main(scratch):
    parser = argparse.ArgumentParser()
    for name in ("other", "dataset", "samplers"):
        parser.add_argument(name)
    parser.add_argument("--step", default="")
    parser.add_argument("--cli", action="store_const", const="yes", default="")
    parser.add_argument("--rounds", type=int, default=15)
    parser.add_argument("--pyg", choices=["memory", "disk", "build"])
    parser.add_argument("--batch-size", default="1000", help="for --pyg")
    parser.add_argument("--thinned", default="1")
    given = parser.parse_args()
    os.environ["LABOR_HOME"] = scratch  # The other checkout stores the dataset, in a format that both read.
    storing = [sys.executable, "-c", f"import labor_cli; labor_cli.load_dataset({given.dataset!r})"]
    subprocess.run(
        storing, cwd=scratch, env=os.environ | {"PYTHONPATH": os.path.abspath(given.other)}, check=True
    )
    script = [WORKER, given.dataset, given.step, given.cli]
    if given.pyg:
        script = [PYG_WORKER, given.dataset, given.pyg, given.batch_size, given.thinned]
    workers = [
        subprocess.Popen(
            [sys.executable, "-c", *script],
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
        if given.pyg:
            same += f", {statistics.mean(pair[0][2] for pair in rounds[2:]):,.0f} rows"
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

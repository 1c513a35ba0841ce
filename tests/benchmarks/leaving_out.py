"""What leaving a batch's own links out of its blocks adds to the sampling time, on one thread.

python -m tests.benchmarks.leaving_out DATASET
"""

import sys
import time

import numpy as np

import labor_cli as labor
from labor_cli import machine
from labor_cli.sampling.loader import seeds_at
from labor_cli.tasks.link import LinkPrediction


def main(name):
    task = LinkPrediction.of(labor.load_dataset(name, undirected="/" in name), 1)
    machine.keep_freed_memory()
    for method in ("ns", "labor-0", "labor-1"):
        sampler, rows = labor.make_sampler(method, task.dataset), []
        for key in (labor.Key(0, step) for step in range(43)):
            seeds, ends = task.edge_seeds.pairs(seeds_at(task.pool, 1000, key), key)
            began = time.perf_counter()
            batch, sampled = sampler.sample(seeds, key), time.perf_counter()
            sampler.leave_out(batch, ends[:, :2])
            rows.append([sampled - began, time.perf_counter() - sampled])
        sampling, leaving = 1000 * np.median(rows[3:], axis=0)
        print(f"{method}: sampling {sampling:.2f} ms, leaving out {leaving:.2f} ms: {leaving / sampling:.1%}")


if __name__ == "__main__":
    main(sys.argv[1])

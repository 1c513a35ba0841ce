"""Time and peak memory of reading a CSV edge list of 1M and of 10M rows, with ten rows per vertex.

    python -m tests.benchmarks.edge_list SCRATCH_FOLDER

It needs Linux. Each reading is a process of its own. The time leaves out imports, and the memory does not.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

ROUNDS = 3
READ = """
import sys, time
from labor_cli.data import convert
from labor_cli.data import load
from labor_cli.data.formats import edge_list
from labor_cli.data.formats import metis
began = time.perf_counter()
load.load_dataset(sys.argv[1])
print(time.perf_counter() - began, open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def write(path, rows, form):
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("source,target\n")
        for _ in range(rows // 10**5):
            file.writelines(form.format(*pair) for pair in rng.integers(rows // 10, size=(10**5, 2)).tolist())


def read(path):
    with tempfile.TemporaryDirectory(dir=path.parent) as home:
        printed = subprocess.check_output(
            [sys.executable, "-c", READ, path], env=os.environ | {"LABOR_HOME": home}
        )
    seconds, kilobytes = map(float, printed.split())
    return seconds, kilobytes * 1024 / 1e6


if __name__ == "__main__":
    for ids, form in {"integers": "{},{}\n", "text": "user_{},user_{}\n"}.items():
        paths = [Path(sys.argv[1], f"{ids}-{rows}.csv") for rows in (10**6, 10**7)]
        for path, rows in zip(paths, (10**6, 10**7), strict=True):
            if not path.exists():
                write(path, rows, form)
        small, large = zip(*([read(path) for path in paths] for _ in range(ROUNDS)), strict=True)
        few, many = (statistics.median(seconds for seconds, _ in each) for each in (small, large))
        peak = max(megabytes for _, megabytes in large)
        print(f"{ids}: {few:.2f} s and {many:.2f} s, {many / few:.1f} times as long, peak {peak:.0f} MB")

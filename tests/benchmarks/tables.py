"""Time and peak memory of converting a CSV edge list and a Parquet table of features, each beside a peer.

    python -m tests.benchmarks.tables SCRATCH_FOLDER OTHER_CHECKOUT

It needs Linux. Each reading is a process of its own. The time leaves out imports, and the memory does not.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

ROUNDS, EDGES, VERTICES, FEATURES = 9, 10**7, 500_000, 64
TIMED = """
import os, sys, time
import numpy as np, pyarrow as pa, pyarrow.parquet as pq
from labor_cli import load_dataset
pa.array([0]).to_numpy()  # If pandas is installed, pyarrow imports it now.
began = time.perf_counter()
{}
print(time.perf_counter() - began, open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
CONVERT = "load_dataset(sys.argv[1])"
READ_AND_SAVE = """
table = pq.read_table(sys.argv[1] + "/features.parquet").drop_columns("id")
np.save(os.environ["LABOR_HOME"] + "/x.npy", np.column_stack([each.to_numpy() for each in table.columns]))
"""
HERE = Path(__file__).parents[2]


def write_edges(folder, form):
    rng = np.random.default_rng(0)
    with (folder / "edges.csv").open("w") as file:
        file.write("source,target\n")
        for _ in range(EDGES // 10**5):
            file.writelines(
                form.format(*pair) for pair in rng.integers(EDGES // 10, size=(10**5, 2)).tolist()
            )


def write_features(folder):
    """With a ring of edges, as a dataset needs some."""
    rng, ids = np.random.default_rng(0), np.arange(VERTICES)
    columns = {f"f{i}": rng.standard_normal(VERTICES, np.float32) for i in range(FEATURES)}
    pq.write_table(pa.table({"id": ids} | columns), folder / "features.parquet")
    pq.write_table(pa.table({"source": ids, "target": np.roll(ids, 1)}), folder / "edges.parquet")


def measure(folder, checkout, code):
    with tempfile.TemporaryDirectory(dir=folder.parent) as home:
        printed = subprocess.check_output(
            [sys.executable, "-c", TIMED.format(code), folder],
            cwd=home,
            env=os.environ | {"LABOR_HOME": home, "PYTHONPATH": str(checkout)},
        )
    seconds, kilobytes = map(float, printed.split())
    return seconds, kilobytes * 1024 / 1e6


if __name__ == "__main__":
    scratch, other = (Path(each).resolve() for each in sys.argv[1:])
    for name, write, peer in [
        ("integer-ids", lambda folder: write_edges(folder, "{},{}\n"), (other, CONVERT)),
        ("text-ids", lambda folder: write_edges(folder, "user_{},user_{}\n"), (other, CONVERT)),
        ("parquet", write_features, (HERE, READ_AND_SAVE)),
    ]:
        if not (folder := scratch / name).exists():
            folder.mkdir(parents=True)
            write(folder)
        rounds = [(*measure(folder, HERE, CONVERT), measure(folder, *peer)[0]) for _ in range(ROUNDS)]
        ours, peak, theirs = map(statistics.median, zip(*rounds, strict=True))
        print(f"{name}: {ours:.2f} s and {peak:.0f} MB; the peer takes {theirs:.2f} s", flush=True)

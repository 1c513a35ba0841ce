"""How long `labor stats` takes to reach its first batch, with kernels cached and with none.

python -m tests.benchmarks.startup DATASET
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time

UNTIL_FIRST_BATCH = """
import os, sys
from labor_cli.cli.main import run
from labor_cli.graph import MiniBatch
MiniBatch.vertex_counts = property(lambda batch: os._exit(0))
sys.exit(run(["stats", "--dataset", sys.argv[1]]) or 1)
"""


def seconds(arguments, **environment):
    began = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, env=os.environ | environment)
    return time.perf_counter() - began


def main(dataset):
    first_batch = ["-c", UNTIL_FIRST_BATCH, dataset]
    warm = statistics.median(seconds(first_batch) for _ in range(9))
    with tempfile.TemporaryDirectory() as folder:
        cold = seconds(first_batch, NUMBA_CACHE_DIR=f"{folder}/one")
        whole = ["-m", "labor_cli", "stats", "--dataset", dataset, "--out", f"{folder}/r.parquet"]
        seconds(whole, NUMBA_CACHE_DIR=f"{folder}/all")  # It reports its own compile time.
    print(f"first batch after {warm:.2f} s, or {cold:.2f} s with no kernel cached")


if __name__ == "__main__":
    main(sys.argv[1])

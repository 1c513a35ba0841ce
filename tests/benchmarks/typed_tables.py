"""Time and peak memory of converting a generated shop, with 1M orders and with 10M.

    python -m tests.benchmarks.typed_tables SCRATCH_FOLDER

Each reading is a process of its own, as in `tables.py`, and the two sizes take turns.
"""

import os
import statistics
import sys
from pathlib import Path

import pyarrow as pa
from pyarrow import csv

from tests import shop
from tests.benchmarks.tables import HERE, measure

SIZES, ROUNDS = (10**6, 10**7), 3


def write(folder, orders):
    (folder / "shop").mkdir(parents=True)
    for name, frame in shop.tables(0, orders // 20, orders // 200, orders).items():
        with (folder / "shop" / f"{name}.csv").open("wb") as file:
            file.write(f"{','.join(frame)}\n".encode())
            options = csv.WriteOptions(include_header=False, quoting_style="none")
            csv.write_csv(pa.Table.from_pandas(frame), file, options)


def convert(folder, orders):
    (folder / "datasets.toml").write_text(shop.ENTRY.format(val=shop.VAL, test=shop.TEST, orders=orders))
    os.environ["LABOR_DATASETS"] = str(folder / "datasets.toml")
    return measure(folder, HERE, "load_dataset('shop')")


if __name__ == "__main__":
    folders = [Path(sys.argv[1], str(size)).resolve() for size in SIZES]
    for folder, size in zip(folders, SIZES, strict=True):
        if not folder.exists():
            write(folder, size)
    for name, orders in {"edges": 'rows = "edges"', "vertices": shop.AS_VERTICES}.items():
        rounds = [[convert(folder, orders) for folder in folders] for _ in range(ROUNDS)]
        (few, few_peak), (many, peak) = (
            map(statistics.median, zip(*each, strict=True)) for each in zip(*rounds, strict=True)
        )
        print(
            f"orders as {name}: {few:.1f} s and {few_peak:.0f} MB, then {many:.1f} s and {peak:.0f} MB: "
            f"{many / few:.1f} times",
            flush=True,
        )

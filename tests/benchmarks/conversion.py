"""Time and peak heap of `labor download`, on random archives with the real ones' layouts and sizes.

    python -m tests.benchmarks.conversion SCRATCH_FOLDER

It needs Linux and 15 GB of disk. The archives are served on loopback through LABOR_MIRROR.
"""

import gzip
import json
import os
import re
import shutil
import subprocess
import sys
import threading
import time
import zipfile
from contextlib import suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
from scipy import sparse

from labor_cli.data import store

RNG = np.random.default_rng(0)


def write_csv(path, rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    with gzip.open(path, "wb", compresslevel=1) as file:
        for part in np.array_split(rows.reshape(len(rows), -1), 1 + rows.size // 10**7):
            table = pa.table({str(i): column for i, column in enumerate(part.T)})
            pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=False))


def write_split(folder, n):
    for name, ids in zip(("train", "valid", "test"), np.split(np.arange(n), [n // 12, n // 10]), strict=True):
        write_csv(folder / "split" / "time" / f"{name}.csv.gz", ids)


def reddit(folder, scale):
    n, edges = int(232_965 * scale), int(114_615_892 * scale)
    ends = tuple(RNG.integers(n, size=edges, dtype=np.int32) for _ in range(2))
    sparse.save_npz(folder / "reddit_graph.npz", sparse.coo_matrix((np.ones(edges, np.int64), ends), (n, n)))
    per_vertex = {"label": RNG.integers(41, size=n), "node_types": RNG.integers(1, 4, size=n)}
    np.savez(folder / "reddit_data.npz", feature=RNG.standard_normal((n, 602)), **per_vertex)


def products(folder, scale):
    n, edges = int(2_449_029 * scale), int(61_859_140 * scale)
    tables = {
        "edge": RNG.integers(n, size=(edges, 2), dtype=np.int32),
        "node-feat": RNG.standard_normal((n, 100), np.float32),
        "node-label": RNG.integers(47, size=n),
        "num-node-list": np.array([n]),
        "num-edge-list": np.array([edges]),
    }
    for name, rows in tables.items():
        write_csv(folder / "products" / "raw" / f"{name}.csv.gz", rows)
    write_split(folder / "products", n)


def papers100m(folder, scale):
    n, edges, raw = int(111_059_956 * scale), int(1_615_685_872 * scale), folder / "papers100M-bin" / "raw"
    raw.mkdir(parents=True)
    arrays = {"edge_index": RNG.integers(n, size=(2, edges)), "node_feat": RNG.random((n, 128), np.float32)}
    np.savez_compressed(raw / "data.npz", num_nodes_list=[n], num_edges_list=[edges], **arrays)
    labels = np.where(RNG.random(n) < 0.1, RNG.integers(172, size=n), np.nan)
    np.savez_compressed(raw / "node-label.npz", node_label=labels[:, None])
    write_split(raw.parent, n)


def make_archive(layout, scale, path):
    folder = path.with_suffix(".members")
    folder.mkdir()
    layout(folder, scale)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for member in filter(Path.is_file, folder.rglob("*")):
            archive.write(member, member.relative_to(folder))
    shutil.rmtree(folder)


def download(name):
    """Seconds, and the most anonymous memory seen. Mapped files are not heap, and do not count."""
    began, peak = time.perf_counter(), 0
    process = subprocess.Popen([sys.executable, "-m", "labor_cli", "download", name], stdout=sys.stderr)
    while process.poll() is None:
        with suppress(OSError, TypeError):
            status = Path(f"/proc/{process.pid}/status").read_text()
            peak = max(peak, 1024 * int(re.search(r"RssAnon:\s+(\d+)", status)[1]))
        time.sleep(0.01)
    assert process.returncode == 0
    return time.perf_counter() - began, peak


def measure(layout, scale, root, url):
    name, archive = f"random-{layout.__name__}", root / "archive.zip"
    make_archive(layout, scale, archive)
    entry = f"[{name}]\nmirrors = ['{url}/{archive.name}']\nadd_reverse = {json.dumps(layout is products)}"
    (root / "datasets.toml").write_text(entry)
    seconds, heap = download(name)
    began = time.perf_counter()
    dataset = store.open_stored(name)
    opening = time.perf_counter() - began
    stored = dataset.graph.indices.nbytes + dataset.graph.indptr.nbytes + dataset.features.nbytes
    sizes = " | ".join(f"{size / 1e6:,.0f}" for size in (archive.stat().st_size, stored, heap))
    print(f"| {layout.__name__} | {scale:g} | {sizes} | {seconds:.1f} | {1000 * opening:.0f} |", flush=True)
    shutil.rmtree(store.home())


def main(root):
    root.mkdir(parents=True)
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=root))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    url = f"http://127.0.0.1:{server.server_port}"
    os.environ.update(
        LABOR_MIRROR=url, LABOR_HOME=str(root / "home"), LABOR_DATASETS=str(root / "datasets.toml")
    )
    os.environ.pop("LABOR_OFFLINE", None)
    print("| layout | scale | archive MB | stored MB | peak heap MB | seconds | ms to open |")
    for layout, largest in ((reddit, 1), (products, 1), (papers100m, 0.02)):
        for scale in (largest / 10, largest):
            measure(layout, scale, root, url)
    shutil.rmtree(root)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())

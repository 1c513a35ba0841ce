"""Seconds to the validation score of PyG's own loader and GraphSAGE, with the lines that `advise` prints.

    bash .ci/real_pyg python -m tests.benchmarks.time_to_score FOLDER DATASET [--undirected]

All is on one thread. PyG gets `trim_to_layer`, and the batch size at which it scores best. The target is
0.003 below its mean best validation score in 16 seconds. A run's time counts making its loader, and so the
stored means, but not validation. FOLDER keeps the advice.
"""

import argparse
import json
import math
import subprocess
import sys
import time
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np
import torch
import torch.nn.functional as F
from torch_geometric import loader as pyg_loader
from torch_geometric import nn as pyg

import labor_cli as labor
from labor_cli.pyg import GraphSAGE, NeighborLoader
from labor_cli.results.intervals import over_runs

SECONDS, SEEDS, SIZES, MARGIN = 16, 5, (64, 256, 1024), 0.003
MOMENTS = SECONDS * 1.15 ** np.arange(-32, 1)
"""The seconds of training after which a run is validated."""


class Scorer:
    """Micro-F1 with all neighbours; on a large graph, of 4,000 fixed vertices at a fanout of 10,10,all."""

    def __init__(self, data, outputs):
        self.model, self.batches = GraphSAGE(data.num_features, 256, 3, outputs).eval(), {}
        fanout, most = (-1, data.num_nodes) if data.num_nodes < 50_000 else (10, 4000)
        for part in ("val", "test"):
            seeds = data[f"{part}_mask"].nonzero().ravel()[:most]
            loader = NeighborLoader(data, [fanout, fanout, -1], seeds, batch_size=most, stored_means=True)
            self.batches[part] = next(iter(loader))

    @torch.no_grad()
    def __call__(self, model, part):
        self.model.load_state_dict(model.state_dict())
        batch = self.batches[part]
        out, y = self.model(batch), batch.y[: batch.batch_size]
        if y.ndim == 2:
            return float(2 * y[out > 0].sum() / (y.sum() + (out > 0).sum()))
        return float((out.argmax(1) == y).float().mean())


def by_pyg(data, outputs, fanouts, size):
    def forward(model, batch):
        counts = {f"num_sampled_{each}_per_hop": batch[f"num_sampled_{each}"] for each in ("nodes", "edges")}
        return model(batch.x, batch.edge_index, **counts)

    loader = pyg_loader.NeighborLoader(
        data, fanouts, data.train_mask, batch_size=size, shuffle=True, is_sorted=True
    )
    return loader, pyg.GraphSAGE(data.num_features, 256, 3, outputs), forward


def by_advice(data, outputs, lines):
    """`data` has its reverse edges already."""
    exec(
        "\n".join(each for each in lines.splitlines() if "ToUndirected" not in each), names := {"data": data}
    )
    return (
        names["loader"],
        names.get("model") or GraphSAGE(data.num_features, 256, 3, outputs),
        GraphSAGE.__call__,
    )


def curve(make, scorer, seed, longest):
    """The seconds, validation score and test score of each validation that is the best so far."""
    torch.manual_seed(seed)
    began = time.perf_counter()
    loader, model, forward = make()
    optimiser, moments, best = torch.optim.Adam(model.parameters(), 0.001, fused=True), MOMENTS, []
    for batch in (batch for _ in count() for batch in loader):
        out, y = forward(model, batch)[: batch.batch_size], batch.y[: batch.batch_size]
        loss = F.binary_cross_entropy_with_logits(out, y.float()) if y.ndim == 2 else F.cross_entropy(out, y)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        if (seconds := time.perf_counter() - began) >= moments[0]:
            if (score := scorer(model, "val")) > (best[-1][1] if best else -1):
                best.append((seconds, score, scorer(model, "test")))
            moments, began = moments[moments > seconds], time.perf_counter() - seconds
            if seconds >= longest * 0.999:
                return best


def advice(folder, given):
    file = folder / f"{Path(given.dataset).name}.json"
    if not file.exists():
        words = [
            "--dataset",
            given.dataset,
            *["--undirected"] * given.undirected,
            "--out",
            file.with_suffix(".parquet"),
        ]
        command = [sys.executable, "-m", "labor_cli", "advise", "--json", "--model", "sage", "--threads", "1"]
        file.write_bytes(subprocess.check_output(command + words, stderr=subprocess.DEVNULL))
    return json.loads(file.read_text())[0]


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("dataset")
    parser.add_argument("--undirected", action="store_true")
    given = parser.parse_args()
    given.folder.mkdir(parents=True, exist_ok=True)
    torch.set_num_threads(1)
    dataset, advised = (
        labor.load_dataset(given.dataset, undirected=given.undirected),
        advice(given.folder, given),
    )
    data, outputs = labor.to_pyg_data(dataset).sort(sort_by_row=False), dataset.num_classes
    scorer, usual = Scorer(data, outputs), partial(by_pyg, data, outputs, [10, 10, 10])
    size = max(SIZES, key=lambda size: curve(partial(usual, size), scorer, SEEDS, SECONDS)[-1][1])
    ways = {
        f"PyG at 10,10,10 and {size}": partial(usual, size),
        "PyG at the advised fanout and size": partial(
            by_pyg, data, outputs, advised["fanout"], advised["batch_size"]
        ),
        f"{advised['variant']} at {advised['fanout']} and {advised['batch_size']}": partial(
            by_advice, data, outputs, advised["pyg"]
        ),
    }
    curve(list(ways.values())[-1], scorer, SEEDS, 0)  # It loads the kernels.
    curves = {name: [] for name in ways}
    for seed in range(SEEDS):
        for name in list(ways)[:: -1 if seed % 2 else 1]:
            curves[name].append(curve(ways[name], scorer, seed, SECONDS))
    target = np.mean([each[-1][1] for each in next(iter(curves.values()))]) - MARGIN
    print(f"{dataset.name}: the target is {target:.3f}. A run that misses it counts as infinitely long.")
    for name, own in curves.items():
        hits = [
            next((point for point in each if point[1] >= target), (math.inf, *each[-1][1:])) for each in own
        ]
        seconds, at_target = sorted(hit[0] for hit in hits), over_runs([hit[2] for hit in hits])
        print(
            f"{name}: {np.median(seconds):.2f} s ({' '.join(f'{each:.2f}' for each in seconds)}); test "
            "{:.3f} ±{:.3f} there, and {:.3f} ±{:.3f} at the end".format(
                *at_target, *over_runs([each[-1][2] for each in own])
            )
        )


if __name__ == "__main__":
    main()

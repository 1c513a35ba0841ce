"""Our GraphSAGE against PyG's on the same batches, forward and backward, in turns.

python -m tests.benchmarks.quick_sage DATASET [--undirected] [--threads N]
"""

import argparse
import statistics
import time

import torch
from torch_geometric import nn as pyg

import labor_cli as labor
from labor_cli.pyg import GraphSAGE, NeighborLoader


def step(model, batch, trims):
    counts = {f"num_sampled_{each}_per_hop": batch[f"num_sampled_{each}"] for each in ("nodes", "edges")}
    began = time.perf_counter()
    out = model(batch.x, batch.edge_index, **(counts if trims else {}))[: batch.batch_size]
    gradients = torch.autograd.grad(out.square().mean(), list(model.parameters()))
    return time.perf_counter() - began, [out.detach(), *gradients]


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("dataset")
    parser.add_argument("--undirected", action="store_true")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--rounds", type=int, default=7)
    given = parser.parse_args()
    torch.set_num_threads(given.threads)
    dataset = labor.load_dataset(given.dataset, undirected=given.undirected)
    data = labor.to_pyg_data(dataset)
    loader = NeighborLoader(
        data, [10, 10, 10], data.train_mask, batch_size=1000, shuffle=True, drop_last=True
    )
    ours, theirs = (
        kind(data.num_features, 256, 3, dataset.num_classes) for kind in (GraphSAGE, pyg.GraphSAGE)
    )
    ours.load_state_dict(theirs.state_dict())
    ways = {"ours": (ours, True), "PyG's, trimmed": (theirs, True), "PyG's": (theirs, False)}
    ways["ours, without the counts"] = ours, False
    seconds, gaps = {name: [] for name in ways}, []
    for number in range(1 + given.rounds):  # One warms up, and the order reverses each time.
        batch, found = next(iter(loader)), []
        for name in list(ways)[:: -1 if number % 2 else 1]:
            taken, results = step(ways[name][0], batch, ways[name][1])
            seconds[name] += [taken] * bool(number)
            found.append(results)
        for results in found[1:]:
            gaps += [
                float((one - other).norm() / other.norm())
                for one, other in zip(results, found[0], strict=True)
            ]
    print(f"Outputs and gradients differ by at most {max(gaps):.1g} of their norm.")
    for name, taken in seconds.items():
        ratios = [other / own for other, own in zip(taken, seconds["ours"], strict=True)]
        print(
            f"{name}: {1000 * statistics.median(taken):.0f} ms, "
            f"{statistics.median(ratios):.1f} times ours ({min(ratios):.1f}-{max(ratios):.1f})"
        )


if __name__ == "__main__":
    main()

"""What GraphSAGE scores through the PyG loader, under ns and under the default.

python -m tests.benchmarks.pyg_loader DATASET --epochs N
"""

import argparse

import numpy as np
import torch
import torch.nn.functional as F
from torch_geometric.data import Data
from torch_geometric.nn import GraphSAGE

import labor_cli as labor
from labor_cli.pyg import NeighborLoader

SAMPLERS = ("ns", "labor-0+fixed-fanout")


def as_pyg(dataset):
    """The edges are sorted by source, as in PyG's own datasets, provided that the graph is symmetric."""
    graph = dataset.graph
    edges = np.stack([np.repeat(np.arange(graph.num_vertices), graph.degrees()), graph.indices])
    arrays = {"edge_index": edges, "x": np.array(dataset.features), "y": np.array(dataset.labels)}
    return Data(**{key: torch.from_numpy(value) for key, value in arrays.items()})


def score(dataset, data, sampler, seed, epochs):
    """The test micro-F1 on the whole graph after the last epoch, and the mean vertices of a full batch."""
    torch.manual_seed(seed)
    size = min(512, len(dataset.train))
    loader = NeighborLoader(
        data, [10, 10], dataset.train.astype(int), batch_size=size, shuffle=True, sampler=sampler
    )
    model = GraphSAGE(data.num_features, 128, 2, dataset.num_classes)
    optimiser, vertices = torch.optim.Adam(model.parameters(), 0.01), []
    for batch in (batch for _ in range(epochs) for batch in loader):
        out, y = model(batch.x, batch.edge_index)[: batch.batch_size], batch.y[: batch.batch_size]
        loss = (
            F.binary_cross_entropy_with_logits(out, y.float())
            if y.ndim == 2
            else F.cross_entropy(out, y.long())
        )
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        vertices += [batch.num_nodes] * (batch.batch_size == size)
    with torch.no_grad():
        out, y = model(data.x, data.edge_index).numpy()[dataset.test], dataset.labels[dataset.test]
    f1 = 2 * y[out > 0].sum() / (y.sum() + (out > 0).sum()) if y.ndim == 2 else (out.argmax(1) == y).mean()
    return f1, np.mean(vertices)


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("dataset")
    parser.add_argument("--epochs", type=int, default=20)
    given = parser.parse_args()
    data = as_pyg(dataset := labor.load_dataset(given.dataset))
    for name in SAMPLERS:
        f1, vertices = np.transpose([score(dataset, data, name, seed, given.epochs) for seed in range(5)])
        print(f"{name}: {f1.mean():.3f}, deviation {f1.std(ddof=1):.3f}, {vertices.mean():,.0f} vertices")


if __name__ == "__main__":
    main()

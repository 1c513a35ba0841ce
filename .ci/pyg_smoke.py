"""An epoch of labor's NeighborLoader, where only the pyg extra is installed."""

import torch
from torch_geometric.data import Data

from labor_cli.pyg import GraphSAGE, NeighborLoader

data = Data(x=torch.randn(500, 8), edge_index=torch.randint(500, (2, 10_000)))
model, seeds = GraphSAGE(8, 16, 2), 0
for batch in NeighborLoader(data, [5, 5], batch_size=128, num_workers=1):
    assert torch.equal(data.edge_index[:, batch.e_id], batch.n_id[batch.edge_index])
    seeds += len(model(batch.x, batch.edge_index)[: batch.batch_size])
assert seeds == 500
assert len(model(next(iter(NeighborLoader(data, [5, -1], batch_size=128, stored_means=True))))) == 128
print("NeighborLoader works with the pyg extra alone.")

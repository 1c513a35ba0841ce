"""PyTorch Geometric's loaders on labor's samplers, and a quicker GraphSAGE. See docs/pyg.md."""

from labor_cli.errors import require

require("torch", "pyg", "labor_cli.pyg")
require("torch_geometric", "pyg", "labor_cli.pyg")

from labor_cli.pyg.layers import layers_of  # noqa: E402
from labor_cli.pyg.loaders import LinkNeighborLoader, NeighborLoader, NeighborSampler  # noqa: E402
from labor_cli.pyg.sage import GraphSAGE  # noqa: E402

__all__ = ["GraphSAGE", "LinkNeighborLoader", "NeighborLoader", "NeighborSampler", "layers_of"]

"""PyTorch Geometric's loaders, on labor's samplers. See docs/pyg.md."""

from labor_cli.errors import require

require("torch", "pyg", "labor_cli.pyg")
require("torch_geometric", "pyg", "labor_cli.pyg")

from labor_cli.pyg.loaders import LinkNeighborLoader, NeighborLoader  # noqa: E402

__all__ = ["LinkNeighborLoader", "NeighborLoader"]

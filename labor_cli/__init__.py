"""Mini-batch samplers for graph neural networks.

>>> import labor_cli as labor
>>> dataset = labor.load_dataset("demo")
>>> sampler = labor.make_sampler("labor-0", dataset, fanouts=(10, 10, 10))
>>> for batch in labor.iterate_batches(sampler, dataset, batch_size=1000, steps=2):
...     print(batch.vertex_counts[0])
1000
1000
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from labor_cli.version import __version__

if TYPE_CHECKING:
    from labor_cli.data.dataset import Dataset
    from labor_cli.data.load import load_dataset
    from labor_cli.errors import InputError, LaborError
    from labor_cli.graph import Block, Graph, MiniBatch
    from labor_cli.interop import to_dgl, to_pyg
    from labor_cli.sampling.factory import make_sampler
    from labor_cli.sampling.keys import Key
    from labor_cli.sampling.loader import iterate_batches
    from labor_cli.sampling.protocol import Sampler

__all__ = [
    "Block",
    "Dataset",
    "Graph",
    "InputError",
    "Key",
    "LaborError",
    "MiniBatch",
    "Sampler",
    "__version__",
    "iterate_batches",
    "load_dataset",
    "make_sampler",
    "to_dgl",
    "to_pyg",
]

# Names are imported on first use, which keeps `labor --help` quick.
_MODULES = {
    "Block": "graph",
    "Dataset": "data.dataset",
    "Graph": "graph",
    "InputError": "errors",
    "Key": "sampling.keys",
    "LaborError": "errors",
    "MiniBatch": "graph",
    "Sampler": "sampling.protocol",
    "iterate_batches": "sampling.loader",
    "load_dataset": "data.load",
    "make_sampler": "sampling.factory",
    "to_dgl": "interop",
    "to_pyg": "interop",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)

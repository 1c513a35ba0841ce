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

from labor_cli.version import __version__ as __version__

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
    "to_pyg_data": "pyg_data",
}

if TYPE_CHECKING:
    from labor_cli.data.dataset import Dataset as Dataset
    from labor_cli.data.load import load_dataset as load_dataset
    from labor_cli.errors import InputError as InputError
    from labor_cli.errors import LaborError as LaborError
    from labor_cli.graph import Block as Block
    from labor_cli.graph import Graph as Graph
    from labor_cli.graph import MiniBatch as MiniBatch
    from labor_cli.interop import to_dgl as to_dgl
    from labor_cli.interop import to_pyg as to_pyg
    from labor_cli.pyg_data import to_pyg_data as to_pyg_data
    from labor_cli.sampling.factory import make_sampler as make_sampler
    from labor_cli.sampling.keys import Key as Key
    from labor_cli.sampling.loader import iterate_batches as iterate_batches
    from labor_cli.sampling.protocol import Sampler as Sampler
else:  # A type checker could not read this list, and goes by the imports above.
    __all__ = sorted(["__version__", *_MODULES])


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)

"""What a spawned worker gets of a loader whose features are mapped from files."""

import copy
import mmap
import os
from multiprocessing.context import get_spawning_popen
from typing import Any

import numpy as np
from torch_geometric.data import Data, HeteroData

from labor_cli.pyg.features import is_table


class _MappedAgain:
    """Pickled, it names the file. The array itself would be pickled with all its bytes."""

    def __init__(self, array: np.memmap) -> None:
        self._array = array

    def __reduce__(self) -> tuple[Any, ...]:
        array = self._array
        return np.memmap, (array.filename, array.dtype, "r", array.offset, array.shape)


def _is_as_in_its_file(value: Any) -> bool:
    """A slice has the offset of the whole, and in the mode "c" changes stay in memory."""
    if not (isinstance(value, np.memmap) and isinstance(value.base, mmap.mmap) and is_table(value)):
        return False
    return value.mode != "c" and value.filename is not None and os.path.isfile(value.filename)


def state_of(loader: Any) -> dict[str, Any]:
    """What is pickled of a loader. A worker that is spawned maps the files of features for itself."""
    if get_spawning_popen() is None or not isinstance(loader.data, Data | HeteroData):
        return dict(vars(loader))
    data = copy.copy(loader.data)
    for store in data.stores:
        for key in [key for key, value in store.items() if _is_as_in_its_file(value)]:
            store[key] = _MappedAgain(store[key])
    return vars(loader) | {"data": data}

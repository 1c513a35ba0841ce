"""The tensors in a file from `torch.save`, read without torch and without running anything in it."""

import math
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from labor_cli.data import limits
from labor_cli.data.arrays import list_as_array
from labor_cli.data.npy import HeldArray
from labor_cli.data.read.arrays.pickles import Inert, PickleReader, check_pickle_size, numpy_array
from labor_cli.data.read.arrays.sparse import HeldSparse
from labor_cli.errors import InputError
from labor_cli.graph import Array

_TYPES = {"Float": "f4", "Double": "f8", "Half": "f2", "BFloat16": "u2", "Bool": "?"}
_TYPES |= {"Long": "i8", "Int": "i4", "Short": "i2", "Char": "i1", "Byte": "u1"}
_TYPES |= {"uint16": "u2", "uint32": "u4", "uint64": "u8"}
_WRAPPERS = 5
"""A tensor lies in at most this many parameters and subclasses."""


TorchBundle = dict[str, Callable[[], HeldArray | HeldSparse]]


def _kind(storage: Any, dtype: Any = None) -> str:
    """A storage is recorded as ("storage", its class, its key, its device, its length).

    Newer types have a storage of plain bytes, and the tensor names their `dtype`.
    """
    name = getattr(dtype or storage[1], "name", "unknown")
    if (kind := name.rpartition(".")[2].removesuffix("Storage").replace("Untyped", "Byte")) not in _TYPES:
        raise ValueError(f"a tensor has the type {name}")
    return kind


def _member_info(archive: zipfile.ZipFile, name: str) -> zipfile.ZipInfo:
    """torch can be told to leave the checksums at zero. zipfile checks none that a member does not have."""
    member = archive.getinfo(name)
    if not member.CRC:
        del member.CRC
    return member


def _unwrapped(value: Any) -> Any:
    """The plain tensor in a parameter or in a subclass, such as PyG's `EdgeIndex`."""
    for _ in range(_WRAPPERS):
        if isinstance(value, Inert) and "_rebuild_parameter" in value.name:
            value = value.args[0]
        elif isinstance(value, Inert) and "_rebuild_from_type" in value.name:
            rebuild, _, arguments, state = value.args
            if "wrapper_subclass" in rebuild.name and isinstance(state, dict) and "_data" in state:
                value = state["_data"]
            else:
                value = rebuild(*arguments)
    return value


def _plain(value: Any) -> Any:
    """A number of NumPy's as one of Python's."""
    if isinstance(value, Inert) and value.name.endswith("multiarray.scalar"):
        return numpy_array(value).item()
    return value


class TorchFile:
    """`content` is the pickle, in which a tensor is an `Inert` record that `array` turns into its values."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            self._bytes_of = self._open_zip() if file.read(2) == b"PK" else self._open_old(file)

    def _member(self, name: str) -> bytes:
        with zipfile.ZipFile(self.path) as archive:
            member = _member_info(archive, name)
            limits.check_expansion(self.path, member.compress_size, member.file_size)
            return archive.read(member)

    def _open_zip(self) -> Callable[[str], bytes]:
        with zipfile.ZipFile(self.path) as archive:
            name = min((name for name in archive.namelist() if name.endswith("/data.pkl")), key=len)
            folder = name.removesuffix("data.pkl")
            if f"{folder}byteorder" in archive.namelist() and self._member(f"{folder}byteorder") != b"little":
                raise InputError(f"{self.path} was saved on a big-endian machine.")
            check_pickle_size(self.path, (member := _member_info(archive, name)).file_size)
            with archive.open(member) as file:
                self.content = PickleReader(file, self.path).content()
        return lambda key: self._member(f"{folder}data/{key}")

    def _open_old(self, file: IO[bytes]) -> Callable[[str], bytes]:
        """Before torch 1.6: three pickles of facts, the content, the storages' keys, and then their bytes."""
        file.seek(0)
        readers = [PickleReader(file, self.path) for _ in range(5)]
        *_, self.content, keys = (reader.content() for reader in readers)
        widths = {str(each[2]): np.dtype(_TYPES[_kind(each)]).itemsize for each in readers[3].storages}
        found = {}
        for key in keys:
            size = int.from_bytes(file.read(8), "little") * widths[key]
            found[key] = file.read(min(size, self.path.stat().st_size))
        return found.__getitem__

    def _dense(self, record: Any) -> Array:
        if not isinstance(record, Inert) or not isinstance(record.args[0], Inert):
            raise ValueError("a tensor is missing")
        storage, (offset, shape, strides) = record.args[0].args, record.args[1:4]
        if not isinstance(storage[2], str) or any(type(n) is not int for n in (offset, *shape, *strides)):
            raise ValueError("a tensor has no shape")
        kind = _kind(storage, record.args[6] if record.name.endswith("_v3") else None)
        dtype, content = np.dtype("<" + _TYPES[kind]), self._bytes_of(storage[2])
        limits.check_expansion(self.path, len(content), math.prod(shape) * dtype.itemsize)
        steps = [stride * dtype.itemsize for stride in strides]
        last = offset + sum((size - 1) * stride for size, stride in zip(shape, strides, strict=True))
        if 0 in shape:
            return np.zeros(shape, dtype)
        if min(offset, *shape, *strides, 0) < 0 or (last + 1) * dtype.itemsize > len(content):
            raise ValueError("a tensor reaches past its storage")
        values: Array = np.ndarray(shape, dtype, content, offset * dtype.itemsize, steps)
        return (values.astype(np.uint32) << 16).view(np.float32) if kind == "BFloat16" else values

    def _sparse(self, record: Inert, where: str) -> HeldSparse:
        from scipy import sparse

        layout, parts = record.args
        if isinstance(parts[2], Inert) and "rebuild" in parts[2].name:
            kind = sparse.csc_array if "csc" in layout.args[0] else sparse.csr_array
            starts, others, values = (np.array(self._dense(part)) for part in parts[:3])
            return HeldSparse(kind((values, others, starts), parts[3].args[0]), where)
        values, positions = self._dense(parts[1]), self._dense(parts[0])
        return HeldSparse(sparse.coo_array((values, positions), parts[2].args[0]), where)

    def array(self, value: Any, where: str) -> HeldArray | HeldSparse:
        try:
            value = list(map(_plain, value)) if isinstance(value, list) else _plain(_unwrapped(value))
            is_flat_list = isinstance(value, list) and all(isinstance(v, str | int | float) for v in value)
            if is_flat_list or isinstance(value, int | float):
                return HeldArray(list_as_array(value), where)
            if isinstance(value, list) and all(isinstance(each, Inert) for each in value):  # Several splits.
                return HeldArray(np.stack([self._dense(each) for each in value]), where)
            if isinstance(value, Inert) and "_rebuild_tensor" in value.name:
                return HeldArray(self._dense(value), where)
            if isinstance(value, Inert) and "_rebuild_sparse_tensor" in value.name:
                return self._sparse(value, where)
            if isinstance(value, Inert) and value.name.endswith("._reconstruct"):
                return HeldArray(numpy_array(value), where)
        except AttributeError as error:
            raise InputError(f"{where} is damaged.") from error
        raise InputError(f"{where} is {value.name if isinstance(value, Inert) else 'a value'}, not a tensor.")


def _attributes(value: Any) -> Any:
    """PyG's `Data` keeps its tensors in a storage's mapping, or before version 2 in itself."""
    for key in ("_store", "_mapping"):
        value = value.state if isinstance(value, Inert) and isinstance(value.state, dict) else value
        value = value.get(key, value) if isinstance(value, dict) else value
    return value


def _is_graph(value: Any) -> bool:
    """Not so for the dict that follows a PyG dataset's tensors, which has a vector of starts for each."""
    if isinstance(value, Inert):
        return "_rebuild" not in value.name and isinstance(_attributes(value), dict)
    edges = _unwrapped(value.get("edge_index")) if isinstance(value, dict) else None
    return isinstance(edges, Inert) and "_rebuild_tensor" in edges.name and len(edges.args[2]) == 2


def _typed_stores(found: dict[Any, Any]) -> dict[Any, Any]:
    """Those of a `HeteroData`, or of the dict that PyG's datasets make of one. Empty for a plain graph."""
    if "_node_store_dict" in found:
        found = {**found["_node_store_dict"], **found.get("_edge_store_dict", {})}
    elif "_global_store" not in found and not any(isinstance(key, tuple) for key in found):
        return {}
    stores = {key: _attributes(store) for key, store in found.items() if key != "_global_store"}
    return {key: store for key, store in stores.items() if isinstance(store, dict)}


def _size_of_edge_index(path: Path, found: dict[Any, Any]) -> dict[str, int]:
    """PyG takes the number of vertices from an `EdgeIndex`, unless the features give it."""
    edges = found.get("edge_index")
    state = edges.args[-1] if isinstance(edges, Inert) and "_rebuild_from_type" in edges.name else None
    sizes = set(state.get("_sparse_size") or ()) - {None} if isinstance(state, dict) else set()
    if len(sizes) > 1:
        raise limits.heterogeneous(path, [f"{size} vertices" for size in sorted(sizes)])
    return {"num_nodes": sizes.pop()} if sizes and "x" not in found else {}


def _check_is_one_graph(file: TorchFile, path: Path, starts: Any) -> None:
    starts = starts.get("edge_index") if isinstance(starts, dict) else None
    if starts is not None and (graphs := math.prod(file.array(starts, str(path)).shape) - 1) > 1:
        raise limits.several_graphs(path, graphs)


def _arrays(file: TorchFile, where: str, found: dict[Any, Any]) -> TorchBundle:
    return {
        key: partial(file.array, value, f"{where} ({key})")
        for key, value in found.items()
        if isinstance(key, str) and value is not None and (key[:1] != "_" or "num_nodes" in key)
    }


def torch_arrays(path: Path) -> tuple[TorchBundle, dict[Any, TorchBundle]]:
    """The arrays of a plain graph, or else those of each type and relation.

    The file holds one tensor, a dict of them, PyG's `Data` or `HeteroData`, or its datasets' pair of that
    and where each graph starts.
    """
    file = TorchFile(path)
    content, starts = file.content, None
    if isinstance(content, tuple | list) and content and isinstance(_attributes(content[0]), dict):
        if others := sum(map(_is_graph, content[1:])):
            raise limits.several_graphs(path, 1 + others)
        content, starts = content[0], content[1] if len(content) > 1 else None
    if not isinstance(found := _attributes(content), dict):
        return {"": partial(file.array, content, str(path))}, {}
    if stores := _typed_stores(found):
        for of_store in starts.values() if isinstance(starts, dict) else ():
            _check_is_one_graph(file, path, of_store)
        return {}, {key: _arrays(file, f"{path}, {key}", store) for key, store in stores.items()}
    _check_is_one_graph(file, path, starts)
    return _arrays(file, str(path), _size_of_edge_index(path, found) | found), {}

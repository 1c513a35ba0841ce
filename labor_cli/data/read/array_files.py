"""Files of named arrays: NumPy's npy and npz, MATLAB's mat, and torch's pt."""

from functools import partial
from pathlib import Path

from labor_cli.data.npy import NpyStream
from labor_cli.data.read.arrays.bundles import open_bundle
from labor_cli.data.read.arrays.torch_files import TorchBundle, torch_arrays
from labor_cli.data.read.contents import Contents, Source, present
from labor_cli.data.read.typed_arrays import TypedArrays, from_stores, read_whole
from labor_cli.data.report import LoadReport
from labor_cli.graph_types import PLAIN


def read_numpy(source: Source) -> Contents:
    beside = {role: partial(NpyStream, path) for role, path in source.files.items() if role != "edges"}
    return Contents(LoadReport(["NumPy arrays"]), {**open_bundle(source.path), **beside})


def read_matlab(source: Source) -> Contents:
    return Contents(LoadReport(["MATLAB variables"]), open_bundle(source.path), first_id=1)


def _as_one_type(arrays: TorchBundle) -> dict[object, TorchBundle]:
    """PyG's `Data` with times. An array is of the edges if its name says so, or else its length alone."""
    lengths = {key: array().shape[:1] for key, array in arrays.items()}
    edges = arrays["edge_index"]().shape[-1:]
    of_edges = {key for key in arrays if key.startswith("edge") or lengths[key] == edges != lengths.get("x")}
    return {
        PLAIN.source: {key: array for key, array in arrays.items() if key not in of_edges},
        PLAIN[:3]: {key: array for key, array in arrays.items() if key in of_edges},
    }


def read_torch(source: Source) -> Contents | TypedArrays:
    (arrays, typed), read_as = torch_arrays(source.path), "torch tensors, without running the pickle"
    if not typed and source.options.has_times and "edge_index" in arrays:
        typed = _as_one_type(arrays)
    if not typed:
        return Contents(LoadReport([read_as]), arrays)
    return from_stores(str(source.path), read_as, {owner: read_whole(own) for owner, own in typed.items()})


def locate_pair(folder: Path) -> list[Source]:
    names = {"edges": "src.npy", "dst": "dst.npy", "weight": "edge_weight.npy"}
    found = present({role: folder / name for role, name in names.items()})
    return [Source("npy-pair", folder, found)] if "dst" in found else []


def read_pair(source: Source) -> Contents:
    arrays = {path.stem: partial(NpyStream, path) for path in source.files.values()}
    return Contents(LoadReport(["NumPy arrays"]), arrays)

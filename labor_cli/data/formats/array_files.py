"""Files of named arrays: NumPy's npy and npz, MATLAB's mat, and torch's pt."""

from functools import partial
from pathlib import Path

from labor_cli.data.formats.arrays.bundles import open_bundle
from labor_cli.data.formats.arrays.sparse import Sparse, check_square
from labor_cli.data.formats.contents import Contents, Edges, Source, present
from labor_cli.data.npy import NpyStream
from labor_cli.data.report import LoadReport
from labor_cli.data.vertices import Vertices


def read_numpy(source: Source) -> Contents:
    beside = {role: partial(NpyStream, path) for role, path in source.files.items() if role != "edges"}
    return Contents(LoadReport(["NumPy arrays"]), {**open_bundle(source.path), **beside})


def read_matlab(source: Source) -> Contents:
    return Contents(LoadReport(["MATLAB variables"]), open_bundle(source.path), first_id=1)


def read_torch(source: Source) -> Contents:
    return Contents(LoadReport(["torch tensors, without running the pickle"]), open_bundle(source.path))


def locate_pair(folder: Path) -> list[Source]:
    names = {"edges": "src.npy", "dst": "dst.npy", "weight": "edge_weight.npy"}
    found = present({role: folder / name for role, name in names.items()})
    return [Source("npy-pair", folder, found)] if "dst" in found else []


def read_pair(source: Source) -> Contents:
    arrays = {path.stem: partial(NpyStream, path) for path in source.files.values()}
    return Contents(LoadReport(["NumPy arrays"]), arrays)


def matrix_edges(matrix: Sparse, weighted: bool, transposed: bool = False) -> Edges:
    """Unless `weighted`, the values are not read."""
    check_square(matrix.where, *matrix.shape)
    chunks = ((j, i, values) if transposed else (i, j, values) for i, j, values in matrix.entries(weighted))
    return Edges(Vertices(matrix.shape[0]), chunks, f"{matrix.where}, entry", count=matrix.stored)

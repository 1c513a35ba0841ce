"""The Planetoid files of cora, citeseer and pubmed, prepared as DGL does. They are Python 2 pickles."""

from pathlib import Path
from typing import Any

import numpy as np

from labor_cli.data.read.arrays.pickles import Inert, PickleReader, check_pickle_size, numpy_array
from labor_cli.data.read.contents import Contents, Edges, OwnRows, Source, present
from labor_cli.data.read.rows import SplitRows, VertexRows
from labor_cli.data.read.sheets.cells import numeric_table
from labor_cli.data.read.sniff import kind_of, reading
from labor_cli.data.read.splits import from_array
from labor_cli.data.report import LoadReport
from labor_cli.data.vertices import Vertices
from labor_cli.errors import InputError
from labor_cli.graph import Array, check_ids

VALIDATION_VERTICES = 500
_PARTS = ("graph", "x", "y", "tx", "ty", "allx", "ally", "test.index")
_ALLOWED = ("_reconstruct", "ndarray", "dtype", "csr_matrix", "list", "defaultdict", "encode")


def locate(folder: Path) -> list[Source]:
    return [
        Source("planetoid", graph, present({part: graph.with_suffix(f".{part}") for part in _PARTS}))
        for graph in sorted(folder.glob("ind.*.graph"))
    ]


def _array(record: Any) -> Array:
    if not isinstance(record.state, dict):
        return numpy_array(record)
    from scipy.sparse import csr_array

    parts = tuple(numpy_array(record.state[key]) for key in ("data", "indices", "indptr"))
    matrix = csr_array(parts, shape=record.state["_shape"])
    matrix.check_format(full_check=True)
    return np.asarray(matrix.toarray())


def _load(path: Path, array: bool = True) -> Any:
    with reading(path), path.open("rb") as file:
        if file.read(1) in b"<":
            kind_of(path)  # Names an empty file or a web page.
        file.seek(0)
        check_pickle_size(path, path.stat().st_size)
        content = PickleReader(file, path, _ALLOWED).content()
        if array and not isinstance(content, Inert):
            raise InputError(f"{path} holds no array.")
        return _array(content) if array else dict(content)


def read(source: Source) -> Contents:
    files = source.files
    for part in _PARTS:
        if part not in files and part != "x":
            raise InputError(f"{source.path.with_suffix('.' + part)} is missing.")
    neighbours = _load(files["graph"], array=False)
    n = len(neighbours)
    pairs = [(vertex, other) for vertex, others in neighbours.items() for other in others]
    edges = np.array(pairs).reshape(-1, 2)
    edges = np.unique(np.concatenate([edges, edges[:, ::-1]]), axis=0)
    listed = numeric_table(files["test.index"], np.int64, width=1).ravel()
    test = check_ids(listed, n, str(files["test.index"]))

    def assemble(known: str, tested: str) -> Array:
        """Vertices in neither file, of which citeseer has 15, get a row of zeros."""
        first, rest = _load(files[known]), _load(files[tested])
        if len(first) > n or rest.shape != (len(test), first.shape[1]):
            raise InputError(f"{files[known]} and {files[tested]} do not fit the graph and its test.index.")
        whole = np.zeros((n, first.shape[1]), np.float32)
        whole[: len(first)], whole[test] = first, rest
        return whole

    def rows(known: str, tested: str, values: Array) -> VertexRows:
        about = f"{files[known].name} and {files[tested].name}"
        return VertexRows.of(files[known], about, values, numbered=True)

    def features() -> VertexRows:
        whole = assemble("allx", "tx")
        sums = whole.sum(axis=1, keepdims=True)
        return rows("allx", "tx", whole / np.where(sums == 0, 1, sums))

    def split() -> SplitRows:
        train = len(_load(files["y"]))
        val = np.arange(train, min(train + VALIDATION_VERTICES, test.min(initial=n)))
        parts, about = {"train": np.arange(train), "val": val, "test": test}, "Planetoid's own"
        return {name: from_array(str(source.path), about, ids, n, True) for name, ids in parts.items()}

    read_as = "Planetoid's format, with each feature row scaled to sum 1"
    report = LoadReport([read_as], {"edges": files["graph"].name})
    declared = OwnRows(features, lambda: rows("ally", "ty", assemble("ally", "ty").argmax(axis=1)), split)
    return Contents(report, Edges(Vertices(n), [tuple(edges.T)], f"{source.path}, edge"), [declared])

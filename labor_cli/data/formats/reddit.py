"""The pair of npz files that DGL ships reddit in."""

from pathlib import Path

from labor_cli.data.formats.array_files import matrix_file_edges
from labor_cli.data.formats.contents import Contents, Declared, Source, present
from labor_cli.data.formats.rows import Split, VertexRows, file_rows
from labor_cli.data.formats.splits import with_values
from labor_cli.data.npy import npz_keys
from labor_cli.data.report import LoadReport
from labor_cli.data.vocabulary import PARTS
from labor_cli.errors import InputError


def locate(folder: Path) -> list[Source]:
    graph = min(folder.glob("reddit*_graph.npz"))
    return [Source("reddit", folder, present({"graph": graph, "data": folder / "reddit_data.npz"}))]


def read(source: Source) -> Contents:
    if not (path := source.files.get("data")):
        raise InputError(f"{source.path} has no reddit_data.npz beside the graph, so the split is unknown.")

    def features() -> VertexRows | None:
        return file_rows(path, "feature") if "feature" in npz_keys(path) else None

    def split() -> Split:
        types = file_rows(path, "node_types")
        return {name: with_values(types, types.whole() == code) for code, name in enumerate(PARTS, 1)}

    report = LoadReport(["reddit's pair of npz files"], {"edges": source.files["graph"].name})
    declared = Declared(features, lambda: file_rows(path, "label"), split)
    return Contents(report, matrix_file_edges(source.files["graph"]), [declared])

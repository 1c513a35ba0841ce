"""Which graph, and how its files are read."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from labor_cli import machine
from labor_cli.cli.options.values import FILES, GRAPH, option, switch

if TYPE_CHECKING:
    from labor_cli.data.dataset import Dataset
    from labor_cli.data.options import ReadOptions

Text = str | None
_ORIGIN = "FILE:COLUMNS"


@dataclass(frozen=True, kw_only=True)
class ReadingOptions:
    undirected: Annotated[bool, switch("--undirected", "Add reverse edges and merge repeats.", GRAPH)] = False
    columns: Annotated[
        Text, option("An edge list's source, target and weight, by name or number.", "A,B[,W]", panel=FILES)
    ] = None
    read_as: Annotated[Text, option("For text whose format is misjudged.", "FORMAT", panel=FILES)] = None
    edges_from: Annotated[Text, option("The array that holds the graph.", "KEY", panel=FILES)] = None
    features_from: Annotated[Text, option("A file, columns or a key, or none.", _ORIGIN, panel=FILES)] = None
    labels_from: Annotated[Text, option("The same, for the labels.", _ORIGIN, panel=FILES)] = None
    split_from: Annotated[Text, option("The same, or a file for each part.", _ORIGIN, panel=FILES)] = None
    id_column: Annotated[Text, option("Where tables have their ids, or none.", "COLUMN", panel=FILES)] = None
    row_order: Annotated[
        Text, option("Of rows without ids: from-0, from-1, sorted, listed or table.", "ORDER", panel=FILES)
    ] = None
    unlabelled: Annotated[Text, option("The labels that mean no class, or none.", "A,B", panel=FILES)] = None

    def options(self) -> "ReadOptions":
        from labor_cli.data.options import ReadOptions

        given = {name: value for name, value in vars(self).items() if value}
        if self.columns:
            given["columns"] = tuple(word.strip() for word in self.columns.split(","))
        return ReadOptions(**given)

    def load(self, name_or_path: str) -> "Dataset":
        from labor_cli.data.load import announce, load

        announce(dataset := load(name_or_path, self.options()))
        machine.keep_freed_memory()  # From here on. A conversion's memory is better handed back.
        return dataset


@dataclass(frozen=True, kw_only=True)
class GraphOptions:
    dataset: Annotated[
        str, option("A name from 'labor datasets', or a file or folder.", "NAME_OR_PATH", panel=GRAPH)
    ] = "demo"
    reading: ReadingOptions

    def load(self) -> "Dataset":
        return self.reading.load(self.dataset)

    def as_arguments(self) -> list[str]:
        return ["--dataset", self.dataset, *self.reading.options().as_arguments()]

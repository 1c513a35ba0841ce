"""What a reader is given, and what it returns. It reads, and decides nothing that its format leaves open."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from labor_cli.data.options import Origin, ReadOptions
from labor_cli.data.read.arrays.bundles import Bundle
from labor_cli.data.read.rows import SplitRows, VertexRows
from labor_cli.data.read.sheets.sheet import Sheet
from labor_cli.data.report import LoadReport
from labor_cli.data.tables import Table
from labor_cli.data.vertices import Vertices
from labor_cli.graph import Array
from labor_cli.graph_types import PLAIN


class SideFile(NamedTuple):
    """Of several with one role, the lowest `rank` is used. An `outright` one replaces the graph's own."""

    path: Path
    roles: tuple[str, ...]
    rank: tuple[int, int]
    outright: bool


@dataclass(frozen=True)
class Source:
    """`files` holds what the format's reader reads, by its role. `format` is `zip` or `tar` for an archive.

    Where `files` has the role `edges`, the `side_files` are looked for beside that file.
    """

    format: str
    path: Path
    files: dict[str, Path] = field(default_factory=dict)
    options: ReadOptions = field(default_factory=ReadOptions)
    side_files: list[SideFile] = field(default_factory=list)
    origins: dict[str, Origin] = field(default_factory=dict)
    """What the options name, by role."""
    unused: list[str] = field(default_factory=list)
    """The names of the other files that seem to belong to the dataset."""
    scratch: Path = Path()
    """A folder for what a reader must write while it works."""
    rivals: list[str] = field(default_factory=list)
    """The files in its folder that could be the graph too, if this one was chosen by its name."""
    edge_columns: Sequence[str] = ()
    """The names of the columns in its table of edges, once that is open."""
    tables: tuple[Table, ...] = ()
    """Those that the user has declared."""
    plain: "Source | None" = None
    """What is read in its place, should its tables turn out to hold one type and one relation."""

    @property
    def all_files(self) -> dict[str, Path]:
        """A change in any of these changes the dataset."""
        named = {f"{role} {at}": path for role, o in self.origins.items() for at, path in enumerate(o.files)}
        beside = {each.path.name: each.path for each in self.side_files}
        return (self.plain.all_files if self.plain else {}) | self.files | beside | named


def present(paths: dict[str, Path]) -> dict[str, Path]:
    return {role: path for role, path in paths.items() if path.is_file()}


@dataclass(frozen=True)
class Edges:
    """Each of the `chunks` holds sources, targets, and perhaps weights and the edges' line numbers.

    The ends are the numbers of the `vertices`, or positions in `ids` if that is given.
    """

    vertices: Vertices
    chunks: Iterable[tuple[Any, ...]]
    where: str
    """For errors, which add an edge's line or number."""
    ids: Any = None
    count: int = 0
    """How many they are, if the file says so in advance."""
    undirected: bool = False
    """Each edge stands for both directions, and repeats are merged."""
    add_reverse: bool = False
    """The format's own loader adds each edge's reverse, and merges nothing."""
    attributes: Sequence[str] = ()
    """The names of what else the file says of its edges."""
    listed_sources: Array | None = None
    """The positions in `ids` that the file lists as sources, with or without an edge."""
    pairs: Callable[[], Iterable[Sequence[Array]]] | None = None
    """One more pass over the sources and the targets, if the `chunks` can be read only once."""
    relations: Sequence[str] = (PLAIN.name,)

    def ends(self) -> Iterable[Sequence[Array]]:
        """For edges that alone name the vertices. They can be gone over any number of times."""
        return self.pairs() if self.pairs else self.chunks


class VertexTable(NamedTuple):
    """A table of the vertices that belongs to the format. Its rows have `keys`, or an `id_column`."""

    path: Path
    open: Callable[[], Sheet]
    id_column: str = ""
    keys: Any = None


class OwnRows(NamedTuple):
    """What a format keeps in places of its own. Each is a function, so that a fault in it blocks nothing."""

    features: Callable[[], VertexRows | None] | None = None
    labels: Callable[[], VertexRows | None] | None = None
    split: Callable[[], SplitRows | None] | None = None


@dataclass(frozen=True)
class Contents:
    """`edges` is a table or named arrays where the format does not say which of them are the edges."""

    report: LoadReport
    edges: Edges | Sheet | Bundle
    vertex_data: Sequence[VertexTable | OwnRows] = ()
    edge_columns: tuple[str, ...] = ()
    """The columns or arrays that hold the edges, if the format names them."""
    first_id: int = 0
    """The number that the format gives to the first row of an array."""
    undirected: bool = False
    """Whether a file of named arrays says so."""
    are_triples: bool = False
    """Whether the table of edges is known to hold a head, a relation and a tail."""

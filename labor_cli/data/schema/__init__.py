"""A `Schema` says which columns and arrays are the edges, the features, the labels and the split.

`infer/` guesses one, and it can be written by hand too. `tables.py` looks up what it names.

    Schema(
        EdgeSchema(ends=(0, 1)),
        labels=RoleSchema((Selection("people.csv", columns=(2,), id_column=0),)),
    )
"""

from dataclasses import dataclass
from enum import StrEnum

Column = int | str
"""A table's column by its position from 0, or an array by its name."""


@dataclass(frozen=True)
class EdgeSchema:
    """It is empty for a format that leaves nothing to choose."""

    ends: tuple[Column, ...] = ()
    """The sources and the targets; or one array, which is a list of pairs or an adjacency `matrix`."""
    weights: Column | None = None
    undirected: bool = False
    matrix: bool = False
    transposed: bool = False
    """A matrix has a row for each target, and a list of pairs has the shape (2, edges)."""
    count_line: bool = False
    """The first row of a table is no edge."""
    vertices: int | None = None
    """Their number, if their ids count up from `first_id`. Otherwise they are those that the edges name."""
    first_id: int = 0
    may_have_more: bool = False
    """Other files may add to that number of vertices."""
    vertex_ids: str | None = None
    """The array that lists the ids of the vertices."""


class Form(StrEnum):
    """How the values are written."""

    PLAIN = "plain"
    """A row for each vertex, of numbers, lists of numbers, or a name."""
    TRIPLETS = "triplets"
    """A row for each feature of a vertex: the feature's number, and perhaps its value."""
    CLASS_ROWS = "class rows"
    """A row for each class of a vertex."""
    CLASS_LISTS = "class lists"
    """Cells such as `Comedy|Drama` or `[Comedy, Drama]`."""


@dataclass(frozen=True)
class Selection:
    """Some columns of one table of vertices."""

    table: str
    columns: tuple[Column, ...] = ()
    form: Form = Form.PLAIN
    id_column: int | None = None
    id_attribute: str = ""
    """The attribute of the vertices that the id column holds, if not their id."""
    rows: int | None = None
    """How many rows count, if totals follow them."""
    parts: tuple[str, ...] = ()
    """For a split, the part that each column marks. With no column, the part that the rows are."""
    array_columns: tuple[int, ...] = ()
    """Of an array, the columns that are taken. By default, all but the id column."""
    transposed: bool = False
    """The array has a column for each vertex."""


@dataclass(frozen=True)
class RoleSchema:
    """Where the features, the labels or the split are. Several selections follow one another."""

    selections: tuple[Selection, ...]
    row_order: str = "sorted"
    """What rows without ids follow, as in --row-order."""
    id_offset: int = 0
    """It is added to the rows' ids, which may count from 1 where the graph's count from 0."""
    is_checked: bool = False
    """The user vouches for it: every label is a class, and every feature stays, however it looks."""


@dataclass(frozen=True)
class Schema:
    edges: EdgeSchema = EdgeSchema()
    features: RoleSchema | None = None
    labels: RoleSchema | None = None
    split: RoleSchema | None = None
    more_vertices: tuple[str, RoleSchema] | None = None
    """The role, and the rows, that add the vertices which have no edge."""
    table_order: tuple[str, RoleSchema] | None = None
    """Those whose order is meant by the row order `table`."""
    unlabelled: str = ""
    """The labels that mean no class, as in --unlabelled."""

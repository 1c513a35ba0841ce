"""What a file or a table offers to the join: rows, and the means to tell whose they are."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from labor_cli.graph import Array

if TYPE_CHECKING:
    from labor_cli.data.join.vertices import Vertices


@dataclass(frozen=True)
class VertexRows:
    """`count` rows, read in `chunks`. Without `keys` or `numbered`, only their order can place them."""

    where: str
    """For errors."""
    about: str
    """For the account: the file's name, with its key or columns."""
    count: int
    chunks: Callable[[], Iterable[Array]]
    keys: Any = None
    """Each row's id."""
    numbered: bool = False
    """The format says that row `i` is that of vertex `i`."""
    names: list[str] = field(default_factory=list)
    """Of the columns, if they are a table's."""
    sparse: bool = False
    """Only the vertices that have something to say are listed. Any other has zeros, or no labels."""
    blank: Array | None = None
    """In a matrix of labels, true for the rows whose cell was empty, and so gives none."""
    of_array: bool = False
    """A program wrote them, which usually has vertex `i` in row `i`."""
    only_ids: bool = False
    """The file holds nothing else."""

    @classmethod
    def of(cls, where: object, about: str, values: Array, keys: Any = None, **more: Any) -> "VertexRows":
        keys = pa.array(keys.astype(np.int64)) if isinstance(keys, np.ndarray) else keys
        return cls(str(where), about, len(values), lambda: [values], keys, **more)

    def whole(self) -> Array:
        chunks = list(self.chunks())
        return chunks[0] if len(chunks) == 1 else np.concatenate(chunks)


Split = dict[str, VertexRows]
"""For train, val and test: true in the rows of those that belong to it."""


class Holder:
    """Anything that may hold vertex data. A method returns None for what is not there.

    `purposes` are the roles that it is known to be for. `chosen` has the columns or keys the user named.
    """

    has_row_order = False
    """Whether other files may follow the order of its rows."""

    def __init__(self, name: str, purposes: Iterable[str] = ()) -> None:
        self.name, self.purposes = name, set(purposes)
        self.chosen: dict[str, str] = {}
        self.warnings: list[str] = []
        self.labels_are_elsewhere = False

    def has(self, words: str) -> bool:
        """Whether these columns or keys are in it."""
        return False

    def open(self, vertices: "Vertices") -> None:
        """Find out what is where. It is called before each of the methods below."""

    def features(self) -> VertexRows | None:
        return None

    def labels(self) -> VertexRows | None:
        return None

    def split(self) -> Split | None:
        return None

    def members(self) -> VertexRows | None:
        """The vertices that it lists, if it is a table of them."""
        return None

    def doubts(self) -> list[str]:
        """The warnings about all that has been read from it."""
        return self.warnings

    def unused(self, taken: set[str]) -> list[str]:
        """The columns or keys that are left, when the roles `taken` were taken from it."""
        return []


class BuiltIn(Holder):
    """What a format keeps in places of its own. Each is a function, so that a fault in it blocks nothing."""

    def __init__(
        self,
        features: Callable[[], VertexRows | None] | None = None,
        labels: Callable[[], VertexRows | None] | None = None,
        split: Callable[[], Split | None] | None = None,
    ) -> None:
        self._features, self._labels, self._split = features, labels, split
        given = {"features": features, "labels": labels, "split": split}
        super().__init__("the dataset", [role for role, read in given.items() if read])

    def features(self) -> VertexRows | None:
        return self._features() if self._features else None

    def labels(self) -> VertexRows | None:
        return self._labels() if self._labels else None

    def split(self) -> Split | None:
        return self._split() if self._split else None

"""What is asked of anything that may hold vertex data."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from labor_cli.data.build.descriptions import VertexFile
from labor_cli.data.tables import Table
from labor_cli.data.vertices import Vertices


class Guesser:
    """It finds the columns or arrays that have a role: features, labels, split, or nodes for a list of them.

    `purposes` are the roles that its file is known to be for. `chosen` has the columns or keys that the user
    named. This base class serves a `file` that leaves nothing to choose, and has just its purposes.
    """

    def __init__(self, path: Path, purposes: Iterable[str], file: VertexFile | None = None) -> None:
        self.path, self.name, self.purposes = path, path.name, set(purposes)
        self.file: Any = file
        self.chosen: dict[str, str] = {}
        self.labels_are_elsewhere = False

    def has(self, words: str) -> bool:
        """Whether these columns or keys are in it."""
        return False

    def open(self, vertices: Vertices) -> None:
        """Find out what is where. It is called before each `guess`."""

    def _table(self, role: str, words: str = "", key: str = "") -> Table:
        return Table(self.name, (self.path,), key=key).with_words(role, words)

    def _guess(self, role: str) -> Table | None:
        return self._table(role, self.chosen.get(role, "")) if role in self.purposes else None

    def guess(self, role: str) -> list[tuple[Table, VertexFile]]:
        return [(table, self.file)] if (table := self._guess(role)) else []

    def remarks(self) -> list[str]:
        """About all that has been read from it."""
        return []

    def unused(self, taken: set[str]) -> list[str]:
        """The columns or keys that are left, when the roles `taken` were taken from it."""
        return []

"""What a user can say about how files are read: as flags, as keys of datasets.toml, or from Python."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from labor_cli.errors import InputError, unknown

ROW_ORDERS = ("from-0", "from-1", "sorted", "listed", "table")
NONE = "none"


class WrongChoice(InputError):
    """An option names something that is not there. Unlike a fault in a file, it stops every command."""


@dataclass(frozen=True)
class ReadOptions:
    """docs/your-data.md explains each, under the name of its flag."""

    undirected: bool = False
    columns: tuple[str, ...] = ()
    read_as: str = ""
    edges_from: str = ""
    features_from: str = ""
    labels_from: str = ""
    split_from: str = ""
    id_column: str = ""
    row_order: str = ""
    unlabelled: str = ""
    vertex_types: str = ""
    time_column: str = ""
    split_times: str = ""
    time_unit: str = ""

    def __post_init__(self) -> None:
        if self.row_order and self.row_order not in ROW_ORDERS:
            raise unknown("--row-order", self.row_order, ROW_ORDERS)
        if self.vertex_types not in ("", NONE) and not (len(self.end_types) == 2 and all(self.end_types)):
            raise InputError(
                f"--vertex-types takes two names, as in user,movie, or none; not {self.vertex_types!r}."
            )
        if self.split_times and self.split_times.count(",") != 1:
            raise InputError(
                "--split-times takes the times at which validation and testing begin, as in "
                f"2024-09-01,2024-11-01; not {self.split_times!r}."
            )

    @property
    def end_types(self) -> list[str]:
        """The types of an edge list's sources and targets, if they are given."""
        names = [] if self.vertex_types in ("", NONE) else self.vertex_types.split(",")
        return [name.strip() for name in names]

    @property
    def has_times(self) -> bool:
        return self.time_column not in ("", NONE)

    @property
    def given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value}

    @property
    def origins(self) -> dict[str, str]:
        """Where the user says that the features, labels and split are."""
        said = {"features": self.features_from, "labels": self.labels_from, "split": self.split_from}
        return {role: text for role, text in said.items() if text}

    def as_arguments(self) -> list[str]:
        return as_arguments(self.given)


def as_arguments(given: dict[str, Any]) -> list[str]:
    """They are not checked, as a store may hold options that only another version knows."""
    words = ["--undirected"] if given.get("undirected") else []
    for name, value in given.items():
        if name != "undirected":
            words += [f"--{name.replace('_', '-')}", value if isinstance(value, str) else ",".join(value)]
    return words


class Origin(NamedTuple):
    """`FILE`, `FILE:COLUMNS`, `COLUMNS` alone, or `FILE,FILE,FILE` for the parts of a split."""

    files: tuple[Path, ...]
    words: str

    @classmethod
    def parse(cls, text: str, folders: Sequence[Path]) -> "Origin":
        """A file is looked for in each of the `folders` in turn."""

        def file(name: str) -> Path | None:
            places = (folder / os.path.expanduser(name) for folder in folders)
            return next((path for path in places if name and os.path.isfile(path)), None)

        pieces = text.split(":")
        for cut in range(len(pieces), 0, -1):  # A file's own name may hold a colon.
            if path := file(":".join(pieces[:cut])):
                return cls((path,), ":".join(pieces[cut:]))
        several = [file(name) for name in text.split(",")]
        return cls(tuple(filter(None, several)), "") if all(several) else cls((), text.removeprefix(":"))

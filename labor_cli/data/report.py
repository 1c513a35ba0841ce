"""What a conversion used, what it left out, and what it could not use."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

ROLES = ("edges", "weights", "times", "vertices", "features", "labels", "split")


def some(names: Sequence[str], most: int = 6) -> str:
    """The first few of a list that may be long."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(name if len(name) <= 60 else f"{name[:57]}..." for name in names[:most]) + rest


@dataclass
class LoadReport:
    """The keys of `used` and `faults` are among the `ROLES`."""

    read_as: list[str] = field(default_factory=list)
    """The format, and how it was understood."""
    used: dict[str, str] = field(default_factory=dict)
    """Where each part came from."""
    unused: list[str] = field(default_factory=list)
    """Keys and columns of the files that were read."""
    unused_files: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    """Readings that are sound, and still worth knowing."""
    warnings: list[str] = field(default_factory=list)
    """The doubts of an earlier version that stored the dataset."""
    faults: dict[str, str] = field(default_factory=dict)
    """Why a part is broken, or may be read in two ways. Only the commands that need it refuse."""
    class_names: list[str] = field(default_factory=list)
    """What the user's file calls each class."""
    no_class: str = ""
    """The negative label that was taken to mean unlabelled, if the user did not say so."""
    metric: str | None = None
    """The score that the dataset's publisher prescribes."""
    options: list[str] = field(default_factory=list)
    """The flags under which it was read, with those of its entry in datasets.toml."""
    add_reverse: bool | None = None
    """Whether each edge was given its reverse. None if that is not known."""
    is_new: bool = field(default=False, compare=False)
    """Whether this very load converted the files."""

    @classmethod
    def of(cls, meta: dict[str, Any]) -> "LoadReport":
        """From a store's facts. Version 0.1 recorded the format alone."""
        known = {each.name for each in fields(cls)}
        stored = {name: value for name, value in meta.get("account", {}).items() if name in known}
        return cls(**{"read_as": meta.get("understood", [])} | stored)

    def remark(self, text: str) -> None:
        if text not in self.remarks:
            self.remarks.append(text)

    def refuse(self, role: str, cause: str) -> None:
        """Stop the commands that need this part. The `cause` gives the option for each reading."""
        self.faults.setdefault(role, cause)

    def refuse_unread_times(self, what: str, way_in: str) -> None:
        """A split of links that ignored them would show the future."""
        self.refuse(
            "times",
            f"{what} seems to hold times, which are not read. To sample and split by them, {way_in}. To do "
            "without times, pass --time-column none.",
        )

    def withdraw(self, role: str, cause: str) -> None:
        """For a part that turned out to be broken, and is not stored."""
        self.faults[role] = cause
        self.used.pop(role, None)

    def add_use(self, role: str, about: str) -> None:
        self.used[role] = "; ".join(filter(None, [self.used.get(role), about]))

    def take(self, other: "LoadReport", suffix: str = "", roles: Sequence[str] = ROLES) -> None:
        """Add what the report on one type of vertex says of these roles."""
        for role in roles:
            if role in other.used:
                self.add_use(role, other.used[role] + suffix)
            if role in other.faults:
                self.refuse(role, other.faults[role])
        if "labels" in roles and "labels" in other.used:
            self.class_names, self.no_class = other.class_names, other.no_class
        for remark in other.remarks:
            self.remark(remark)
        self.unused += [text for text in other.unused if text not in self.unused]

    def replace(self, old: str, new: str) -> None:
        """In every sentence, as when a scratch folder stands for an archive."""
        for texts in (self.used, self.faults):
            texts.update({role: text.replace(old, new) for role, text in texts.items()})
        self.remarks = [text.replace(old, new) for text in self.remarks]

    def uses(self) -> Iterator[str]:
        yield from (f"{role.capitalize()}: {self.used[role]}." for role in ROLES if role in self.used)
        yield from self.remarks
        if self.unused:
            yield f"Not used: {'; '.join(self.unused)}."
        if self.unused_files:
            yield f"Files not used: {some(self.unused_files)}."

    def doubts(self) -> Iterator[str]:
        """What is said at every load, and not only at the first."""
        yield from (f"Check this: {text}" for text in self.warnings)
        yield from (f"The {role} cannot be used: {text}" for role, text in self.faults.items())

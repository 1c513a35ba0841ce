"""Where each of the features, the labels and the split is looked for, and in which order."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

from labor_cli.data.beside import SideFile
from labor_cli.data.join.columns import select
from labor_cli.data.join.files import holder_of
from labor_cli.data.join.holder import Holder
from labor_cli.data.join.part_files import PartFiles
from labor_cli.data.options import NONE, WrongChoice
from labor_cli.data.sources import Source
from labor_cli.data.vocabulary import PARTS, role_of, words_of
from labor_cli.errors import InputError


@dataclass(eq=False)
class LazyHolder:
    """A holder that is opened only when it is asked for something. The graph's own has no `paths`."""

    make: Callable[[], Holder]
    paths: tuple[Path, ...] = ()
    purposes: tuple[str, ...] = ()

    @cached_property
    def holder(self) -> Holder:
        return self.make()


def _without_numbers(path: Path) -> list[str]:
    return [word for word in words_of(path.name) if not word.isdecimal()]


def _by_part(files: tuple[Path, ...]) -> dict[str, Path] | None:
    """If their names say which part each file is."""
    parts = [
        next((role for role in map(role_of, words_of(path.name)) if role in PARTS), "") for path in files
    ]
    return dict(zip(parts, files, strict=True)) if all(parts) and len(set(parts)) == len(files) else None


def _ready(holder: Holder) -> LazyHolder:
    return LazyHolder(lambda: holder, (), tuple(holder.purposes))


class Candidates:
    """`marked_ids` is as for `TextSheet`. `edge_columns` are the names in the header of an edge list."""

    def __init__(self, source: Source, own: list[Holder], marked_ids: bool, edge_columns: list[str]) -> None:
        self._source, self._said = source, source.options.origins
        self._marked_ids, self._edge_columns = marked_ids, edge_columns
        self._own = list(map(_ready, own))
        purposes = {side.path.resolve(): (side.path, side.roles) for side in source.side_files}
        for role, origin in source.origins.items():
            for path in origin.files[:1] if len(origin.files) == 1 else ():
                known = purposes.get(path.resolve(), (path, ()))[1]
                purposes[path.resolve()] = path, (*known, role)
        self._files = {
            key: LazyHolder(partial(self._holder, path, roles), (path,), roles)
            for key, (path, roles) in purposes.items()
        }
        self._parts = self._part_files()
        self._named = {role: self._find_named(role) for role in source.origins}

    def _holder(self, path: Path, roles: tuple[str, ...]) -> Holder:
        holder = holder_of(path, roles, self._source.options.id_column, self._marked_ids)
        has_own_file = any("labels" in each.purposes for each in self._files.values())
        holder.labels_are_elsewhere = has_own_file and "labels" not in roles
        return holder

    def _file(self, path: Path) -> LazyHolder:
        return self._files[path.resolve()]

    def _part_files(self) -> list[LazyHolder]:
        """`train20.txt` goes with `test20.txt`, and not with `test40.txt`."""
        sides = self._source.side_files
        by_part = {part: [side.path for side in sides if side.roles == (part,)] for part in PARTS}
        if not by_part["train"]:
            return []
        numbers = {word for word in words_of(by_part["train"][0].name) if word.isdecimal()}
        paths = {
            part: max(found, key=lambda path: numbers <= set(words_of(path.name)))
            for part, found in by_part.items()
            if found
        }
        return [self._by_parts(paths, ())]

    def _by_parts(self, paths: dict[str, Path], purposes: tuple[str, ...]) -> LazyHolder:
        holder = PartFiles(paths, purposes, self._source.options.id_column, self._marked_ids)
        if not purposes and self._said.get("split") is None and holder.lists_vertices():
            purposes = ("split",)  # A fault in any of the files is then a fault in the split.
        return LazyHolder(lambda: holder, tuple(paths.values()), purposes)

    def _check_is_not_of_edges(self, role: str) -> None:
        files, words = self._source.origins[role]
        in_edge_list = all(path.samefile(self._source.path) for path in files)
        if in_edge_list and words and select(words, self._edge_columns) and not words[0].isdecimal():
            raise WrongChoice(
                f"--{role}-from: {words!r} is a column of the edge list {self._source.path}, so it "
                f"describes edges, and labor takes the {role} of vertices. To learn about the rows, make "
                "each a vertex: give it an id, list an edge to each of its two ends, and put its columns "
                "in nodes.csv."
            )

    def _find_named(self, role: str) -> LazyHolder:
        files, words = self._source.origins[role]
        if len(files) > len(PARTS):
            raise WrongChoice(f"--{role}-from takes one file, or one each for train, val and test.")
        if len(files) > 1 or (role == "split" and files and self._file(files[0]).purposes[0] == "train"):
            paths = _by_part(files) or dict(zip(PARTS, files, strict=False))
            return self._by_parts(paths, (role,))
        if files:
            if not self._source.options.id_column:
                self._check_is_not_of_edges(role)
            with suppress(InputError):  # It is raised again, as a fault, when the file is asked for its rows.
                self._file(files[0]).holder.chosen |= {role: words} if words else {}
            return self._file(files[0])
        meant_for_it_first = sorted(self._files.values(), key=lambda each: role not in each.purposes)
        for candidate in self._own + meant_for_it_first:
            with suppress(InputError):
                if candidate.holder.has(words):
                    candidate.holder.chosen[role] = words
                    return candidate
        self._check_is_not_of_edges(role)
        raise WrongChoice(
            f"--{role}-from: {words!r} is no file, and no column or key of {self._source.path} or a file "
            "beside it. labor inspect lists what is there."
        )

    def is_named(self, role: str) -> bool:
        return role in self._named

    def _check_is_alone(self, role: str, sides: list[SideFile]) -> None:
        """Of numbered files, such as ten splits, the first is taken."""
        first, *others = sides
        for other in others:
            if other.rank == first.rank and _without_numbers(other.path) != _without_numbers(first.path):
                raise InputError(
                    f"both {first.path} and {other.path} could hold the {role}. Name one in --{role}-from."
                )

    def for_role(self, role: str) -> Iterator[LazyHolder]:
        """A file called `labels` outright, the graph's own, another file for that role, other tables."""
        if role in self._said:
            yield from [] if self._said[role] == NONE else [self._named[role]]
            return
        sides = [side for side in self._source.side_files if role in side.roles]
        if not any(side.outright for side in sides[:1]):
            yield from self._own
        if sides and role != "nodes":
            self._check_is_alone(role, sides)
        yield from (self._file(side.path) for side in sides[:1])
        if role == "split":
            yield from self._parts
            yield from (each for each in self._named.values() if len(each.paths) > 1 and _by_part(each.paths))
        for each in self._files.values():
            if role not in each.purposes and {"nodes", "features", "labels"}.intersection(each.purposes):
                yield each
        if role in ("features", "labels"):
            yield from self._parts
            yield from (each for each in self._named.values() if len(each.paths) > 1)

    def all(self) -> list[LazyHolder]:
        return list(dict.fromkeys([*self._own, *self._files.values(), *self._parts, *self._named.values()]))

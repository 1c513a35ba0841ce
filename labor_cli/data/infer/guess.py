"""The features, the labels and the split: where each is looked for, and in which order."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from labor_cli.data import limits
from labor_cli.data.build import memberships
from labor_cli.data.build.descriptions import Description, describe
from labor_cli.data.build.json_rows import JsonRows
from labor_cli.data.build.parts import VertexSet
from labor_cli.data.build.vertex_data import VertexData, require_sound_split
from labor_cli.data.ids import keys_of
from labor_cli.data.infer.arrays import ArrayGuesser
from labor_cli.data.infer.columns import is_header
from labor_cli.data.infer.guesser import Guesser
from labor_cli.data.infer.part_files import PartFiles
from labor_cli.data.infer.sheets import SheetGuesser
from labor_cli.data.options import NONE, WrongChoice
from labor_cli.data.read.arrays.bundles import is_bundle, open_bundle
from labor_cli.data.read.contents import SideFile, Source
from labor_cli.data.read.documents import is_json, read_json
from labor_cli.data.read.sheets.sheet import MemorySheet, as_texts, select
from labor_cli.data.read.sheets.sheet_files import has_own_sheet, open_sheet
from labor_cli.data.read.sniff import kind_of, reading
from labor_cli.data.report import LoadReport, some
from labor_cli.data.tables import about_edge_column
from labor_cli.data.vertices import Vertices
from labor_cli.data.vocabulary import PARTS, role_of, words_of
from labor_cli.errors import InputError


@dataclass(eq=False)
class Candidate:
    """A file's guesser is made only when it is asked for something. The graph's own has no `paths`."""

    make: Callable[[], Guesser]
    paths: tuple[Path, ...]
    purposes: tuple[str, ...]

    @cached_property
    def guesser(self) -> Guesser:
        return self.make()


def _for_json(path: Path, content: Any, purposes: tuple[str, ...], id_column: str) -> Guesser:
    values = list(content.values()) if isinstance(content, dict) else content
    if isinstance(values, list) and values and all(isinstance(value, dict) for value in values):
        keys = keys_of(as_texts(content), path) if isinstance(content, dict) else None
        sheet = partial(MemorySheet, path, values)
        return SheetGuesser(path, sheet, purposes, id_column, keys)
    if isinstance(content, dict) and len(content) == 1 and role_of(next(iter(content))) in purposes:
        content = values[0]
    return Guesser(path, purposes, JsonRows(path, content))


def _guesser_for(path: Path, purposes: tuple[str, ...], id_column: str, marked_ids: bool) -> Guesser:
    with reading(path):
        if is_bundle(path):
            return ArrayGuesser(path, open_bundle(path), purposes, id_column=id_column)
        if is_json(path):
            return _for_json(path, read_json(path), purposes, id_column)
        may_list_classes = set(purposes) == {"labels"} and kind_of(path) == "text" and not has_own_sheet(path)
        if may_list_classes and (lists := memberships.ragged_lines(path)):
            return Guesser(path, purposes, JsonRows(path, lists))
    sheet = partial(open_sheet, path, is_header, 1, marked_ids)
    return SheetGuesser(path, sheet, purposes, id_column)


def _without_numbers(path: Path) -> list[str]:
    return [word for word in words_of(path.name) if not word.isdecimal()]


def _check_is_alone(role: str, sides: list[SideFile]) -> None:
    """Of numbered files, such as ten splits, the first is taken."""
    first, *others = sides
    for other in others:
        if other.rank == first.rank and _without_numbers(other.path) != _without_numbers(first.path):
            raise InputError(
                f"both {first.path} and {other.path} could hold the {role}. Name one in --{role}-from."
            )


def _by_part(files: tuple[Path, ...]) -> dict[str, Path] | None:
    """If their names say which part each file is."""
    roles_in_names = (map(role_of, words_of(path.name)) for path in files)
    parts = [next((role for role in roles if role in PARTS), "") for roles in roles_in_names]
    return dict(zip(parts, files, strict=True)) if all(parts) and len(set(parts)) == len(files) else None


def _ready(guesser: Guesser) -> Candidate:
    return Candidate(lambda: guesser, (), tuple(guesser.purposes))


class Candidates:
    """`own` are the tables in the graph's own file. `marked_ids` is as for `TextSheet`."""

    def __init__(self, source: Source, own: Iterable[Guesser], marked_ids: bool) -> None:
        self._source, self._said = source, source.options.origins
        self._marked_ids = marked_ids
        self._own = list(map(_ready, own))
        purposes = {side.path.resolve(): (side.path, side.roles) for side in source.side_files}
        for role, origin in source.origins.items():
            if len(origin.files) == 1:
                path = origin.files[0]
                known = purposes.get(path.resolve(), (path, ()))[1]
                purposes[path.resolve()] = path, (*known, role)
        self._files = {
            key: Candidate(partial(self._guesser, path, roles), (path,), roles)
            for key, (path, roles) in purposes.items()
        }
        self._parts = self._part_files()
        self._named = {role: self._find_named(role) for role in source.origins}

    def _guesser(self, path: Path, roles: tuple[str, ...]) -> Guesser:
        guesser = _guesser_for(path, roles, self._source.options.id_column, self._marked_ids)
        has_own_file = any("labels" in each.purposes for each in self._files.values())
        guesser.labels_are_elsewhere = has_own_file and "labels" not in roles
        return guesser

    def _file(self, path: Path) -> Candidate:
        return self._files[path.resolve()]

    def _part_files(self) -> list[Candidate]:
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

    def _by_parts(self, paths: dict[str, Path], purposes: tuple[str, ...]) -> Candidate:
        guesser = PartFiles(paths, purposes, self._source.options.id_column, self._marked_ids)
        if not purposes and self._said.get("split") is None and guesser.lists_vertices():
            purposes = ("split",)  # A fault in any of the files is then a fault in the split.
        return Candidate(lambda: guesser, tuple(paths.values()), purposes)

    def _check_is_not_of_edges(self, role: str) -> None:
        files, words = self._source.origins[role]
        in_edge_list = all(path.samefile(self._source.path) for path in files)
        if in_edge_list and words and select(words, self._source.edge_columns) and not words[0].isdecimal():
            raise WrongChoice(about_edge_column(role, words, self._source.path))

    def _find_named(self, role: str) -> Candidate:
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
                self._file(files[0]).guesser.chosen |= {role: words} if words else {}
            return self._file(files[0])
        meant_for_it_first = sorted(self._files.values(), key=lambda each: role not in each.purposes)
        for candidate in self._own + meant_for_it_first:
            with suppress(InputError):
                if candidate.guesser.has(words):
                    candidate.guesser.chosen[role] = words
                    return candidate
        self._check_is_not_of_edges(role)
        raise WrongChoice(
            f"--{role}-from: {words!r} is no file, and no column or key of {self._source.path} or a file "
            "beside it. labor inspect lists what is there."
        )

    def for_role(self, role: str) -> Iterator[Candidate]:
        """A file called `labels` outright, the graph's own, another file for that role, other tables."""
        if role in self._said:
            yield from [] if self._said[role] == NONE else [self._named[role]]
            return
        sides = [side for side in self._source.side_files if role in side.roles]
        if not any(side.outright for side in sides[:1]):
            yield from self._own
        if sides and role != "nodes":
            _check_is_alone(role, sides)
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

    def all(self) -> list[Candidate]:
        return list(dict.fromkeys([*self._own, *self._files.values(), *self._parts, *self._named.values()]))


class _Guess:
    def __init__(self, name: str, source: Source, candidates: Candidates, report: LoadReport) -> None:
        self._name, self._source, self._candidates, self._report = name, source, candidates, report
        self._asked: dict[str, Candidate] = {}
        """The candidate that had each role, or failed at it."""

    def find(self, role: str, vertices: Vertices) -> Description | None:
        for candidate in self._candidates.for_role(role):
            self._asked[role] = candidate
            path = next(iter(candidate.paths), self._source.path)
            try:
                with reading(path):
                    candidate.guesser.open(vertices)
            except InputError as error:
                meant_for = {*candidate.purposes, *self._source.origins}
                meant_for |= {"features", "labels"} if "nodes" in meant_for else set()
                if role in meant_for or isinstance(error, WrongChoice):
                    raise
                continue  # A file that cannot be read is a fault only of the roles that it is meant for.
            with reading(path):
                guessed = candidate.guesser.guess(role)
            tables = [(replace(table, describes=self._name), file) for table, file in guessed]
            named = candidate.guesser.chosen if role == "features" else self._source.origins
            if found := describe(role, tables, vertices, role in named):
                return found
            if candidate.paths and role in candidate.purposes and role != "nodes":
                raise InputError(f"{path} has no column or array of {role}.")
        self._asked.pop(role, None)
        return None

    def review(self) -> None:
        """Once the rows have their vertices. A split that was only guessed at stops training alone."""
        split = self._asked.get("split")
        if not (split and split.paths and "split" not in split.purposes):
            require_sound_split(self._report)
        if len(self._report.class_names) == 1 and "labels" in self._report.used:
            self._check_one_class()
        self._report_the_rest()

    def _unused_in(self, candidate: Candidate) -> list[str]:
        return candidate.guesser.unused({role for role, each in self._asked.items() if each is candidate})

    def _check_one_class(self) -> None:
        if left := self._unused_in(self._asked["labels"]):
            self._report.refuse(
                "labels",
                f"every labelled vertex has the class {self._report.class_names[0][:40]!r}, by "
                f"{self._report.used['labels'].partition('; ')[0]}. If the classes are in {some(left)}, name "
                "them in --labels-from.",
            )

    def _report_the_rest(self) -> None:
        """What was left unused, and what came up as the rows were read."""
        touched = {path for candidate in self._asked.values() for path in candidate.paths}
        for candidate in self._candidates.all():
            if candidate.paths and candidate not in self._asked.values():
                self._report.unused_files += [path.name for path in candidate.paths if path not in touched]
                touched.update(candidate.paths)
                continue
            with suppress(InputError):  # That is among the faults already.
                for remark in candidate.guesser.remarks():
                    self._report.remark(remark)
                if left := self._unused_in(candidate):
                    self._report.unused.append(f"{some(left, 12)} in {candidate.guesser.name}")


def guess_vertex_data(
    own: VertexSet, source: Source, report: LoadReport, inside: Iterable[Guesser] = ()
) -> None:
    """It changes `own`. The guessers `inside` are those of the graph's own file."""
    limits.check_vertices(source.path, own.count)
    guess = _Guess(own.name, source, Candidates(source, inside, own.vertices.has_marked_ids), report)
    VertexData(own, guess.find, source.options, report, source.scratch).add()
    guess.review()

"""The files beside an edge list that has two types of vertex. Each describes one of them."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow.compute as pc

from labor_cli.data import ids
from labor_cli.data.build.parts import VertexSet
from labor_cli.data.infer.guess import guess_vertex_data
from labor_cli.data.options import NONE, Origin, WrongChoice
from labor_cli.data.read.arrays.bundles import is_bundle
from labor_cli.data.read.contents import Source
from labor_cli.data.read.documents import is_json
from labor_cli.data.read.sheets.sheet import select
from labor_cli.data.read.sheets.sheet_files import open_table
from labor_cli.data.report import LoadReport
from labor_cli.data.vocabulary import noun_of, words_of
from labor_cli.errors import InputError

_ROLES = ("features", "labels", "split")


class _Trial(NamedTuple):
    """What some files hold, if they describe the type of `own`."""

    own: VertexSet
    report: LoadReport

    def covers_all(self, role: str) -> bool:
        """Whether every vertex has a row."""
        if role == "split":
            return sum(map(len, self.own.split.values())) == self.own.count
        return role == "features" or bool(self.own.examples is not None and self.own.examples.all())

    def give(self, role: str, owner: VertexSet, report: LoadReport) -> None:
        for name in ("labels", "targets", "examples") if role == "labels" else (role,):
            setattr(owner, name, getattr(self.own, name))
        report.take(self.report, f", for {owner.name}", [role])


def _header(path: Path) -> list[str]:
    with suppress(InputError):
        if not is_bundle(path) and not is_json(path):
            return open_table(path).names
    return []


def _type_named_by(path: Path, types: list[str]) -> str | None:
    """By a word in the file's name, or else by a column such as `movie_id`."""
    for words in (words_of(path.name), _header(path)):
        if len(named := [name for name in types if noun_of(name) in map(noun_of, words)]) == 1:
            return named[0]
    return None


def _files_of(source: Source, types: list[str], name: str | None) -> Source:
    """With only the files and options that are about the type `name`; for None, about no known type."""

    def is_its(origin: Origin) -> bool:
        beside = (each.path for each in source.side_files if select(origin.words, _header(each.path)))
        if path := next(iter(origin.files or beside), None):
            return _type_named_by(path, types) == name
        return name is None

    others = {role for role, origin in source.origins.items() if not is_its(origin)}
    unsaid: dict[str, Any] = {f"{role}_from": "" if role == "features" else NONE for role in others}
    return replace(
        source,
        side_files=[each for each in source.side_files if _type_named_by(each.path, types) == name],
        origins={role: origin for role, origin in source.origins.items() if role not in others},
        options=replace(source.options, **unsaid),
    )


def _owners(role: str, found: dict[str, _Trial], sets: dict[str, VertexSet]) -> list[str]:
    """The types that a file may describe. If they share ids, that it fits a part of one proves little."""
    fitting = [name for name, each in found.items() if role in each.report.used]
    if role == "split" and (labelled := [name for name in fitting if sets[name].is_labelled]):
        return labelled
    if whole := [name for name in fitting if found[name].covers_all(role)]:
        return whole
    one, other = sets.values()
    share_ids = pc.any(pc.is_in(*ids.alike(one.vertices.ids, other.vertices.ids))).as_py()
    return list(sets) if fitting and share_ids else fitting


def _give_by_fit(source: Source, sets: dict[str, VertexSet], report: LoadReport) -> None:
    """Files that name no type go to the one whose vertices their rows fit."""
    found, errors = dict[str, _Trial](), []
    for name, own in sets.items():
        trial = _Trial(VertexSet(name, replace(own.vertices, complete=True)), LoadReport())
        try:
            guess_vertex_data(trial.own, source, trial.report)
            found[name] = trial
        except WrongChoice:
            raise
        except InputError as error:  # A split that does not fit this type may fit the other.
            errors.append(error)
    if errors and not any("split" in each.report.used for each in found.values()):
        raise errors[0]
    way_out = f"put its type in the file's name, as in {list(sets)[-1]}_features.csv"
    for role in _ROLES:
        if len(owners := _owners(role, found, sets)) == 1:
            report.remark(f"The {role} fit {owners[0]}, and no other type.")
            found[owners[0]].give(role, sets[owners[0]], report)
        elif owners:
            used = next(filter(None, (each.report.used.get(role) for each in found.values())))
            starts = " or ".join(f"{name}_" for name in owners)
            doubt = f"{used} may describe {' or '.join(owners)}. To say which, put {starts} before its name."
            if role == "split":  # Every command takes its seeds from it.
                raise InputError(f"{doubt} To do without a split, pass --split-from none.")
            report.refuse(role, doubt)
        elif faults := [
            f"For {name}: {each.report.faults[role]}"
            for name, each in found.items()
            if role in each.report.faults
        ]:
            report.faults[role] = f"they fit neither type; {way_out}. {' '.join(faults)}"
    report.unused += [text for text in next(iter(found.values())).report.unused if text not in report.unused]


def describe_two_types(sets: list[VertexSet], source: Source, report: LoadReport) -> None:
    """It changes the `sets`. A type's own files may add to the vertices that the edges name."""
    types = [own.name for own in sets]
    for own in sets:
        guess_vertex_data(own, _files_of(source, types, own.name), about := LoadReport())
        report.take(about, f", for {own.name}")
        report.unused_files += about.unused_files
    if (rest := _files_of(source, types, None)).side_files or rest.origins:
        _give_by_fit(rest, dict(zip(types, sets, strict=True)), report)

"""Guessing at the features, the labels and the split of one type of vertex, in all the files at hand."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from labor_cli.data import limits
from labor_cli.data.build.descriptions import Description, describe
from labor_cli.data.build.parts import VertexSet
from labor_cli.data.build.vertex_data import VertexData, require_sound_split
from labor_cli.data.infer.candidates import Candidate, Candidates
from labor_cli.data.infer.guesser import Guesser
from labor_cli.data.options import WrongChoice
from labor_cli.data.read.contents import Source
from labor_cli.data.read.sniff import reading
from labor_cli.data.report import LoadReport, some
from labor_cli.data.vertices import Vertices
from labor_cli.errors import InputError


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

"""The split: as given, or else by time, or else at random. A plain graph may be left without one."""

from typing import NamedTuple

import numpy as np

from labor_cli.data.arrays import mask_of
from labor_cli.data.build.parts import Parts, VertexSet
from labor_cli.data.build.times import parse_time
from labor_cli.data.report import LoadReport
from labor_cli.data.time_split import SPLIT_TIMES, usual_split_times
from labor_cli.data.vocabulary import PARTS
from labor_cli.errors import InputError
from labor_cli.graph import Array
from labor_cli.graph_types import NO_TIME


def _examples(vertices: VertexSet) -> Array:
    """Those that have a label; or all, in a type that has no labels."""
    return np.arange(vertices.count) if vertices.examples is None else np.flatnonzero(vertices.examples)


def _timed_examples(vertices: VertexSet) -> Array:
    examples = _examples(vertices)
    return examples[:0] if vertices.times is None else examples[vertices.times[examples] != NO_TIME]


class ChosenSplit(NamedTuple):
    """`parts` has, for the types of the seeds, the numbers of the vertices in each part.

    `times` are when validation and testing begin, for a split by time or for links. The rows of other types
    count as training rows if they are earlier than `trained_until`.
    """

    parts: dict[str, dict[str, Array]]
    times: tuple[int, int] | None
    trained_until: int | None

    def training_rows(self, vertices: VertexSet) -> Array:
        """A mask."""
        if own := self.parts.get(vertices.name):
            return mask_of(own["train"], vertices.count)
        if vertices.times is None or self.trained_until is None:
            return np.ones(vertices.count, bool)
        return vertices.times < self.trained_until


def _given_times(parts: Parts, said: str) -> tuple[int, int]:
    if not parts.clock:
        raise InputError(f"--split-times needs times, and {parts.where} has none. See --time-column.")
    val, test = (parse_time(text, parts.clock, "--split-times") for text in said.split(","))
    if val >= test:
        raise InputError(f"--split-times: validation must begin before testing does, unlike {said}.")
    parts.report.used[SPLIT_TIMES] = said
    return val, test


def _by_time(seeds: list[VertexSet], times: tuple[int, int] | None, parts: Parts) -> ChosenSplit:
    if not times or not parts.clock:
        cause = f"{seeds[0].name} has fewer than three different times, so it cannot be split by time."
        parts.report.faults["split"] = f"{cause} Give it a split, or pass --split-times."
        return ChosenSplit({}, None, None)
    found = {}
    for each in seeds:
        assert each.times is not None
        examples = _timed_examples(each)
        part = np.searchsorted(times, each.times[examples], "right")
        found[each.name] = {name: examples[part == number] for number, name in enumerate(PARTS)}
    val, test = map(parts.clock.show, times)
    is_empty = {name: not any(len(own[name]) for own in found.values()) for name in PARTS}
    if is_empty["train"] and SPLIT_TIMES not in parts.report.used:  # The times are those of the links.
        return ChosenSplit({}, times, times[0])
    if is_empty["train"]:
        raise InputError(f"no vertex of {seeds[0].name} is earlier than {val}, where validation begins.")
    nothing = f"With validation from {val} and testing from {test}, nothing is left for"
    if is_empty["val"] and seeds[0].is_labelled:
        parts.report.refuse("split", f"{nothing} validation. Choose other --split-times.")
    if is_empty["test"] and seeds[0].is_labelled:
        parts.report.remark(f"{nothing} testing.")
    parts.report.used["split"] = f"by time, with validation from {val} and testing from {test}"
    return ChosenSplit(found, times, times[0])


def _at_random(vertices: VertexSet, report: LoadReport) -> dict[str, Array]:
    """As `labor train` splits a plain graph."""
    order = np.random.default_rng(0).permutation(_examples(vertices))
    cuts = [max(1, len(order) * tenths // 10) for tenths in (6, 8)]
    report.used["split"] = f"the labelled vertices of {vertices.name}, 60 / 20 / 20 at random"
    return dict(zip(PARTS, np.split(order, cuts), strict=True))


def _refuse_untimed(labelled: VertexSet, report: LoadReport) -> None:
    """In a graph with times, an example that has none would be predicted from the edges of all times."""
    examples = len(_examples(labelled))
    if untimed := examples - len(_timed_examples(labelled)):
        report.refuse(
            "split",
            f"{untimed:,} of the {examples:,} labelled vertices of {labelled.name} have no time, so a model "
            "would see their future. If the labels say what happened later, put them in a table with a time. "
            "If they hold at all times, pass --time-column none.",
        )


def choose_split(parts: Parts, labelled: VertexSet | None, edge_times: Array, said: str) -> ChosenSplit:
    """`said` is --split-times. Without labels or a split, the seeds are the vertices that have times."""
    if labelled and parts.clock:
        _refuse_untimed(labelled, parts.report)
    seeds = [labelled] if labelled else [each for each in parts.vertices if each.split][:1]
    seeds = seeds or [each for each in parts.vertices if each.times is not None and not each.inherits_times]
    seed_times = [each.times[_timed_examples(each)] for each in seeds if each.times is not None]
    times = _given_times(parts, said) if said else usual_split_times(edge_times)
    if seed_times and (said or not seeds[0].split):
        if not said and (labelled or not times):
            times = usual_split_times(np.concatenate(seed_times))
        return _by_time(seeds, times, parts)
    until = times[0] if times else None
    if seeds and (given := seeds[0].split):
        if seeds[0].times is not None and len(given.get("train", ())):
            until = int(seeds[0].times[given["train"]].max()) + 1
        return ChosenSplit({seeds[0].name: given}, times, until)
    if labelled and (len(parts.vertices) > 1 or labelled.is_encoded):
        return ChosenSplit({labelled.name: _at_random(labelled, parts.report)}, times, until)
    return ChosenSplit({}, times, until)

"""Results of one kind side by side: a table of samplers by datasets, and figures with the front marked."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from labor_cli.identity import TO_JOIN
from labor_cli.results.fields import Estimate
from labor_cli.results.phrases import Ranking, listed
from labor_cli.results.report import Section, place_of, slug
from labor_cli.results.result import AnyResult, Figures, Measure
from labor_cli.results.style import Looks, bars, column_figure, count_axis, draw_baseline, literal, looks
from labor_cli.results.table import NO_NUMBER, Number, Table, Value

_FRONT = (
    "Ringed marks are the front: of the samplers that are ranked, no other is better on both axes, by the "
    "means. Bars are 95% intervals."
)


class Point(NamedTuple):
    """One sampler's record. `setting` has its value for each of the settings that vary."""

    setting: tuple[str, ...]
    record: Any
    result: AnyResult

    def measure(self, name: str) -> Measure:
        return next(each for each in self.result.kind.measures(self.result) if each.name == name)

    def value(self, name: str) -> Estimate:
        return self.measure(name).of(self.record)


def _settings(result: AnyResult) -> dict[str, Any]:
    unused = {"graph_hash", "data_hash", *result.settings.unused}
    return {name: value for name, value in result.identity(TO_JOIN).items() if name not in unused}


def _shown(value: Any) -> str:
    if value is None:
        return "-"
    return f"{value:,}" if type(value) is int else str(value)


def _by_dataset(results: Sequence[AnyResult]) -> dict[str, list[AnyResult]]:
    """By a heading. Two graphs that share a name are never pooled, nor are two tasks or metrics on one."""
    groups: dict[tuple[str, ...], list[AnyResult]] = {}
    directions: dict[str, str] = {}  # One graph is one column, even if it was read in two ways.
    for result in results:
        facts, outcome = result.dataset, result.kind.measures(result)[0].title
        name = f"{facts.name} (generated)" if facts.generated else facts.name
        sizes = f"{facts.vertices:,} vertices", f"{facts.edges:,} edges"
        key: tuple[str, ...] = (
            name,
            result.settings.task or "vertex",
            outcome,
            directions.setdefault(facts.graph_hash, facts.direction),
            *sizes,
            facts.graph_hash[:8],
            facts.data_hash[:8],
        )
        groups.setdefault(key, []).append(result)
    headings = {}
    for key, own in groups.items():
        words, twins = [key[0]], [other for other in groups if other[0] == key[0]]
        for at, word in enumerate(key):  # Add the words that it takes to tell it from its namesakes.
            if any(other[at] != word for other in twins):
                words.append(word)
                twins = [other for other in twins if other[at] == word]
        headings[", ".join(filter(None, words))] = own
    return headings


def _shared(by_dataset: dict[str, list[str]]) -> tuple[list[str], dict[tuple[str, ...], list[str]]]:
    """What all datasets have; and each remainder, with the datasets that have it."""
    every = list(by_dataset.values())
    shared, remainders = [each for each in every[0] if all(each in own for own in every)], defaultdict(list)
    for heading, own in by_dataset.items():
        if rest := tuple(each for each in own if each not in shared):
            remainders[rest].append(heading)
    return shared, remainders


def _said_once(by_dataset: dict[str, list[str]]) -> list[str]:
    shared, remainders = _shared({heading: list(dict.fromkeys(own)) for heading, own in by_dataset.items()})
    return shared + [f"For {listed(where)}: {' '.join(said)}" for said, where in remainders.items()]


def _smaller_batch(point: Point) -> str | None:
    """A small training set reduces the size that the row is labelled with."""
    asked, used = _settings(point.result).get("batch_size"), point.record.batch_size
    return f"A batch size of {asked:,} is reduced to {used:,}." if asked and used and used < asked else None


def _by_setting(points: Sequence[Point]) -> dict[tuple[str, ...], list[Point]]:
    groups: dict[tuple[str, ...], list[Point]] = {}
    for point in points:
        groups.setdefault(point.setting, []).append(point)
    return groups


def _contenders(points: Sequence[Point], name: str) -> list[Point]:
    """Those of one setting that may be called best."""
    measured = [each for each in points if each.value(name).value is not None]
    rivals = [each.record for each in measured]
    return [each for each in measured if each.measure(name).may_lead(each.record, rivals)]


def _processors(points: Iterable[Point]) -> list[str]:
    return sorted({each.result.provenance["hardware"]["cpu"] for each in points})


def _leaders(points: Sequence[Point], name: str) -> list[Point]:
    """The best of the contenders, and those that cannot be told from it. Each must have an interval."""
    measure, ranked = points[0].measure(name), _contenders(points, name)
    measured = [each for each in points if each.value(name).value is not None]
    intervals = [each.value(name) for each in ranked]
    if not ranked or len(measured) < 2 or any(each.ci is None for each in intervals):
        return []
    if measure.is_time and (len(_processors(ranked)) > 1 or not all(each.ends()[0] for each in intervals)):
        return []
    rivals = ranked if len(ranked) > 1 else measured  # The only contender is not best for that alone.
    values = {each.record.name: each.value(name) for each in rivals}
    leaders = Ranking(values, not measure.higher_is_better, str).leaders
    return [each for each in ranked if each.record.name in leaders]


def front(pairs: Sequence[tuple[float, float]]) -> list[int]:
    """The positions of the pairs of a cost and a loss that no other beats, by rising cost."""
    unbeaten = (
        at
        for at, pair in enumerate(pairs)
        if not any(other != pair and other[0] <= pair[0] and other[1] <= pair[1] for other in pairs)
    )
    return sorted(unbeaten, key=lambda at: pairs[at])


@dataclass(frozen=True)
class Grid:
    """`points` are by dataset. `axes` names the settings that vary within any dataset."""

    axes: list[str]
    points: dict[str, list[Point]]

    @classmethod
    def of(cls, results: Sequence[AnyResult]) -> "Grid":
        by_dataset, axes = _by_dataset(results), dict[str, None]()
        for own in by_dataset.values():
            every = list(map(_settings, own))
            names = (name for settings in every for name in settings)
            axes |= dict.fromkeys(name for name in names if len({repr(each.get(name)) for each in every}) > 1)
        points = {
            heading: [
                Point(tuple(_shown(_settings(result).get(name)) for name in axes), record, result)
                for result in own
                for record in result.records
            ]
            for heading, own in by_dataset.items()
        }
        return cls([name.replace("_", " ") for name in axes], points)

    @property
    def everyone(self) -> list[Point]:
        return [point for own in self.points.values() for point in own]

    @property
    def is_ambiguous(self) -> bool:
        """Whether two records would stand in one place of the table, or two samplers have one name."""
        places = Counter(
            (heading, p.setting, p.record.name) for heading, own in self.points.items() for p in own
        )
        names = {(each.record.name, each.record.variant) for each in self.everyone}
        return max(places.values()) > 1 or len(dict(names)) < len(names)

    def words(self, setting: tuple[str, ...]) -> str:
        return ", ".join(
            f"{axis} {value}" for axis, value in zip(self.axes, setting, strict=True) if value != "-"
        )

    def _unranked(self, heading: str, name: str) -> Iterator[str]:
        is_ranked = defaultdict(set)
        for points in _by_setting(self.points[heading]).values():
            names = [each.record.name for each in _contenders(points, name)]
            for each in points:
                if len(points) > 1 and each.value(name).value is not None:
                    is_ranked[each.record.name].add(each.record.name in names)
        if names := [who + " at some settings" * any(own) for who, own in is_ranked.items() if not all(own)]:
            yield f"Not ranked, as {self.points[heading][0].measure(name).unranked}: {listed(names)}."

    def _notes(self, name: str) -> list[str]:
        """The settings that do not vary, and each result's notes. What holds everywhere is said once."""
        settings, notes = {}, {}
        for heading, own in self.points.items():
            first, *others = (each.result.settings.headline(each.result.records) for each in own)
            settings[heading] = [word for word in first if all(word in other for other in others)]
            said = [note for each in own for note in each.measure(name).notes]
            if "batch size" in self.axes:
                said += filter(None, map(_smaller_batch, own))
            notes[heading] = [*said, *self._unranked(heading, name)]
        shared, own_words = _shared(settings)
        found = [f"Settings: {', '.join(shared)}."] if shared else []
        found += [f"For {listed(where)}: {', '.join(words)}." for words, where in own_words.items()]
        if self.everyone[0].measure(name).is_time and len(processors := _processors(self.everyone)) > 1:
            found.append(f"Times from unlike machines are not ranked: {'; '.join(processors)}.")
        return found + _said_once(notes)

    @property
    def reading(self) -> list[str]:
        said = {
            heading: [line for each in own for line in each.result.dataset.how_read]
            for heading, own in self.points.items()
        }
        return _said_once(said)

    def _column(self, heading: str, name: str) -> Iterator[tuple[tuple[tuple[str, ...], str], Value]]:
        for setting, points in _by_setting(self.points[heading]).items():
            leaders = [each.record.name for each in _leaders(points, name)]
            for point in points:
                cell: Number = point.measure(name).show(point.value(name))
                if point.record.fault:
                    cell = Number(None, str(point.record.fault))
                yield (setting, point.record.name), replace(cell, is_best=point.record.name in leaders)

    def table(self, name: str) -> Table:
        settings = list(dict.fromkeys(each.setting for each in self.everyone))
        in_order = sorted(
            self.everyone, key=lambda each: (settings.index(each.setting), place_of(each.record))
        )
        places = list(dict.fromkeys((each.setting, each.record.name) for each in in_order))
        columns = [dict(self._column(heading, name)) for heading in self.points]
        rows = [[*at[0], at[1], *(cells.get(at, NO_NUMBER) for cells in columns)] for at in places]
        titles = {heading: own[0].measure(name).title for heading, own in self.points.items()}
        title, *others = dict.fromkeys(titles.values())
        headings = [
            f"{heading}, {own}" if others and own not in heading else heading
            for heading, own in titles.items()
        ]
        title = name if others else title
        return Table(
            name,
            title[0].upper() + title[1:],
            [*self.axes, "sampler", *headings],
            rows,
            self._notes(name),
            labels=len(self.axes) + 1,
            breaks=[at for at in range(1, len(places)) if places[at][0] != places[at - 1][0]],
        )

    def finding(self, name: str) -> Iterator[str]:
        for heading, everyone in self.points.items():
            points, *other_settings = _by_setting(everyone).values()
            measure = points[0].measure(name)
            if measure.baseline and not any(_contenders(own, name) for own in (points, *other_settings)):
                yield f"On {heading}, no sampler clearly beats {measure.baseline.name}."
            elif other_settings:
                continue
            elif leaders := [each.record.name for each in _leaders(points, name)]:
                ranked = "" if len(_contenders(points, name)) == len(points) else " of those that are ranked"
                verb = "is" if len(leaders) == 1 else "tie for"
                yield f"On {heading}, {listed(leaders)} {verb} best by {measure.title}{ranked}."
            elif len(_contenders(points, name)) > 1:
                yield f"On {heading}, one measurement each cannot tell which is best by {measure.title}."


def _trade_off(title: str, points: Sequence[Point], outcome: str, cost: str, lines: Looks) -> Any:
    """A sampler's settings are joined by a line."""
    x, y = points[0].measure(cost), points[0].measure(outcome)
    ranked = [each for own in _by_setting(points).values() for each in _contenders(own, outcome)]

    def drawn(some: Sequence[Point]) -> list[tuple[str, Estimate, Estimate]]:
        shown = (each for each in some if y.ranks_all or each.record.takes_seeds)
        values = ((each.record.name, each.value(cost), each.value(outcome)) for each in shown)
        return [(name, a, b) for name, a, b in values if None not in (a.value, b.value)]

    shown = sorted(drawn(points), key=lambda each: each[1].value or 0)
    own_lines = {name: look for name, look in lines.items() if any(name == each[0] for each in shown)}
    figure, panel = column_figure(title, f"{title}: {y.title} against {x.title}. {_FRONT}", own_lines)
    for name, look in own_lines.items():
        _, xs, ys = zip(*(each for each in shown if each[0] == name), strict=True)
        at = [each.value for each in xs], [each.value for each in ys]
        errors = bars(ys, y.within), bars(xs, x.within)
        panel.errorbar(*at, *errors, fmt="none", color=look["color"], elinewidth=0.6, alpha=0.4)
        panel.plot(*at, **look, linewidth=0.8)
    sign = -1 if y.higher_is_better else 1
    ranked = [each for each in ranked if x.ranks_all or each.record.takes_seeds]
    means = [(a.value or 0, b.value or 0) for _, a, b in drawn(ranked)]
    if best := [means[at] for at in front([(a, sign * b) for a, b in means])]:
        ring: dict[str, Any] = {"marker": "o", "markersize": 10, "fillstyle": "none", "markeredgewidth": 0.7}
        panel.plot(
            *zip(*best, strict=True), **ring, color="#444444", lw=0.7, ls=":", ds="steps-post", zorder=1
        )
    baselines = filter(None, (each.measure(outcome).baseline for each in points))
    draw_baseline(panel, min(baselines, key=lambda each: sign * each.score, default=None))
    panel.set(xlabel=literal(x.title), ylabel=literal(y.title))
    panel.margins(0.08)
    count_axis(panel, "x", log=True)
    if not y.ranks_all:
        count_axis(panel, "y")
    return figure


def _figures(grid: Grid, lines: Looks) -> Iterator[tuple[str, Any]]:
    """Scores can be compared across settings, and so share a figure. Counts get one for each setting."""
    for heading, points in grid.points.items():
        outcome, *costs = points[0].result.kind.measures(points[0].result)
        name, by_setting = slug(heading.replace(" (generated)", "")), []
        for setting, own in _by_setting(points).items():
            words = grid.words(setting)
            stem, title = (f"{name}-{slug(words)}", f"{heading}: {words}") if words else (name, heading)
            by_setting.append((stem, title, own))
        for stem, title, own in [(name, heading, points)] if outcome.ranks_all else by_setting:
            for cost in costs:
                figure = _trade_off(title, own, outcome.name, cost.name, lines)
                yield f"{stem}-{outcome.name}-against-{cost.name}", figure
        for stem, title, own in by_setting:
            pairs = [(each.result, each.record) for each in own]
            for what, figure in own[0].result.kind.curves(title, pairs, lines).items():
                yield f"{stem}-{what}", figure


def sections_across(
    results: Sequence[AnyResult], with_figures: bool, fewest_datasets: int = 1
) -> list[Section]:
    """One for each kind of result that has `measures`, unless its records have no clear place in a table."""
    lines, sections = looks(record.name for result in results for record in result.records), []
    for kind in dict.fromkeys(result.kind.name for result in results):
        own = [result for result in results if result.kind.name == kind and result.records]
        if not own or not (measures := own[0].kind.measures(own[0])):
            continue
        grid = Grid.of(own)
        if len({each.dataset.graph_hash for each in own}) < fewest_datasets or grid.is_ambiguous:
            continue
        figures: Figures = {}
        for name, figure in _figures(grid, lines) if with_figures else ():
            figures[name if name not in figures else f"{name}-{len(figures)}"] = figure
        section = Section(
            kind,
            f"Samplers by datasets, from labor {kind}",
            [grid.table(measure.name) for measure in measures],
            figures,
            finding=" ".join(grid.finding(measures[0].name)),
            is_overview=True,
            reading=grid.reading,
        )
        sections.append(section)
    return sections

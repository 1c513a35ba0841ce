"""Vertices and edges per layer, and the time that sampling takes: the paper's Tables 2 and 4."""

from labor_cli.experiments.by_type import tables_by_type
from labor_cli.experiments.common import COPIES, INTERVALS, batch_dependency, sampler_notes, unit_notes
from labor_cli.experiments.stats.record import ADDED_COLUMNS, COLUMNS, StatsRecord, StatsResult, StatsSettings
from labor_cli.results.fields import Estimate
from labor_cli.results.metrics import ns_beside, ratio, table_of
from labor_cli.results.phrases import Ranking, against_ns, among, listed, not_ranked
from labor_cli.results.result import Effort, Figures, Kind, Measure
from labor_cli.results.style import bars, count_axis, looks, new_figure
from labor_cli.results.table import Table, Value, milliseconds, number, significant, times, whole_if_large
from labor_cli.units import counted

_BOUND = (
    "No sampler that flips a coin per source, and has the variance of ns, can expect fewer vertices from the "
    "same seeds. Each sampler's earlier layers give it other seeds, and so another bound. A mean may fall "
    "below it by chance, under layer dependency or a fixed fanout, or with a higher variance."
)
_MEANS = (
    "Under gcn and sage, training reads each vertex's stored mean in place of the last hop. A mean counts as "
    "one vertex and one edge."
)


def _overview(result: StatsResult) -> Table:
    ns, rows = ns_beside(result.records[0], result), []
    for record in result.records:
        row: list[Value] = [record.name]
        for name, cost in record.costs.items():
            row.append(milliseconds(cost.value) if name == "sampling time" else number(cost.value))
            if ns:
                row.append(times(ratio(cost.value, ns.costs[name].value)))
        rows.append(row)
    meanings = (
        "Means per batch: the vertices whose features must be fetched, the edges of all layers, and the "
        "milliseconds to sample them. "
    )
    meanings += "Each 'vs ns' divides the column before it by that of ns: lower" if ns else "Lower"
    names = ["vertices", "vs ns", "edges", "vs ns", "ms", "vs ns"] if ns else ["vertices", "edges", "ms"]
    return Table("overview", "What a batch costs", ["sampler", *names], rows, [f"{meanings} is better."])


def _tables(result: StatsResult) -> list[Table]:
    settings = result.settings
    last_layer = "'vs ns' compares the last layer: lower is better."
    notes = [INTERVALS, *sampler_notes(result.records, settings)]
    for record in result.records:
        if record.independent_batches == 1 and (dependency := batch_dependency(record)) > 1:
            notes.append(
                f"The counts of {record.name} have no interval: its batches share their variates, "
                f"so one takes at least {4 * dependency:,} of them."
            )
    tables = [
        _overview(result),
        table_of("vertices", "Vertices per layer", result, [f"V^l is reached after l layers. {last_layer}"]),
        table_of("edges", "Edges per layer", result, [f"E^l leads into V^l. {last_layer}"]),
        *tables_by_type(result.records),
        table_of("time", f"Sampling time on {counted(settings.threads, 'thread', 'threads')}", result, notes),
    ]
    if settings.sees:
        tables.insert(2, table_of("copies", "Copies per layer", result, [COPIES]))
    if any(record.edges_with_means is not None for record in result.records):
        tables.insert(1, table_of("means", "What it costs with stored means", result, [_MEANS]))
    if settings.bound:
        tables.append(table_of("bound", "The fewest vertices in the last layer", result, [_BOUND]))
    if settings.cache_size:
        tables.append(
            table_of("cache", f"Per batch, with an LRU cache of {settings.cache_size:,} feature rows", result)
        )
    return tables


def _finding(result: StatsResult) -> str:
    own = [each for each in result.records if each.edges_with_means is not None]
    counts = [f"{each.name} reads {each.vertices_with_means.value:,.0f}" for each in own]
    return _by_whole_hops(result) + (f" With stored means, {listed(counts)}." if counts else "")


def _by_whole_hops(result: StatsResult) -> str:
    """Few vertices are no gain in themselves: a sampler that keeps no edge has the fewest."""
    alike, rest = [each for each in result.records if each.matches_ns], not_ranked(result.records)
    if len(alike) < 2:
        counts = [f"{each.name} reads {each.vertices[-1].value:,.0f}" for each in result.records]
        return f"{listed(counts)} vertices per batch.{rest}"
    ranking = Ranking({each.name: each.vertices[-1] for each in alike}, True, number)
    said = among(alike, result.records)
    said += ranking.sentence("reads", "the fewest vertices", " per batch", "more --batches")
    leader = next(each for each in alike if each.name in ranking.leaders)
    if not (ns := ns_beside(leader, result)) or ns.name in ranking.leaders:
        return said + rest
    costs = {name: (own, ns.costs[name]) for name, own in leader.costs.items()}
    return f"{said} {against_ns(leader.name, costs)}{rest}"


def _in_milliseconds(record: StatsRecord) -> Estimate:
    seconds = record.batch_seconds
    return Estimate(1000 * (seconds.value or 0), seconds.ci and 1000 * seconds.ci)


def _measures(result: StatsResult) -> list[Measure]:
    notes = [INTERVALS, *unit_notes(result.records)]
    return [
        Measure("vertices", "vertices per batch", lambda r: r.vertices[-1], whole_if_large, notes=notes),
        Measure("edges", "edges per batch", lambda r: r.costs["edges"], whole_if_large, notes=notes),
        Measure("time", "ms to sample a batch", _in_milliseconds, significant, notes=notes, is_time=True),
    ]


def _figures(result: StatsResult) -> Figures:
    from matplotlib.ticker import MaxNLocator

    lines = looks(record.name for record in result.records)
    caption = (
        "The mean size of a batch after each layer, counted from the seeds. Lower is better. "
        "Bars are 95% intervals, which the marks often hide."
    )
    figure, axes = new_figure(result.heading, caption, 1, 2, lines)
    for record in result.records:
        for panel, counts in zip(axes[0], (record.vertices, record.edges), strict=True):
            layers = range(len(counts))
            panel.errorbar(layers, counts.value, bars([counts[at] for at in layers]), **lines[record.name])
    for panel, name in zip(axes[0], ("vertices", "edges"), strict=True):
        panel.set(xlabel="layer", ylabel=f"{name} per batch")
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
        count_axis(panel, "y")
    return {"layer-sizes": figure}


KIND = Kind(
    "stats",
    StatsSettings,
    StatsRecord,
    _tables,
    _figures,
    COLUMNS,
    ADDED_COLUMNS,
    finding=_finding,
    measures=_measures,
    effort=Effort("batches", 10),
)

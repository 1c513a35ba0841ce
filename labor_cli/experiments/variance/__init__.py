"""What each sampler costs in accuracy: its error against the exact aggregate of one layer."""

from collections.abc import Sequence

from labor_cli.experiments.common import INTERVALS, sampler_notes, unit_notes
from labor_cli.experiments.variance.record import COLUMNS, VarianceRecord, VarianceResult, VarianceSettings
from labor_cli.results.metrics import columns_of, ns_beside, table_of
from labor_cli.results.phrases import Ranking, against_ns
from labor_cli.results.result import Effort, Figures, Kind, Measure
from labor_cli.results.style import bars, count_axis, looks, new_figure
from labor_cli.results.table import Table, significant, whole_if_large
from labor_cli.sampling.families import family_of, is_baseline

_TERMS = (
    "Hajek is the estimator that training uses. HT, Horvitz-Thompson, is the one that the theory covers; "
    "on unit noise its target is 1/k - 1/d. Bias is a root mean square over seeds; one in brackets "
    "cannot be told from zero. An empty seed has neighbours and kept none."
)
ROUNDING = 1e-12
_MOST_OVER_NS = 1.25
"""A sampler's vertices are ranked if its Hajek error is at most this many times that of ns."""
_RATIO = "'Hajek vs ns' divides that error by the one of ns: lower is better."


def _later_layer(result: VarianceResult) -> list[str]:
    if not any(record.later_layer for record in result.records):
        return []
    return [
        "No seed has two edges in a relation, so this is the first layer in which a vertex has a choice. V^1 "
        "counts all that is reached by then."
    ]


def _tables(result: VarianceResult) -> list[Table]:
    def label(record: VarianceRecord) -> str:
        return f"{record.name}, k={record.fanout}" if "," in result.settings.fanout else record.name

    ranges = [part for record in result.records for part in record.by_degree]
    headings, columns = zip(*columns_of("by-degree", result, ranges), strict=True)
    samplers = [label(record) for record in result.records for _ in record.by_degree]
    degrees = ["{:,}-{:,}".format(*part.degrees) for part in ranges]
    rows = list(zip(samplers, degrees, *columns, strict=True))
    signal = "the features" if result.settings.uses_data else "unit noise"
    notes = [_TERMS, *sampler_notes(result.records, result.settings)]
    return [
        table_of("error", f"Mean squared error on {signal}", result, [_RATIO, *_later_layer(result)], label),
        table_of("bias", "Bias and empty seeds", result, label=label),
        Table(
            "by-degree", "Error by the seed's degree", ["sampler", "degree", *headings], rows, notes, labels=2
        ),
    ]


def _is_latest(record: VarianceRecord) -> bool:
    """It is not ranked: its error is a bias towards recent edges, which noise makes look like that of ns."""
    return bool((family := family_of(record.variant)) and family.takes_latest)


def _finding(result: VarianceResult) -> str:
    fanout = result.records[0].fanout
    alike = [each for each in result.records if each.fanout == fanout]
    if not any(each.hajek_mse.value and each.hajek_mse.value > ROUNDING for each in alike):
        return f"At fanout {fanout}, no error is left to measure."
    alike = [each for each in alike if not _is_latest(each)] or alike
    if len(alike) == 1:
        error = significant(alike[0].hajek_mse.value)
        return f"At fanout {fanout}, {alike[0].name} has a Hajek error of {error}."
    ranking = Ranking({each.name: each.hajek_mse for each in alike}, True, significant)
    said = f"At fanout {fanout}, " + ranking.sentence("has", "the lowest Hajek error", "", "more --batches")
    leader = next(each for each in alike if each.name in ranking.leaders)
    if not (ns := ns_beside(leader, result)) or ns.name in ranking.leaders:
        return said
    costs = {"error": (leader.hajek_mse, ns.hajek_mse), "vertices": (leader.vertices, ns.vertices)}
    return f"{said} {against_ns(leader.name, costs)}"


def _is_accurate(record: VarianceRecord, rivals: Sequence[VarianceRecord]) -> bool:
    """Beside ns, or else the least accurate of those that are built to match it."""
    known = [each for each in rivals if is_baseline(each.sampler)] or [
        each for each in rivals if each.matches_ns
    ]
    errors = [each.hajek_mse.value or 0 for each in known]
    return bool(errors) and (record.hajek_mse.value or 0) <= _MOST_OVER_NS * max(errors) + ROUNDING


def _measures(result: VarianceResult) -> list[Measure]:
    error = Measure(
        "error",
        f"Hajek error on {'the features' if result.settings.uses_data else 'noise'}",
        lambda record: record.hajek_mse,
        significant,
        ranks_all=True,
        notes=[INTERVALS, *unit_notes(result.records), *_later_layer(result)],
        may_lead=lambda record, rivals: record.empty_share < 0.5 and not _is_latest(record),
        unranked="most seeds keep no edge, or only the latest",
    )
    vertices = Measure(
        "vertices",
        "vertices in one layer",
        lambda record: record.vertices,
        whole_if_large,
        notes=error.notes,
        may_lead=lambda record, rivals: record.takes_seeds and _is_accurate(record, rivals),
        unranked=f"the same seeds are not shown to get within {_MOST_OVER_NS} times the error of ns",
    )
    return [error, vertices]


def _figures(result: VarianceResult) -> Figures:
    lines = looks(record.name for record in result.records)
    caption = (
        "The error of one layer's mean against the vertices read for it, with a mark for each fanout. "
        "Lower and further left is better. Bars are 95% intervals."
    )
    figure, axes = new_figure(result.heading, caption, 1, 2, lines)
    titles = {"hajek_mse": "Hajek", "ht_mse": "Horvitz-Thompson"}
    for panel, (field, title) in zip(axes[0], titles.items(), strict=True):
        measured = [record for record in result.records if getattr(record, field).value is not None]
        for name, look in lines.items():
            xs = [record.vertices.value for record in measured if record.name == name]
            errors = [getattr(record, field) for record in measured if record.name == name]
            panel.errorbar(xs, [each.value for each in errors], bars(errors), **look)
        panel.set(xlabel="vertices sampled", ylabel="mean squared error")
        panel.set_title(title, fontsize=10)
        count_axis(panel, "x")
        count_axis(panel, "y", log=True)
    return {"error-against-vertices": figure}


KIND = Kind(
    "variance",
    VarianceSettings,
    VarianceRecord,
    _tables,
    _figures,
    COLUMNS,
    finding=_finding,
    measures=_measures,
    effort=Effort("batches", 10),
)

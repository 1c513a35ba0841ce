"""What each sampler costs in accuracy: its error against the exact aggregate of one layer."""

from labor_cli.experiments.common import sampler_notes
from labor_cli.experiments.variance.record import COLUMNS, VarianceRecord, VarianceResult, VarianceSettings
from labor_cli.results.metrics import columns_of, ns_beside, table_of
from labor_cli.results.phrases import Ranking, against_ns
from labor_cli.results.result import Figures, Kind
from labor_cli.results.style import count_axis, looks, new_figure
from labor_cli.results.table import Table, significant

_TERMS = (
    "Hajek is the estimator that training uses. HT, Horvitz-Thompson, is the one that the theory covers; "
    "on unit noise its target is 1/k - 1/d. Bias is a root mean square over seeds; one in brackets "
    "cannot be told from zero. An empty seed has neighbours and kept none."
)
_ROUNDING = 1e-12
_RATIO = "'Hajek vs ns' divides that error by the one of ns: lower is better."


def _tables(result: VarianceResult) -> list[Table]:
    def label(record: VarianceRecord) -> str:
        return record.key if "," in result.settings.fanout else record.variant

    ranges = [part for record in result.records for part in record.by_degree]
    headings, columns = zip(*columns_of("by-degree", result, ranges), strict=True)
    samplers = [label(record) for record in result.records for _ in record.by_degree]
    degrees = ["{:,}-{:,}".format(*part.degrees) for part in ranges]
    rows = list(zip(samplers, degrees, *columns, strict=True))
    signal = "the features" if result.settings.uses_data else "unit noise"
    notes = [_TERMS, *sampler_notes(result.records, result.settings)]
    return [
        table_of("error", f"Mean squared error on {signal}", result, [_RATIO], label),
        table_of("bias", "Bias and empty seeds", result, label=label),
        Table(
            "by-degree", "Error by the seed's degree", ["sampler", "degree", *headings], rows, notes, labels=2
        ),
    ]


def _finding(result: VarianceResult) -> str:
    fanout = result.records[0].fanout
    alike = [each for each in result.records if each.fanout == fanout]
    if not any(each.hajek_mse.value and each.hajek_mse.value > _ROUNDING for each in alike):
        return f"At fanout {fanout}, no error is left to measure."
    if len(alike) == 1:
        error = significant(alike[0].hajek_mse.value)
        return f"At fanout {fanout}, {alike[0].variant} has a Hajek error of {error}."
    ranking = Ranking({each.variant: each.hajek_mse for each in alike}, True, significant)
    said = f"At fanout {fanout}, " + ranking.sentence("has", "the lowest Hajek error", "", "more --batches")
    leader = next(each for each in alike if each.variant in ranking.leaders)
    if not (ns := ns_beside(leader, result)) or ns.variant in ranking.leaders:
        return said
    costs = {"error": (leader.hajek_mse, ns.hajek_mse), "vertices": (leader.vertices, ns.vertices)}
    return f"{said} {against_ns(leader.variant, costs)}"


def _figures(result: VarianceResult) -> Figures:
    lines = looks(record.variant for record in result.records)
    caption = (
        "The error of one layer's mean against the vertices read for it, with a mark for each fanout. "
        "Lower and further left is better. Bars are 95% intervals."
    )
    figure, axes = new_figure(result.heading, caption, 1, 2, lines)
    errors = {
        "Hajek": [(record, record.hajek_mse) for record in result.records],
        "Horvitz-Thompson": [(record, record.ht_mse) for record in result.records],
    }
    for panel, (title, pairs) in zip(axes[0], errors.items(), strict=True):
        for variant, look in lines.items():
            points = [
                (r.vertices.value, error)
                for r, error in pairs
                if r.variant == variant and error.value is not None
            ]
            widths = [error.ci or 0 for _, error in points]
            panel.errorbar([x for x, _ in points], [error.value for _, error in points], widths, **look)
        panel.set(xlabel="vertices sampled", ylabel="mean squared error")
        panel.set_title(title, fontsize=10)
        count_axis(panel, "x")
        count_axis(panel, "y", log=True)
    return {"error-against-vertices": figure}


KIND = Kind("variance", VarianceSettings, VarianceRecord, _tables, _figures, COLUMNS, finding=_finding)

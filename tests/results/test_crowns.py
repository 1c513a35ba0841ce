"""Nothing is best on cost alone, or without beating the baseline, and intervals keep to their range."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from labor_cli.experiments.catalogue import read_result
from labor_cli.results import table
from labor_cli.results.across import sections_across
from labor_cli.results.fields import SHARE, ByLayer, Estimate
from labor_cli.results.latex import to_latex
from labor_cli.results.report import section_of
from tests.graphs import FIXTURES, shared

RELEASED = FIXTURES / "release-0.2.0" / "results"
MAJORITY = 0.782


def with_records(kind, changes):
    """The stored result, with a copy of its first record for each sampler."""
    result = read_result(RELEASED / f"{kind}.parquet")
    first = result.records[0]
    records = [replace(first, sampler=name, variant=name, **own) for name, own in changes.items()]
    return replace(result, records=records, dataset=replace(result.dataset, val=3000, test=3000))


def trained(scores, ci=0.005, **config):
    """Each sampler is cheaper and quicker than the one before it."""
    changes = {
        name: {
            "test_score": Estimate(*score) if isinstance(score, tuple) else Estimate(score, ci),
            "majority_val_score": MAJORITY,
            "majority_test_score": MAJORITY,
            "vertices_per_step": Estimate(1000 - 100 * at, 1),
            "edges_per_step": Estimate(1000 - 100 * at, 1),
            "steps_per_second": Estimate(10 + 10 * at, 0.1),
            "seconds_to_target": Estimate(10 - at, 0.1) if config else Estimate(),
            "repeats": 3,
            "reached_target": 3 if config else 0,
        }
        for at, (name, score) in enumerate(scores.items())
    }
    result = with_records("train", changes)
    result.settings = replace(
        result.settings, config=replace(result.settings.config, **{"target_f1": None} | config)
    )
    return result


def marked(result):
    (section,) = sections_across([result], False)
    return {each.name: [row[0] for row in each.rows if table.is_best(row[1])] for each in section.tables}


def ringed(figure):
    return [xy for line in figure.axes[0].lines if line.get_markersize() == 10 for xy in line.get_xydata()]


@pytest.mark.parametrize(
    "cheap", ["ladies", "mine:Nothing", "labor-opt+fixed-fanout", "labor-0+weighted+fixed-fanout"]
)
def test_few_vertices_alone_win_nothing(cheap):
    counts = {"ns": 900, "labor-0+fixed-fanout": 500, cheap: 10}
    result = with_records(
        "link-stats",
        {
            name: {
                "vertices": ByLayer([1, count], [0, 1]),
                "edges": ByLayer([count], [1]),
                "batch_seconds": Estimate(count, 1),
            }
            for name, count in counts.items()
        },
    )
    assert marked(result) == {name: ["labor-0+fixed-fanout"] for name in ("vertices", "edges", "time")}
    assert "labor-0+fixed-fanout reads the fewest vertices, 500" in result.kind.finding(result)
    (section,) = sections_across([result], True)
    assert all(each.notes[-1].endswith(f"measures: {cheap}.") for each in section.tables)
    assert [[y for _, y in ringed(figure)] for figure in section.figures.values()] == [[500], [500]]

    sizes = {name: 9000 // count for name, count in counts.items()}
    result = with_records(
        "link-budget", {name: {"batch_size": n, "batch_size_interval": [n, n]} for name, n in sizes.items()}
    )
    assert marked(result) == {"batch-size": ["labor-0+fixed-fanout"], "edges": []}
    assert "labor-0+fixed-fanout fits the largest batch" in result.kind.finding(result)


def test_on_tolokers_the_sampler_with_twice_the_error_is_not_marked(labor):
    words = "--sampler ns,labor-star,ladies --fanout 10 --batches 3 --threads 1 --undirected --dataset"
    ns, _, ladies = labor("variance --json --draws 3", words, shared("graphs/tolokers")).records
    assert ladies["hajek_mse"] > 1.8 * ns["hajek_mse"]
    labor("stats --out r.parquet", words, shared("graphs/tolokers"))
    assert marked(read_result(Path("r.parquet")))["vertices"] == ["labor-star"]


def test_variance_marks_the_fewest_vertices_only_at_about_the_error_of_ns():
    errors = {"ns": (1, 900, 0), "mine:Good": (1.1, 500, 0), "ladies": (2.1, 400, 0), "mine:None": (9, 9, 1)}
    result = with_records(
        "variance",
        {
            name: {"hajek_mse": Estimate(error, 0.01), "vertices": Estimate(count, 1), "empty_share": empty}
            for name, (error, count, empty) in errors.items()
        },
    )
    assert marked(result) == {"error": ["ns"], "vertices": ["mine:Good"]}
    (figure,) = sections_across([result], True)[0].figures.values()
    assert [x for x, _ in ringed(figure)] == [400, 500, 900]


def test_bench_does_not_name_a_sampler_of_unknown_error_the_quickest():
    native = read_result(RELEASED / "bench.parquet").records[0].sampling["native"]
    seconds = {"ns": 3, "labor-0": 2, "mine:Nothing": 1}
    changes = {
        name: {"sampling": {"native": replace(native, seconds=Estimate(each, 0.1))}, "step": None}
        for name, each in seconds.items()
    }
    result = with_records("bench", changes)
    assert "labor-0 on native takes the least time" in result.kind.finding(result)


@pytest.mark.parametrize("config", [{}, {"target_f1": 0.5}])
def test_nothing_is_best_at_the_majority_score(config):
    names = ["ns", "labor-0", "labor-1", "labor-star", "labor-opt"]
    result = trained(dict.fromkeys(names, MAJORITY), ci=0, **config)
    assert not any(marked(result).values())
    (section,) = sections_across([result], True)
    assert section.finding == "On sample, no sampler clearly beats always naming the largest class."
    assert not re.search("best|most|least|tie", result.kind.finding(result))
    for figure in [*section.figures.values(), *section_of(result, True).figures.values()]:
        panel = figure.axes[0]
        assert [MAJORITY] * 2 in [list(line.get_ydata()) for line in panel.lines] and not ringed(figure)
        assert panel.get_ylim()[0] < MAJORITY < panel.get_ylim()[1]
        assert [each.get_text() for each in panel.texts] == ["always naming the largest class"]


@pytest.mark.parametrize(
    ("score", "cheapest"),
    [(0.90, "mine:Cheap"), (0.85, "labor-0"), (MAJORITY, "labor-0"), ((0.88, 0.08), "labor-0")],
)
def test_a_cheap_sampler_wins_only_where_its_score_is_known_to_hold(score, cheapest):
    result = trained({"ns": 0.90, "labor-0": 0.90, "mine:Cheap": score})
    found = marked(result)
    assert [found[name] for name in ("vertices", "edges", "seconds")] == [[cheapest]] * 3
    assert f"{cheapest} makes the most steps per second" in result.kind.finding(result)


def test_the_only_sampler_that_beats_the_baseline_is_best_but_not_cheapest():
    result = trained({"ns": 0.9, "labor-0": MAJORITY})
    assert marked(result) == {"score": ["ns"], "vertices": [], "edges": [], "seconds": []}
    assert "With labor-0, the model does not clearly beat" in result.kind.finding(result)


def test_single_runs_and_times_from_unlike_machines_are_not_marked():
    assert marked(trained({"ns": 0.95, "labor-0": 0.85}, ci=None))["score"] == []
    one, other = trained({"ns": 0.9}), trained({"labor-0": 0.9})
    assert sections_across([one, other], False)[0].tables[-1].has_best
    other.provenance["hardware"]["cpu"] = "another"
    seconds = sections_across([one, other], False)[0].tables[-1]
    assert not seconds.has_best and "unlike machines" in " ".join(seconds.notes)


def test_an_interval_is_cut_off_where_its_quantity_ends():
    time, score = table.significant(Estimate(0.91, 1.24)), table.number(Estimate(0.98, 0.05), 3, within=SHARE)
    assert (time.text, score.text) == ("0.910 (0 to 2.150)", "0.980 (0.930 to 1.000)")
    assert table.significant(Estimate(1e-6, 2e-6)).text == "1.0e-06 (0 to 3e-06)"
    shown = table.Table("t", "T", ["sampler", "ms"], [["ns", time]])
    assert table.to_csv(shown) == "sampler,ms,ms ci,ms from,ms to\nns,0.91,1.24,0,2.15\n"
    assert "0.910 (0 to 2.150)" in to_latex(shown)


def test_no_table_or_bar_leaves_the_range_but_r2_may_be_negative():
    result = trained({"ns": (0.95, 0.1), "labor-0": (0.05, 0.1)})
    for record in result.records:
        record.steps_per_second = Estimate(10, 50)
    (section,) = sections_across([result], True)
    for shown in (section.tables[0], section_of(result).tables[0]):
        cells = {cell for row in shown.texts for cell in row}
        assert cells >= {"0.950 (0.850 to 1.000)", "0.050 (0 to 0.150)"}
    panel = section.figures["sample-score-against-seconds"].axes[0]
    ends = np.concatenate([segment for bars in panel.collections for segment in bars.get_segments()])
    assert ends.min(axis=0).tolist() == pytest.approx([0, 0]) and ends[:, 1].max() == pytest.approx(1)
    result.settings = replace(result.settings, config=replace(result.settings.config, metric="r2"))
    assert sections_across([result], False)[0].tables[0].texts[1][1] == "0.050 ±0.100"

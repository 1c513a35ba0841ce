"""The table of samplers by datasets, its figures, and LaTeX that fits a column."""

import re
from dataclasses import replace
from pathlib import Path

import pytest

from labor_cli.experiments.catalogue import read_all, read_result
from labor_cli.results import table
from labor_cli.results.across import front, sections_across
from labor_cli.results.fields import ByLayer
from labor_cli.results.latex import to_latex
from labor_cli.results.report import export, section_of
from labor_cli.results.style import looks
from labor_cli.results.table import Number, Table
from tests.graphs import FIXTURES
from tests.processes import compiled

RESULTS = FIXTURES / "results-1"


def stats(name, counts, graph_hash=None, **settings):
    """A result in which each sampler has that mean of vertices, with an interval of 10."""
    result = read_result(RESULTS / "stats.parquet")
    records = [
        replace(result.records[0], sampler=each, variant=each, vertices=ByLayer([1, count], [0, 10]))
        for each, count in counts.items()
    ]
    facts = replace(result.dataset, name=name, graph_hash=graph_hash or name)
    return replace(result, dataset=facts, records=records, settings=replace(result.settings, **settings))


def best(shown):
    return [[str(cell).split()[0] for cell in row if table.is_best(cell)] for row in shown.rows]


def test_the_best_and_its_ties_are_marked_for_each_dataset_and_setting():
    results = [
        stats("a", {"ns": 500, "labor-0": 310, "labor-1": 300}, fanout="2"),
        stats("a", {"ns": 900, "labor-0": 950}, fanout="3"),
        stats("b", {"ns": 200, "labor-1": 100}, fanout="2"),
    ]
    shown = sections_across(results, False)[0].tables[0]
    assert shown.columns == ["fanout", "sampler", "a", "b"]
    assert shown.texts[1] == ["2", "labor-0", "310 ±10", "-"]
    assert best(shown) == [[], ["310"], ["300", "100"], ["900"], []]
    assert "**310 ±10**" in table.to_markdown(shown) and "<b>310 ±10</b>" in table.to_html(shown)
    assert to_latex(shown).count(r"\mathbf") == 4


def test_graphs_that_share_a_name_are_not_pooled_and_reruns_get_no_table():
    one, other = stats("g", {"ns": 1}, "aaaaaaaa"), stats("g", {"ns": 2}, "bbbbbbbb")
    assert sections_across([one, other], False)[0].tables[0].columns == [
        "sampler",
        "g, aaaaaaaa",
        "g, bbbbbbbb",
    ]
    assert not sections_across([one, one, other], False)


def test_one_run_each_names_no_winner():
    result = read_result(RESULTS / "train.parquet")
    for record, score in zip(result.records, (0.5, 0.9), strict=True):
        record.test_score = replace(record.test_score, value=score, ci=None)
    assert "cannot tell which is best" in sections_across([result], False)[0].finding


def test_the_front():
    assert front([(3, 1), (1, 3), (2, 3), (2, 2), (3, 1), (4, 1)]) == [1, 3, 0, 4]


def test_where_lower_is_better_the_lowest_score_is_bold_and_on_the_front():
    result = read_result(RESULTS / "train.parquet")
    result.settings = replace(result.settings, config=replace(result.settings.config, metric="mae"))
    for record, score in zip(result.records, (5.0, 3.0), strict=True):
        record.test_score = replace(record.test_score, value=score, ci=0.1)
    (section,) = sections_across([result], True)
    assert best(section.tables[0]) == [[], ["3.000"]]
    (ringed,) = (
        line
        for line in section.figures["toy-score-against-vertices"].axes[0].lines
        if line.get_markersize() == 10
    )
    assert ringed.get_xydata().tolist() == [[result.records[1].vertices_per_step.value, 3.0]]


def test_each_figure_is_one_panel_of_a_columns_width_and_a_sampler_keeps_its_colour():
    results = [stats("a", {"a:One": 5, "b:Two": 9}), stats("b", {"b:Two": 9, "ns": 20})]
    colours = set()
    for figure in sections_across(results, True)[0].figures.values():
        assert len(figure.axes) == 1 and figure.get_figwidth() == 3.25
        (legend,) = figure.legends
        colours |= {
            (t.get_text(), h.get_color()) for t, h in zip(legend.texts, legend.legend_handles, strict=True)
        }
    assert len(colours) == len({colour for _, colour in colours}) == 3
    assert looks(["a:One"])["a:One"]["color"] != "#777777"


def test_report_adds_the_table_only_for_several_datasets(labor, toy_path):
    for words, has_table in ((toy_path, False), (FIXTURES / "cases" / "dgl-csv", True)):
        labor("stats --batches 2 --sampler ns,labor-0 --dataset", words)
        assert ("Samplers by datasets" in labor("report").out) == has_table


def test_numbers_are_mathematics_and_words_stay_words():
    cells = [Number(0, text) for text in ("-1,234.5 ±0.2", "1.2e-07", "0.68x", "+5.0%", "~3.1", "-", "12 MB")]
    text = to_latex(Table("t", "V^l", ["a", *"bcdefgh"], [[r"$x_1\bad 0.5x", *cells]]))
    for expected in (
        r"$-1{,}234.5{\scriptstyle\,\pm0.2}$",
        r"$1.2\cdot10^{-7}$",
        r"$0.68\times$",
        "$|V^{l}|$",
    ):
        assert expected in text
    assert r"\$x\_1\textbackslash{}bad 0.5x" in text and r"\label{tab:t}" in text


@pytest.mark.slow
def test_every_table_fits_a_column_and_a_page_without_being_shrunk():
    names = [
        "\N{GREEK SMALL LETTER RHO}-Ω²",
        "labor-0+fixed-fanout+layer-dependency+batch-dependency=16",
        "a.very.long.module_name:Wide",
    ]
    counts = dict(zip(names, (1_234_567, 987_654, 987_655), strict=True))
    grid = [stats(f"dataset-{i}", counts, fanout=f"{k},10,10") for i in range(5) for k in range(1, 9)]
    sections = [*map(section_of, read_all([RESULTS])), *sections_across(grid, False)]
    export(sections, Path("tables"), ["tex"])
    inputs = "".join(f"\\input{{{path}}}\\clearpage\n" for path in sorted(Path("tables").iterdir()))
    log = compiled(
        rf"\documentclass[twocolumn]{{article}}\usepackage{{booktabs}}\begin{{document}}{inputs}\end{{document}}"
    )
    assert not re.findall("Overfull.*|Float too large.*|multiply.defined", log)

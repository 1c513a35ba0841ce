"""A closing sentence names a winner only if the measurements can tell it from the rest."""

import numpy as np
import pytest

from labor_cli.experiments.catalogue import read_result
from labor_cli.results.fields import ByLayer, Estimate
from labor_cli.results.intervals import differ, over_runs
from labor_cli.results.phrases import Ranking, against_ns
from tests.graphs import FIXTURES


def stored(kind):
    """It has records for ns and labor-0, and no others."""
    result = read_result(FIXTURES / "release-0.2.0" / "results" / f"{kind}.parquet")
    return result, *result.records


@pytest.mark.parametrize("runs", [3, 5, 100])
def test_equal_means_seldom_differ_and_distant_ones_do(runs):
    one, other = np.random.default_rng(0).normal(size=(2, 2000, runs))

    def rate(gap):
        pairs = zip(one, other + gap, strict=True)
        return np.mean([differ(Estimate(*over_runs(a)), Estimate(*over_runs(b))) for a, b in pairs])

    assert rate(0) < 0.06 and rate(12 / runs**0.5) > 0.99


def test_without_an_interval_nothing_can_be_said():
    assert differ(Estimate(1), Estimate(9, 0.1)) is None and differ(Estimate(3), Estimate(3)) is False


def test_samplers_that_tie_are_named_together():
    def sentence(**values):
        return Ranking(values, True, round).sentence(
            "reads", "the fewest vertices", " each", "more --batches"
        )

    far = Estimate(141_427, 90)
    assert sentence(a=far, b=Estimate(65_436, 80), c=Estimate(65_425, 80)) == (
        "b and c tie for the fewest vertices, with 65425 to 65436 each."
    )
    assert sentence(a=far, b=Estimate(65_436, 80)) == "b reads the fewest vertices, 65436 each."
    assert "it takes more --batches to tell which" in sentence(a=Estimate(5), b=Estimate(9))


def test_a_difference_within_the_noise_gets_no_percentage():
    costs = {
        "vertices": (Estimate(68, 1), Estimate(100, 1)),
        "sampling time": (Estimate(1.09, 0.81), Estimate(0.91, 1.24)),
    }
    assert against_ns("b", costs) == (
        "Against ns, b has 32% fewer vertices, with no clear difference in sampling time."
    )


@pytest.mark.parametrize(("ci", "is_clear"), [(1, True), (30, False)])
def test_each_command_asks_whether_its_values_differ(ci, is_clear):
    def said(kind, change):
        result, ns, other = stored(kind)
        if kind == "train":
            ns.test_score = other.test_score = Estimate(0.9, 0.01)
        change(ns, 100)
        change(other, 80)
        return result.kind.finding(result)

    def setting(name, make):
        return lambda record, value: setattr(record, name, make(value))

    def size(record, value):
        record.batch_size, record.batch_size_interval = value, [value - ci, value + ci]

    findings = {
        "labor-0 reads the fewest": said("link-stats", setting("vertices", lambda v: ByLayer([v], [ci]))),
        "labor-0 has the lowest": said("variance", setting("hajek_mse", lambda v: Estimate(v, ci))),
        "ns fits the largest": said("link-budget", size),
        "ns has the best": said("train", setting("test_score", lambda v: Estimate(v / 100, ci / 100))),
        "ns makes the most": said("train", setting("steps_per_second", lambda v: Estimate(v, ci))),
    }
    for claim, finding in findings.items():
        assert (claim in finding) == is_clear, finding
        assert is_clear or f"ns and labor-0 tie for the {claim.split()[-1]}" in finding


@pytest.mark.parametrize(("gap", "words"), [(1, "times as fast as torch"), (0, "cannot be told from torch")])
def test_a_back_end_is_faster_only_beyond_the_noise(gap, words):
    result = read_result(FIXTURES / "release-0.2.0" / "results" / "bench.parquet")
    for record in result.records:
        record.sampling["native"].seconds = Estimate(1, 0.2)
        record.sampling["torch"].seconds = Estimate(1.1 + gap, 0.2)
    assert words in result.kind.finding(result)


def test_single_trials_and_runs_name_no_winner():
    result, *_ = stored("tune")
    assert "--repeats to tell which has the least time" in result.kind.finding(result)
    result, ns, other = stored("train")
    ns.test_score, other.test_score = Estimate(0.9), Estimate(0.5)
    assert "it takes --repeats to tell which has the best" in result.kind.finding(result)


def test_a_model_that_does_not_beat_its_baselines_is_said_not_to():
    result, *records = stored("link-train")
    result.dataset.__dict__["test"] = 5000
    for score, unbeaten in ((0.99, False), (records[0].baselines.common_neighbours["test_auc"], True)):
        for record in records:
            record.test_score = Estimate(score, 0.001)
        assert ("the baseline 'common neighbours'" in result.kind.finding(result)) == unbeaten
    result, *records = stored("train")
    for record in records:
        record.test_score = Estimate(record.majority_test_score + 0.01)
    assert "does not clearly beat always naming the largest class" in result.kind.finding(result)

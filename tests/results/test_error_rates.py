"""How often an interval holds the truth, and how often the gate errs. docs/performance.md quotes these rates.

`pytest tests/results/test_error_rates.py -m "" -n0 -s` prints them.
The truth is known, or is the mean over all trials.
"""

from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter

from labor_cli import Dataset
from labor_cli.experiments.budget.run import Budget, budget
from labor_cli.experiments.job import Job, choose
from labor_cli.experiments.stats.run import stats
from labor_cli.experiments.variance.run import variance
from labor_cli.results import intervals
from labor_cli.results.fields import to_json
from labor_cli.results.gate import SCORE_LEVEL, Better, Quantity, judge, observations_needed
from labor_cli.results.result import finished
from labor_cli.sampling.native import saint
from labor_cli.sampling.request import Shape
from labor_cli.tasks.classify import Classification
from tests.graphs import skewed

DENSE = Dataset("dense", skewed(4000, 200_000))
"""Its hubs make the counts depend more on the variates than on the seeds, which is the hard case."""
TRIALS = 400


def report(name, rate, low, high):
    print(f"\n{name}: {rate:.1%}", end=" ")
    assert low <= rate <= high, name


def covered(name, means, widths, truth=None, low=0.91, high=0.99):
    means = np.array(means)
    report(
        name, (np.abs(means - (means.mean(axis=0) if truth is None else truth)) <= widths).mean(), low, high
    )


def job(name, seed, fanouts=(5,), size=100):
    return Job(Classification(DENSE), choose([name]), Shape(fanouts, size), seed)


def record_of(experiment):
    return to_json(finished(experiment).records[0])


@cache
def stats_records(dependency, batches):
    name = f"labor-0+batch-dependency={dependency}"
    return [record_of(stats(job(name, seed), batches, cache_size=600)) for seed in range(TRIALS)]


@pytest.mark.slow
@pytest.mark.parametrize(("dependency", "batches"), [(1, 20), (4, 100), (16, 100), (32, 128)])
def test_counts_and_miss_rates(dependency, batches):
    records = stats_records(dependency, batches)
    for name in ("vertices", "edges", "cache_miss_rate"):
        means, widths = ([np.ravel(r[key])[-1] for r in records] for key in (name, f"{name}_ci"))
        covered(f"{name}, K={dependency}, {batches} batches", means, widths)


@pytest.mark.parametrize(("runs", "batches"), [(1, 64), (1, 100), (1, 1000), (3, 10), (3, 100)])
def test_a_count_that_depends_on_the_variates_alone(runs, batches):
    period, phase = np.divmod(np.arange(batches), 16)
    normals = np.random.default_rng(0).standard_normal((1000, runs, period[-1] + 2))
    counts = (
        np.cos(np.pi / 32 * phase) * normals[..., period]
        + np.sin(np.pi / 32 * phase) * normals[..., period + 1]
    )
    widths = [intervals.over_batches(list(each), 16)[1] for each in counts]
    covered(f"{runs} runs of {batches} steps, K=16", counts.mean(axis=(1, 2)), widths, 0, 0.925, 0.975)


def test_too_few_dependent_batches_get_no_interval(labor, toy_path):
    words = "--batch-size 9 --fanout 2 --sampler labor-0+batch-dependency=32 --out s.parquet --dataset"
    (record,) = labor("stats --json --cache-size 9", words, toy_path).records
    assert (record["vertices_ci"], record["edges_ci"], record["cache_miss_rate_ci"]) == (None,) * 3
    assert "at least 128" in " ".join(labor("report s.parquet").out.split())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ns", "labor-0", "saint-edge"])
def test_errors_of_estimators(name, monkeypatch):
    monkeypatch.setattr(saint, "MAX_PRESAMPLED", 50)
    records = [record_of(variance(job(name, seed), draws=4)) for seed in range(TRIALS)]
    for field in ("hajek_mse", "ht_mse", "vertices"):
        covered(f"{field}, {name}", [r[field] for r in records], [r[f"{field}_ci"] for r in records], low=0.9)


@pytest.mark.slow
@pytest.mark.parametrize("quantile", [None, 0.9])
def test_the_batch_size_that_meets_a_budget(quantile):
    truth = 200
    rows = finished(stats(job("labor-0", 0, (5, 5), truth), 20_000))
    counts = rows.column("vertices")[rows.column("layer") == 2]
    limit = Budget(
        round(counts.mean() if quantile is None else np.quantile(counts, quantile)), quantile=quantile
    )
    records = [record_of(budget(job("labor-0", seed, (5, 5)), limit)) for seed in range(TRIALS)]
    ends = np.array([record["batch_size_interval"] for record in records])
    report(
        f"batch size, quantile {quantile}",
        ((ends[:, 0] <= truth) & (truth <= ends[:, 1])).mean(),
        0.91,
        0.995,
    )


@pytest.mark.slow
def test_scores_over_three_runs(labor, toy_path):
    """The bands of the training curves are the same interval, at each step."""
    import pandas as pd

    pytest.importorskip("torch")
    words = "train --device cpu --threads 1 --hidden 16 --fanout 5,5 --batch-size 100 --lr 0.01 --steps 30"
    labor(words, "--eval-every 30 --repeats 100 --sampler labor-0 --out t.parquet --dataset", toy_path)
    last = pd.read_parquet("t.parquet").query("step == 30")
    for name in ("test_f1", "loss"):
        triples = np.random.default_rng(0).choice(last[name], (3, 4000))
        covered(f"{name} over 3 runs", triples.mean(axis=0), intervals.half_width(triples), last[name].mean())
    scores = np.random.default_rng(1).choice(last.test_f1, (2000, 2, 3))
    for runs in (1, 3):
        alarms = np.mean([judge(*(score(side[:runs]) for side in pair), 0.01).fails for pair in scores])
        report(
            f"false alarms, real scores with a spread of {last.test_f1.std():.3f}, {runs} runs",
            alarms,
            0,
            0.05,
        )


def test_times_on_a_machine_whose_speed_drifts():
    drift = lfilter([1], [1, -0.8], np.random.default_rng(0).standard_normal((2000, 200)))[:, 100:]
    seconds = np.exp(0.1 * drift)
    covered("mean time", seconds.mean(axis=1), [intervals.times_half_width(each) for each in seconds])


@pytest.mark.parametrize("rounds", [6, 9, 30])
def test_the_median_of_skewed_times(rounds):
    seconds = np.random.default_rng(0).lognormal(0, 0.5, (2000, rounds))
    widths = [intervals.median_half_width(each) for each in seconds]
    covered(f"median of {rounds} rounds", np.median(seconds, axis=1), widths, 1, 0.95, 0.999)
    assert intervals.median_half_width(seconds[0, :5]) is None


def score(runs):
    mean = float(np.mean(runs))
    error = np.sqrt(mean * (1 - mean) / 500)
    return Quantity(
        "f1",
        mean,
        intervals.half_width(runs),
        len(runs),
        better=Better.MORE,
        assumed_error=error,
        level=SCORE_LEVEL,
    )


@pytest.mark.parametrize(
    ("runs", "change", "fails", "agrees"),
    [
        (1, "none", (0, 0.002), (0, 0)),
        (3, "none", (0, 0.002), (0.98, 1)),
        (1, "0.1 lower", (0.5, 1), (0, 0)),
        (2, "0.1 lower", (0.75, 1), (0, 0)),
        (3, "0.1 lower", (0.99, 1), (0, 0)),
        (3, "0.03 lower", (0.4, 1), (0, 0.05)),
        (5, "0.03 lower", (0.95, 1), (0, 0.005)),
        (2, "one run collapses", (0.99, 1), (0, 0)),
        (3, "one run collapses", (0.99, 1), (0, 0)),
    ],
)
def test_the_gate_on_scores(runs, change, fails, agrees):
    """Runs score 0.9, with a standard deviation of 0.005."""
    old, new = np.random.default_rng(0).normal(0.9, 0.005, (2, 1000, runs))
    new -= float(change.split()[0]) if "lower" in change else 0
    new[:, 0] = 0.05 if "collapses" in change else new[:, 0]
    found = [judge(score(before), score(after), 0.01) for before, after in zip(old, new, strict=True)]
    report(f"{runs} runs, {change}: fails", np.mean([each.fails for each in found]), *fails)
    report(f"{runs} runs, {change}: agrees", np.mean([each.verdict == "agrees" for each in found]), *agrees)


@pytest.mark.parametrize("spread", [0.02, 0.04])
def test_as_many_runs_as_the_gate_asks_for_mostly_tell(spread):
    rng, verdicts = np.random.default_rng(0), []
    while len(verdicts) < 400:
        first = [score(runs) for runs in rng.normal(0.8, spread, (2, 3))]
        if judge(*first, 0.01).verdict == "cannot tell":
            runs = observations_needed(*first, 0.01, 3)
            verdicts.append(judge(*map(score, rng.normal(0.8, spread, (2, runs))), 0.01).verdict)
    report(
        f"agrees with the runs asked for, spread {spread}", np.mean(np.array(verdicts) == "agrees"), 0.85, 1
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dependency", "batches", "caught"), [(1, 20, 0.99), (4, 100, 0.99), (16, 100, 0.45)]
)
def test_the_gate_on_counts(dependency, batches, caught):
    def count(record, factor=1):
        value, ci = record["vertices"][-1], record["vertices_ci"][-1]
        return Quantity("V", factor * value, factor * ci, record["independent_batches"])

    records, about = stats_records(dependency, batches), f"K={dependency}, {batches} batches"
    pairs = [(old, records[at - gap]) for at, old in enumerate(records) for gap in range(1, 6)]
    alarms = np.mean([judge(count(old), count(new), 0.01).fails for old, new in pairs])
    report(f"false alarms, {about}", alarms, 0, 0.003)
    moved = [judge(count(old), count(new, 1.15), 0.01) for old, new in pairs]
    report(f"15% more vertices, {about}: fails", np.mean([each.fails for each in moved]), caught, 1)
    report(
        f"15% more vertices, {about}: agrees", np.mean([each.verdict == "agrees" for each in moved]), 0, 0.005
    )

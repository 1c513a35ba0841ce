"""How `labor advise` spends its time and what it concludes, on a simulated clock with known curves."""

import math
import re
from collections import Counter
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from labor_cli import deadline
from labor_cli.experiments.advise import run as advice
from labor_cli.experiments.advise.race import hold_finals, screen
from labor_cli.experiments.advise.record import BatchCosts, Stage
from labor_cli.experiments.advise.short_runs import ShortRuns
from labor_cli.experiments.advise.standings import Curve, Speedup, Standing, standings
from labor_cli.experiments.advise.state import Candidate, Limits, RaceState
from labor_cli.experiments.catalogue import read_result
from labor_cli.experiments.job import Job, choose
from labor_cli.sampling.request import Shape
from labor_cli.status import Status
from labor_cli.tasks.classify import Classification
from labor_cli.tasks.metrics import Score
from labor_cli.training.config import Config
from labor_cli.training.run import Run
from tests import shop

pytest.importorskip("torch")

STEP, VALIDATION = 0.02, 0.05
SHARES = {"sample": 0.7, "fetch": 0.1, "model": 0.2}


class World:
    """Stands for the clock and the trainer. A run's loss falls from 1 to 0.2 at `pace(sampler, size)`."""

    def __init__(self):
        self.time, self.spent, self.jitter, self.stop_at = 0.0, Counter(), 0.01, math.inf
        self.pace = lambda sampler, size: 1
        self.fails = lambda sampler: False
        self.means_costs, self.by_fanout = {False: (1000, 0.0)}, {}
        """By the first fanout: a factor on the pace, and what is added to the lowest loss."""
        self.guessing_loss, self.deadline, self.step = 1.0, math.inf, STEP

    def monotonic(self):
        return self.time

    @contextmanager
    def until(self, moment):
        outer, self.deadline = self.deadline, moment
        with suppress(deadline.OutOfTime):
            yield
        self.deadline = outer

    def trainer(self, task, depth, config, compute, brief):
        self.config = config
        return self

    def add_means(self, weighted):
        self.time += self.means_costs[weighted][1]
        if self.time > self.deadline:
            self.time = self.deadline
            raise deadline.OutOfTime

    def chance_loss(self):
        return self.guessing_loss, 1000

    def validate_untrained(self, seed, weighted):
        self.time += VALIDATION
        return Score(0.25, 0.25, loss=1.0)

    def run(self, spec, batches, config, scores, validate_at):
        if self.fails(spec.label):
            return Run(status=Status.DIVERGED, cause="the loss is nan")
        luck = np.random.default_rng([batches.seed, *spec.label.encode()]).lognormal(0, self.jitter)
        run, due = Run(status=Status.TIMED_OUT), list(validate_at)
        while due:
            if self.time > self.deadline:
                raise deadline.OutOfTime
            if self.time > self.stop_at:
                raise KeyboardInterrupt
            seconds = run.train_seconds + self.step
            row = {"step": len(run.rows) + 1, "train_seconds": seconds, "val_score": None, "eval_seconds": 0}
            row |= {f"{part}_seconds": share * self.step for part, share in SHARES.items()}
            if seconds >= due[0]:
                speed, added = self.by_fanout.get((*batches.sampler.sizes, 0)[0], (1, 0))
                left = math.exp(-seconds * luck * speed * self.pace(spec.label, batches.size))
                loss = 0.2 + added + (0.8 - added) * left
                row |= {"val_loss": loss, "val_score": 1 - loss, "eval_seconds": VALIDATION}
                run.val_score, due = 1 - loss, [each for each in due if each > seconds]
            run.rows.append(row)
            self.time += self.step + row["eval_seconds"]
            self.spent[spec.label] += self.step
        return run


@pytest.fixture
def world(monkeypatch):
    made, real = World(), advice.advise

    def simulated(job, config, limits, arguments):
        return real(job, config, replace(limits, began=made.time), arguments)

    for name in (
        "race.time",
        "race.deadline",
        "sizing.time",
        "sizing.deadline",
        "short_runs.deadline",
        "short_runs.time",
        "state.time",
    ):
        monkeypatch.setattr(f"labor_cli.experiments.advise.{name}", made)
    monkeypatch.setattr("labor_cli.training.trainer.Trainer", made.trainer)
    monkeypatch.setattr(advice, "advise", simulated)
    monkeypatch.setattr(BatchCosts, "is_no_worse_than", lambda *_: False)  # It goes by real times.
    return made


@pytest.fixture
def advise(labor, toy_path, world):
    def call(words="--batch-size 50", code=0):
        done = labor("advise --json --fanout 3,3 --threads 1", words, "--dataset", toy_path, code=code)
        return done.out and done.records, done.err

    return call


def test_a_stage_returns_a_new_state_and_leaves_the_given_one(toy, world):
    world.pace = lambda sampler, size: 2 if sampler == "labor-0" else 1
    job = Job(Classification(toy), choose(["ns", "labor-0"]), Shape((3, 3)))
    limits, runs = Limits(60, 0, batch_size=50), ShortRuns(job, Config())
    entries = tuple(Candidate(each, 50, (3, 3), BatchCosts(50, 500, 600, 1, 0.01)) for each in job.choices)
    counted = RaceState(job, limits, entries, training=runs.setup)
    *_, screened = screen(counted, runs)
    *_, final = hold_finals(screened, runs)
    stages = [list(state.entries[0].runs) for state in (counted, screened, final)]
    assert stages == [[], [Stage.SCREENING], [Stage.SCREENING, Stage.FINAL]]
    assert final.ranking()[0].choice.name == "labor-0" and not screened.final_seeds


def test_it_finds_a_known_lead_and_gives_the_leaders_more_time(advise, world):
    paces = {"ns": 1, "labor-0": 1.5, "labor-1": 3, "labor-0+fixed-fanout": 0.8, "labor-star": 0.5}
    paces["labor-opt"] = 0.65
    world.pace = lambda sampler, size: paces[sampler]
    records, said = advise()
    assert [record["sampler"] for record in records] == sorted(paces, key=paces.get, reverse=True)
    low, high = records[0]["speedup_interval"]
    assert records[0]["speedup"] == pytest.approx(3, rel=0.07) and 2.5 < low < high < 3.5
    assert records[0]["seconds_to_target"] == pytest.approx(math.log(20) / 3, rel=0.07)
    assert "Use labor-1 with a batch size of 50." in said and "times as fast as ns (95% interval" in said
    assert "limited by sampling (sampling 70%, fetching 10% and the model 20%)" in said
    assert "too close" not in said and world.spent["labor-1"] > 3 * world.spent["labor-star"]


def test_it_says_whose_time_is_an_estimate(advise, world):
    world.pace = lambda sampler, size: 0.1 if sampler == "labor-1" else 0.02
    (best, *_), said = advise()
    assert best["sampler"] == "labor-1" and "ns got only to" in said
    assert best["reached_target"] == best["runs"] and "Not every run" not in said
    world.jitter = 0.3
    (best, *_), said = advise()
    assert best["reached_target"] < best["runs"] and "Not every run of labor-1 reached the target" in said


def test_it_says_when_ns_wins(advise, world):
    world.pace = lambda sampler, size: 2 if sampler == "ns" else 1
    records, said = advise()
    assert records[0]["sampler"] == "ns" and "ns wins" in said


def test_it_says_when_the_runs_are_too_close_to_call(advise, world):
    world.jitter = 0.2
    records, said = advise()
    assert "too close to call" in said and "ns wins" not in said and records[1]["too_close_to_call"]


@pytest.mark.parametrize("best", [64, 256, 1000])
def test_without_a_limit_it_finds_the_batch_size(best, advise, world):
    world.pace = lambda sampler, size: (2 if sampler == "labor-1" else 1) / (1 + abs(math.log(size / best)))
    records, _ = advise("")
    assert (records[0]["sampler"], records[0]["batch_size"]) == ("labor-1", best)
    assert next(record for record in records if record["sampler"] == "ns")["batch_size"] == best


@pytest.mark.parametrize("seconds", [1, 5, 30, 600])
@pytest.mark.parametrize("limit", ["", "--vertices 500"])
@pytest.mark.slow
def test_it_keeps_to_the_simulated_time(seconds, limit, advise, world):
    advise(f"--time {seconds} {limit}")
    assert world.time == pytest.approx(seconds, rel=0.2)


def has_no_advice(records, said):
    closing = said[said.index("There is no advice: ") :]
    return not any(each["is_advised"] for each in records) and not re.search(r"[Uu]se (ns|labor)", closing)


def test_runs_that_learn_nothing_decide_nothing(advise, world):
    world.pace = lambda sampler, size: 0
    records, said = advise()
    assert "did not clearly fall" in said and {record["speedup"] for record in records} == {None}
    assert has_no_advice(records, said) and "It needs about --time" in said


def test_runs_that_do_not_beat_guessing_give_no_advice_and_nothing_to_paste(labor, toy_path, world):
    world.guessing_loss = 0.1
    done = labor("advise --fanout 3,3 --threads 1 --out r.parquet --dataset", toy_path)
    result = read_result(Path("r.parquet"))
    assert result.kind.finding(result).startswith("There is no advice: no run got clearly below the loss of")
    assert not any(words in done.out for words in ("Use ", "best first", "labor train", "NeighborLoader"))
    assert all(each.command and each.pyg and not each.is_advised for each in result.records)


@pytest.mark.parametrize(("seconds", "step"), [(1, 0.02), (5, 0.02), (20, 0.15), (120, 1)])
@pytest.mark.slow
def test_too_little_time_gives_no_advice_and_the_time_it_names_does(seconds, step, advise, world):
    world.step, world.pace = step, lambda sampler, size: (2 if sampler == "labor-1" else 1) / step / 50
    records, said = advise(f"--batch-size 50 --time {seconds}")
    assert has_no_advice(records, said)
    needed = re.search(r"--time (\d+)", said)[1]
    (best, *others), said = advise(f"--batch-size 50 --time {needed}")
    assert best["is_advised"] and not any(each["is_advised"] for each in others)
    assert "Use labor-1 with" in said and "no advice" not in said and 60 < best["steps"] < 200


def test_with_times_latest_is_raced_whatever_its_counts(labor, world, own_entries):
    world.pace = lambda sampler, size: 3 if sampler == "latest" else 1
    records = labor("advise --json --fanout 3,3 --threads 1 --dataset", shop.write()).records
    assert records[0]["sampler"] == "latest" and records[0]["speedup"] > 2


def test_a_candidate_that_fails_is_dropped_with_the_cause(advise, world):
    world.fails = lambda sampler: sampler == "ns"
    records, said = advise()
    assert (records[-1]["sampler"], records[-1]["dropped"]) == (
        "ns",
        "the loss is nan",
    ) and "Use labor" in said
    world.fails = lambda sampler: True
    assert "with every candidate, the loss is nan" in advise(code=1)[1]


@pytest.mark.parametrize("moment", [0, 15, 30, 100])
def test_ctrl_c_gives_the_advice_so_far_once_there_is_any(moment, advise, world):
    world.stop_at = moment
    records, said = advise("", code=130)
    if moment < 100:
        assert has_no_advice(records, said) and "let it finish" in said
    else:
        assert (
            f"So far, use {records[0]['sampler']} with a batch size of {records[0]['batch_size']:,}." in said
        )


def test_a_run_that_falls_short_is_given_the_time_of_its_pace():
    seconds = np.array([0.0, 5, 10])
    quick, slow = Curve(seconds, np.array([1, 0.6, 0.2])), Curve(seconds, np.array([1, 0.8, 0.6]))
    one, other = standings([[quick], [slow]], guessing=1, examples=1000)
    assert (one.target, one.reached, other.reached) == (pytest.approx(0.24), 1, 0)
    assert (*one.seconds, *other.seconds) == pytest.approx([9.5, 19])


def test_the_interval_of_a_speedup_covers_the_truth():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(1000):
        shared = rng.lognormal(0, 0.5, 3)
        one, other = (Standing(0, shared * rng.lognormal(0, 0.2, 3) * time, 3) for time in (1, 2))
        low, high = Speedup.of(one, other).interval
        covered += low <= 2 <= high
    assert 930 <= covered <= 970


def test_it_names_the_cause_when_all_fail_under_a_memory_limit(advise, world, monkeypatch):
    monkeypatch.setattr("labor_cli.experiments.advise.sizing.size_for_memory", lambda *_: 20)
    world.fails = lambda sampler: True
    _, said = advise("--memory-limit 1GB", code=1)
    assert "with every candidate, the loss is nan" in said


@pytest.mark.parametrize("best", [16, 64, 10_000])
def test_a_limit_is_a_ceiling(best, advise, world):
    world.pace = lambda sampler, size: (2 if sampler == "labor-1" else 1) / (1 + abs(math.log(size / best)))
    (first, *others), said = advise("--vertices 1200")
    assert first["sampler"] == "labor-1" and 100 < first["batch_size_at_limit"] < 1000
    assert first["batch_size"] == min(best, first["batch_size_at_limit"])
    assert ("labor-0 did better with smaller batches" in said) == (best < 100)
    assert all(each["batch_size"] <= each["batch_size_at_limit"] for each in others)


def test_a_sampler_that_fits_a_far_larger_batch_is_tried_at_a_smaller_one_too(advise, world, monkeypatch):
    ceilings = {"ns": 50, "labor-0": 100, "labor-opt": 800}
    monkeypatch.setattr(
        "labor_cli.experiments.advise.sizing.size_for_vertices", lambda _, c, v: ceilings[c.name]
    )
    world.pace = lambda sampler, size: (2 if sampler == "labor-opt" else 1) / (1 + abs(math.log(size / 100)))
    (first, *_), _ = advise("--vertices 1700 --sampler labor-0,labor-opt")
    assert (first["sampler"], first["batch_size"]) == ("labor-opt", 100)


def ring(n=3000, hub=0):
    """Each vertex has two neighbours, and the first `hub` are joined to vertex 0 as well."""
    around = np.column_stack([np.arange(n), (np.arange(n) + 1) % n])
    np.savez("g.npz", edges=np.vstack([around, *([0, i] for i in range(2, hub))]), labels=np.arange(n) % 2)
    return "--undirected --dataset g.npz"


@pytest.mark.parametrize(
    ("hub", "words", "reason"),
    [
        (0, "--fanout 2,3", "no vertex has more than 2 neighbours, so a fanout of 2 takes them all"),
        (500, "--fanout all,all", "the fanout takes every neighbour"),
        (9, "--fanout 3,3 --vertices 300", "a batch keeps over 99% of the edges"),
        (0, "--fanout 2,1", None),
        (50, "--fanout 3,3,3,3", None),
        (0, "--fanout 3,3 --sampler saint-walk", None),
    ],
)
def test_it_stops_at_once_where_sampling_changes_nothing(hub, words, reason, labor, world):
    done = labor("advise --json --time 10", words, ring(hub=hub))
    assert (world.time == 0) == (len(done.records) == 1) == bool(reason)
    assert reason is None or (reason in done.err and done.records[0]["sampler"] == "ns")


def test_a_sampler_without_a_fanout_does_not_choose_the_others_batch_size(advise):
    records, _ = advise("--vertices 1200 --sampler full,labor-0")
    assert min(each["batch_size"] for each in records if each["sampler"] != "full") >= 16


def test_an_error_has_no_ratio_where_ns_is_exact(advise):
    records, _ = advise("--fanout all --batch-size 50 --sampler saint-walk")
    assert {each["sampler"]: each["error"] for each in records} == {"ns": 1, "saint-walk": None}


@pytest.fixture
def open_race(labor, toy_path, world):
    world.pace = lambda sampler, size: (1.5 if sampler == "labor-0" else 1) / (1 + abs(math.log(size / 64)))
    world.by_fanout = {5: (2, 0), 3: (4, 0)}

    def call(words=""):
        done = labor("advise --json --threads 1 --sampler labor-0,labor-1", words, "--dataset", toy_path)
        return done.records, done.err

    return call


def test_it_races_fanouts_and_tells_their_gain_from_the_samplers(open_race, world):
    (best, *others), said = open_race()
    assert (best["sampler"], best["fanout"], best["batch_size"]) == ("labor-0", [3, 3, -1], 64)
    gains = [best[f"{each}speedup"] for each in ("", "fanout_", "sampler_")]
    assert gains == pytest.approx([6, 4, 1.5], rel=0.12) and gains[0] == pytest.approx(gains[1] * gains[2])
    assert "with a fanout of 3,3,all and a batch size of 64" in said and "as fast as ns at 10,10,10 (" in said
    assert "The fanout gains a factor of" in said and "--fanout 3,3,all --batch-size 64" in best["command"]
    assert [each["fanout"] for each in others if each["is_baseline"]] == [[10, 10, 10]]
    assert world.time == pytest.approx(120, rel=0.1)


@pytest.mark.parametrize(
    ("added", "chosen"),
    [((0, 0.002), 3), ((0, 0.01), 5), ((0, 0.03), 5), ((0.01, 0.02), 10), ((0.1, 0.1), 10)],
)
def test_an_early_lead_does_not_make_up_for_a_worse_end(added, chosen, open_race, world):
    world.by_fanout = {5: (2, added[0]), 3: (4, added[1])}
    (best, *_), said = open_race()
    assert best["is_advised"] and best["fanout"][0] == chosen
    assert added != (0, 0.01) or "at 3,3,all got there sooner, but levelled off worse" in said


@pytest.mark.parametrize(("seconds", "fanout"), [(0.1, [3, 3, -1]), (5, [3, 3, 3]), (500, [3, 3, 3])])
def test_the_time_of_the_means_counts(seconds, fanout, open_race, world):
    world.means_costs = {False: (1000, seconds)}
    (best, *others), _ = open_race("--batch-size 64")
    assert best["fanout"] == fanout and world.time == pytest.approx(120, rel=0.1)
    assert best["seconds_to_target"] == pytest.approx(math.log(20) / 6 + seconds * (-1 in fanout), rel=0.12)
    assert any(each.get("means_seconds") for each in others) == (seconds < 500)


@pytest.mark.parametrize("words", ["--vertices 300", "--model gatv2", "--sampler saint-walk", "--time 4"])
def test_fanouts_beside_other_choices(words, open_race, world):
    (best, *others), _ = open_race(words)
    fanouts = {tuple(each["fanout"]) for each in (best, *others)}
    assert ((3, 3, -1) in fanouts, (3, 3, 3) in fanouts) == ("--v" in words or "--t" in words, "gat" in words)
    assert best["is_advised"] != ("--time" in words)
    assert "--vertices" not in words or all(
        each["dropped"] or each["vertices"] < 310 for each in (best, *others)
    )

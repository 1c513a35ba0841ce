import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from labor_cli import Dataset, Key, iterate_batches, make_sampler
from labor_cli.graph import read_only
from labor_cli.sampling.keys import COPY_STRIDE, Variates, variate_id
from labor_cli.sampling.native.shuffle import shuffled
from tests import equations
from tests.graphs import skewed

IDS = np.arange(100_000)


def pairs_are_uniform(a, b):
    return stats.chisquare(np.histogram2d(a, b, 16, [[0, 1], [0, 1]])[0].ravel()).pvalue > 1e-4


@pytest.mark.parametrize("stride", [1, 2, 1024, COPY_STRIDE])
def test_consecutive_ids_are_uniform_and_independent(stride):
    r = Key(0, 0).uniform(IDS * stride)
    assert stats.kstest(r, "uniform").pvalue > 1e-4
    assert pairs_are_uniform(r[0::2], r[1::2])


@pytest.mark.parametrize("other", [(Key(0, 1), 0), (Key(1, 0), 0), (Key(0, 0), 1)])
def test_consecutive_keys_are_independent(other):
    assert pairs_are_uniform(Key(0, 0).uniform(IDS), other[0].uniform(IDS, other[1]))


@pytest.mark.parametrize("other", [8, variate_id(7, 1), variate_id(7, 2)])
def test_one_pair_of_ids_is_independent_over_the_steps(other):
    r = np.array([Key(3, step).uniform([7, other]) for step in range(5000)])
    assert pairs_are_uniform(r[:, 0], r[:, 1])
    assert pairs_are_uniform(r[0::2, 0], r[1::2, 0])


@pytest.mark.parametrize("step", [0, 1, 4, 7, 8, 13])
def test_variates_stay_uniform_under_batch_dependency(step):
    now, after = (equations.variates(Variates.of(Key(0, s), 0, False, 8), IDS) for s in (step, step + 1))
    assert stats.kstest(now, "uniform").pvalue > 1e-4
    correlation = np.corrcoef(stats.norm.ppf(now), stats.norm.ppf(after))[0, 1]
    assert correlation == pytest.approx(np.cos(np.pi / 16), abs=0.002)


@settings(derandomize=True, deadline=None, max_examples=40, database=None)
@given(st.integers(1, 3000), st.integers(0, 2**62))
def test_a_shuffle_is_a_permutation(n, seed):
    pool = read_only(np.arange(n) * 3, np.int32)
    assert sorted(shuffled(pool, Key(seed), 0, n)) == pool.tolist()


def test_a_shuffle_puts_any_pair_first():
    pool = read_only(np.arange(5), np.int32)
    firsts = [tuple(shuffled(pool, Key(0, step), 0, 2)) for step in range(4000)]
    counts = np.unique(firsts, axis=0, return_counts=True)[1]
    assert len(counts) == 20
    assert stats.chisquare(counts).pvalue > 1e-4


def test_an_epoch_is_full_batches_of_distinct_training_vertices():
    dataset = Dataset("g", skewed(), train=np.arange(100, 205))
    sampler = make_sampler("ns", dataset, [2])
    epochs = [[b.seeds for b in iterate_batches(sampler, dataset, batch_size=10, start=s)] for s in (0, 10)]
    for epoch in epochs:
        assert np.shape(epoch) == (10, 10)
        assert len(np.intersect1d(epoch, dataset.train)) == 100
    assert not np.array_equal(*epochs)

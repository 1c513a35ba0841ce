"""The counting sort against NumPy's."""

import numpy as np
import pytest

from labor_cli.sampling.native.edge_sort import sorted_graph


@pytest.mark.parametrize("dtype", [np.int64, np.int32, np.int16, np.uint8])
@pytest.mark.parametrize("count", [1, 100, 256, 257, 5000, 2**24 + 3])
@pytest.mark.parametrize("given", ["shuffled", "by source", "by row", "timed"])
def test_rows_are_sorted_by_source_or_by_time_and_ties_keep_their_order(given, count, dtype):
    rng = np.random.default_rng(count)
    ids = np.append(rng.integers(top := min(count, np.iinfo(dtype).max), size=60), top - 1)
    sources, rows = rng.choice(ids, (2, 3000)).astype(dtype)
    orders = {"by source": np.argsort(sources), "by row": np.lexsort([sources, rows])}
    sources, rows = (each[orders.get(given, slice(None))] for each in (sources, rows))
    weights = rng.random(3000, np.float32)
    times = rng.integers(-5, 5, 3000) * 2**40 if given == "timed" else None
    graph = sorted_graph(sources, rows, count, weights, times)
    order = np.lexsort([sources if times is None else times, rows])
    np.testing.assert_array_equal(graph.ids_at(np.arange(3000)), order)
    np.testing.assert_array_equal(graph.indices, sources[order])
    np.testing.assert_array_equal(graph.weights, weights[order])
    assert np.array_equal(graph.degrees(), np.bincount(rows, minlength=count))


@pytest.mark.parametrize("times", [None, np.empty(0, np.int64)])
@pytest.mark.parametrize("count", [0, 7])
def test_no_edges(count, times):
    none = np.empty(0, np.int64)
    assert sorted_graph(none, none, count, None, times).indptr.tolist() == [0] * (count + 1)


def test_the_columns_of_a_table_of_pairs_are_left_as_they_were():
    pairs = np.random.default_rng(0).integers(50, size=(400, 2))
    before = pairs.copy()
    graph = sorted_graph(*pairs.T, 50, None, None)
    np.testing.assert_array_equal(pairs, before)
    np.testing.assert_array_equal(graph.edge_ids, np.lexsort(pairs.T))

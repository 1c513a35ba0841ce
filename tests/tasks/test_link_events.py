"""How links with times are scored, and their baselines, against loops over the list of events."""

import numpy as np
import pytest

from labor_cli import load_dataset
from labor_cli.data.edge_keys import unpack
from labor_cli.tasks import link_baselines
from labor_cli.tasks.link import LinkPrediction
from labor_cli.tasks.link_events import _groups
from labor_cli.tasks.link_scores import link_scores


@pytest.mark.parametrize("seed", range(20))
def test_a_group_misses_fewer_than_200_events_and_parts_no_tie(seed):
    rng = np.random.default_rng(seed)
    times = np.sort(rng.integers(rng.choice([3, 100, 10**6]), size=rng.integers(1, 20_000)))
    groups = _groups(times, rng.integers(1, 200))
    assert groups[0].start == 0 and (np.diff([[each.start, each.stop] for each in groups], axis=0) > 0).all()
    for group in groups:
        own = times[group]
        assert np.sum((times >= own[0]) & (times < own[-1])) < 200
        assert np.sum((times >= own[0]) & (times <= own[-1])) == len(own)


def test_the_baselines_know_the_events_before_each_links_time(monkeypatch):
    """Fashions change, and some pairs meet again."""
    rng, times = np.random.default_rng(0), np.arange(1500) // 2
    events = np.column_stack(
        [rng.integers(60, size=1500), (times // 10 + rng.integers(8, size=1500)) % 60, times]
    )
    np.savetxt("g.txt", events, "%d")
    monkeypatch.setattr(link_baselines, "_RECENT", (100,))
    task = LinkPrediction.of(load_dataset("g.txt", time_column=3))
    ends, times = np.column_stack(unpack(np.concatenate(task.links))), np.concatenate(task.times)
    test, expected = (
        task.held_out[1],
        {name: [] for name in ("common_neighbours", "recently_popular", "linked_before")},
    )
    for row, time in zip(test.vertices[test.ends], test.times[test.ends[:, 0]], strict=True):
        joined = np.zeros((60, 60), int)
        for one, other, _ in events[events[:, 2] < time]:
            joined[one, other] = joined[other, one] = 1 + (one == other)
        recent = np.bincount(ends[times < time][-100:].ravel(), minlength=60) * 1000 + joined.sum(axis=1)
        joined = np.minimum(1, joined)
        expected["common_neighbours"].append((joined @ joined)[row[0], row[1:]])
        expected["recently_popular"].append(recent[row[1:]])
        expected["linked_before"].append(joined[row[0], row[1:]] * 10**9 + recent[row[1:]])
    found = task.baselines(task.metric(None))
    assert len(np.unique(test.times)) > 15 and found["recently_popular"]["test_auc"] > 0.6
    for name, outputs in expected.items():
        scores = link_scores(np.array(outputs))
        assert (found[name]["test_auc"], found[name]["test_mrr"]) == pytest.approx(
            (scores["roc-auc"], scores["mrr"])
        )

import multiprocessing
import threading

import pytest

from labor_cli import Dataset, deadline, iterate_batches, make_sampler
from labor_cli.sampling.workers import on_every_thread
from tests.graphs import same_batches, skewed
from tests.plugin_samplers import First

DATASET = Dataset("g", skewed())


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="there is no fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_iterates_after_its_parent():
    sampler, context = make_sampler("labor-0", DATASET), multiprocessing.get_context("fork")

    def batches():
        return iterate_batches(sampler, DATASET, batch_size=20, steps=9, threads=2)

    expected, begun = [batch.vertex_counts for batch in batches()], batches()
    next(begun)
    ours, childs = context.Pipe()
    child = context.Process(
        target=lambda: childs.send([[b.vertex_counts for b in each] for each in (batches(), begun)]),
        daemon=True,
    )
    child.start()
    assert ours.poll(120)
    assert ours.recv() == [expected, expected[1:]]
    child.join()


@pytest.mark.parametrize("name", ["subgraph", "draw", "unchecked", "check", "picks_own_seeds"])
def test_a_users_sampler_may_have_methods_of_any_name(name):
    named = type("Named", (First,), {name: lambda *_: 1 / 0})
    for ours, plain in zip(
        *(iterate_batches(kind(DATASET.graph, [2]), DATASET, batch_size=99) for kind in (named, First)),
        strict=True,
    ):
        same_batches(ours, plain)


def test_work_can_reach_every_thread():
    seen = []
    on_every_thread(lambda: seen.append(threading.get_ident()), 3)
    assert len(set(seen)) == len(seen) == 3


def test_a_deadline_that_has_passed_leaves_no_thread_waiting_for_the_others():
    seen = []
    for _ in range(300):
        with deadline.until(0):
            on_every_thread(lambda: seen.append(threading.get_ident()), 2)
            pytest.fail("the deadline was not noticed")
    assert len(seen) == 600

"""The triton back end in the commands, and its guards for a first run on a GPU."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from labor_cli import Graph, InputError, Key, LaborError, make_sampler
from labor_cli.sampling.fused.comparison import difference
from tests.graphs import awkward
from tests.processes import LABOR, finish, start

SEEDS = np.arange(40, dtype=np.int32)
SMALL = "--json --batch-size 10 --fanout 2,2"


@pytest.mark.parametrize("command", [f"stats {SMALL} --batches 2", "budget --json --fanout 2 --vertices 6"])
@pytest.mark.slow
def test_commands_count_what_the_native_back_end_does(command, labor, toy_path, device):
    words = f"{command} --sampler {'ns' if 'budget' in command else 'ns,labor-1'} --dataset"
    fused = labor(words, toy_path, f"--backend triton --device {device}").records
    assert [r["vertices"] for r in fused] == [r["vertices"] for r in labor(words, toy_path).records]


@pytest.mark.slow
def test_the_interpreter_needs_no_setting(toy_path, monkeypatch):
    monkeypatch.delenv("TRITON_INTERPRET", raising=False)
    words = f"train {SMALL} --steps 2 --hidden 4 --sampler ns --backend triton --device cpu --dataset"
    _, err = finish(start(LABOR, words, toy_path, "--out r.parquet"))
    assert set(pd.read_parquet("r.parquet").backend) == {"triton"}
    assert "interpreting" in err


@pytest.mark.parametrize("name", ["ladies", "ns+weighted", "labor-0+batch-dependency=4"])
def test_what_it_lacks_is_refused_with_the_way_out(name, toy):
    with pytest.raises(InputError, match=r"the triton back end has no .* Use --backend native"):
        make_sampler(name, toy, backend="triton")


@pytest.mark.parametrize("room", [0.5, 1.05])
def test_a_graph_or_its_tables_too_large_for_the_gpu_are_refused(room, cuda):
    graph = awkward()
    cuda.free = room * (graph.indptr.nbytes + graph.indices.nbytes)
    with pytest.raises(LaborError, match=r"does not fit in the memory of cuda:0\. Use --backend native"):
        make_sampler("labor-1", graph, backend="triton", device="cuda")


@pytest.mark.parametrize("name", ["ns", "labor-1"])
def test_a_wrong_first_batch_stops_the_run(name, cuda, labor, toy_path, monkeypatch):
    from labor_cli.sampling.fused import layers

    honest = layers.FusedLayers.make
    monkeypatch.setattr(layers.FusedLayers, "make", lambda *args: honest(*args[:-1], Key(99)))
    words = f"stats --batch-size 20 --fanout 2 --sampler {name} --backend triton --device cuda --dataset"
    error = " ".join(labor(words, toy_path, code=1).error.split())
    assert f"sampled {name} wrongly on Stand-in GPU: in layer 1 of its first batch" in error
    assert "Use --backend native" in error


def test_a_kernel_that_cannot_start_is_explained(cuda, monkeypatch):
    def no_compiler(*_):
        raise RuntimeError("Failed to find C compiler.")

    monkeypatch.setattr("labor_cli.sampling.fused.launch.FusedKernel.__call__", no_compiler)
    with pytest.raises(
        LaborError, match=r"on Stand-in GPU: Failed to find C compiler\. Use --backend native"
    ):
        make_sampler("ns", awkward(), backend="triton", device="cuda").sample(SEEDS, Key())


def test_only_the_first_batch_is_checked_and_not_on_the_clock(cuda, monkeypatch):
    from labor_cli.sampling.fused import sampler as module

    checked = []
    monkeypatch.setattr(module, "difference", lambda *_, **__: checked.append(1))
    sampler = make_sampler("ns", awkward(), [2, 2], backend="triton", device="cuda")
    sampler.sample([], Key())
    checked.clear()
    timed_part = sampler.unchecked(SEEDS, Key())
    assert not checked
    sampler.check(timed_part, SEEDS)
    sampler.sample(SEEDS, Key(1))
    assert len(checked) == 2


def test_labor_star_may_stop_an_iteration_later_than_the_native_one(cuda, monkeypatch):
    from labor_cli.sampling.fused import layers

    def one_more(steps, iterations, iterate=layers.iterate):
        return iterate(steps, iterations) + iterate(steps, 1)

    monkeypatch.setattr(layers, "iterate", one_more)
    monkeypatch.setattr("labor_cli.sampling.fused.comparison._ROUNDING", 1e-5)  # So that the iteration shows.
    ours = make_sampler("labor-star", awkward(), [3], backend="triton", device="cuda").sample(SEEDS, Key())
    native = make_sampler("labor-star", awkward(), [3]).sample(SEEDS, Key())
    assert difference(ours.blocks[0].numpy(), native.blocks[0], 400, exact=False)


@pytest.mark.parametrize(
    ("part", "change", "words"),
    [
        ("indices", lambda indices: indices + 10**6, "malformed"),
        ("indptr", lambda indptr: indptr[::-1], "malformed"),
        ("vertices", lambda vertices: vertices[::-1], "must begin with the seeds"),
        ("vertices", lambda vertices: np.append(vertices, vertices[-1]), "is listed twice"),
        ("indices", lambda indices: indices[::-1], "edges, such as"),
        ("weights", lambda weights: np.append(np.nan, weights[1:]), "needs a finite weight"),
        ("totals", lambda totals: np.append(1.01 * totals[0], totals[1:]), "the weights of 1 seeds"),
    ],
)
def test_each_kind_of_fault_is_seen(part, change, words):
    (block,) = make_sampler("labor-1", awkward(), [3]).sample(SEEDS, Key()).blocks
    assert difference(block, block, 400, exact=True) is None
    assert words in difference(
        replace(block, **{part: change(getattr(block, part))}), block, 400, exact=False
    )


def test_a_source_that_rounding_decides_for_many_seeds_is_no_fault(cuda):
    graph = Graph(np.r_[np.arange(5) * 999, [3996] * 999], np.tile(np.arange(4, 1003), 4))
    batches = [
        make_sampler("labor-1", graph, [605], **where).sample(np.arange(4), Key(0, 95))
        for where in ({}, {"backend": "triton", "device": "cuda"})
    ]
    assert abs(batches[0].edge_counts[0] - batches[1].edge_counts[0]) in (0, 4)


def test_bench_goes_on_without_a_back_end_that_cannot_start(cuda, labor, toy_path, monkeypatch):
    monkeypatch.setattr("labor_cli.sampling.fused.launch.FusedKernel.__call__", None)
    outcome = labor(
        f"bench {SMALL} --device cuda --sampler ns --rounds 2 --only sampling --dataset", toy_path
    )
    assert list(outcome.records[0]["sampling"]) == ["native", "torch"]
    assert "The triton back end is left out" in outcome.err


def test_bench_times_three_back_ends_and_a_step_on_a_gpu(cuda, labor, toy_path, monkeypatch):
    monkeypatch.setattr("labor_cli.experiments.bench.training_step.STEPS_PER_ROUND", 1)
    words = (
        "bench --json --batch-size 10 --fanout 2 --device cuda:1 --sampler ns --rounds 2 --only sampling,step"
    )
    (record,) = labor(words, "--out b.parquet --dataset", toy_path).records
    for section in (record["sampling"], record["step"]):
        assert list(section) == ["native", "torch", "triton"]
        assert section["triton"]["vertices"] == section["native"]["vertices"]
    assert record["sampling"]["triton"]["peak_memory_bytes"] >= 8 * 2000  # Its table of claims.
    assert "sample on Stand-in GPU" in " ".join(labor("report b.parquet").out.split())
    assert cuda.contexts == {1}


def test_bench_goes_on_without_a_back_end_that_runs_out_of_memory(cuda, labor, toy_path, monkeypatch):
    import torch

    layer = "labor_cli.sampling.tensor.samplers.TensorNeighborSampler.layer"
    monkeypatch.setattr(layer, lambda *_: torch.empty(10**8, device="cuda"))
    cuda.free = 10**8
    outcome = labor(
        f"bench {SMALL} --device cuda --sampler ns --rounds 2 --only sampling --dataset", toy_path
    )
    assert list(outcome.records[0]["sampling"]) == ["native", "triton"]
    assert "The torch back end is left out" in outcome.err

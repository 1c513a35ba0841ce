"""What the CUDA path asks of a GPU, seen through a stand-in. None of this shows how fast a real one is."""

import threading
import weakref

import pytest

from labor_cli import make_sampler
from labor_cli.sampling.loader import Batches
from tests.processes import wait_for

torch = pytest.importorskip("torch")

from labor_cli.sampling.native.neighbor import NeighborSampler  # noqa: E402
from labor_cli.tasks.classify import Classification  # noqa: E402
from labor_cli.tasks.metrics import Score  # noqa: E402
from labor_cli.training.config import Config  # noqa: E402
from labor_cli.training.evaluation import Evaluator  # noqa: E402
from labor_cli.training.features import VertexTable  # noqa: E402
from labor_cli.training.feed import Feed  # noqa: E402
from labor_cli.training.models import Model, ModelPlan  # noqa: E402
from labor_cli.training.ranks import ALONE  # noqa: E402

GPU = torch.device("cuda", 1)
TRAIN = "train --json --hidden 16 --batch-size 50 --fanout 3,3 --steps 10 --threads 2 --sampler labor-0"


def feed_of(toy, threads):
    table = VertexTable.of_features(toy.features, "pinned", GPU)
    return Feed(
        Classification(toy),
        table,
        Batches(make_sampler("ns", toy, [3, 3, 3]), toy.seed_pool, 50, 0, threads),
        ALONE,
    )


@pytest.mark.parametrize(
    "words",
    [
        "--features pinned",
        "--features disk --validation sampled",
        "--backend torch --task link",
        "--backend triton --batch-size 8 --fanout 2 --steps 1",
    ],
)
def test_a_run_on_gpu_1_never_touches_gpu_0(words, cuda, labor, toy_path):
    labor(TRAIN, words, "--device cuda:1 --dataset", toy_path)
    assert cuda.contexts == {copy.current_device for copy in cuda.copies} == {1}


def test_a_step_is_copied_from_pinned_memory_beside_the_models_stream(cuda, toy):
    (step,) = feed_of(toy, 4).steps(range(1))
    ((thread, stream),) = cuda.waits
    assert stream is not cuda.default_stream
    assert cuda.copies == [(thread, 1, stream, True, True)] * 12
    tensors = [
        *(part for edges in step.blocks for part in edges[:3]),
        step.rows.table,
        step.labels,
        step.loss_weights,
    ]
    assert all(tensor.recorded for tensor in tensors)


def test_many_cores_sample_far_ahead_and_the_device_holds_two_steps(cuda, toy, monkeypatch):
    sampled, moved, held = [], [], []
    sample, move = Feed.sample, Feed.move

    def counted_move(feed, batch):
        step = move(feed, batch)
        moved.append(weakref.ref(step.rows.table))
        held.append(sum(table() is not None for table in moved))
        return step

    monkeypatch.setattr(Feed, "sample", lambda feed, number: sampled.append(number) or sample(feed, number))
    monkeypatch.setattr(Feed, "move", counted_move)
    steps = feed_of(toy, 16).steps(range(60))
    for number in range(40):
        step = next(steps)
        wait_for(lambda at=number: len(moved) == at + 2 and len(sampled) >= min(60, at + 32))
        del step
    steps.close()
    assert max(held) == 2


@pytest.mark.parametrize("validation", ["exact", "sampled"])
def test_validation_builds_its_blocks_once_and_on_all_threads(validation, cuda, toy, monkeypatch):
    threads, sample = [], NeighborSampler.__base__.sample
    monkeypatch.setattr(
        NeighborSampler.__base__,
        "sample",
        lambda *args: threads.append(threading.current_thread()) or sample(*args),
    )
    model, task = Model(ModelPlan(Config(hidden=8), 4, 2, 0), 8).to(GPU), Classification(toy)
    evaluation = Evaluator(
        task,
        task.metric(None),
        VertexTable.of_features(toy.features, "pinned", GPU),
        2,
        validation,
        threads=4,
    )
    score, built = evaluation.validate(model), len(threads)
    assert (evaluation.validate(model), len(threads)) == (score, built)
    assert threads
    assert threading.main_thread() not in threads
    on_cpu = Evaluator(
        task,
        task.metric(None),
        VertexTable.of_features(toy.features, "device", torch.device("cpu")),
        2,
        validation,
    )
    assert score == on_cpu.validate(model.cpu())


def test_the_peak_leaves_out_evaluation(cuda, labor, toy_path, monkeypatch):
    monkeypatch.setattr(
        Evaluator, "validate", lambda *_: Score(torch.zeros(10**7, device="cuda").numel() * 0.0, 0)
    )
    (record,) = labor(TRAIN, "--device cuda:1 --dataset", toy_path).records
    assert 0 < record["peak_memory_bytes"] < 10**6


@pytest.mark.parametrize("command", ["stats", "budget --vertices 900", "variance"])
def test_a_gpu_that_is_too_small_is_explained(command, cuda, labor, toy_path, monkeypatch):
    words = f"{command} --backend torch --device cuda --sampler labor-1+weighted --dataset"
    cuda.free = 1000
    assert (
        "does not fit in the memory of cuda:0. Use --backend native" in labor(words, toy_path, code=1).error
    )
    cuda.free = 10**7
    monkeypatch.setattr(torch, "repeat_interleave", lambda *_: torch.zeros(10**7, device="cuda"))
    assert "the GPU is out of memory. Lower" in labor(words, toy_path, code=1).error


@pytest.mark.parametrize(("capability", "warned"), [((7, 5), True), ((8, 0), False)])
def test_emulated_bfloat16_is_pointed_out(capability, warned, cuda, labor, toy_path):
    cuda.capability = capability
    said = labor(TRAIN, "--steps 1 --precision bfloat16 --device cuda --dataset", toy_path).err
    assert ("only emulates bfloat16" in said) == warned

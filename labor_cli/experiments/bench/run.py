"""Running the sections of a benchmark for each sampler."""

import importlib.util
import math
import timeit
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from labor_cli import progress
from labor_cli.data.dataset import Dataset
from labor_cli.errors import InputError, LaborError
from labor_cli.experiments.bench import KIND
from labor_cli.experiments.bench.record import BenchRecord, BenchResult, ThreadRate, Timings
from labor_cli.experiments.bench.side_by_side import (
    Workload,
    in_turns,
    peak_memory,
    those_that_run,
    time_in_turns,
    timed,
)
from labor_cli.experiments.job import Job, SamplerChoice, index_fields, name_fields, shape_fields
from labor_cli.experiments.stats.run import count_batches
from labor_cli.graph import Graph
from labor_cli.results.intervals import median_half_width
from labor_cli.results.result import by_column
from labor_cli.sampling.families import BACKENDS, LOADER_SAMPLERS, OPTION_SAMPLERS, USUAL_SAMPLERS, load
from labor_cli.sampling.keys import Key
from labor_cli.sampling.loader import Batches, seeds_at
from labor_cli.sampling.native.repeats import copies_in
from labor_cli.sampling.request import Compute, Request
from labor_cli.sampling.spec import Spec
from labor_cli.tasks.classify import Classification

if TYPE_CHECKING:
    from labor_cli.experiments.bench.whole_batches import WholeBatches
    from labor_cli.sampling.dgl import DglSampler
    from labor_cli.training.features import VertexTable

RANDOM_WEIGHTS = "random numbers, for timing"


@cache
def bandwidth() -> float:
    """Bytes per second that one thread reads from memory: the best of a few passes over 256 MB."""
    buffer = np.ones(1 << 26, np.int32)
    return buffer.nbytes / min(timeit.repeat(buffer.max, repeat=5, number=1))


class _Sections:
    """One sampler's. `rows` collects a row per timing."""

    def __init__(self, spec: Spec, job: Job, rounds: int) -> None:
        self.spec, self.job, self.rounds = spec, job, rounds
        self.dataset, self.shape, self.device = job.dataset, job.shape, job.compute.device
        self.backends = [backend for backend in job.compute.backend.split(",") if spec.runs_on(backend)]
        self.size, self.rows = job.task.batch_size(spec, job.shape.batch_size), list[dict[str, Any]]()
        self.native = self._open("native", self.size)

    def _open(self, backend: str, size: int) -> Batches:
        compute = replace(self.job.compute, backend=backend)
        return replace(self.job, compute=compute).sized(size).batches(self.spec)

    def _ours(self, backend: str, size: int) -> Workload:
        batches = self.native if (backend, size) == ("native", self.size) else self._open(backend, size)

        def run(number: int) -> list[int]:
            if BACKENDS[backend].on_device:
                import torch

                torch.set_num_threads(1)
            batch = batches.at(number).batch
            return batch.vertex_counts[1:] + batch.edge_counts

        gpu = self.device if BACKENDS[backend].on_device and self.device != "cpu" else None
        return Workload(backend, "", run, gpu=gpu, drop_working_memory=batches.sampler.drop_working_memory)

    def _dgl_sampler(self, threads: int, wide: bool) -> "DglSampler":
        request = Request(self.spec, self.dataset, self.shape.fanouts, Compute(threads, "dgl"))
        return load(self.spec.family.builders["dgl"].sampler)(request, wide)

    def _dgl(self, size: int, wide: bool) -> Workload:
        """DGL's own blocks, without our conversion."""
        from labor_cli.sampling.dgl import block_counts

        sampler = self._dgl_sampler(1, wide)

        def run(number: int) -> list[int]:
            key = Key(self.job.seed, number)
            return block_counts(sampler.sample_blocks(seeds_at(self.dataset.seed_pool, size, key), key))

        return Workload("dgl", sampler.configuration, run)

    @cached_property
    def _prefers_64_bits(self) -> bool:
        """Whether DGL is quicker with 64-bit ids, by the best of four batches, or of two slow ones."""
        workloads = {wide: self._dgl(self.size, wide) for wide in (False, True)}
        best = dict.fromkeys(workloads, math.inf)
        with progress.task(f"finding DGL's quickest configuration for {self.spec.label}"):
            for number in range(4):
                if number >= 2 and min(best.values()) >= 1:
                    break
                for wide, workload in workloads.items():
                    best[wide] = min(best[wide], timed(workload, number).seconds)
        return best[True] < best[False]

    def _workloads(self, size: int) -> list[Workload]:
        def make(backend: str) -> Workload:
            return self._dgl(size, self._prefers_64_bits) if backend == "dgl" else self._ours(backend, size)

        return those_that_run(self.backends, make, f"{self.spec.label} at batch {size:,}")

    def _time(self, section: str, workloads: list[Workload], size: int, threads: int, rounds: int) -> Timings:
        label = f"{section}: timing {self.spec.label} at batch {size:,}"
        timings, rows = time_in_turns(workloads, rounds, label, self.spec.batch_dependency)
        self.rows += [row | {"section": section, "batch_size": size, "threads": threads} for row in rows]
        return timings

    def least_bytes_read(self) -> float:
        graph, sampler = self.dataset.graph, self.native.sampler
        blocks = dict.fromkeys(self.native.at(0).batch.blocks)  # One block may serve every layer.
        read = (sampler.entries_read(graph.degrees(each.seeds), layer) for layer, each in enumerate(blocks))
        return float(sum(each.sum() for each in read) * graph.indices.itemsize)

    def sampling(self) -> Timings:
        workloads = self._workloads(self.size)
        timings = self._time("sampling", workloads, self.size, 1, self.rounds)
        for workload in workloads:
            timings[workload.backend].peak_memory_bytes = peak_memory(workload)
        return timings

    def over_plain(self) -> float | None:
        if not self.spec.options or "native" not in self.backends:
            return None
        plain = _Sections(Spec(self.spec.method), self.job, self.rounds)
        workloads = [sections._ours("native", self.size) for sections in (self, plain)]
        seen = in_turns(workloads, self.rounds, f"timing {self.spec.label} against {plain.spec.label}")
        ratios = [ours.seconds / other.seconds for ours, other in zip(*seen.values(), strict=True)]
        return float(np.median(ratios))

    def threads(self) -> list[ThreadRate]:
        most, label = self.job.compute.threads, self.spec.label
        about = {"section": "threads", "backend": "native", "batch_size": self.size}
        counts = sorted({*(2**i for i in range(most.bit_length())), most})
        per_thread = max(6, min(200, math.ceil(1 / self.native.at(0).seconds)))  # About a second's worth.
        rates = np.zeros((min(9, self.rounds), len(counts)))
        for number in range(len(rates)):
            for column, threads in enumerate(counts):
                batches = threads * per_thread
                wall = count_batches(replace(self.native, most_threads=threads), batches, label).wall
                rates[number, column] = batches / wall
                self.rows.append(about | {"threads": threads, "round": number, "seconds": wall / batches})
        return [
            ThreadRate(
                threads=threads,
                batches_per_second=float(np.median(own)),
                batches_per_second_ci=median_half_width(own),
                ratio=float(np.median(own / rates[:, 0])),
            )
            for threads, own in zip(counts, rates.T, strict=True)
        ]

    def batch_sizes(self) -> dict[str, Timings]:
        wanted = max(1, self.size // 4), self.size * 4
        sizes = sorted({self.job.task.batch_size(self.spec, size) for size in wanted})
        rounds = min(self.rounds, 6)  # The fewest that give a median an interval.
        return {
            str(size): self._time("batch-sizes", self._workloads(size), size, 1, rounds) for size in sizes
        }

    def step(self, features: "VertexTable") -> Timings:
        from labor_cli.experiments.bench.training_step import dgl_step, our_step

        threads = self.job.compute.threads

        def make(backend: str) -> Workload:
            if backend != "dgl":
                return our_step(backend, self._open(backend, self.size), self.job.task, features)
            sampler = self._dgl_sampler(threads, self._prefers_64_bits)
            return dgl_step(sampler, self.dataset, features, self.size, self.job.seed)

        # DGL's layers come without CUDA.
        backends = [backend for backend in self.backends if backend != "dgl" or self.device == "cpu"]
        workloads = those_that_run(backends, make, f"the step with {self.spec.label}")
        return self._time("step", workloads, self.size, threads, self.rounds)


def _can_time(what: str, obstacle: str | None, sections: Sequence[str]) -> bool:
    """An obstacle gets a note, or an error if nothing else was asked for."""
    if obstacle and len(sections) == 1:
        raise InputError(f"no {what} can be timed: {obstacle}.")
    if obstacle:
        progress.note(f"No {what} is timed: {obstacle}.")
    return not obstacle


def _whole_batches(
    job: Job, sections: Sequence[str], rounds: int, wanted: Sequence[SamplerChoice]
) -> "tuple[WholeBatches | None, list[SamplerChoice]]":
    """What times them, and those of the `wanted` samplers that it can time."""
    if "batches" not in sections:
        return None, []
    reason = None
    if job.dataset.features is None:
        reason = f"{job.dataset.name} has no features"
    elif not all(map(importlib.util.find_spec, ("torch", "torch_geometric"))):
        reason = "that needs PyG: pip install '.[pyg]'"
    if not _can_time("batch with features", reason, sections):
        return None, []
    from labor_cli.experiments.bench.whole_batches import WholeBatches, obstacle, why_not_in_loader

    able = []
    for choice in wanted:
        if reason := why_not_in_loader(choice.spec, job):
            progress.note(f"No batch with features is timed for {choice.name}: {reason}.")
        else:
            able.append(choice)
    reason = obstacle(job) if able else "no sampler is left for it"
    if not _can_time("batch with features", reason, sections):
        return None, []
    return WholeBatches(job, rounds), able


def _step_features(dataset: Dataset, sections: Sequence[str], device_name: str) -> "VertexTable | None":
    """The features for timing a training step, or None, with a note, if that cannot be done."""
    if "step" not in sections:
        return None
    reason = Classification(dataset).obstacle()
    if not reason and not importlib.util.find_spec("torch"):
        reason = "torch is not installed"
    if not _can_time("training step", reason, sections):
        return None
    from labor_cli.devices import make_current, resolve_device
    from labor_cli.training.features import VertexTable, place_for

    assert dataset.features is not None
    make_current(device := resolve_device(device_name))
    return VertexTable.of_features(dataset.features, place_for(dataset.features.nbytes, device), device)


def with_weights_for(choices: Sequence[SamplerChoice], dataset: Dataset) -> Dataset:
    """Speed hardly depends on the weights' values, so random ones serve for a graph that has none."""
    graph = dataset.graph
    if graph.weights is not None or not any(spec.weighted for _, spec in choices):
        return dataset
    progress.note(f"{dataset.name} has no usable weights, so weighted samplers are timed with random ones.")
    weights = np.random.default_rng(0).random(graph.num_edges, np.float32)
    weights += 0.05
    weighted = Graph(graph.indptr, graph.indices, weights, validate=False)
    faults = {role: fault for role, fault in dataset.account.faults.items() if role != "weights"}
    account = replace(dataset.account, faults=faults, used={"weights": RANDOM_WEIGHTS})
    return replace(dataset, graph=weighted, account=account)


def _dgl_may_differ(spec: Spec, graph: Graph) -> bool:
    """With weights, DGL starts LABOR's iterations from another `c_s` where `d_s <= k`. Either is valid.

    It also draws the copies of a repeated edge together.
    """
    return spec.family.iterates and ((spec.weighted and spec.iterations != 0) or copies_in(graph) is not None)


def bench(
    job: Job, backends: Sequence[str], rounds: int, sections: Sequence[str], are_named: bool
) -> Iterator[BenchResult]:
    """Unless the samplers `are_named` by the user, the slow sections take only a few of them."""
    for _, spec in job.choices:
        if not any(map(spec.runs_on, backends)):
            raise InputError(f"the {' and '.join(backends)} back end has no {spec.label}. Add native.")
    job = replace(job, compute=replace(job.compute, backend=",".join(backends)))
    result = job.new_result(KIND, **shape_fields(job.shape), rounds=rounds, sections=",".join(sections))
    job.note_batch_size()
    features = _step_features(job.dataset, sections, job.compute.device)
    stepping = [each for each in job.choices if each.spec.method in USUAL_SAMPLERS] or list(job.choices)
    stepping = [each for each in stepping if are_named or each.name not in OPTION_SAMPLERS] or stepping
    stepping = stepping if features else []
    loading = [each for each in job.choices if are_named or each.name in LOADER_SAMPLERS]
    whole_batches, loading = _whole_batches(job, sections, rounds, loading)
    chosen = list(job.choices)
    if set(sections) <= {"step", "batches"}:
        chosen = [each for each in chosen if each in stepping + loading]
    if not chosen:
        raise InputError("neither a training step nor a batch with features can be timed.")
    for choice in chosen:
        run = _Sections(choice.spec, job, rounds)
        record = BenchRecord(**name_fields(choice, job.task), **index_fields(run.native), batch_size=run.size)
        if choice.spec.weighted and job.dataset.account.used.get("weights") == RANDOM_WEIGHTS:
            record.random_weights = True
        if "dgl" in run.backends and _dgl_may_differ(choice.spec, job.dataset.view(choice.spec.weighted)):
            record.dgl_may_differ = True
        if "sampling" in sections:
            record.sampling, record.bytes_per_second = run.sampling(), bandwidth()
            record.floor_seconds = run.least_bytes_read() / bandwidth()
            record.over_plain = run.over_plain()
        if "threads" in sections:
            record.threads = run.threads()
        if "batch-sizes" in sections:
            record.batch_sizes = run.batch_sizes()
        if features and choice in stepping:
            record.step = run.step(features)
        if whole_batches and choice in loading:
            record.whole_batches, rows = whole_batches.measure(choice.spec, run.size)
            run.rows += rows
        result.add(record, by_column(run.rows))
        yield result


def raise_if_counts_differ(result: BenchResult) -> None:
    for record in result.records:
        for backend in record.disagreeing():
            if not (backend == "dgl" and record.dgl_may_differ):
                raise LaborError(f"{backend} and native disagree on the counts of {record.variant}.")

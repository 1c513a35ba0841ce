"""Opening the result files of any experiment and any version. Each folder here that has a KIND is one."""

import pkgutil
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from labor_cli import progress
from labor_cli.errors import InputError
from labor_cli.experiments.common import batch_dependency
from labor_cli.experiments.stats.record import StatsRecord
from labor_cli.experiments.train.record import TrainRecord
from labor_cli.experiments.tune.record import TuneRecord
from labor_cli.results.fields import ByLayer, Estimate
from labor_cli.results.intervals import independent_batches, over_batches
from labor_cli.results.parquet import ForeignFile, read_file
from labor_cli.results.result import AnyResult, Kind


@cache
def kinds() -> dict[str, Kind[Any, Any]]:
    folders = [each.name for each in pkgutil.iter_modules([str(Path(__file__).parent)]) if each.ispkg]
    found = (getattr(import_module(f"{__package__}.{name}"), "KIND", None) for name in folders)
    return {kind.name: kind for kind in found if kind}


def _upgrade_stats(record: StatsRecord, result: AnyResult) -> None:
    """Version 0.1 took dependent batches for independent ones. Work its intervals out again from the rows."""
    if record.independent_batches is not None or (dependency := batch_dependency(record)) == 1:
        return
    mine = result.column("variant") == record.variant
    vertices, edges, misses = (
        result.column(name)[mine].reshape(record.batches, -1)
        for name in ("vertices", "edges", "cache_misses")
    )
    record.independent_batches = independent_batches(record.batches, dependency)
    record.vertices = ByLayer(*over_batches([vertices], dependency))
    record.edges = ByLayer(*over_batches([edges[:, :-1]], dependency))
    if record.cache_misses is not None:
        record.cache_miss_rate = Estimate(*over_batches([misses[:, -1] / vertices[:, -1]], dependency))


def _upgrade_train(record: TrainRecord, result: AnyResult) -> None:
    if record.val_score.value is None:  # Version 0.1 knew micro-F1 alone.
        record.val_score, record.test_score = record.val_f1, record.test_f1
    if record.baselines.common_neighbours and record.baselines.rules is None:  # Up to 0.3, links had none.
        record.baselines = replace(record.baselines, rules={})
    dependency = batch_dependency(record)  # The intervals of 0.1 are mended as for stats.
    if record.independent_batches is not None or record.fault or dependency == 1:
        return
    mine, repeats = result.column("variant") == record.variant, result.column("repeat")
    runs = [mine & (repeats == repeat) for repeat in range(record.repeats)]
    record.independent_batches = sum(independent_batches(int(run.sum()), dependency) for run in runs)
    record.vertices_per_step, record.edges_per_step = (
        Estimate(*over_batches([counts[run] for run in runs], dependency))
        for counts in map(result.column, ("vertices", "edges"))
    )


def _upgrade(result: AnyResult) -> None:
    """A field or a column that was only added needs nothing here: it reads as its default, or as null."""
    for record in result.records:
        if isinstance(record, StatsRecord):
            _upgrade_stats(record, result)
        elif isinstance(record, TrainRecord):
            _upgrade_train(record, result)
        elif isinstance(record, TuneRecord):  # In version 0.1, the variant is where the search began.
            record.searched = record.searched or record.variant


def read_result(path: Path) -> AnyResult:
    return read_file(path, kinds().get, _upgrade)


def read_all(paths: Sequence[Path]) -> list[AnyResult]:
    """Files, and the results anywhere under folders. In a folder, other Parquet files are passed over."""
    results: dict[str, AnyResult] = {}
    for path in paths:
        for file in sorted(filter(Path.is_file, path.rglob("*.parquet"))) if path.is_dir() else [path]:
            try:
                result = read_result(file)
            except ForeignFile:
                if file == path:
                    raise
                progress.note(f"Skipping {file}, which is not a result of labor.")
            else:
                results[result.run_id] = result
    if not results:
        raise InputError(f"there are no result files in {', '.join(map(str, paths))}.")
    return list(results.values())

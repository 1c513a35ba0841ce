"""The dataset store: a folder of memory-mapped arrays per dataset, which appears whole or not at all."""

import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

from labor_cli import files, progress
from labor_cli.data import limits
from labor_cli.data.arrays import unpack_texts
from labor_cli.data.dataset import Dataset
from labor_cli.data.report import LoadReport
from labor_cli.data.store import hashes, typed
from labor_cli.data.store.mapping import drop_from_cache, map_array, prefer_huge_pages
from labor_cli.data.store.writer import DatasetWriter, Preparation
from labor_cli.errors import InputError, LaborError
from labor_cli.graph import Array, Graph, as_stored

FORMAT_VERSION = 3
_GRAPH = {"indptr", "indices", "weights", *typed.ARRAYS}
_TYPES = {
    **dict.fromkeys(("indptr", "first_rows", "row_starts", "feature_widths"), ("int64",)),
    **dict.fromkeys(("edge_times", "vertex_times", "split_times", "target_delay", "asked_links"), ("int64",)),
    "targets": ("float64",),
    "labels": ("int32", "uint8"),
    **dict.fromkeys(("indices", "train", "val", "test", "unlabelled", "row_relations"), ("int32",)),
    **dict.fromkeys(("weights", "features", "type_features"), ("float32",)),
}


class DamagedDataset(LaborError):
    """A stored dataset no longer holds what was written."""


class ReadOnlyStore(LaborError):
    """What is stored can be opened, but nothing can be added."""


def home() -> Path:
    return Path(os.environ.get("LABOR_HOME") or platformdirs.user_cache_dir("labor")).expanduser()


def is_writable() -> bool:
    return not home().exists() or os.access(home(), os.W_OK)


def folder(key: str) -> Path:
    return home() / "datasets" / key


def stored_keys() -> list[str]:
    return sorted(path.parent.name for path in (home() / "datasets").glob("*/meta.json"))


def read_meta(key: str) -> dict[str, Any] | None:
    """The facts about a stored dataset, or None if there is no readable one."""
    try:
        meta = json.loads((folder(key) / "meta.json").read_text(encoding="utf-8"))
        version = int(meta["format"])
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return None
    if version > FORMAT_VERSION:
        raise InputError(f"{folder(key)} was stored by a newer labor (format {version}). Upgrade labor.")
    return dict(meta)


@contextmanager
def locked(key: str, wait: bool = True) -> Iterator[None]:
    """Hold the dataset's lock. The system frees it if the process is killed."""
    from filelock import FileLock, Timeout

    lock = FileLock(home() / "locks" / f"{key}.lock")
    try:
        with files.disk_full("a lock", home()):
            (home() / "locks").mkdir(parents=True, exist_ok=True)
            lock.acquire(timeout=0)
    except Timeout as error:
        if not wait:
            raise LaborError(f"another process is preparing {key}.") from error
        with progress.task(f"waiting for another process that is preparing {key}"):
            lock.acquire()
    except OSError as error:
        raise ReadOnlyStore(
            f"the dataset is not ready in the store, and {home()} cannot be written to ({error.strerror}). "
            "Set LABOR_HOME to a folder that can."
        ) from error
    try:
        yield
    finally:
        lock.release()


def build(
    key: str,
    fill: Callable[[DatasetWriter], None],
    preparation: Preparation,
    facts: dict[str, Any],
    accept: Callable[[Dataset], None] = lambda dataset: None,
) -> None:
    """Store what `fill` writes under `key`, unless it or `accept` raises. The caller holds the lock."""
    work = home() / "work" / key
    shutil.rmtree(work, ignore_errors=True)  # Whatever is there was left by a killed process.
    new = work / "new"
    writer = DatasetWriter(new, work, preparation)
    try:
        with files.disk_full(facts["name"], home()):
            new.mkdir(parents=True)
            fill(writer)
            meta = {"format": FORMAT_VERSION, **facts, **writer.finish()}
            for path in new.glob("*.npy"):
                files.sync(path)
                if path.stem in _GRAPH:
                    drop_from_cache(path)
            files.write_text(new / "meta.json", json.dumps(meta, indent=1))
            hashes.mark_sound(new, meta)
            accept(_open(new, meta))
            folder(key).parent.mkdir(exist_ok=True)
            if folder(key).exists():
                folder(key).rename(work / "old")
            new.rename(folder(key))
    except MemoryError as error:
        raise limits.out_of_memory("converting", facts["name"], writer.num_vertices) from error
    finally:
        shutil.rmtree(work, ignore_errors=True)


def _check_forms(arrays: dict[str, Array], meta: dict[str, Any]) -> None:
    """The hashes cover the arrays' bytes. This covers how their headers say that the bytes are read."""
    n, m = meta["vertices"], meta["edges"]
    lengths = {"indptr": n + 1, "indices": m, "weights": m, "features": n, "labels": n, "targets": n}
    lengths |= {"first_rows": n + 1, "edge_times": m, "vertex_times": n, "target_delay": 1, "asked_links": 2}
    for name, array in arrays.items():
        right_type = name not in _TYPES or array.dtype in _TYPES[name]
        if not (right_type and array.flags.c_contiguous and len(array) == lengths.get(name, len(array))):
            raise ValueError(f"{name}.npy has the wrong shape or type")


def _dataset(arrays: dict[str, Array], meta: dict[str, Any]) -> Dataset:
    """The arrays are known to be sound."""
    types, ids = typed.types_in(arrays), arrays.get("source_ids")
    as_they_are = ("train", "val", "test", "features", "labels", "unlabelled", "targets", "asked_links")
    split_times = arrays.get("split_times")
    graph = Graph(arrays["indptr"], arrays["indices"], arrays.get("weights"), validate=False, types=types)
    return Dataset(
        meta["name"],
        as_stored(graph, meta["graph_hash"]),
        source_ids=unpack_texts(ids) if ids is not None and ids.dtype == np.uint8 else ids,
        generated=meta.get("generated", False),
        registered=meta.get("registered", False),
        symmetric=meta["symmetric"],
        graph_hash=meta["graph_hash"],
        data_hash=meta["data_hash"],
        ogb_name=meta.get("ogb_name"),
        account=LoadReport.of(meta),
        features_by_type=typed.features_in(arrays, types) if types else {},
        split_times=None if split_times is None else tuple(split_times.tolist()),
        target_delay=int(arrays["target_delay"][0]) if "target_delay" in arrays else None,
        **{name: arrays[name] for name in as_they_are if name in arrays},
    )


def _open(path: Path, meta: dict[str, Any]) -> Dataset:
    arrays = {
        name: map_array(path / f"{name}.npy", changeable=name.endswith("features")) for name in meta["arrays"]
    }
    for name in _GRAPH & arrays.keys():
        prefer_huge_pages(arrays[name])
    _check_forms(arrays, meta)
    hashes.verify(path, meta, arrays)
    return _dataset(arrays, meta)


def build_in_memory(name: str, fill: Callable[[DatasetWriter], None], preparation: Preparation) -> Dataset:
    """As `build`, but the files are temporary, and the dataset holds its arrays itself."""
    with tempfile.TemporaryDirectory() as scratch:
        writer = DatasetWriter(Path(scratch), Path(scratch), preparation)
        fill(writer)
        meta = {"name": name, **writer.finish()}
        arrays = {each: np.load(Path(scratch, f"{each}.npy")) for each in meta["arrays"]}
    for each in _GRAPH & arrays.keys():
        arrays[each].flags.writeable = False
    return _dataset(arrays, meta)


def open_stored(key: str) -> Dataset | None:
    """The dataset stored under `key`, or None if there is none."""
    meta = read_meta(key)
    if meta is None:
        return None
    try:
        return _open(folder(key), meta)
    except (FileNotFoundError, EOFError, ValueError, KeyError) as error:
        raise DamagedDataset(f"the stored copy in {folder(key)} is damaged ({error})") from error
    except MemoryError as error:
        raise limits.out_of_memory("opening", meta["name"], meta["vertices"]) from error


def open_new(key: str) -> Dataset:
    """The dataset that `build` has just stored."""
    dataset = open_stored(key)
    assert dataset
    dataset.account.is_new = True
    return dataset

"""The hashes of a stored dataset, and holding its files against them when they have changed."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from labor_cli import files, progress
from labor_cli.data.store import typed
from labor_cli.graph import Array, Graph

COVERED = {
    "graph_hash": ("indptr", "indices", "weights", "train", *typed.ARRAYS, "split_times", "asked_links"),
    "data_hash": (
        "features",
        "labels",
        "val",
        "test",
        "unlabelled",
        "targets",
        *typed.FEATURES,
        "target_delay",
    ),
    "ids_hash": ("source_ids",),
}
"""The arrays that each hash covers."""

_CHUNK_BYTES = 1 << 24
_QUICK_BYTES = 10**9
"""Up to this much is hashed in a few seconds."""
_STAMPS = "checked.json"


def combined(name: str, digests: dict[str, str]) -> str:
    """The hash called `name`, from the SHA-256 of each array's bytes."""
    parts = [f"{array}:{digests[array]}" for array in COVERED[name] if array in digests]
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()[:16]


def _digest(path: Path, array: Array, advance: progress.Advance) -> str:
    """Read from the file, so that a large array does not stay mapped in memory."""
    digest = hashlib.sha256()
    with path.open("rb") as file:
        file.seek(path.stat().st_size - array.nbytes)
        while chunk := file.read(_CHUNK_BYTES):
            digest.update(chunk)
            advance(len(chunk))
    return digest.hexdigest()


def _stamps(folder: Path, meta: dict[str, Any], name: str) -> list[Any]:
    """Any write changes these, even one that puts the modification time back."""
    stats = [(folder / f"{array}.npy").stat() for array in COVERED[name] if array in meta["arrays"]]
    return [meta.get(name), *([s.st_size, s.st_mtime_ns, s.st_ctime_ns] for s in stats)]


def _read_stamps(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / _STAMPS).read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return {}


def _write_stamps(folder: Path, stamps: dict[str, Any]) -> None:
    with suppress(files.CannotWrite):  # A store that is read-only or full is only checked more often.
        files.write_text(folder / _STAMPS, json.dumps(stamps))


def mark_sound(folder: Path, meta: dict[str, Any]) -> None:
    """For files that have just been written, and hashed on the way."""
    _write_stamps(folder, {name: _stamps(folder, meta, name) for name in COVERED})


def _older_than_meta(folder: Path, names: list[str]) -> bool:
    stored_at = (folder / "meta.json").stat().st_mtime_ns
    return all((folder / f"{name}.npy").stat().st_mtime_ns <= stored_at for name in names)


def verify(folder: Path, meta: dict[str, Any], arrays: dict[str, Array]) -> None:
    """Hash the arrays whose files changed since they were last found sound. A mismatch is a ValueError."""
    known, now = _read_stamps(folder), {name: _stamps(folder, meta, name) for name in COVERED}
    for name, covered in COVERED.items():
        if name not in meta or known.get(name) == now[name]:
            continue
        present = [array for array in covered if array in arrays]
        size = sum(arrays[array].nbytes for array in present)
        # Version 0.1 kept no stamps. Its large features are trusted, unless they were written later.
        if not known and name == "data_hash" and size > _QUICK_BYTES and _older_than_meta(folder, present):
            continue
        # The kernels check no bounds, and whoever changes a file can change its hash.
        if name == "graph_hash":
            Graph(arrays["indptr"], arrays["indices"], arrays.get("weights"), types=typed.types_in(arrays))
        with progress.task(f"checking the stored copy of {meta['name']}", size) as advance:
            digests = {array: _digest(folder / f"{array}.npy", arrays[array], advance) for array in present}
        if combined(name, digests) != meta[name]:
            raise ValueError(f"its {' or '.join(present)} changed after it was stored")
    if known != now:
        _write_stamps(folder, now)

"""An external merge sort that turns a stream of edges into CSC arrays in bounded memory."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from labor_cli.data.edge_keys import RUN_EDGES, pack
from labor_cli.graph import Array

_SAMPLE_STRIDE = 1 << 10


def _sort(keys: Array, weights: Array | None) -> tuple[Array, Array | None]:
    if weights is None:
        keys.sort()
        return keys, None
    order = np.argsort(keys, kind="stable")
    return keys[order], weights.take(order)


def _read(path: Path, dtype: DTypeLike, parts: list[tuple[int, int]]) -> Array:
    """Read and not mapped, since mapped pages would count as the process's memory."""
    values: Array = np.empty(sum(stop - start for start, stop in parts), dtype)
    at = 0
    with path.open("rb") as file:
        for start, stop in parts:
            file.seek(start * values.itemsize)
            file.readinto(values[at : at + stop - start].view(np.uint8).data)
            at += stop - start
    return values


class EdgeSorter:
    """Sorted runs go to files in `folder`; `merged` reads them back one key range at a time.

    An edge's weight goes along with it. That may be a record of several values, of the type `carried`.
    """

    def __init__(self, folder: Path, carried: DTypeLike = np.float32) -> None:
        self._carried = carried
        self._keys_path, self._weights_path = folder / "edges.spill", folder / "weights.spill"
        self._pending: list[tuple[Array, Array | None]] = []
        self._run_ends = [0]
        self._samples: list[Array] = []
        self.count = 0
        self.weighted = False

    def add(self, sources: Array, targets: Array, weights: Array | None) -> None:
        self.weighted = weights is not None
        for at in range(0, len(sources), RUN_EDGES):
            part = slice(at, at + RUN_EDGES)
            keys = pack(sources[part], targets[part])
            self._pending.append((keys, None if weights is None else weights[part].astype(self._carried)))
            self.count += len(keys)
            if self.count - self._run_ends[-1] >= RUN_EDGES:
                self._write_run()

    def _write_run(self) -> None:
        if not self._pending:
            return
        keys = np.concatenate([part for part, _ in self._pending])
        weights = np.concatenate([w for _, w in self._pending if w is not None]) if self.weighted else None
        self._pending = []
        keys, weights = _sort(keys, weights)
        for path, values in ((self._keys_path, keys), (self._weights_path, weights)):
            if values is not None:
                with path.open("ab") as file:
                    file.write(values.view(np.uint8).data)
        self._run_ends.append(self.count)
        self._samples.append(keys[::_SAMPLE_STRIDE].copy())

    def _cuts(self, start: int, stop: int, splitters: Array) -> Array:
        run = np.memmap(self._keys_path, np.int64, "r", 8 * start, stop - start)
        return np.asarray(np.searchsorted(run, splitters))

    def merged(self) -> Iterator[tuple[Array, Array | None]]:
        """All keys in order, with their weights. Equal keys always arrive in the same piece."""
        self._write_run()
        if not self.count:
            return
        step = max(1, RUN_EDGES // _SAMPLE_STRIDE)
        splitters = np.append(np.sort(np.concatenate(self._samples))[step::step], np.iinfo(np.int64).max)
        runs = zip(self._run_ends, self._run_ends[1:], strict=False)
        cuts = np.array([np.append(lo, lo + self._cuts(lo, hi, splitters)) for lo, hi in runs])
        for piece in range(len(splitters)):
            if parts := [(lo, hi) for lo, hi in cuts[:, piece : piece + 2] if hi > lo]:
                weights = _read(self._weights_path, self._carried, parts) if self.weighted else None
                yield _sort(_read(self._keys_path, np.int64, parts), weights)
        self._keys_path.unlink()
        self._weights_path.unlink(missing_ok=True)

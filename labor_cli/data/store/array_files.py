"""The .npy files of a dataset that is being written, each with the hash of its values."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from numpy.typing import DTypeLike

from labor_cli.data.npy import NpyAppender
from labor_cli.graph import Array


class ArrayFiles:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.digests: dict[str, str] = {}

    @contextmanager
    def appending(self, name: str, dtype: DTypeLike) -> Iterator[NpyAppender]:
        with NpyAppender(self.folder / f"{name}.npy", dtype) as out:
            yield out
        self.digests[name] = out.digest.hexdigest()

    def save(self, name: str, values: Array) -> None:
        with self.appending(name, values.dtype) as out:
            out.append(values)

    def discard(self, *names: str) -> None:
        """Take back arrays, whole or half written, that turned out to have a fault."""
        for name in names:
            (self.folder / f"{name}.npy").unlink(missing_ok=True)
            self.digests.pop(name, None)

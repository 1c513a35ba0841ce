"""Running many cells, each of which is one result file, on one rank or several.

A cell that has its file is done, so the same sweep continues after a kill. `labor sweep` and
`labor reproduce` differ only in the cells that they list.
"""

import shutil
from collections import ChainMap
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from labor_cli import files, progress
from labor_cli.errors import InputError, explained
from labor_cli.experiments.catalogue import read_result
from labor_cli.results.parquet import write_result
from labor_cli.results.result import AnyResult
from labor_cli.training.ranks import Ranks
from labor_cli.units import counted
from labor_cli.version import __version__


def set_aside(path: Path, folder: Path) -> None:
    """Move a file to the folder's `earlier/`, where it is not reused and not lost."""
    with suppress(FileNotFoundError):  # There is none, or a node that shares the disk has moved it.
        name = f"{path.parent.name}-{path.stem}-{path.stat().st_mtime_ns:x}{path.suffix}"
        (folder / "earlier").mkdir(exist_ok=True)
        path.rename(folder / "earlier" / name)


@dataclass(frozen=True, eq=False)
class Cell:
    """`path` is named after what is asked for, since a result's settings are known only once it has run."""

    title: str
    path: Path
    make: Callable[[Path], AnyResult]
    """It is given a folder for its checkpoints."""
    other_files: tuple[Path, ...] = ()
    """Those from which it would continue, and which are kept when it is done."""
    replaces: tuple[Path, ...] = ()
    """Its files under an earlier labor, which no longer count."""

    def stored(self) -> AnyResult | None:
        if not self.path.exists():
            return None
        try:
            return read_result(self.path)
        except InputError as error:
            raise InputError(f"{error} Delete it to run that cell again.") from error


@dataclass(frozen=True)
class Sweep:
    folder: Path
    cells: Sequence[Cell]
    threads: int
    ranks: Ranks

    def _checkpoints(self, cell: Cell) -> Path:
        """They hold times too, so they are kept apart by the conditions that they were timed under."""
        name = f"{cell.path.parent.name}-{cell.path.stem}-{__version__}-{self.threads}"
        return self.folder / "checkpoints" / name

    def _drop_checkpoints(self, cell: Cell) -> None:
        shutil.rmtree(self._checkpoints(cell), ignore_errors=True)

    def _is_current(self, result: AnyResult, threads: set[int]) -> bool:
        return (
            result.provenance["versions"]["labor"] == __version__
            and result.settings.threads in threads
            and not any(record.weights_ignored for record in result.records)
        )

    def _sort_out(self, threads: set[int], force: bool, dry: bool) -> set[int]:
        """The numbers of the finished cells on this node's disk. Others are set aside, unless `dry`."""
        done, outdated = set(), list[Path]()
        for number, cell in enumerate(self.cells):
            outdated += filter(Path.exists, cell.replaces)
            if force and not dry:
                self._drop_checkpoints(cell)
                for path in (*cell.other_files, cell.path):
                    set_aside(path, self.folder)
            elif not force and (result := cell.stored()):
                if self._is_current(result, threads):
                    done.add(number)
                else:
                    outdated.append(cell.path)
        if outdated and not dry:
            progress.note(
                f"{counted(len(outdated), 'cell is', 'cells are')} from another version or thread count, and "
                f"will be made again. The old files are now in {self.folder / 'earlier'}."
            )
            for path in outdated:
                set_aside(path, self.folder)
        return done

    def missing(self, force: bool = False, dry: bool = False) -> list[Cell]:
        """Agree with the other ranks on the cells that no node has, and say how many there are."""
        self.ranks.require_same({"cells": [cell.path.name for cell in self.cells]})
        threads = set(self.ranks.gather(self.threads))
        done = set[int]().union(*self.ranks.on_each_node(partial(self._sort_out, threads, force, dry)))
        if done:
            finished = counted(len(done), "finished cell", "finished cells")
            progress.note(f"Skipping {finished} of {len(self.cells):,}. --force makes them again.")
        return [cell for number, cell in enumerate(self.cells) if number not in done]

    def _make_one(self, cell: Cell) -> None:
        self._checkpoints(cell).mkdir(parents=True, exist_ok=True)
        write_result(cell.make(self._checkpoints(cell)), cell.path)
        self._drop_checkpoints(cell)

    def _collect(self) -> None:
        """Bring the cells that were made on other nodes to rank 0's disk."""
        paths = [cell.path for cell in self.cells]
        lacking = self.ranks.on_leader(lambda: [at for at, path in enumerate(paths) if not path.exists()])
        shares = self.ranks.on_each_node(
            lambda: {at: paths[at].read_bytes() for at in lacking if paths[at].exists()}
        )
        if self.ranks.leads:
            for at, content in ChainMap(*shares).items():
                files.write_bytes(paths[at], content)

    def make(self, missing: Sequence[Cell], keep_going: bool = False) -> dict[Cell, str]:
        """Rank 0 ends up with every file, shared disk or not. Returns the cells that failed, and why."""
        # A cell always falls to the same rank, which has its checkpoints.
        mine = [cell for cell in self.cells[self.ranks.rank :: self.ranks.world] if cell in missing]
        # One that was begun before goes last, as it may be what killed the process.
        mine.sort(key=lambda cell: self._checkpoints(cell).exists())
        failures = {}
        with progress.task("cells", len(mine)) as advance:
            for cell in mine:
                advance(0, cell.title)
                try:
                    self._make_one(cell)
                except Exception as error:
                    if not keep_going or isinstance(error, files.CannotWrite):
                        raise
                    failures[self.cells.index(cell)] = explained(error)
                    progress.note(f"The cell {cell.title} failed: {explained(error)}")
                advance()
        failures = dict(ChainMap(*self.ranks.gather(failures)))
        self._collect()
        for number, cell in enumerate(self.cells):
            if number not in failures:
                self._drop_checkpoints(cell)
        with suppress(OSError):
            (self.folder / "checkpoints").rmdir()
        return {self.cells[number]: failures[number] for number in sorted(failures)}

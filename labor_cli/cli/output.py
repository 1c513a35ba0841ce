"""Where an experiment's result goes: a Parquet file, and tables or JSON."""

import sys
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

from labor_cli.cli import console
from labor_cli.errors import InputError, LaborError

if TYPE_CHECKING:
    from labor_cli.results.result import Result


def check_writable(path: Path, force: bool, hint: str = "Choose another --out.") -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give --out a file name.")
    if path.exists() and not force:
        raise InputError(f"{path} exists. Pass --force to overwrite it.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"cannot write {path}: {folder} is not a writable folder. {hint}") from error


@dataclass(frozen=True)
class Output:
    """Made before any work, so that a path that cannot be used costs nothing."""

    out: Path | None
    force: bool
    as_json: bool
    silent: bool = False
    """For every rank but the first."""

    def __post_init__(self) -> None:
        if self.silent:
            return
        check_writable(self.out or Path("results", "new.parquet"), self.force)
        if self.out and self.out.suffix.lower() not in (".parquet", ".pq"):
            raise InputError(
                f"--out takes a .parquet file, not {self.out}. For other formats, see labor report."
            )

    def _save(self, result: "Result") -> Path:
        from labor_cli.results.parquet import write_result
        from labor_cli.results.report import slug

        name = f"{slug(result.dataset['name'])}-{datetime.now():%Y%m%d-%H%M%S}-{result.run_id[:6]}.parquet"
        path = self.out or Path("results", result.kind, name)
        if path.exists() and not self.force:  # It appeared while this ran, so keep both.
            path = path.with_stem(f"{path.stem}-{result.run_id[:6]}")
        write_result(result, path)
        return path

    def _finish(self, result: "Result") -> None:
        from labor_cli.results.report import section_of
        from labor_cli.results.result import jsonable

        try:
            path = self._save(result)
        finally:
            if self.as_json:
                console.print_json(jsonable(result.records))
            else:
                console.print_section(section_of(result))
        compiler = sys.modules.get("labor_cli.sampling.native.compiler")
        if compiler and compiler.compilation.seconds:
            console.say(
                f"Compiling the kernels took {compiler.compilation.seconds:.1f} s. They are now cached."
            )
        console.say(f"Wrote {path}" + ("" if result.complete else ", with the samplers that finished"))

    def deliver(
        self, growing: Iterable["Result"], failure: Callable[["Result"], str | None] | None = None
    ) -> None:
        """Run the experiment. The samplers that finished are kept, whatever stops it."""
        result = None
        try:
            for latest in growing:
                result = latest
            assert result
            result.complete = True
        finally:
            if result and not self.silent:
                self._finish(result)
        if failure and (reason := failure(result)):
            raise LaborError(reason)

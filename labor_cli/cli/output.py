"""Where results go, and in which form: a Parquet file, and tables or JSON."""

import shlex
import sys
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from labor_cli import files
from labor_cli.cli import console
from labor_cli.cli.options import OUTPUT, group, names, option, switch
from labor_cli.errors import InputError
from labor_cli.files import CannotWrite
from labor_cli.results import provenance
from labor_cli.training.ranks import Ranks

if TYPE_CHECKING:
    from labor_cli.results.result import AnyResult, R, Result, S

Json = Annotated[bool, switch("--json", "Print the summary as JSON, in place of tables.", panel=OUTPUT)]
Force = Annotated[bool, switch("--force", "Overwrite the file given to --out.", panel=OUTPUT)]
Folder = Annotated[Path, option("For the cells, the page and its files.", "FOLDER", panel=OUTPUT)]
Remake = Annotated[
    bool, switch("--force", "Make every cell again. The old ones move to earlier/.", panel=OUTPUT)
]


def check_writable(path: Path, force: bool, hint: str = "Choose another --out.") -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give --out a file name.")
    if path.exists() and not force:
        raise InputError(f"{path} exists. Pass --force to overwrite it.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        reason = "the disk is full" if error.errno in files.NO_ROOM else f"{folder} is not a writable folder"
        raise InputError(f"cannot write {path}: {reason}. {hint}") from error


def _without_switches(command: str) -> list[str]:
    return [
        word for word in shlex.split(command) if word not in ("--resume", "--restart", "--json", "--debug")
    ]


def _cut_short(path: Path | None) -> "AnyResult | None":
    """What an earlier try of this very command left at `path`, if it did not finish."""
    if path is None or not path.is_file():
        return None
    from labor_cli.experiments.catalogue import read_result

    try:
        earlier = read_result(path)
    except InputError:
        return None
    same = _without_switches(earlier.provenance["command"]) == _without_switches(provenance.command())
    return earlier if same and not earlier.complete else None


def _rescue(result: "AnyResult", name: str) -> str:
    """Write a result that could not go where it belongs. Returns a sentence on where it is."""
    from labor_cli.data import store
    from labor_cli.results.parquet import write_result

    for folder in (store.home() / "rescued", Path(tempfile.gettempdir())):
        with suppress(CannotWrite):
            write_result(result, folder / name)
            return f"The result is in {folder / name} instead."
    return "No other folder could take the result either."


@group(OUTPUT)
class OutputOptions:
    out: Annotated[Path | None, option("Default: a new file under results/.", "FILE.parquet")] = None
    force: Force = False
    json: Json = False

    def __post_init__(self) -> None:
        """A path that cannot be used is refused before any work. Under torchrun, only the leader writes."""
        if not Ranks.from_environment().leads:
            return
        check_writable(self.out or Path("results", "new.parquet"), self.force or bool(_cut_short(self.out)))
        if self.out and self.out.suffix.lower() not in (".parquet", ".pq"):
            raise InputError(
                f"--out takes a .parquet file, not {self.out}. For other formats, see labor report."
            )

    def _may_replace(self, path: Path, result: "AnyResult") -> bool:
        if self.force or not path.exists():
            return True
        earlier = _cut_short(path)
        return earlier is not None and len(earlier.records) <= len(result.records)

    def _save(self, result: "AnyResult") -> Path:
        from labor_cli.results.parquet import write_result
        from labor_cli.results.report import slug

        name = f"{slug(result.dataset.name)}-{datetime.now():%Y%m%d-%H%M%S}-{result.run_id[:6]}.parquet"
        path = self.out or Path("results", result.kind.name, name)
        if not self._may_replace(path, result):  # It appeared while this ran, or holds more, so keep both.
            path = path.with_stem(f"{path.stem}-{result.run_id[:6]}")
        try:
            write_result(result, path)
        except CannotWrite as error:
            raise CannotWrite(f"{error} {_rescue(result, f'{result.kind.name}-{name}')}") from error
        return path

    def _finish(self, result: "AnyResult") -> None:
        from labor_cli.results.report import section_of

        try:
            path = self._save(result)
        finally:
            if self.json:
                console.print_json(result.records)
                console.say(result.kind.finding(result))
            else:
                console.print_section(section_of(result))
        compiler = sys.modules.get("labor_cli.sampling.native.runtime.compiler")
        if compiler and compiler.compilation.seconds:
            console.say(
                f"Compiling the kernels took {compiler.compilation.seconds:.1f} s. They are now cached."
            )
        console.say(f"Wrote {path}" + ("" if result.complete else ", with the samplers that finished"))

    def deliver(self, growing: Iterable["Result[S, R]"]) -> "Result[S, R]":
        """Run the experiment. The samplers that finished are kept, whatever stops it."""
        result = None
        try:
            for latest in growing:
                result = latest
            assert result
            result.complete = True
        finally:
            if result:
                self._finish(result)
        return result


@group(OUTPUT)
class ExportOptions:
    formats: Annotated[
        list[str] | None,
        option("Figures as png, svg or pdf; tables as md, tex or csv. Default: png,md.", "A,B", "--format"),
    ] = None

    def suffixes(self) -> list[str]:
        return names(self.formats or ["png,md"], ("png", "svg", "pdf", "md", "tex", "csv"), "format")

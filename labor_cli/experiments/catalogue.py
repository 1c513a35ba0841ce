"""Finding the experiment that a result file belongs to. Any folder here that has a KIND is one."""

import pkgutil
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from labor_cli import progress
from labor_cli.errors import InputError
from labor_cli.experiments.old_results import upgrade
from labor_cli.results.parquet import ForeignFile, read_file
from labor_cli.results.result import AnyResult, Kind


@cache
def kinds() -> dict[str, Kind[Any, Any]]:
    folders = [each.name for each in pkgutil.iter_modules([str(Path(__file__).parent)]) if each.ispkg]
    found = (getattr(import_module(f"{__package__}.{name}"), "KIND", None) for name in folders)
    return {kind.name: kind for kind in found if kind}


def read_result(path: Path) -> AnyResult:
    return read_file(path, kinds().get, upgrade)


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

"""A sweep's options, from the command line and a TOML file, as the command lines that they stand for."""

import math
import re
import tomllib
from collections.abc import Iterator, Sequence
from itertools import chain, product
from pathlib import Path
from typing import Any

from labor_cli.cli.options import FILES, flag_of
from labor_cli.cli.options.job import dataset_names
from labor_cli.errors import InputError, unknown

Value = str | bool | None
Grid = dict[str, list[Value]]
"""The values of each flag. A switch has True or False, or None to leave the choice to labor."""

MOST_SETTINGS = 10_000
_LISTS = ("--fanout", "--layer-sizes")
"""Their one value is a list of numbers."""
_SIZES = ("--batch-size", "--vertex-budget", "--vertices", "--edges")
_SAME_FOR_ALL = ("--threads", "--device")
_ON, _OFF = "--standardise", "--no-standardise"
"""They are two values of one setting."""
_FOR_CHECKPOINTS = ("--checkpoint", "--checkpoint-every", "--resume", "--restart")


def read_grids(path: Path) -> list[tuple[str, dict[str, Any]]]:
    """Each `[[grid]]` of the file with its command. What stands above them holds for all."""
    try:
        shared = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from error
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML in UTF-8: {error}") from error
    tables = shared.pop("grid", [{}])
    if not isinstance(tables, list) or not tables or not all(isinstance(each, dict) for each in tables):
        raise InputError(f"{path}: begin each grid with [[grid]].")
    grids = []
    for table in (shared | each for each in tables):
        if not isinstance(command := table.pop("command", None), str):
            raise InputError(f'{path} must say what to run, as in: command = "train"')
        if own := table.keys() & {"out", "force", "json", "format"}:
            raise InputError(f"{path}: give --{own.pop()} on the command line.")
        grids.append((command, table))
    return grids


class Flags:
    """Those of one command, as its `parser` declares them."""

    def __init__(self, command: str, parser: Any) -> None:
        self.command, self._parameters = command, {flag: each for each in parser.params for flag in each.opts}
        self._parameters.pop("--sweep", None)  # A cell has one fanout.
        if "--vertices" in self._parameters:  # A sweep has one flag for the budgets of budget and train.
            self._parameters["--vertex-budget"] = self._parameters["--vertices"]

    def _parameter(self, flag: str) -> Any:
        if found := self._parameters.get(flag):
            return found
        if flag in _FOR_CHECKPOINTS:
            raise InputError(
                f"a sweep takes no {flag}. Run it again, and it continues; with --force, it starts again."
            )
        raise unknown(f"option of labor sweep {self.command}", flag, self._parameters)

    def _is_one_value(self, flag: str, items: list[Any]) -> bool:
        """Whether a list in the file is the parts of one value, as ["user", "movie"] is, and not several."""
        if flag in _LISTS:
            return any(type(each) is int for each in items) or all(each == "all" for each in items)
        has_whole_value = any(isinstance(each, list) or "," in str(each) for each in items)
        return self._parameter(flag).rich_help_panel == FILES and not has_whole_value

    def grid_in(self, table: dict[str, Any]) -> Grid:
        """From a table of a TOML file."""
        grid = Grid()
        for key, value in table.items():
            flag, values = flag_of(key), value if isinstance(value, list) else [value]
            if values and ("," in (self._parameter(flag).metavar or "") or flag == "--split-from"):
                values = [values] if value is values and self._is_one_value(flag, values) else values
                values = [",".join(map(str, each)) if isinstance(each, list) else each for each in values]
            if not values or any(isinstance(each, list | dict) for each in values):
                raise InputError(f"{key} must be a value or a list of values, not {value!r}.")
            grid[flag] = [each if isinstance(each, bool) else str(each) for each in values]
        return grid

    def grid_of(self, words: Sequence[str]) -> Grid:
        grid, rest = Grid(), iter(words)
        for word in rest:
            if not word.startswith("--"):
                raise InputError(f"{word!r} belongs to no option. Repeat an option for each of its values.")
            flag, equals, attached = word.partition("=")
            value: Value = attached
            if not equals:
                value = True if self._parameter(flag).is_flag else next(rest, None)
            if value is None:
                raise InputError(f"{flag} needs a value.")
            grid.setdefault(self._parameter(flag).opts[0], []).append(value)
        return grid

    def checked(self, given: Grid) -> Grid:
        """With one spelling of each flag."""
        grid = Grid()
        for spelt, values in given.items():
            parameter = self._parameter(spelt)
            flag = parameter.opts[0]
            if any(isinstance(each, bool) != parameter.is_flag for each in values):
                raise InputError(f"{flag} {'is only on or off' if parameter.is_flag else 'needs a value'}.")
            if flag == _OFF:
                flag, values = _ON, [False if each else None for each in values]
            values = list(dict.fromkeys(grid.get(flag, []) + values))
            if len(values) > 1 and flag in _SAME_FOR_ALL:
                raise InputError(f"{flag} must be the same for a whole sweep.")
            if len(values) > 1 and parameter.rich_help_panel == FILES:
                raise InputError(
                    f"{flag} applies to every dataset, so it cannot repeat. Give each dataset a [[grid]] of "
                    "its own in a TOML file."
                )
            for value in values if flag in _SIZES else ():
                if re.search(r",(?!000\b)", str(value)):
                    raise InputError(
                        f"{flag} {value} is ambiguous. Repeat {flag} for several sizes, with no commas."
                    )
            grid[flag] = list(dataset_names(list(map(str, values)))) if flag == "--dataset" else values
        return grid


def _words(flag: str, value: Value) -> list[str]:
    if isinstance(value, str):
        return [flag, value]
    if flag == _ON and value is False:
        return [_OFF]
    return [flag] if value else []


def command_lines(grid: Grid) -> Iterator[tuple[list[str], list[str]]]:
    """One for each combination of values, with all the samplers; and its words that vary, but the dataset.

    A batch size and a budget of vertices both say how large a batch is, so their values are alternatives.
    """
    axes = {flag: [_words(flag, value) for value in values] for flag, values in grid.items()}
    if "--sampler" in axes:
        axes["--sampler"] = [list(chain(*axes["--sampler"]))]
    if "--batch-size" in axes:
        axes["--batch-size"] += axes.pop("--vertex-budget", [])
    datasets = axes.pop("--dataset", [[]])
    if len(datasets) * math.prod(map(len, axes.values())) > MOST_SETTINGS:
        raise InputError(f"a grid can have at most {MOST_SETTINGS:,} combinations of values.")
    for dataset, *chosen in product(datasets, *axes.values()):
        varied = (words for words, axis in zip(chosen, axes.values(), strict=True) if len(axis) > 1)
        yield list(chain(dataset, *chosen)), list(chain(*varied))

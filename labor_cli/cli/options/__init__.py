"""The options that commands share, each declared once, in a dataclass that also reads it.

A command takes a group as one parameter. `cli/parsing.py` shows its fields to the parser as separate options.
The rest of labor is imported late here, so that `--help` is quick. This file declares and reads one option.
"""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import typer

from labor_cli.errors import InputError, unknown
from labor_cli.units import parse_size

GRAPH, FILES, SAMPLING, TASK = "Graph", "Your own files", "Sampling", "Task"
MODEL, MACHINE, OUTPUT = "Model", "Machine", "Output"
"""The panels of `--help`."""


def option(text: str, metavar: str, *names: str, panel: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel)


def switch(name: str, text: str, panel: str | None = None) -> Any:
    return typer.Option(name, help=text, rich_help_panel=panel)


def _in_home(given: Any) -> Any:
    """A shell leaves the ~ in `--out=~/x` as it is."""
    if isinstance(given, list | tuple):
        return [_in_home(each) for each in given]
    return None if given is None else Path(os.path.expanduser(given))


def path_option(text: str, metavar: str, *names: str, panel: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel, callback=_in_home)


def path_argument(text: str, metavar: str) -> Any:
    return typer.Argument(help=text, metavar=metavar, callback=_in_home)


def count(text: str, flag: str, least: int = 1, most: int = 10**9) -> int:
    value = parse_size(text, flag)
    if value > most:
        raise InputError(f"{flag} can be at most {most:,}, not {value:,}.")
    if value < least:
        raise InputError(f"{flag} must be at least {least}, not {value}.")
    return value


def size(text: str | None, flag: str, most: int = 2**53) -> int | None:
    """`count` for an option that may be left out."""
    return None if text is None else count(text, flag, most=most)


def names(texts: Sequence[str], known: Sequence[str], what: str) -> list[str]:
    """The distinct words of comma-separated lists, each of which must be `known`."""
    words = list(dict.fromkeys(word.strip().lower() for text in texts for word in text.split(",")))
    for word in words:
        if word not in known:
            raise unknown(what, word, known)
    return words

"""The options that commands share, each declared once, in a dataclass that also reads it.

A command takes a group as one parameter. `cli/parsing.py` shows its fields to the parser as separate options.
The rest of labor is imported late here, so that `--help` is quick. This file has the kinds of option.
"""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar, dataclass_transform

import typer

from labor_cli.errors import InputError, unknown
from labor_cli.units import parse_bytes, parse_size

GRAPH, FILES, SAMPLING, TASK = "Graph", "Your own files", "Sampling", "Task"
MODEL, MACHINE, OUTPUT = "Model", "Machine", "Output"
"""The panels of `--help`."""
T = TypeVar("T")


@dataclass_transform(kw_only_default=True, frozen_default=True)
def group(panel: str | None = None) -> Callable[[type[T]], type[T]]:
    """Makes a dataclass of options. `--help` shows them in `panel`, except those that name another."""

    def make(cls: type[T]) -> type[T]:
        for annotation in inspect.get_annotations(cls).values():
            for declared in getattr(annotation, "__metadata__", ()):
                declared.rich_help_panel = declared.rich_help_panel or panel
        return dataclass(frozen=True, kw_only=True)(cls)

    return make


def option(text: str, metavar: str, *names: str, panel: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel)


def switch(name: str, text: str, *other_names: str, panel: str | None = None) -> Any:
    return typer.Option(name, *other_names, help=text, rich_help_panel=panel)


def argument(text: str, metavar: str) -> Any:
    return typer.Argument(help=text, metavar=metavar)


def count(
    text: str,
    *names: str,
    metavar: str = "N",
    panel: str | None = None,
    least: int = 1,
    most: int = 10**9,
    parse: Callable[[str, str], int] = parse_size,
) -> Any:
    """An option for a whole number, which may be written as 60k."""

    def read(parameter: typer.CallbackParam, given: str | None) -> int | None:
        if given is None:
            return None
        flag = parameter.opts[0]
        value = parse(given, flag)
        if value > most:
            raise InputError(f"{flag} can be at most {most:,}, not {value:,}.")
        if value < least:
            raise InputError(f"{flag} must be at least {least}, not {value}.")
        return value

    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel, parser=str, callback=read)


size = partial(count, most=2**53)
byte_size = partial(size, parse=parse_bytes)


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def names(texts: Sequence[str], known: Sequence[str], what: str) -> list[str]:
    """The distinct words of comma-separated lists, each of which must be `known`."""
    words = list(dict.fromkeys(word.strip().lower() for text in texts for word in text.split(",")))
    for word in words:
        if word not in known:
            raise unknown(what, word, known)
    return words

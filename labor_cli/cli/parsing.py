"""Where labor's parser differs from Typer's: a switch, a repeated option, `--help`, and groups of options."""

import functools
import os
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import is_dataclass
from inspect import Parameter, Signature, getmodule, signature
from pathlib import Path
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

from labor_cli import progress
from labor_cli.cli.help_page import arranged


def _without_values(parameters: list[Any]) -> list[Any]:
    """Typer would put `<bool>` after a switch."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class PlainCommand(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_values(super().get_params(ctx))

    def format_help(self, ctx: Any, formatter: Any) -> None:
        module = getmodule(self.callback)
        assert module
        self.params = arranged(self.params, module)
        super().format_help(ctx, formatter)

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """The last of a repeated option counts, which lets a script override its own defaults."""
        values, _, given = self.make_parser(ctx).parse_args(list(args))
        for option, times in Counter(given).items():
            if times > 1 and not (option.multiple or getattr(option, "is_flag", False)):
                flag, last = option.opts[0], values[option.name]
                progress.note(f"{flag} is given {times} times, and only the last counts: {last}.")
        return super().parse_args(ctx, args)


class PlainGroup(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_values(super().get_params(ctx))


def _options(target: Any) -> Iterator[Parameter]:
    for parameter in signature(target).parameters.values():
        if is_dataclass(parameter.annotation):
            yield from _options(parameter.annotation)
        else:
            yield parameter.replace(kind=Parameter.KEYWORD_ONLY)


def _in_home(value: Any) -> Any:
    """A shell leaves the ~ in `--out=~/x` as it is."""
    if isinstance(value, list):
        return [_in_home(each) for each in value]
    return Path(os.path.expanduser(value)) if isinstance(value, Path) else value


def _call(target: Any, values: dict[str, Any]) -> Any:
    arguments = {
        name: _call(each.annotation, values) if is_dataclass(each.annotation) else _in_home(values[name])
        for name, each in signature(target).parameters.items()
    }
    return target(**arguments)


def expanded(command: Callable[..., Any]) -> Callable[..., Any]:
    """`command`, with each parameter that is a dataclass replaced by its fields."""

    @functools.wraps(command, updated=())
    def flat(**values: Any) -> Any:
        return _call(command, values)

    options = list(_options(command))
    flat.__signature__ = Signature(options)  # type: ignore[attr-defined]
    flat.__annotations__ = {option.name: option.annotation for option in options}
    return flat


def parser_of(group: type) -> Any:
    """A command whose `main` returns that dataclass of options, filled in."""
    app = typer.Typer(add_completion=False)
    app.command()(expanded(group))
    return typer.main.get_command(app)

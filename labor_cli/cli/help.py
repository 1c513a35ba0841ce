"""Where labor's commands differ from Typer's: in how `--help` shows a switch, and for a repeated option."""

from collections import Counter
from typing import Any

from typer.core import TyperCommand, TyperGroup

from labor_cli import progress


def _without_values(parameters: list[Any]) -> list[Any]:
    """Typer would put `<bool>` after a switch."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class PlainCommand(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_values(super().get_params(ctx))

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

"""The order and the wording of a command's options in `--help`.

The page opens with the flags that the command's module lists in `MAIN_OPTIONS`, and the rest follow in
panels. The module's `SAMPLERS` are those that it runs unless others are named.
"""

from types import ModuleType
from typing import Any

from labor_cli.cli.options import FILES, GRAPH, MACHINE, MODEL, OUTPUT, SAMPLING, TASK

_FURTHER = "Further options"
_LAST_PANELS = (GRAPH, SAMPLING, TASK, MODEL, MACHINE, OUTPUT, FILES)
"""They follow those that only one command has."""


def _text(option: Any, samplers: tuple[str, ...]) -> str:
    """An option whose default is None says in its own words what then happens."""
    default = ", ".join(samplers) if option.name == "sampler" else option.default
    sentences = [option.help, *(f"Also {spelling}." for spelling in option.opts[1:])]
    if default not in (None, "") and not option.is_flag:
        sentences.append(f"Default: {default}.")
    return " ".join(sentences)


def arranged(parameters: list[Any], command: ModuleType) -> list[Any]:
    """For showing alone: the options are changed, and keep only their first spelling."""
    options = {each.opts[0]: each for each in parameters if each.param_type_name == "option"}
    arguments = [each for each in parameters if each.param_type_name == "argument"]
    for option in options.values():
        option.help = _text(option, getattr(command, "SAMPLERS", ()))
        option.opts, option.show_default = option.opts[:1], False
    main = [options.pop(flag) for flag in getattr(command, "MAIN_OPTIONS", ())]
    for option in main:
        option.rich_help_panel = None
    for option in options.values() if main else ():
        option.rich_help_panel = option.rich_help_panel or _FURTHER
    places = {panel: place for place, panel in enumerate(_LAST_PANELS)}
    return [
        *arguments,
        *main,
        *sorted(options.values(), key=lambda each: places.get(each.rich_help_panel, -1)),
    ]

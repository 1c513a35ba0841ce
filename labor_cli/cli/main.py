"""The `labor` command. It differs from Typer's in how it treats a switch, a repeated option, and groups."""

import functools
import io
import pkgutil
import signal
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import is_dataclass
from inspect import Parameter, Signature, signature
from itertools import takewhile
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from labor_cli import progress
from labor_cli.cli import commands, console
from labor_cli.errors import LaborError, exhausted, is_out_of_memory
from labor_cli.results.provenance import set_command
from labor_cli.training.ranks import Ranks
from labor_cli.version import __version__

INTERRUPTED = 130
_LIST_FLAGS = (
    "--fanout",
    "--layer-sizes",
    "--sweep",
    "--sampler",
    "--columns",
    "--only",
    "--format",
    "--backend",
)
_HELP_ORDER = (
    "advise",
    "stats",
    "budget",
    "variance",
    "train",
    "tune",
    "bench",
    "reproduce",
    "report",
    "compare",
)
"""Any other command follows these."""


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


def _options(target: Any) -> Iterator[Parameter]:
    for parameter in signature(target).parameters.values():
        if is_dataclass(parameter.annotation):
            yield from _options(parameter.annotation)
        else:
            yield parameter.replace(kind=Parameter.KEYWORD_ONLY)


def _call(target: Any, values: dict[str, Any]) -> Any:
    arguments = {
        name: _call(parameter.annotation, values) if is_dataclass(parameter.annotation) else values[name]
        for name, parameter in signature(target).parameters.items()
    }
    return target(**arguments)


def expanded(command: Callable[..., None]) -> Callable[..., None]:
    """`command`, with each parameter that is a dataclass replaced by its fields."""

    @functools.wraps(command)
    def flat(**values: Any) -> None:
        _call(command, values)

    options = list(_options(command))
    flat.__signature__ = Signature(options)  # type: ignore[attr-defined]
    flat.__annotations__ = {option.name: option.annotation for option in options}
    return flat


app = typer.Typer(
    cls=PlainGroup,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


for _name in dict.fromkeys(
    [*_HELP_ORDER, *(module.name for module in pkgutil.iter_modules(commands.__path__))]
):
    app.command(cls=PlainCommand)(expanded(pkgutil.resolve_name(f"{commands.__name__}.{_name}:{_name}")))


def _version(asked: bool) -> None:
    if asked:
        print(f"labor {__version__}")
        raise typer.Exit


@app.callback()
def labor(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the version.")] = False,
    debug: Annotated[bool, typer.Option("--debug", help="Show tracebacks. It can stand anywhere.")] = False,
) -> None:
    """Benchmark mini-batch samplers for graph neural networks. Start with: labor advise"""


def _comma_hint(words: Sequence[str], message: str) -> str:
    """For `--fanout 10 10`, the same with commas."""
    if "extra argument" not in message and "option: -1" not in message:
        return ""
    for at, word in enumerate(words):
        flag, _, attached = word.partition("=")
        following = takewhile(lambda each: not each.startswith("--"), words[at + 1 :])
        values = [value.strip("[],") for value in (attached, *following) if value.strip("[],")]
        if flag in _LIST_FLAGS and len(values) > 1:
            return f"{flag} takes one list with commas and no spaces: {flag} {','.join(values)}"
    return ""


def _explain(error: Exception, words: Sequence[str]) -> tuple[str, int]:
    if isinstance(error, LaborError):
        return str(error), error.exit_code
    if hasattr(error, "format_message"):  # A usage error from the option parser.
        message = " ".join(error.format_message().split())
        return _comma_hint(words, message) or message, 2
    if is_out_of_memory(error):
        return f"{exhausted(error)}. Lower --batch-size, --fanout or --threads.", 1
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error}.", 1
    return f"{type(error).__name__}: {error} (unexpected; --debug shows where)", 1


def _listener() -> progress.Listener:
    if not Ranks.from_environment().leads:
        return progress.Listener()  # Of torchrun's processes, only the first reports progress.
    return console.Bars() if sys.stderr.isatty() else console.Log()


def run(arguments: Sequence[str]) -> int:
    """Run a command line, and return its exit code."""
    words = [word for word in arguments if word != "--debug"]
    set_command(arguments)
    listener = _listener()
    restore = progress.listen(listener)
    try:
        code = app(words or ["--help"], prog_name="labor", standalone_mode=False) or 0
    except (KeyboardInterrupt, typer.Abort):
        code = INTERRUPTED
    except Exception as error:
        if "--debug" in arguments:
            raise
        message, code = _explain(error, words)
        console.say(f"error: {message}")
    finally:
        restore()
        listener.close()
    if code == INTERRUPTED:
        console.say("Interrupted.")
    return int(code)


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # A scheduler's stop is treated like Ctrl-C.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    sys.exit(run(sys.argv[1:]))

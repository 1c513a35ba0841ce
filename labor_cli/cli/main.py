"""The `labor` command."""

import io
import pkgutil
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from itertools import takewhile
from typing import Annotated, Any

import typer

from labor_cli import progress
from labor_cli.cli import commands, console
from labor_cli.cli.parsing import PlainCommand, PlainGroup, expanded
from labor_cli.errors import LaborError, explained
from labor_cli.results.provenance import set_command
from labor_cli.training.ranks import Ranks
from labor_cli.version import __version__

INTERRUPTED = 130
_HELP_ORDER = (
    "advise",
    "stats",
    "budget",
    "variance",
    "train",
    "tune",
    "sweep",
    "bench",
    "reproduce",
    "report",
    "compare",
)
"""Any other command follows these."""


app = typer.Typer(
    cls=PlainGroup,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


for _name in dict.fromkeys(
    [*_HELP_ORDER, *(module.name for module in pkgutil.iter_modules(commands.__path__))]
):
    _module = import_module(f"{commands.__name__}.{_name}")
    _settings = getattr(_module, "PARSER_SETTINGS", None)
    app.command(cls=PlainCommand, context_settings=_settings)(expanded(getattr(_module, _name)))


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


def _comma_hint(words: Sequence[str], error: Any) -> str:
    """For `--fanout 10 10`, the same with commas."""
    if "extra argument" not in error.message and "option: -1" not in error.message:
        return ""
    lists = [each.opts[0] for each in error.ctx.command.params if "," in (each.metavar or "")]
    for at, word in enumerate(words):
        flag, _, attached = word.partition("=")
        following = takewhile(lambda each: not each.startswith("--"), words[at + 1 :])
        values = [value.strip("[],") for value in (attached, *following) if value.strip("[],")]
        if flag in lists and len(values) > 1:
            return f"{flag} takes one list with commas and no spaces: {flag} {','.join(values)}"
    return ""


def _explain(error: Exception, words: Sequence[str]) -> tuple[str, int]:
    if hasattr(error, "format_message"):  # A usage error from the option parser.
        return _comma_hint(words, error) or " ".join(error.format_message().split()), 2
    return explained(error), error.exit_code if isinstance(error, LaborError) else 1


def _listener() -> progress.Listener:
    if not Ranks.from_environment().leads:
        return progress.Listener()  # Of torchrun's processes, only the first reports progress.
    return console.Bars() if sys.stderr.isatty() else console.Log()


def run(arguments: Sequence[str]) -> int:
    """Run a command line, and return its exit code."""
    words = [word for word in arguments if word != "--debug"]
    set_command(arguments)
    try:
        with progress.listening(_listener()):
            code = app(words or ["--help"], prog_name="labor", standalone_mode=False) or 0
    except (KeyboardInterrupt, typer.Abort):
        code = INTERRUPTED
    except Exception as error:
        if "--debug" in arguments:
            raise
        message, code = _explain(error, words)
        console.say(f"error: {message}")
    if code == INTERRUPTED:
        console.say("Interrupted.")
    return int(code)


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # A scheduler's stop is treated like Ctrl-C.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    sys.exit(run(sys.argv[1:]))

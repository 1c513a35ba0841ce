"""The `labor` command."""

import io
import pkgutil
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from itertools import takewhile
from typing import Annotated

import typer

from labor_cli import progress
from labor_cli.cli import commands, console
from labor_cli.cli.parsing import PlainCommand, PlainGroup, expanded
from labor_cli.errors import LaborError, explained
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
    if hasattr(error, "format_message"):  # A usage error from the option parser.
        message = " ".join(error.format_message().split())
        return _comma_hint(words, message) or message, 2
    return explained(error), error.exit_code if isinstance(error, LaborError) else 1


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

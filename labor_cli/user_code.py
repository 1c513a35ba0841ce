"""Samplers and models that the user names as `package.module:Name+parameter=value`."""

import hashlib
import inspect
import math
import os
import pkgutil
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from labor_cli.errors import InputError, LaborError, is_out_of_memory
from labor_cli.user_modules import files_behind

NAME = r"[^\W\d][\w.]*:[^\W\d][\w.]*"
"""The pattern of `package.module:Name`."""


@contextmanager
def running(failure: str, kind: type[LaborError] = LaborError) -> Iterator[None]:
    """Around the user's code. What that raises becomes an error which opens with the words of `failure`."""
    try:
        yield
    except (Exception, SystemExit) as error:  # `sys.exit` must not pass for the end of labor's work.
        if is_out_of_memory(error):
            raise
        raise kind(f"{failure}: {type(error).__name__}: {error} (see --debug)") from error


def find(name: str, what: str) -> Any:
    """The object of that name, which is `what`: a sampler or a model. The working folder is searched last."""
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    with running(f"cannot load the {what} {name}", InputError):
        return pkgutil.resolve_name(name)


def source_hash(name: str, what: str) -> str:
    """Of the file that defines it and the user's modules behind it, so that no other code continues a run."""
    found, sources = find(name, what), files_behind(name.partition(":")[0])
    with suppress(TypeError, OSError):  # It may be an object, or defined in no file.
        if (defining := Path(inspect.getfile(found))).is_file() and defining not in sources:
            sources.append(defining)
    contents = filter(None, (file.read_bytes() for file in sources))
    return hashlib.sha256(b"\0".join(contents)).hexdigest()[:12]


def _value(text: str) -> bool | int | float | str:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    with suppress(ValueError):
        return int(text)
    with suppress(ValueError):
        if math.isfinite(float(text)):
            return float(text)
    return text


def parse_parameters(words: Iterable[str]) -> dict[str, Any]:
    """`rho=0.9` gives a float, `hops=2` an int, `mode=fast` text, and `exact` alone True."""
    parameters = {}
    for word in words:
        name, equals, text = (part.strip() for part in word.partition("="))
        name = name.replace("-", "_")
        if not name.isidentifier() or (equals and not text):
            raise InputError(f"cannot read the parameter {word!r}. Write +name=value, or +name for true.")
        if name in parameters:
            raise InputError(f"the parameter {name} is given twice.")
        parameters[name] = _value(text) if equals else True
    return parameters


def takes(function: Any, parameter: str) -> bool:
    """Whether it declares that parameter by name."""
    try:
        return parameter in inspect.signature(function).parameters
    except (TypeError, ValueError):
        return False


def check_call(name: str, function: Any, positional: int, named: Mapping[str, Any]) -> None:
    """That it can be called with so many arguments by position, and the `named` ones."""
    if not callable(function):
        raise InputError(f"{name} must be a class or a function, not a {type(function).__name__}.")
    try:
        signature = inspect.signature(function)
    except ValueError:  # Compiled code may have none.
        return
    try:
        signature.bind(*[None] * positional, **named)
    except TypeError as error:
        cause = str(error).replace("got an unexpected keyword argument", "it has no parameter")
        raise InputError(f"{name} takes ({', '.join(signature.parameters)}): {cause}.") from None

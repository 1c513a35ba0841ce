"""Checking what a user has written in a TOML file against the dataclass that it is meant for."""

import json
from collections.abc import Collection, Iterable
from typing import Any, TypeVar

from labor_cli.errors import InputError, unknown

Kind = TypeVar("Kind")


def check_keys(keys: Iterable[str], known: Collection[str]) -> None:
    for key in keys:
        if key not in known:
            raise unknown("key", key, known)


def validated(kind: type[Kind], values: dict[str, Any]) -> Kind:
    """By way of JSON, in which a list may stand for a tuple and a text for a path, but not for a number."""
    from pydantic import TypeAdapter, ValidationError

    try:
        return TypeAdapter(kind).validate_json(json.dumps(values, default=str), strict=True)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"{fault['loc'][0]} has the wrong type. {fault['msg']}.") from None

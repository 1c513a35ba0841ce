"""JSON and YAML, read whole, within the limits on size and nesting."""

import json
from pathlib import Path
from typing import Any

from labor_cli.data import limits
from labor_cli.data.read.sheets.lines import check_brackets, read_text
from labor_cli.data.read.sniff import format_of, kind_of, reading
from labor_cli.errors import InputError


def is_json(path: Path) -> bool:
    """One document, and not a table in JSON Lines."""
    return ".json" in map(str.lower, path.suffixes[-2:]) and not ((found := format_of(path)) and found.sheet)


def read_json(path: Path) -> Any:
    kind_of(path)  # Names an empty file or a web page.
    check_brackets(path, text := read_text(path, "JSON"))
    with reading(path):
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            raise InputError(
                f"{path}, line {error.lineno}: this is not whole, valid JSON ({error.msg})."
            ) from error


def read_json_object(path: Path) -> dict[str, Any]:
    if not isinstance(content := read_json(path), dict):
        raise InputError(f"{path} must hold a JSON object.")
    return content


def read_yaml(path: Path) -> Any:
    """Plain values only. An alias is refused, since a few of them can stand for an endless document."""
    import yaml

    text, depth = read_text(path, "YAML"), 0
    try:
        for event in yaml.parse(text, yaml.SafeLoader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            limits.check_depth(path, depth)
            if isinstance(event, yaml.AliasEvent):
                raise InputError(f"{path} uses a YAML alias, *{event.anchor}. Write its value out.")
        with reading(path):
            return yaml.safe_load(text)
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from error


def records(value: Any, where: object, what: str) -> list[dict[str, Any]]:
    """`value`, which must be a list of objects."""
    if not isinstance(value, list) or not all(isinstance(each, dict) for each in value):
        raise InputError(f"{where}: {what} must be a list of objects.")
    return value


def file_inside(document: Path, name: Any) -> Path:
    """A file that a document names. It must not reach out of its dataset."""
    if not isinstance(name, str) or Path(name).is_absolute() or ".." in Path(name).parts:
        raise InputError(f"{document} names the file {name!r}, which is not inside its folder.")
    return document.parent / name

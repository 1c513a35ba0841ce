"""`labor download`."""

from pathlib import Path
from typing import Annotated

from labor_cli.cli.options import argument, option
from labor_cli.errors import InputError

MAIN_OPTIONS = ("--from",)


def download(
    names: Annotated[list[str], argument("Names from 'labor datasets', or ogbn-*.", "NAME...")],
    source: Annotated[
        Path | None,
        option("Import this archive or folder, with no network. Default: download it.", "PATH", "--from"),
    ] = None,
) -> None:
    """Fetch, verify and store datasets. Other commands do this on first use."""
    from labor_cli.data import load
    from labor_cli.data.generate import RECIPES

    if source and len(names) > 1:
        raise InputError("--from imports one dataset at a time.")
    for name in names:
        if name.lower() not in RECIPES:
            load.find_entry(name)  # A misspelt name is refused before a long download begins.
    for name in names:
        dataset = load.import_dataset(name, source) if source else load.load_named(name)
        load.announce(dataset)
        print(f"{dataset.name} is stored.")

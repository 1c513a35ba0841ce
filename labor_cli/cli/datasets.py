"""`labor datasets` and `labor download`."""

from pathlib import Path
from typing import Annotated

import typer

from labor_cli.cli import console
from labor_cli.cli import options as o
from labor_cli.errors import InputError
from labor_cli.results.table import MISSING, Table, number
from labor_cli.units import format_bytes


def datasets(json: o.Json = False) -> None:
    """List the known datasets, and what is stored."""
    from labor_cli.data import store
    from labor_cli.data.listing import listing

    records = listing()
    if json:
        return console.print_json(records)
    rows = [
        [
            r["name"],
            r["source"],
            number(r["vertices"]),
            number(r["edges"]),
            format_bytes(r["bytes"]) if r["stored"] else MISSING,
        ]
        for r in records
    ]
    notes = [f"The store is {store.home()}. --json adds each one's folder, credit and licence."]
    console.print_table(
        Table("datasets", "Datasets", ["name", "source", "vertices", "edges", "stored"], rows, notes, 2)
    )


def download(
    names: Annotated[
        list[str], typer.Argument(metavar="NAME...", help="Names from 'labor datasets', or ogbn-*.")
    ],
    source: Annotated[
        Path | None, o.option("Import this archive or folder, with no network.", "PATH", "--from")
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
        print(f"{dataset.name} is stored.")

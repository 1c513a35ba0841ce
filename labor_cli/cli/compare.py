"""`labor compare`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from labor_cli.cli import console
from labor_cli.cli import options as o
from labor_cli.errors import InputError, LaborError
from labor_cli.results.table import MISSING, Table, significant


def _share(text: str, flag: str) -> float:
    try:
        value = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise InputError(f"{flag} must be a share such as 0.01 or 1%, not {text}.")
    return value


def compare(
    old: Annotated[Path, typer.Argument(metavar="OLD.parquet", help="The baseline.")],
    new: Annotated[Path, typer.Argument(metavar="NEW.parquet", help="The result to check.")],
    tolerance: Annotated[
        str, o.option("The share by which a value may move, beyond its noise.", "SHARE")
    ] = "0.01",
    timing: Annotated[bool, o.option("Judge times too.", None, "--timing")] = False,
    timing_tolerance: Annotated[
        str | None, o.option("For times; implies --timing. Default: 0.2.", "SHARE")
    ] = None,
    json: o.Json = False,
) -> None:
    """Check a result against a baseline. Exits with 1 on a regression, and 2 if they are not comparable."""
    from labor_cli.results import compare
    from labor_cli.results.parquet import read_result

    slack = _share(timing_tolerance or "0.2", "--timing-tolerance") if timing or timing_tolerance else None
    before, after = read_result(old), read_result(new)
    checks = compare.compare(before, after, _share(tolerance, "--tolerance"), slack)
    if slack is not None and before.provenance["hardware"] != after.provenance["hardware"]:
        console.say(
            "These results come from different hardware, so their times may differ for that reason alone."
        )
    moved = [check for check in checks if check["verdict"] != "agrees"]
    if json:
        console.print_json(checks)
    elif moved:
        rows = [
            [
                *(check[name] for name in ("sampler", "quantity")),
                *(significant(check[name]) for name in ("old", "new")),
                f"{check['new'] / check['old'] - 1:+.1%}"
                if check["old"] and check["new"] is not None
                else MISSING,
                check["verdict"],
            ]
            for check in moved
        ]
        columns = ["sampler", "quantity", "old", "new", "change", "verdict"]
        console.print_table(
            Table("compare", f"{after.title}: beyond noise and tolerance", columns, rows, labels=2)
        )
    if not json:
        print(f"{len(checks) - len(moved)} of {len(checks)} values agree within noise and tolerance.")
    if failed := [f"{check['quantity']} of {check['sampler']}" for check in checks if check["regression"]]:
        raise LaborError(
            f"regression in {', '.join(failed[:4])}{f' and {len(failed) - 4} more' * (len(failed) > 4)}."
        )

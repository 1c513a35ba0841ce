"""Finding the columns that a user names."""

import fnmatch
import re
from collections.abc import Sequence

import numpy as np

from labor_cli.data.options import WrongChoice
from labor_cli.data.read.sheets.sheet import Sheet
from labor_cli.data.report import some


def position(sheet: Sheet, name: str) -> int | None:
    """By its header, in any case, with or without a type such as Neo4j's `:int`; or by its number from 1."""
    for spelled in (str, str.lower, lambda header: header.lower().partition(":")[0]):
        for wanted in (name, name.lower()):
            if wanted in (names := list(map(spelled, sheet.names))):
                return names.index(wanted)
    return int(name) - 1 if name.isdecimal() and 1 <= int(name) <= sheet.width else None


def as_ranges(columns: Sequence[int]) -> str:
    """Counted from 1, as `select` takes them."""
    runs = np.split(np.add(columns, 1), np.flatnonzero(np.diff(columns) != 1) + 1)
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def select(words: str, names: Sequence[str]) -> list[int] | None:
    """The columns that `a,b`, `2-5` or `word_*` name. None if one is not there."""
    lower, chosen = [name.strip().lower() for name in names], list[int]()
    for word in [words.lower()] if words.lower() in lower else map(str.strip, words.lower().split(",")):
        span = re.fullmatch(r"(\d{1,9})(-(\d{0,9}))?", word)
        if span:
            first, last = int(span[1]), int(span[3] or (len(names) if span[2] else span[1]))
            found = list(range(first - 1, last)) if 1 <= first <= last <= len(names) else []
        else:
            found = [at for at, name in enumerate(lower) if name == word]
            found = found or [at for at, name in enumerate(lower) if name and fnmatch.fnmatchcase(name, word)]
        if not found:
            return None
        chosen += found
    return list(dict.fromkeys(chosen))


def no_such_column(sheet: Sheet, words: str) -> str:
    have = some(sheet.header, 20) if sheet.header else f"1 to {sheet.width}"
    return f"{sheet.path} has no column {words!r}. Its columns are {have}."


def chosen_columns(sheet: Sheet, words: str) -> list[int]:
    if (found := select(words, sheet.names)) is None:
        raise WrongChoice(no_such_column(sheet, words))
    return found

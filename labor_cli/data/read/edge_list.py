"""Edge lists, in text or Parquet."""

import re
from dataclasses import replace
from pathlib import Path

from labor_cli.data.read.contents import Contents, Source
from labor_cli.data.read.sheets.sheet_files import open_sheet
from labor_cli.data.read.sniff import head_of
from labor_cli.data.report import LoadReport
from labor_cli.data.vocabulary import is_edge_header, is_id_name, is_triple_header, noun_of
from labor_cli.errors import InputError

_MARKED_SECOND_ID = re.compile(
    r'"?(#|%|//)?[^\W\d][^,;|\s]*+[,;|\t ]++"?(#|%|//)\w[^,;|\s]*+([,;|\t]|( [\d.]+)?$)'
)
_QUOTED_FIRST_ID = re.compile(r'"(#|%|//)\w[^"\s]*+"[,;|\t ]++[^,;|\s]')
_IN_BRACKETS = re.compile(r"\[[^]]*\n.*\]\W*|\([^)]*\n.*\)\W*|\{[^}]*\n.*\}\W*", re.S)
"""For a row's cells with a line feed between them: the first opens a bracket, and the last closes it."""


def _has_marked_ids(path: Path) -> bool:
    """Whether an early line has a hashtag or the like where no comment can be: second, or in quotes."""
    lines = head_of(path).text.decode(errors="replace").splitlines()
    mostly_numbers = 2 * sum(line.lstrip('" ')[:1].isdigit() for line in lines) > len(lines)
    return not mostly_numbers and any(
        _MARKED_SECOND_ID.match(line) or _QUOTED_FIRST_ID.match(line) for line in lines
    )


def read(source: Source) -> Contents:
    path, options, wanted = source.files["edges"], source.options, source.options.columns
    said = (*wanted, options.time_column) if options.has_times else wanted
    names = {word.lower() for word in said if not word.isdecimal()}

    def is_header(row: list[str]) -> bool:
        cells = {cell.lower() for cell in row}
        names_types = bool(options.end_types) and set(map(noun_of, options.end_types)) <= set(
            map(noun_of, row)
        )
        names_ids = len(row) > 1 and all(is_id_name(cell) and not re.search(r"\d", cell) for cell in row[:2])
        is_known = is_edge_header(row) or is_triple_header(row) or names_ids
        return is_known or names_types or (bool(names) and names <= cells)

    sheet = open_sheet(path, is_header, least=2, marked_ids=_has_marked_ids(path))
    if 2 * sum(bool(_IN_BRACKETS.fullmatch("\n".join(row))) for row in sheet.sample) > len(sheet.sample):
        raise InputError(
            f"{path} has each row in brackets, which would become part of the ids. Save it without them, or "
            'as JSON Lines: an object such as {"source": 1, "target": 2} on each line, and nothing else.'
        )
    if not wanted and sheet.is_ragged:
        raise InputError(
            f"{path} has lines of many lengths, so it is no edge list. If each line is a vertex and "
            "its neighbours, pass --read-as adjacency-list or --read-as directed-adjacency-list. If it is "
            "a user and her items, add --vertex-types user,item."
        )
    return Contents(LoadReport(), sheet)


def read_triples(source: Source) -> Contents:
    return replace(read(source), are_triples=True)

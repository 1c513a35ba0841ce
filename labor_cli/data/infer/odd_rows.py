"""A first row that is no vertex's, though it looks like the others."""

import operator

from labor_cli.data.read.sheets.sheet import Sheet
from labor_cli.data.read.sheets.text_rules import is_number
from labor_cli.data.read.sheets.text_sheet import TextSheet
from labor_cli.data.vertices import Vertices
from labor_cli.errors import InputError


def skip_count_line(sheet: Sheet) -> None:
    """word2vec and node2vec begin with the number of rows, and the number of values after each id."""
    count, *rest = sheet.sample[0] if isinstance(sheet, TextSheet) and not sheet.header else [""]
    if count.isdecimal() and sheet.width > 2 and rest == [str(len(rest))] + [""] * (len(rest) - 1):
        sheet.first_line, sheet.sample = sheet.first_line + 1, sheet.sample[1:]
        if str(rows := sheet.count_rows()) != count:
            raise InputError(f"{sheet.path} has {rows:,} rows, but its first line announces {count[:20]}.")


def with_unknown_header(sheet: Sheet, vertices: Vertices) -> Sheet:
    """The sheet, with its first row as the header if the graph shows that row to be no vertex's.

    The other way round, `Ana,y` is a vertex and its class, though `y` may name a column of labels.
    """
    if isinstance(sheet, TextSheet) and sheet.header and sheet.width > 1 and vertices.has_text:
        name, last = sheet.header[0], sheet.header[-1]
        if vertices.has(name) and name not in sheet.sample_of(0) and last in sheet.sample_of(-1):
            return TextSheet(sheet.path, lambda row: False, 1, marked_ids=sheet.marked_ids)
    if sheet.header or not isinstance(sheet, TextSheet) or len(sheet.sample) < 3:
        return sheet
    first, rest = sheet.sample[0], sheet.sample[1:]
    numbers_columns = first == [str(column) for column in range(sheet.width)]
    if numbers_columns or sheet.width == 1:
        is_one_more = len(sheet.whole_column(0)) == vertices.count + 1
        if numbers_columns and sheet.width == 1 and is_one_more and not vertices.complete:
            raise InputError(
                f"{sheet.path} has one row more than the graph has vertices, and begins with 0. That may be "
                "a header from pandas, or a value. Give it a header in words."
            )
        is_header = is_one_more and (numbers_columns or (first not in rest and not is_number(first[0])))
    else:
        no_vertex = not any(is_number(cell) or vertices.has(cell) for cell in first)
        is_header = no_vertex and not any(any(map(operator.eq, first, row)) for row in rest if row != first)
    if not is_header:
        return sheet
    return TextSheet(sheet.path, lambda row: row[: sheet.width] == first, 1, marked_ids=sheet.marked_ids)

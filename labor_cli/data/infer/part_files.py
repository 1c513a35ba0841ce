"""A file for each part of a split."""

import re
from collections.abc import Iterable
from contextlib import closing, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from labor_cli.data.build.descriptions import PartList, VertexFile
from labor_cli.data.infer.columns import is_header
from labor_cli.data.infer.guesser import Guesser
from labor_cli.data.infer.sheets import SheetGuesser
from labor_cli.data.read.arrays.bundles import is_bundle, open_bundle
from labor_cli.data.read.documents import is_json, read_json
from labor_cli.data.read.sheets.lines import read_lines
from labor_cli.data.read.sheets.sheet import NoRows, select
from labor_cli.data.read.sheets.sheet_files import has_own_sheet, open_sheet, open_table
from labor_cli.data.read.sniff import head_of, reading
from labor_cli.data.tables import Table
from labor_cli.data.vertices import Vertices
from labor_cli.data.vocabulary import is_id_name, role_of
from labor_cli.errors import InputError


def _is_empty(path: Path) -> bool:
    """Whether it has no rows. It may have comments, or a header."""
    if not head_of(path).content.strip():
        return True
    if is_json(path) or is_bundle(path):
        return False
    if has_own_sheet(path):
        with suppress(NoRows):
            return not open_table(path)
        return True
    with closing(read_lines(path)) as blocks:
        block = next(blocks, None)
    rows = [] if block is None else block.keep(~block.comments(marked_ids=True)).text[:2].to_pylist()
    return not rows or (len(rows) == 1 and is_header(re.split(r"[,;\t|]", rows[0].strip('"'))))


def _content(path: Path, is_named: bool, id_column: str, marked_ids: bool) -> Any:
    """None for a file that may hold the edges of a link prediction task."""
    if _is_empty(path):
        return []
    if is_json(path):
        return read_json(path)
    if is_bundle(path):
        arrays = list(open_bundle(path).values())
        values = arrays[0]().read() if len(arrays) == 1 else None
        are_pairs = values is not None and values.ndim > 1 and 2 in values.shape and values.max(initial=0) > 1
        return None if are_pairs else values
    sheet = open_sheet(path, is_header, 1, marked_ids)
    has_only_an_index = sheet.names[1:] == ["__index_level_0__"]
    if sheet.width == 1 or (has_only_an_index and role_of(sheet.names[0]) not in ("labels", "features")):
        return sheet.whole_column(0)
    named = select(id_column, sheet.names) if id_column else None
    named = named or [column for column, name in enumerate(sheet.names) if is_id_name(name)]
    ends_in_labels = sheet.width == 2 and (
        role_of(sheet.names[1]) == "labels" or (is_named and not sheet.header)
    )
    named = named or ([0] if ends_in_labels else [])
    if len(named) != 1 or len(column := sheet.whole_column(named[0])) > len(column.unique()):
        return None
    purposes = ("nodes", "labels") if ends_in_labels else ("nodes",)
    return SheetGuesser(path, lambda: sheet, purposes, id_column=str(named[0] + 1))


class PartFiles(Guesser):
    """Each file holds a list of ids, a mask, or a table of ids and perhaps labels."""

    def __init__(
        self, paths: dict[str, Path], purposes: Iterable[str], id_column: str, marked_ids: bool
    ) -> None:
        super().__init__(next(iter(paths.values())), purposes)
        self.name = ", ".join(path.name for path in paths.values())
        self.paths, self._id_column, self._marked_ids = paths, id_column, marked_ids
        self._read: dict[str, Any] = {}

    def _content_of(self, part: str) -> Any:
        if part not in self._read:
            with reading(path := self.paths[part]):
                self._read[part] = _content(path, bool(self.purposes), self._id_column, self._marked_ids)
        return self._read[part]

    def lists_vertices(self) -> bool:
        """Whether any of the files does. Others of these names hold edges, or something else altogether."""
        for part in self.paths:
            with suppress(InputError):
                content = self._content_of(part)
                is_of_records = isinstance(content, dict) or (
                    isinstance(content, list) and all(isinstance(each, list | dict) for each in content)
                )
                if content is not None and not is_of_records:
                    return True
        return False

    @cached_property
    def _contents(self) -> dict[str, Any]:
        for part, path in self.paths.items():
            if self._content_of(part) is None:
                raise InputError(
                    f"{path} must hold one list of ids, one mask, or a table with a column 'id'."
                )
        return {part: self._read[part] for part in self.paths}

    @property
    def _sheets(self) -> list[SheetGuesser]:
        return [each for each in self._contents.values() if isinstance(each, SheetGuesser)]

    def open(self, vertices: Vertices) -> None:
        for sheet in self._sheets:
            sheet.open(vertices)

    def _part(self, part: str) -> tuple[Table, VertexFile]:
        path, content = self.paths[part], self._contents[part]
        if isinstance(content, SheetGuesser):
            return Table(path.name, (path,), key=content.key, part=part), content.file
        return Table(path.name, (path,), part=part), PartList(path, content)

    def guess(self, role: str) -> list[tuple[Table, VertexFile]]:
        """The first table decides which columns are the features or the labels, as it is the largest."""
        if role == "split":
            return list(map(self._part, self.paths))
        found = []
        for sheet in self._sheets:
            sheet.choose_as(self._sheets[0], role)
            found += sheet.guess(role)
        return found

    def remarks(self) -> list[str]:
        return [remark for sheet in self._sheets for remark in sheet.remarks()]

    def unused(self, taken: set[str]) -> list[str]:
        return list(dict.fromkeys(title for sheet in self._sheets for title in sheet.unused(taken)))

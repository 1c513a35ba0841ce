"""METIS files: a line of counts, then a line of neighbours for each vertex, numbered from 1."""

import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from labor_cli.data.edge_keys import fingerprint, pack
from labor_cli.data.formats.contents import Contents, Edges, Source
from labor_cli.data.formats.sniff import kind_of
from labor_cli.data.formats.tables.cells import whole_numbers_by_line
from labor_cli.data.formats.tables.lines import BLANKS, Lines, read_lines
from labor_cli.data.report import LoadReport
from labor_cli.data.vertices import Vertices
from labor_cli.errors import InputError
from labor_cli.graph import Array

_HEADER = re.compile(r"(\d{1,10})\s+(\d{1,18})(?:\s+([01]{1,3})(?:\s+(\d{1,4}))?)?")


class _Header(NamedTuple):
    """Each line begins with `leading` numbers about its vertex: a size, and weights."""

    vertices: int
    edges: int
    leading: int
    weighted: bool


def _open(path: Path) -> tuple[_Header, Iterator[Lines]]:
    """The header, and the lines after it. An empty line is a vertex that has no neighbours."""
    blocks = (block.without_comments() for block in read_lines(path, keep_empty=True))
    for block in blocks:
        for at, line in enumerate(block.text):
            if not (line := line.as_py().strip(BLANKS)):
                continue
            if not (found := _HEADER.fullmatch(line)):
                raise InputError(
                    f"{path}, line {block.numbers[at]}: METIS begins with its numbers of vertices and edges."
                )
            has_size, has_weights, weighted = map(int, (found[3] or "").zfill(3))
            constraints = max(1, int(found[4] or 0))  # METIS takes a count of 0 for 1.
            header = _Header(
                int(found[1]), int(found[2]), has_size + has_weights * constraints, bool(weighted)
            )
            return header, chain([block[at + 1 :]], blocks)
    raise InputError(f"{path} is empty, but for comments and blank lines.")


def _edges(path: Path) -> Iterator[tuple[Array, Array, Array | None]]:
    (n, m, leading, weighted), blocks = _open(path)
    step, done, count, asymmetry = 1 + weighted, 0, 0, 0
    for block in blocks:
        numbers, line = whole_numbers_by_line(block)
        lengths = np.bincount(line, minlength=len(block))
        is_vertex = np.arange(len(block)) + done < n
        if (
            bad := np.flatnonzero(
                np.where(is_vertex, (lengths < leading) | ((lengths - leading) % step), lengths)
            )
        ).size:
            raise InputError(
                f"{path}, line {block.numbers[bad[0]]}: this line does not fit the counts in the first."
            )
        place = np.arange(len(numbers)) - (lengths.cumsum() - lengths)[line] - leading
        at = np.flatnonzero((place >= 0) & (place % step == 0))
        if (bad := at[(numbers[at] < 1) | (numbers[at] > n)]).size:
            raise InputError(
                f"{path}, line {block.numbers[line[bad[0]]]}: a neighbour is out of range (1 to {n})."
            )
        sources, targets = line[at] + done, numbers[at] - 1
        asymmetry += fingerprint(pack(sources, targets)) - fingerprint(pack(targets, sources))
        done, count = done + len(block), count + len(at)
        yield sources, targets, numbers[at + 1] if weighted else None
    if count not in (m, 2 * m) or (done < n and count != 2 * m):
        raise InputError(f"{path} is truncated or damaged: it lists {count:,} neighbours for {m:,} edges.")
    if asymmetry % 2**64:
        raise InputError(f"{path}: METIS lists each edge at both its ends, and this file does not.")


def probe(path: Path) -> bool:
    """A file that is sound METIS from end to end is that. So is a damaged one that is called so."""
    if kind_of(path) != "text":
        return False
    try:
        header, blocks = _open(path)
        numbers, line = whole_numbers_by_line(next(blocks))
    except InputError:
        return False
    try:
        return sum(len(sources) for sources, _, _ in _edges(path)) == 2 * header.edges > 0
    except InputError:
        lengths = np.bincount(line)
        fits = 0 < len(lengths) <= header.vertices and (len(lengths) != header.edges or np.ptp(lengths) > 0)
        in_range = header.weighted or header.leading or numbers.max(initial=0) <= header.vertices
        return bool(fits and in_range and {".graph", ".metis"}.intersection(path.suffixes))


def read(source: Source) -> Contents:
    (header, _), report = _open(source.path), LoadReport(["METIS"])
    if header.leading:
        report.unused.append(f"the vertices' sizes and weights in {source.path.name}")
    return Contents(
        report, Edges(Vertices(header.vertices, first=1), _edges(source.path), f"{source.path}, edge")
    )

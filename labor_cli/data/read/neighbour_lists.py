"""Text with a line of neighbours for each vertex.

METIS has a line of counts first, and numbers the vertices from 1. In an adjacency list, as networkx writes
it, each line begins with its vertex.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from labor_cli.data import ids
from labor_cli.data.arrays import from_arrow
from labor_cli.data.edge_keys import asymmetry, pack
from labor_cli.data.ids import keys_of
from labor_cli.data.read.contents import Contents, Edges, Source
from labor_cli.data.read.sheets.cells import Cells, filled_items
from labor_cli.data.read.sheets.lines import BLANKS, Lines, read_lines
from labor_cli.data.read.sniff import damaged, head_of, kind_of
from labor_cli.data.report import LoadReport
from labor_cli.data.vertices import Vertices
from labor_cli.errors import InputError
from labor_cli.graph import Array, first_repeat

_GAPS = r'[\s,;"\xa0]+|:(\s+|$)'
_METIS_HEADER = re.compile(r"(\d{1,10})\s+(\d{1,18})(?:\s+([01]{1,3})(?:\s+(\d{1,4}))?)?")


class _MetisHeader(NamedTuple):
    """Each line begins with `leading` numbers about its vertex: a size, and weights."""

    vertices: int
    edges: int
    leading: int
    weighted: bool


def _open_metis(path: Path) -> tuple[_MetisHeader, Iterator[Lines]]:
    """The header, and the lines after it. An empty line is a vertex that has no neighbours."""
    blocks = (block.without_comments() for block in read_lines(path, keep_empty=True))
    for block in blocks:
        for at, line in enumerate(block.text):
            if not (line := line.as_py().strip(BLANKS)):
                continue
            if not (found := _METIS_HEADER.fullmatch(line)):
                raise InputError(f"{block.where(at)}: METIS begins with its numbers of vertices and edges.")
            has_size, has_weights, weighted = map(int, (found[3] or "").zfill(3))
            constraints = max(1, int(found[4] or 0))  # METIS takes a count of 0 for 1.
            leading = has_size + has_weights * constraints
            header = _MetisHeader(int(found[1]), int(found[2]), leading, bool(weighted))
            return header, chain([block[at + 1 :]], blocks)
    raise InputError(f"{path} is empty, but for comments and blank lines.")


def _numbers_by_line(lines: Lines) -> tuple[Array, Array]:
    """All their numbers, and the position in `lines` that each came from."""
    words, owners = filled_items(pc.utf8_split_whitespace(pc.utf8_trim(lines.text, BLANKS)))
    return Cells(lines.path, words, 1, lines.numbers[owners]).numbers(np.int64).ravel(), owners


def _metis_edges(path: Path) -> Iterator[tuple[Array, Array, Array | None]]:
    (n, m, leading, weighted), blocks = _open_metis(path)
    step, done, count, checksum = 1 + weighted, 0, 0, 0
    for block in blocks:
        numbers, line = _numbers_by_line(block)
        lengths = np.bincount(line, minlength=len(block))
        is_vertex = np.arange(len(block)) + done < n
        is_incomplete = (lengths < leading) | ((lengths - leading) % step != 0)
        if (bad := np.flatnonzero(np.where(is_vertex, is_incomplete, lengths > 0))).size:
            raise InputError(f"{block.where(bad[0])}: this line does not fit the counts in the first.")
        place = np.arange(len(numbers)) - (lengths.cumsum() - lengths)[line] - leading
        at = np.flatnonzero((place >= 0) & (place % step == 0))
        if (bad := at[(numbers[at] < 1) | (numbers[at] > n)]).size:
            raise InputError(f"{block.where(line[bad[0]])}: a neighbour is out of range (1 to {n}).")
        sources, targets = line[at] + done, numbers[at] - 1
        checksum += asymmetry(pack(sources, targets))
        done, count = done + len(block), count + len(at)
        yield sources, targets, numbers[at + 1] if weighted else None
    if count not in (m, 2 * m) or (done < n and count != 2 * m):
        raise damaged(path, f"it lists {count:,} neighbours for {m:,} edges.")
    if checksum % 2**64:
        raise InputError(f"{path}: METIS lists each edge at both its ends, and this file does not.")


def probe_metis(path: Path) -> bool:
    """A file that is sound METIS from end to end is that. So is a damaged one that is called so."""
    if kind_of(path) != "text":
        return False
    try:
        header, blocks = _open_metis(path)
        numbers, line = _numbers_by_line(next(blocks))
    except InputError:
        return False
    try:
        return sum(len(sources) for sources, _, _ in _metis_edges(path)) == 2 * header.edges > 0
    except InputError:
        lengths = np.bincount(line)
        fits = 0 < len(lengths) <= header.vertices and (len(lengths) != header.edges or np.ptp(lengths) > 0)
        in_range = header.weighted or header.leading or numbers.max(initial=0) <= header.vertices
        return bool(fits and in_range and {".graph", ".metis"}.intersection(path.suffixes))


def read_metis(source: Source) -> Contents:
    (header, _), report = _open_metis(source.path), LoadReport(["METIS"])
    if header.leading:
        report.unused.append(f"the vertices' sizes and weights in {source.path.name}")
    vertices = Vertices(header.vertices, first=1)
    return Contents(report, Edges(vertices, _metis_edges(source.path), f"{source.path}, edge"))


def probe_adjacency(path: Path) -> bool:
    head = head_of(path).text
    return ".adjlist" in path.suffixes or bool(re.match(rb"[^\n]*#.*\s+# GMT ", head))


def _adjacency_edges(path: Path) -> Edges:
    words, lengths = [], []
    has_hashtags = bool(re.search(rb"(?m)^[^#%/\d\s].*[ \t,]#\w", head_of(path).text))
    for block in read_lines(path):
        block = block.keep(~block.comments(marked_ids=has_hashtags))
        if (odd := np.flatnonzero(from_arrow(pc.match_substring(block.text, "{")))).size:
            raise InputError(f"{block.where(odd[0])}: an adjacency list has no attributes.")
        names, owners = filled_items(pc.split_pattern_regex(pc.utf8_trim(block.text, BLANKS), _GAPS))
        words.append(ids.as_text(names))
        lengths.append(np.bincount(owners))
    if not sum(map(len, words)):
        raise InputError(f"{path} is empty, but for comments and blank lines.")
    encoded, sizes = pa.concat_arrays(words).dictionary_encode(), np.concatenate(lengths)
    keys, sizes = keys_of(encoded.dictionary, path, strict=True), sizes[sizes > 0]
    starts, codes = sizes.cumsum() - sizes, from_arrow(encoded.indices)
    listed = pa.concat_arrays([keys.take(codes[starts]), keys])
    vertices = Vertices.named(listed, complete=False)
    ends = vertices.find(keys)[codes]
    if (repeat := first_repeat(ends[starts])) is not None:
        raise InputError(f"{path} has more than one line for the vertex {vertices.id_of(repeat)!r}.")
    pairs = [(np.repeat(ends[starts], sizes - 1), np.delete(ends, starts))]
    return Edges(vertices, pairs, f"{path}, edge", vertices.ids, listed_sources=ends[starts])


def read_directed_adjacency(source: Source) -> Contents:
    return Contents(LoadReport(["a directed adjacency list"]), _adjacency_edges(source.path))


def read_adjacency(source: Source) -> Contents:
    """networkx lists an undirected edge once, so a file that lists any edge both ways is taken as given."""
    edges, options = _adjacency_edges(source.path), source.options
    ((sources, targets),) = edges.chunks
    is_one_way = not np.isin(pack(sources, targets)[sources != targets], pack(targets, sources)).any()
    if is_one_way and not (options.read_as or options.undirected):
        raise InputError(
            f"{source.path} lists each edge in one direction, and does not say whether the graph is "
            "directed. If it is, pass --read-as directed-adjacency-list. If it is not, pass --undirected."
        )
    undirected = is_one_way or bool(options.end_types)
    return Contents(LoadReport(["an adjacency list"]), replace(edges, undirected=undirected))

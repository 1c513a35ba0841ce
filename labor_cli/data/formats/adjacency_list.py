"""Adjacency lists: each line is a vertex and then its neighbours, as networkx writes them."""

import re
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from labor_cli.data.arrays import from_arrow
from labor_cli.data.edge_keys import pack
from labor_cli.data.formats.contents import Contents, Edges, Source
from labor_cli.data.formats.sniff import head_of
from labor_cli.data.formats.tables.lines import BLANKS, read_lines
from labor_cli.data.ids import keys_of
from labor_cli.data.report import LoadReport
from labor_cli.data.vertices import Vertices
from labor_cli.errors import InputError
from labor_cli.graph import Array, first_repeat

_GAPS = r'[\s,;"\xa0]+|:(\s+|$)'


def probe(path: Path) -> bool:
    head = head_of(path).content.replace(b"\0", b"")
    return ".adjlist" in path.suffixes or bool(re.match(rb"[^\n]*#.*\s+# GMT ", head))


def _lists(path: Path) -> tuple[Vertices, Array, Array]:
    words, lengths = [], []
    has_hashtags = bool(re.search(rb"(?m)^[^#%/\d\s].*[ \t,]#\w", head_of(path).content))
    for block in read_lines(path):
        block = block.keep(~block.comments(marked_ids=has_hashtags))
        if (odd := np.flatnonzero(from_arrow(pc.match_substring(block.text, "{")))).size:
            raise InputError(f"{path}, line {block.numbers[odd[0]]}: an adjacency list has no attributes.")
        pieces = pc.split_pattern_regex(pc.utf8_trim(block.text, BLANKS), _GAPS)
        filled = from_arrow(pc.binary_length(pieces.flatten())) > 0
        words.append(pieces.flatten().filter(filled).cast(pa.large_string()))
        lengths.append(np.bincount(from_arrow(pc.list_parent_indices(pieces))[filled]))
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
    return vertices, np.repeat(ends[starts], sizes - 1), np.delete(ends, starts)


def read_directed(source: Source) -> Contents:
    vertices, *ends = _lists(source.path)
    edges = Edges(vertices, [tuple(ends)], f"{source.path}, edge", vertices.ids)
    return Contents(LoadReport(["a directed adjacency list"]), edges)


def read(source: Source) -> Contents:
    """networkx lists an undirected edge once, so a file that lists any edge both ways is taken as given."""
    report, (vertices, sources, targets) = LoadReport(["an adjacency list"]), _lists(source.path)
    undirected = not np.isin(pack(sources, targets)[sources != targets], pack(targets, sources)).any()
    if undirected:
        report.warn(
            f"{source.path} does not say whether it is directed, and is taken to be undirected, as networkx "
            "takes it. If it is not, pass --read-as directed-adjacency-list."
        )
    where = f"{source.path}, edge"
    return Contents(report, Edges(vertices, [(sources, targets)], where, vertices.ids, undirected=undirected))

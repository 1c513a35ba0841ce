"""The table of file formats: how each is recognised, and its reader.

Code is named as `module:function` in this folder, and imported only when a file needs it.
"""

import pkgutil
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Format:
    """`reader(source)` returns the file's `Contents`, or for a format with types, `TypedArrays` or
    `KeyedTables`.

    A format of one file has a `signature`, `kinds` or a `probe`. One of several has `markers` and a
    `locator`.
    """

    name: str
    reader: str
    signature: bytes | None = None
    """A regular expression for the file's first bytes, after any compression and byte-order mark."""
    kinds: tuple[str, ...] = ()
    """What `sniff.kind_of` calls the file. A signature is tried first."""
    probe: str | None = None
    """`probe(path)` tells text that has no signature from an edge list. It runs only on conversion."""
    suffixes: tuple[str, ...] = ()
    """They mark the graph among a folder's files, and are no part of the dataset's name."""
    other_names: str | None = None
    """A regular expression for further names that mark the graph in a folder."""
    markers: tuple[str, ...] = ()
    """Patterns of file names, any of which shows that a folder holds this format."""
    locator: str | None = None
    """`locator(folder)` lists a `Source` for each dataset in such a folder."""
    is_text: bool = False
    """Text may be compressed, and `--read-as` may take one kind of it for another."""
    takes: tuple[str, ...] = ()
    """Which of the `LIMITED_OPTIONS` its reader follows."""
    sheet: str | None = None
    """For a format of tables, `sheet(path)` opens one."""
    finder: str | None = None
    """For tables that name their own keys: `finder(path, options, plain)` gives their `Source`, or None."""

    @property
    def is_table(self) -> bool:
        return bool(self.sheet) or "text" in self.kinds

    def may_be_read_as(self, name: str) -> bool:
        """Text may be of any kind of text, and a table of any format may list edges or triples."""
        other = FORMATS[name]
        return (self.is_text and other.is_text) or (self.is_table and other.reader.startswith("edge_list:"))


def _text(name: str, reader: str, suffixes: str, **signs: Any) -> Format:
    return Format(name, reader, suffixes=tuple(suffixes.split()), is_text=True, **signs)


def _folder(name: str, reader: str, *markers: str, takes: tuple[str, ...] = ()) -> Format:
    """Its locator is named as its reader is, with `locate` in place of `read`."""
    return Format(name, reader, markers=markers, locator=reader.replace(":read", ":locate"), takes=takes)


def _tables(name: str, sheet: str, signature: bytes, suffixes: str, is_text: bool = False) -> Format:
    """A file of it can be an edge list, lie beside one, or be a declared table."""
    return Format(
        name,
        "edge_list:read",
        signature,
        suffixes=tuple(suffixes.split()),
        is_text=is_text,
        takes=_LISTED,
        sheet=sheet,
    )


LIMITED_OPTIONS = ("columns", "edges_from", "vertex_types", "time_column", "split_times")
_PAIRED = ("vertex_types",)
_KEYED, _TIMED = ("edges_from", *_PAIRED), ("time_column", "split_times")
_LISTED = ("columns", "vertex_types", *_TIMED)

# The signatures.
_MATLAB = rb"MATLAB \d"
_DGL = rb"\?\xa1\xb4F\xf0O\.\xdd"
_MATRIX_MARKET = rb"(?i)\s*%%?MatrixMarket"
_GRAPHML = rb"(?s)\s*(?=<).*?<(\w+:)?graphml\b"
_GEXF = rb"(?s)\s*(?=<).*?<(\w+:)?gexf\b"
_JSON = rb'\s*(\{\s*"|\[\s*[\[{])'
_JSON_LINES = rb'\s*\{\s*"[^\r\n]*\}[ \t]*[\r\n]\s*\{'
_SQLITE = rb"SQLite format 3\0"
_GML = rb'(\s++|#[^\r\n]*+|(?!graph\b)\w++\s++("[^"]*+"|[\d.]++))*+graph\s*\['
_PAJEK = rb"(?i)(\s++|[%#][^\r\n]*+)*+\*(vertices|network)\b"
_DIMACS = rb"(\s++|c\b[^\r\n]*+)*+p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d"

FORMATS = {
    each.name: each
    for each in (
        _folder("graphsaint", "matrix_folders:read_graphsaint", "adj_full.npz"),
        _folder("reddit", "matrix_folders:read_reddit", "reddit*_graph.npz"),
        _folder(
            "ogb",
            "ogb:read",
            *("raw/edge.csv*", "raw/data.npz", "raw/triplet-type-list.csv*", "raw/num[-_]node*[-_]dict.*"),
            takes=_TIMED,
        ),
        _folder("planetoid", "planetoid:read", "ind.*.graph"),
        _folder("graphsage", "json_graphs:read_graphsage", "*-G.json"),
        _folder("tu", "coordinate_lists:read_tu", "*_graph_indicator.txt"),
        _folder("pubmed-tab", "pubmed:read", "*.NODE.*.tab"),
        _folder("dgl-csv", "dgl_files:read_csv", "meta.yaml", takes=("columns",)),
        _folder("graphbolt", "dgl_files:read_graphbolt", "metadata.yaml"),
        _folder("npy-pair", "array_files:read_pair", "src.npy", takes=_PAIRED),
        Format("npz", "array_files:read_numpy", kinds=("npz", "npy"), suffixes=("npz", "npy"), takes=_KEYED),
        Format("matlab", "array_files:read_matlab", signature=_MATLAB, suffixes=("mat",), takes=_KEYED),
        Format("pyg", "array_files:read_torch", kinds=("torch",), suffixes=("pt",), takes=_KEYED + _TIMED),
        Format("dgl-bin", "dgl_files:read_binary", signature=_DGL, suffixes=("bin", "dgl"), takes=_TIMED),
        Format("tables", "keyed_tables:read_declared", takes=_TIMED),
        Format("relbench-3", "relbench_3:read", finder="relbench_3:locate", takes=_TIMED),
        Format("relbench", "relbench:read", finder="relbench:locate", takes=_TIMED),
        Format("neo4j-apoc", "neo4j_apoc:read", finder="neo4j_apoc:locate", takes=_TIMED),
        Format("neo4j", "neo4j:read", finder="neo4j:locate", takes=_TIMED),
        Format("sqlite", "sqlite:read", _SQLITE, suffixes=("sqlite", "sqlite3"), takes=_TIMED),
        _tables("parquet", "sheets.parquet:ParquetSheet", rb"PAR1", "parquet pq"),
        _tables("json-lines", "sheets.json_lines:JsonLinesSheet", _JSON_LINES, "jsonl ndjson", is_text=True),
        _text("matrix-market", "coordinate_lists:read_matrix_market", "mtx", signature=_MATRIX_MARKET),
        _text("graphml", "xml_graphs:read_graphml", "graphml xml", signature=_GRAPHML),
        _text("gexf", "xml_graphs:read_gexf", "gexf", signature=_GEXF),
        _text("json", "json_graphs:read", "json", signature=_JSON, takes=_KEYED),
        _text("gml", "gml:read", "gml", signature=_GML),
        _text("pajek", "pajek:read", "net paj", signature=_PAJEK),
        _text(
            "dimacs",
            "coordinate_lists:read_dimacs",
            "gr col clq dimacs",
            signature=_DIMACS,
            takes=("columns",),
        ),
        _text("metis", "neighbour_lists:read_metis", "graph metis", probe="neighbour_lists:probe_metis"),
        _text(
            "adjacency-list",
            "neighbour_lists:read_adjacency",
            "adjlist",
            probe="neighbour_lists:probe_adjacency",
            takes=_PAIRED,
        ),
        _text("directed-adjacency-list", "neighbour_lists:read_directed_adjacency", "", takes=_PAIRED),
        _text(
            "edge-list",
            "edge_list:read",
            "csv tsv txt",
            kinds=("text",),
            other_names=r"out\..+|.+\.(el|edges?|edgelist|cites)",
            takes=_LISTED,
        ),
        _text("triples", "edge_list:read_triples", "", takes=_LISTED),
    )
}
ARCHIVES = ("zip", "tar")
"""The kinds of file that may hold any of the formats."""
ARCHIVE_SUFFIXES = ("zip", "tar", "tgz")
COMPRESSION = r"\.(gz|gzip|bz2|bzip2|xz)|(?<=\.parquet)\.(snappy|zstd?|lz4|br|brotli)"
"""A regular expression for the end of a compressed file's name. Parquet may name its inner compression."""
SUFFIXES = tuple(suffix for each in FORMATS.values() for suffix in each.suffixes)
TABLE_SUFFIXES = tuple(suffix for each in FORMATS.values() if each.is_table for suffix in each.suffixes)


def load(reference: str) -> Any:
    return pkgutil.resolve_name(f"labor_cli.data.read.{reference}")

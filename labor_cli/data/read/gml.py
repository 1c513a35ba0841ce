"""GML, from networkx's parser."""

import re

from labor_cli.data.read.contents import Contents, Source
from labor_cli.data.read.listed_graph import ListedGraph
from labor_cli.data.read.sheets.lines import check_brackets, read_text
from labor_cli.data.report import LoadReport
from labor_cli.errors import InputError

_NOT_BRACKETS = re.compile(r'(?:"[^"]*+"?|#[^\n]*+|[^"#\[\]]++)++')
_UP_TO_THE_GRAPH = re.compile(r'(?:"[^"]*+"|#[^\n]*+|[^"#\[]++)*+\[')
_TOKENS = re.compile(r'(?P<text>"[^"]*+")|#[^\n]*+|(?P<key>[A-Za-z_]\w*+\s++)(?P<bare>[^\s\[\]"#]++)')
_READ_AS_WRITTEN = re.compile(r"[+-]?(\d+|(\d+\.\d*|\.\d+)([eE][+-]?\d+)?)")


def _for_networkx(token: re.Match[str]) -> str:
    """networkx takes `1e-05` for 1 and a key `e`, and fails on `Inf` and on some line breaks in a string.

    So such a value is put in quotes, and the breaks move behind their string.
    """
    if token["text"]:
        return token["text"].replace("\n", " ") + "\n" * token["text"].count("\n")
    if token["bare"] and not _READ_AS_WRITTEN.fullmatch(token["bare"]):
        return f'{token["key"]}"{token["bare"]}"'
    return token[0]


def read(source: Source) -> Contents:
    import networkx

    path, graph = source.path, ListedGraph(source.path, LoadReport(["GML"]))
    text = re.sub(r"\r+\n?", "\n", read_text(path, "GML")).replace("\xa0", " ")
    check_brackets(path, text, _NOT_BRACKETS)
    text = _TOKENS.sub(_for_networkx, text)
    # networkx takes ASCII alone, and repeated edges only in what is declared a multigraph.
    at = opening.end() if (opening := _UP_TO_THE_GRAPH.match(text)) else 0
    text = f"{text[:at]} multigraph 1 {text[at:]}".encode("ascii", "xmlcharrefreplace").decode()
    try:
        parsed = networkx.parse_gml(text, label=None)
    except (networkx.NetworkXError, AttributeError) as error:
        raise InputError(f"{path} is not whole, valid GML: {str(error)[:200]}") from error
    for name, attributes in parsed.nodes(data=True):
        graph.add_vertex(name, attributes)
    for first, second, attributes in parsed.edges(data=True):
        graph.add_edge(first, second, parsed.is_directed(), attributes)
    graph.name_vertices_by("label")
    return graph.contents()

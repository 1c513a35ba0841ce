"""GraphML and GEXF, from the standard library's XML parser.

networkx's readers would hold the whole tree in memory, refuse a mixture of directed and undirected edges, and
stop at a single bad attribute.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, XMLPullParser

from labor_cli.data import limits
from labor_cli.data.read.contents import Contents, Source
from labor_cli.data.read.listed_graph import ListedGraph
from labor_cli.data.read.sheets.lines import read_text
from labor_cli.data.report import LoadReport
from labor_cli.errors import InputError

_PIECE = 1 << 16


def _elements(path: Path) -> Iterator[tuple[Element, list[Element]]]:
    """Each element as it ends, with those that it lies in. Tags have lost their namespace."""
    text, around = read_text(path, "XML").lstrip(), list[Element]()
    parser: Any = XMLPullParser(["start", "end"])
    if "<!ENTITY" in text:
        raise InputError(f"{path} declares XML entities, which are never expanded. Remove its DOCTYPE.")
    graphs = 0
    try:
        for at in range(0, len(text), _PIECE):
            parser.feed(text[at : at + _PIECE])
            if at + _PIECE >= len(text):
                parser.close()
            for event, element in parser.read_events():
                if event == "start":
                    element.tag = element.tag.rpartition("}")[2]
                    around.append(element)
                    limits.check_depth(path, len(around))
                    continue
                yield around.pop(), around
                graphs += element.tag == "graph" and len(around) == 1
                if element.tag in ("node", "edge"):
                    element.clear()
    except ParseError as error:
        raise InputError(f"{path} is not whole, valid XML: {error}.") from error
    if graphs > 1:
        raise limits.several_graphs(path, graphs)


def _of_graph(around: list[Element], attribute: str) -> str | None:
    return next((each.get(attribute) for each in reversed(around) if each.tag == "graph"), None)


def read_graphml(source: Source) -> Contents:
    graph, titles = ListedGraph(source.path, LoadReport(["GraphML"])), dict[str, str]()
    defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}

    def data_of(element: Element) -> dict[str, str]:
        given = ((each.get("key", ""), each.text or "") for each in element.findall("data") if not len(each))
        return defaults[element.tag] | {titles.get(key, key): text.strip() for key, text in given}

    for element, around in _elements(source.path):
        if element.tag == "key":
            title = titles[element.get("id", "")] = element.get("attr.name") or element.get("id", "")
            for tag, values in defaults.items():
                if element.get("for", "all") in (tag, "all") and (default := element.findtext("default")):
                    values[title] = default.strip()
        elif element.tag == "hyperedge":
            raise InputError(f"{source.path} has hyperedges, and labor samples edges with two ends.")
        elif element.tag == "node" and around and around[-1].tag == "graph":
            graph.add_vertex(element.get("id"), data_of(element))
        elif element.tag == "edge" and around and around[-1].tag == "graph":
            usual = "true" if _of_graph(around, "edgedefault") == "directed" else "false"
            directed = element.get("directed", usual).lower() in ("true", "1")
            graph.add_edge(element.get("source"), element.get("target"), directed, data_of(element))
    return graph.contents()


def read_gexf(source: Source) -> Contents:
    graph, titles = ListedGraph(source.path, LoadReport(["GEXF"])), dict[tuple[str, str], str]()
    defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}

    def values_of(element: Element, *own: str) -> dict[str, str]:
        found = defaults[element.tag] | {key: element.attrib[key] for key in own if key in element.attrib}
        for each in element.findall("attvalues/attvalue"):
            key = each.get("for") or each.get("id", "")
            found[titles.get((element.tag, key), key)] = each.get("value", "")
        return found

    for element, around in _elements(source.path):
        if element.tag == "attribute" and around:
            tag, key = around[-1].get("class", "node"), element.get("id", "")
            titles[tag, key] = element.get("title") or key
            if tag in defaults and (default := element.findtext("default")):
                defaults[tag][titles[tag, key]] = default.strip()
        elif element.tag == "node":
            is_caption = element.get("label") == element.get("id")
            graph.add_vertex(element.get("id"), values_of(element, *([] if is_caption else ["label"])))
        elif element.tag == "edge":
            directed = element.get("type", _of_graph(around, "defaultedgetype")) == "directed"
            values = values_of(element, "weight")
            graph.add_edge(element.get("source"), element.get("target"), directed, values)
    return graph.contents()

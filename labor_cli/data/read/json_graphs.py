"""Graphs in JSON: nodes and links, lists of neighbours, or named arrays. GraphSAGE's are nodes and links."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from labor_cli.data.arrays import list_as_array
from labor_cli.data.ids import keys_of
from labor_cli.data.npy import HeldArray
from labor_cli.data.read.contents import Contents, OwnRows, Source, present
from labor_cli.data.read.documents import read_json, read_json_object, records
from labor_cli.data.read.listed_graph import ListedGraph
from labor_cli.data.read.rows import VertexRows, file_rows
from labor_cli.data.read.sheets.sheet import as_cell, as_texts
from labor_cli.data.report import LoadReport, some
from labor_cli.data.vocabulary import role_of
from labor_cli.errors import InputError

_ENDS = (("source", "target"), ("from", "to"), ("src", "dst"))
_KNOWN = {"nodes", "links", "edges", "adjacency", "directed", "multigraph", "graph", "options"}


def _flattened(record: dict[str, Any]) -> dict[str, Any]:
    """Cytoscape, graphology and the JSON Graph Format each put the attributes in an object of their own."""
    inner = [record.get(key) for key in ("data", "attributes", "metadata")]
    return next(({**record, **each} for each in inner if isinstance(each, dict)), record)


def _attributes(record: dict[str, Any], *omitted: str | None) -> dict[str, Any]:
    return {key: value for key, value in record.items() if key not in omitted and not isinstance(value, dict)}


def _add_nodes(graph: ListedGraph, nodes: Any) -> None:
    if isinstance(nodes, dict):
        nodes = [{**(value if isinstance(value, dict) else {}), "id": key} for key, value in nodes.items()]
    if isinstance(nodes, list):
        nodes = [each if isinstance(each, dict) else {"id": each} for each in nodes]
    nodes = list(map(_flattened, records(nodes, graph.path, "nodes")))
    key = next((key for key in ("id", "key", "name") if nodes and key in nodes[0]), None)
    for at, node in enumerate(nodes):
        graph.add_vertex(node.get(key) if key else at, _attributes(node, key))


def _add_links(graph: ListedGraph, links: Any, directed: bool) -> None:
    for link in links if isinstance(links, list) else [None]:
        if isinstance(link, list) and len(link) in (2, 3):
            more = link[2] if link[2:] and isinstance(link[2], dict) else {"weight": (link[2:] or [None])[0]}
            graph.add_edge(link[0], link[1], directed, {key: v for key, v in more.items() if v is not None})
            continue
        link = _flattened(records([link], graph.path, "links")[0])
        ends = next((pair for pair in _ENDS if pair[0] in link), _ENDS[0])
        graph.add_edge(link.get(ends[0]), link.get(ends[1]), directed, _attributes(link, *ends, "key"))


def _follow_positions(graph: ListedGraph) -> None:
    """In d3's older files and those of networkx 1, a link gives the positions of its ends, not their ids."""
    ends = set(graph.ends)
    if not ends <= set(graph.ids) and ends <= set(map(str, range(len(graph.ids)))):
        graph.ends = [graph.ids[int(end)] for end in graph.ends]
        graph.report.read_as.append("links by the positions of their nodes")


def _node_link_graph(path: Path, content: dict[str, Any], report: LoadReport) -> ListedGraph:
    options = content["options"] if isinstance(content.get("options"), dict) else {}
    graph = ListedGraph(path, report)
    directed = content.get("directed") is not False and options.get("type") != "undirected"
    _add_nodes(graph, content.get("nodes", []))
    if "adjacency" in content:
        if not isinstance(lists := content["adjacency"], list) or len(lists) != len(graph.ids):
            raise InputError(f"{path}: adjacency must hold a list for each node.")
        for name, others in zip(graph.ids, lists, strict=True):
            for other in records(others, path, "each node's adjacency"):
                graph.add_edge(name, other.get("id"), directed, {k: v for k, v in other.items() if k != "id"})
    elif "links" in content or "edges" in content:
        _add_links(graph, content.get("links", content.get("edges")), directed)
    else:
        raise InputError(f"{path} has nodes, but neither links nor edges.")
    _follow_positions(graph)
    if others := [as_cell(key) for key in content if key not in _KNOWN]:
        report.unused.append(f"{some(others)} in {path.name}")
    return graph


def _neighbour_lists(path: Path, content: dict[str, Any]) -> ListedGraph:
    graph = ListedGraph(path, LoadReport(["JSON with each vertex's neighbours"]))
    for name, others in content.items():
        graph.add_vertex(name, {})
        for other in others:
            more = others[other] if isinstance(others, dict) else {}
            graph.add_edge(name, other, True, more if isinstance(more, dict) else {"weight": more})
    return graph


def _array(value: Any, where: str) -> HeldArray:
    try:
        values = list_as_array(value)
        has_gaps = values.dtype == object and not all(isinstance(each, str) for each in values.flat)
        return HeldArray(values.astype(np.float64) if has_gaps else values, where)
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"{where} must be a list, or lists of one length, of numbers or names.") from error


def _read_arrays(content: dict[str, Any], source: Source) -> Contents:
    """Wiki-CS has arrays with a row per vertex, and under `links` a list of neighbours for each."""
    if isinstance(lists := content.get("links"), list) and all(isinstance(each, list) for each in lists):
        rows = [len(value) for key, value in content.items() if role_of(key) in ("features", "labels")]
        content = {key: value for key, value in content.items() if key != "links"} | {"edges": lists}
        if len(lists) in rows or any(len(each) != 2 for each in lists):
            pairs = [(vertex, other) for vertex, others in enumerate(lists) for other in others]
            content |= {"edges": pairs, "num_nodes": len(lists)}
    undirected = content.pop("directed", None) is False
    bundle = {
        as_cell(key): partial(_array, value, f"{source.path} ({key})") for key, value in content.items()
    }
    return Contents(LoadReport(["JSON arrays"]), bundle, undirected=undirected)


def read(source: Source) -> Contents:
    path, content = source.path, read_json(source.path)
    content = {"links": content, "nodes": []} if isinstance(content, list) else content
    if not isinstance(content, dict):
        raise InputError(f"{path} must hold a JSON object or list.")
    for wrapper in ("graph", "elements"):
        if isinstance(inner := content.get(wrapper), dict) and "nodes" in inner:
            content = {"directed": content.get("directed")} | inner
    links = content.get("links", content.get("edges"))
    has_records = isinstance(links, list) and any(isinstance(each, dict) for each in links[:1])
    named = any(
        role_of(key) in ("features", "labels") or key in ("links", "edges", "edge_index") for key in content
    )
    if not source.options.edges_from:
        if "nodes" in content or has_records:
            return _node_link_graph(path, content, LoadReport(["JSON of nodes and links"])).contents()
        if not named and all(isinstance(value, list | dict) for value in content.values()):
            return _neighbour_lists(path, content).contents()
    return _read_arrays(content, source)


def locate_graphsage(folder: Path) -> list[Source]:
    """NAME-G.json, with NAME-feats.npy in the order that NAME-id_map.json gives."""
    found = []
    for graph in sorted(folder.glob("*-G.json")):
        name = graph.name.removesuffix("G.json")
        pair = present({"features": folder / f"{name}feats.npy", "rows": folder / f"{name}id_map.json"})
        found.append(Source("graphsage", graph, {"edges": graph} | (pair if len(pair) == 2 else {})))
    return found


def _graphsage_features(path: Path, map_path: Path) -> VertexRows:
    rows, row_of = file_rows(path), read_json_object(map_path)
    are_integers = all(type(row) is int for row in row_of.values())
    if not are_integers or sorted(row_of.values()) != list(range(rows.count)):
        raise InputError(f"{map_path} must give each of the {rows.count:,} rows of {path.name} to one id.")
    keys = keys_of(as_texts(sorted(row_of, key=row_of.__getitem__)), map_path)
    return replace(rows, keys=keys, numbered=False, about=f"{path.name}, by the ids in {map_path.name}")


def read_graphsage(source: Source) -> Contents:
    files, report = source.files, LoadReport(["GraphSAGE's format"])
    graph = _node_link_graph(source.path, read_json_object(source.path), report)
    if "features" not in files:
        return graph.contents()
    return graph.contents(OwnRows(partial(_graphsage_features, files["features"], files["rows"])))

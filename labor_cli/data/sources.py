"""Finding the dataset in a path: its format, and the files that it is read from."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from labor_cli.data.sniff import kind_of
from labor_cli.errors import InputError

PLANETOID_PARTS = ("graph", "x", "y", "tx", "ty", "allx", "ally", "test.index")
_DEPTH = 3
_SKIPPED = {"__MACOSX", "processed", "mapping", "results"}
_PACKED = r"(\.(gz|bz2|xz))?"
_DATA = r"\.(npy|npz|csv|tsv|txt|parquet|pq|json)" + _PACKED
_SIDES = {"features": "features|feats", "labels": "labels", "split": "splits?"}
_GRAPH_FILE = re.compile(
    rf"out\..+|.+\.(npy|npz|csv|tsv|txt|parquet|pq|mtx|mat|el|edges|edgelist|zip|tgz|tar){_PACKED}", re.I
)
_NOT_A_GRAPH = re.compile(
    rf"(readme|licen[cs]e|release|meta).*|(.*[._-])?({'|'.join(_SIDES.values())}){_DATA}", re.I
)


@dataclass(frozen=True)
class ReadOptions:
    """`columns` names an edge list's source, target and perhaps weight, by header or by number from 1."""

    undirected: bool = False
    columns: tuple[str, ...] = ()


@dataclass(frozen=True)
class Source:
    """`files` holds everything that is read, by its role. `format` is `zip` or `tar` for an archive."""

    format: str
    path: Path
    files: dict[str, Path] = field(default_factory=dict)


def _present(paths: dict[str, Path]) -> dict[str, Path]:
    return {role: path for role, path in paths.items() if path.is_file()}


def _plain_or_packed(path: Path) -> Path:
    return path if path.is_file() else path.with_name(f"{path.name}.gz")


def _ogb(folder: Path) -> Source:
    raw = folder / "raw"
    paths = {name: _plain_or_packed(raw / f"{name}.csv") for name in ("edge", "node-feat", "node-label")}
    paths |= {name: _plain_or_packed(raw / f"{name}.csv") for name in ("num-node-list", "num-edge-list")}
    paths |= {"data": raw / "data.npz", "binary labels": raw / "node-label.npz"}
    if scheme := next(iter(sorted(path.parent for path in folder.glob("split/*/train.csv*"))), None):
        names = {"train": "train", "val": "valid", "test": "test"}
        paths |= {role: _plain_or_packed(scheme / f"{name}.csv") for role, name in names.items()}
    return Source("ogb", folder, _present(paths))


def _layouts(folder: Path) -> list[Source]:
    """The datasets of several files that lie directly in `folder`."""
    found = []
    if (folder / "adj_full.npz").is_file():
        names = ("adj_full.npz", "feats.npy", "class_map.json", "role.json")
        found.append(Source("graphsaint", folder, _present({name: folder / name for name in names})))
    for graph in sorted(folder.glob("reddit*_graph.npz"))[:1]:
        found.append(Source("reddit", folder, _present({"graph": graph, "data": folder / "reddit_data.npz"})))
    if any((folder / "raw" / name).is_file() for name in ("edge.csv.gz", "edge.csv", "data.npz")):
        found.append(_ogb(folder))
    for graph in sorted(folder.glob("ind.*.graph")):
        parts = {part: graph.with_suffix(f".{part}") for part in PLANETOID_PARTS}
        found.append(Source("planetoid", graph, _present(parts)))
    return found


def _side_files(path: Path) -> dict[str, Path]:
    """`<stem>.features.csv` and the like, or else `features.csv`."""
    stem = re.escape(re.sub(r"[._-]edges$", "", path.name.split(".")[0]))
    beside, found = sorted(other for other in path.parent.iterdir() if other != path), {}
    for role, words in _SIDES.items():
        for prefix in (rf"{stem}[._-](edges[._-])?", ""):
            matches = [
                other for other in beside if re.fullmatch(rf"{prefix}({words}){_DATA}", other.name, re.I)
            ]
            if len(matches) > 1:
                raise InputError(f"both {matches[0]} and {matches[1]} could hold the {role}. Move one away.")
            if matches:
                found[role] = matches[0]
                break
    return found


def _single(path: Path) -> Source:
    for layout in _layouts(path.parent) + (_layouts(path.parent.parent) if path.parent.name == "raw" else []):
        if path in layout.files.values() and len(layout.files) > 1:
            return layout
    kind = kind_of(path)
    if kind in ("zip", "tar"):
        return Source(kind, path, {"archive": path})
    name = {"text": "edge-list", "parquet": "edge-list", "npy": "npz"}.get(kind, kind)
    return Source(name, path, {"edges": path} | _side_files(path))


def _in_folder(folder: Path) -> Source:
    level = [folder]
    loose: list[Path] = []
    for _ in range(_DEPTH + 1):
        found = [layout for each in level for layout in _layouts(each)]
        rivals = [path for path in loose if not re.search(r"\.(zip|tgz|tar)", path.name)]
        if len(found) == 1 and not rivals:
            return found[0]
        if found:
            loose = rivals + [layout.path for layout in found]
            break
        children = [
            child
            for each in level
            for child in sorted(each.iterdir())
            if not child.name.startswith(".") and child.name not in _SKIPPED
        ]
        names = [child for child in children if child.is_file() and _GRAPH_FILE.fullmatch(child.name)]
        loose = loose or [child for child in names if not _NOT_A_GRAPH.fullmatch(child.name)]
        level = [child for child in children if child.is_dir()][:1000]
    if len(loose) > 1 and len(named := [path for path in loose if "edge" in path.name.lower()]) == 1:
        loose = named
    if len(loose) > 1:
        listed = ", ".join(str(path.relative_to(folder)) for path in loose[:4])
        raise InputError(f"{folder} holds more than one graph ({listed}). Give the path of one.")
    if not loose:
        raise InputError(f"{folder} holds no graph in a format that labor reads; see docs/datasets.md.")
    return _single(loose[0])


def find_source(path: Path, expected: str = "") -> Source:
    if not path.exists():
        raise InputError(f"{path} does not exist.")
    if not path.is_dir() and not path.is_file():
        raise InputError(f"{path} is a pipe or a device. Save the graph to a file first.")
    source = _in_folder(path) if path.is_dir() else _single(path)
    if expected and source.format not in (expected, "zip", "tar"):
        raise InputError(
            f"{path} is in the {source.format} format, and this dataset comes in the {expected} format. "
            "To use it as it is, give its path to --dataset."
        )
    return source

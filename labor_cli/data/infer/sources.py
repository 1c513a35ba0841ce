"""Finding the dataset in a path: its format, and the files that it is read from."""

import os
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

from labor_cli.data.infer import side_files as beside
from labor_cli.data.infer.edge_columns import holds_named_relations
from labor_cli.data.options import NONE, Origin, ReadOptions
from labor_cli.data.read import ARCHIVE_SUFFIXES, ARCHIVES, COMPRESSION, FORMATS, SUFFIXES, load
from labor_cli.data.read.contents import Source, present
from labor_cli.data.read.sniff import format_of, head_of, kind_of
from labor_cli.data.report import some
from labor_cli.data.tables import DRAFT_HINT, SeveralTables
from labor_cli.data.vocabulary import EDGE_WORDS, words_of
from labor_cli.errors import InputError, unknown

_DEPTH = 3
_MOST_LISTED = 1000
_SKIPPED = {"__MACOSX", "processed", "preprocessed", "mapping", "results"}
_GRAPH_NAMES = [
    *(rf".+\.{re.escape(suffix)}" for suffix in SUFFIXES + ARCHIVE_SUFFIXES),
    *(each.other_names for each in FORMATS.values() if each.other_names),
]
_GRAPH_FILE = re.compile(rf"({'|'.join(_GRAPH_NAMES)})({COMPRESSION})?", re.I)
_PAPERWORK = re.compile(r"(readme|licen[cs]e|release|meta|citation).*|pre_(filter|transform)\.pt", re.I)
_ABOUT_EDGES = re.compile(r"edges?[._-]?(weight|attr|feat|label|type|time)", re.I)


def _layouts(folder: Path) -> list[Source]:
    """The datasets of several files that lie directly in `folder`."""
    found = []
    for each in FORMATS.values():
        if each.locator and any(path.is_file() for marker in each.markers for path in folder.glob(marker)):
            found += load(each.locator)(folder)
    return found


def _single(path: Path) -> Source:
    for layout in _layouts(path.parent) + (_layouts(path.parent.parent) if path.parent.name == "raw" else []):
        if path in layout.files.values() and len(layout.files) > 1:
            return layout
    if (found := format_of(path)) is None:
        if (kind := kind_of(path)) in ARCHIVES:
            return Source(kind, path, {"archive": path})
        found = next(each for each in FORMATS.values() if kind in each.kinds)
    weights = [path.with_name(f"edge_{word}.npy") for word in ("weight", "weights") if path.suffix == ".npy"]
    others = {each.stem: each for each in weights} | {"SQLite's log": path.with_name(f"{path.name}-wal")}
    return Source(found.name, path, {"edges": path} | present(others))


def _may_be_the_graph(path: Path) -> bool:
    name = path.name
    other_job = _PAPERWORK.fullmatch(name) or _ABOUT_EDGES.search(name) or beside.is_about_vertices(path)
    return bool(_GRAPH_FILE.fullmatch(name)) and not other_job and path.is_file()


def _is_no_stranger(path: Path) -> bool:
    """Settings and models share the suffixes json, pt and bin, and a description may be a txt file."""
    if path.suffix not in (".json", ".pt", ".bin", ".xml", ".txt") or "edge" in path.name.lower():
        return True
    head = head_of(path).content
    if path.suffix == ".txt":
        return not re.match(rb"\s*([A-Za-z(\"][^\s]*[ ]){6}", head)
    return path.suffix == ".json" and bool(re.search(rb'"(nodes|links|edges)"\s*:\s*\[', head))


_PREFERENCES: tuple[Callable[[Path], object], ...] = (
    _is_no_stranger,
    lambda path: "edge" in path.name.lower(),
    lambda path: set(words_of(path.name.split(".")[0])) <= EDGE_WORDS - {"a", "g"} | {"index", "list"},
)
"""Each in turn narrows down the candidates for the graph, unless it would leave none."""


def _the_graph_among(paths: list[Path]) -> list[Path]:
    for prefers in _PREFERENCES:
        paths = (len(paths) > 1 and [path for path in paths if prefers(path)]) or paths
    return paths


def _in_folder(folder: Path) -> Source:
    level = [folder]
    loose: list[Path] = []
    for _ in range(_DEPTH + 1):
        found = [layout for each in level for layout in _layouts(each)]
        rivals = [p for p in loose if not re.search(r"\.(zip|tgz|tar)", p.name) and _is_no_stranger(p)]
        if len(found) == 1 and not rivals:
            return found[0]
        if found:
            loose = rivals + [layout.path for layout in found]
            break
        entries = [path for each in level for path in sorted(each.iterdir())]
        children = [path for path in entries if not path.name.startswith(".") and path.name not in _SKIPPED]
        if not any(map(_is_no_stranger, loose)):
            loose = list(filter(_may_be_the_graph, children)) or loose
        level = [child for child in children if child.is_dir()][:_MOST_LISTED]
    candidates, loose = loose, _the_graph_among(loose)
    # What PyG made of its raw files holds all of the dataset, where one of those would give only the edges.
    if len(loose) != 1 or not _is_no_stranger(loose[0]) or "raw" in loose[0].relative_to(folder).parts:
        processed = [path for depth in ("", "*/", "*/*/") for path in folder.glob(f"{depth}processed/*.pt")]
        loose = list(filter(_may_be_the_graph, sorted(processed))) or loose
    if len(loose) > 1:
        listed = some([str(path.relative_to(folder)) for path in loose], 4)
        raise SeveralTables(
            f"{folder} holds more than one graph ({listed}). Give the path of one.{DRAFT_HINT}"
        )
    if not loose and len(training := list(folder.glob("train.t[sx][vt]*"))) == 1:
        loose = list(filter(holds_named_relations, training))  # As knowledge graphs are published.
    if not loose:
        names = [os.path.relpath(path, folder) for path in islice(_files_under(folder), _MOST_LISTED)]
        if len(others := [name for name in names if not _PAPERWORK.fullmatch(name)]) == 1:
            if format_of(folder / others[0]):
                return _single(folder / others[0])
            kind_of(folder / others[0])  # It names a kind of file that labor does not read.
        fault = f"{folder} holds no graph under a name that labor knows; see docs/your-data.md."
        way_out = f" If one of its files is the graph ({some(names)}), give the path of that."
        raise InputError(fault + way_out if names else fault)
    if loose[0].is_dir():
        return _in_folder(loose[0])
    passed_over = [p for p in candidates if p != loose[0] and p.is_file() and _is_no_stranger(p)]
    return replace(_single(loose[0]), rivals=[str(path.relative_to(folder)) for path in passed_over])


def _files_under(folder: Path) -> Iterator[Path]:
    skipped = _SKIPPED - {"processed"}
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not name.startswith(".") and name not in skipped)
        yield from (Path(parent, name) for name in sorted(names) if not name.startswith("."))


def _with_surroundings(source: Source, given: Path, options: ReadOptions) -> Source:
    graph = source.files.get("edges")
    places = [Path(), given if given.is_dir() else given.parent, (graph or source.path).parent]
    origins = {role: Origin.parse(text, places) for role, text in options.origins.items() if text != NONE}
    sides = beside.side_files(graph, given.is_dir(), options.end_types) if graph else []
    sides = [each for each in sides if each.path not in source.files.values()]
    source = replace(source, options=options, side_files=sides, origins=origins)
    if given.is_dir():
        root, around = given, list(islice(_files_under(given), _MOST_LISTED))
    else:
        root, around = given.parent, beside.relatives(graph) if graph else []
    read = {os.path.abspath(path) for path in source.all_files.values()}
    others = [p for p in around if os.path.abspath(p) not in read and not _PAPERWORK.fullmatch(p.name)]
    return replace(source, unused=[os.path.relpath(path, root) for path in others])


def _keyed_source(path: Path, options: ReadOptions, plain: Source | None) -> Source | None:
    found = (load(each.finder)(path, options, plain) for each in FORMATS.values() if each.finder)
    return next(filter(None, found), None)


def find_source(path: Path, options: ReadOptions, expected: str = "") -> Source:
    """Tables that name their own keys go before all else, unless the options ask for a plain edge list."""
    try:
        plain = _plain_source(path, options, expected)
    except InputError:
        if not path.is_dir() or not (keyed := _keyed_source(path, options, None)):
            raise
        return keyed
    is_told_plain = options.columns or options.read_as or options.vertex_types
    is_one_table = "edges" in plain.files and FORMATS[plain.format].is_table
    return (is_one_table and not is_told_plain and _keyed_source(path, options, plain)) or plain


def _plain_source(path: Path, options: ReadOptions, expected: str) -> Source:
    if options.read_as and options.read_as not in FORMATS:
        raise unknown("format", options.read_as, FORMATS)
    if not path.exists():
        raise InputError(f"{path} does not exist.")
    if not path.is_dir() and not path.is_file():
        raise InputError(f"{path} is a pipe or a device. Save the graph to a file first.")
    source = _in_folder(path) if path.is_dir() else _single(path)
    found = FORMATS.get(source.format)
    if expected and found and FORMATS[expected].probe:
        options = replace(options, read_as=expected)
    elif expected and found and found.name != expected and not (found.sheet and FORMATS[expected].is_table):
        raise InputError(
            f"{path} is in the {source.format} format, and this dataset comes in the {expected} format. "
            "To use it as it is, give its path to --dataset."
        )
    return _with_surroundings(source, path, options)

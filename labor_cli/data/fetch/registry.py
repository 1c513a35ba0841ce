"""The datasets that have names: built in, in the user's own file, and in OGB's catalogue."""

import csv
import importlib.util
import os
import re
import tomllib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import platformdirs

from labor_cli.data.dataset import Dataset
from labor_cli.data.options import ReadOptions
from labor_cli.data.read import FORMATS
from labor_cli.data.store.writer import Preparation
from labor_cli.data.tables import Table, parse_tables
from labor_cli.data.validation import check_keys, validated
from labor_cli.errors import InputError, require, unknown

_NAME = re.compile(r"[A-Za-z0-9][\w.-]{0,99}")
_HEADING = re.compile(r"""\s*\[+\s*(?:["']([^"']+)|([\w-]+))""")


@dataclass(frozen=True)
class Entry:
    """A table of `datasets.toml`. `mirrors` each hold the whole archive; `files` is a last resort."""

    name: str
    aliases: list[str] = field(default_factory=list)
    mirrors: list[str] = field(default_factory=list)
    files: dict[str, str] = field(default_factory=dict)
    sha256: str = ""
    format: str = ""
    add_reverse: bool = False
    merge_repeats: bool = False
    vertices: int = 0
    edges: int = 0
    features: int = 0
    train: int = 0
    budget: int = 0
    graph_hash: str = ""
    ogb_name: str = ""
    credit: str = ""
    licence: str = ""
    path: str = ""
    """A local file or folder, in place of mirrors."""
    options: ReadOptions = field(default_factory=ReadOptions)
    """In the table, each but `undirected` is a key of its own."""
    tables: tuple[Table, ...] = ()
    """Those in the folder `path`, if the dataset is declared table by table."""
    keeps_direction: bool = False
    """Whether `add_reverse = false` is written out, as tables otherwise get both directions."""
    fault: str = ""
    """What is wrong with the entry. It stops this dataset alone."""

    @property
    def is_known_whole(self) -> bool:
        """Whether a fault in its features or labels can only mean a bad copy."""
        return bool(self.features or self.ogb_name or self.files)

    @property
    def preparation(self) -> Preparation:
        return Preparation(self.add_reverse, self.merge_repeats, self.keeps_direction)

    @property
    def archive(self) -> str:
        """The archive's file name, under which `LABOR_MIRROR` is asked for it."""
        name = Path(urlsplit(self.mirrors[0]).path).name if self.mirrors else ""
        return name if _NAME.fullmatch(name) else f"{self.name}.zip"

    def verify(self, dataset: Dataset) -> None:
        """Refuse a graph that is not the one described. Features may be absent."""
        found = {
            "vertices": dataset.graph.num_vertices,
            "edges": dataset.graph.num_edges,
            "features": self.features if dataset.features is None else dataset.features.shape[1],
            "train": len(dataset.seed_pool),
        }
        for what, count in found.items():
            if getattr(self, what) not in (0, count):
                noun = "training vertices" if what == "train" else what
                raise InputError(
                    f"this is not {self.name}: it has {count:,} {noun}, and {self.name} has "
                    f"{getattr(self, what):,}. To use it as it is, give its path to --dataset."
                )


_OPTIONS = [key for key in vars(ReadOptions()) if key != "undirected"]
_KEYS = [key for key in vars(Entry("")) if key not in ("name", "options", "keeps_direction", "fault")]


def _entry(name: str, table: dict[str, Any], folder: Path) -> Entry:
    declared = table.pop("tables", None)
    for key in ("vertex_types", "split_times"):
        if isinstance(table.get(key), list):
            table[key] = ",".join(map(str, table[key]))
    check_keys(table, _KEYS + _OPTIONS)
    options = validated(ReadOptions, {key: table.pop(key) for key in _OPTIONS if key in table})
    entry = validated(Entry, table | {"name": name, "keeps_direction": table.get("add_reverse") is False})
    for word in (name, *entry.aliases, *entry.files):
        if not _NAME.fullmatch(word):
            raise InputError(f"{word!r} is not a name of letters, digits, '.', '-' and '_'.")
    for url in (*entry.mirrors, *entry.files.values()):
        if not url.startswith(("http://", "https://")):
            raise InputError(f"{url!r} is not an http or https URL. For a local file, use the key path.")
    for format_name in filter(None, (entry.format, options.read_as)):
        if format_name not in FORMATS:
            raise unknown("format", format_name, FORMATS)
    if entry.path and (entry.mirrors or entry.files):
        raise InputError("give a path or mirrors, not both.")
    path = str(folder / os.path.expanduser(entry.path)) if entry.path else ""
    if declared is not None and not path:
        raise InputError("tables need a path: the folder that holds their files.")
    tables = () if declared is None else parse_tables(declared, Path(path).resolve())
    return replace(entry, path=path, options=options, tables=tables)


def _parse_each_alone(text: str) -> dict[str, Any]:
    """For a file that is no valid TOML as a whole. An entry at fault has its error for its keys."""
    lines, name, numbers = text.split("\n"), "", dict[str, set[int]]()
    for number, line in enumerate(lines):
        if heading := _HEADING.match(line):
            name = heading[1] or heading[2]
        numbers.setdefault(name, set()).add(number)
    tables: dict[str, Any] = {}
    for name, own in numbers.items():
        try:  # Empty lines stand for the others, so that an error has the right line.
            tables |= tomllib.loads("".join(f"{line * (at in own)}\n" for at, line in enumerate(lines)))
        except tomllib.TOMLDecodeError as error:
            if not name or name in tables:
                raise
            tables[name] = error
    return tables


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        tables = _parse_each_alone(text)
        if not any(isinstance(each, Exception) for each in tables.values()):
            raise
        return tables


def _entry_or_fault(name: str, table: Any, path: Path) -> Entry:
    if isinstance(table, Exception):
        return Entry(name, fault=f"{path}, [{name}]: cannot read it: {table}")
    if not isinstance(table, dict):
        return Entry(name, fault=f"{path}: {name} must be a table, written as [{name}].")
    try:
        return _entry(name, table, path.parent)
    except InputError as error:
        aliases = table["aliases"] if isinstance(table.get("aliases"), list) else []
        return Entry(name, list(map(str, aliases)), fault=f"{path}, [{name}]: {error}")


def _read(path: Path) -> dict[str, Entry]:
    try:
        tables = _parse(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {error}") from error
    return {name.lower(): _entry_or_fault(name, table, path) for name, table in tables.items()}


def built_in() -> dict[str, Entry]:
    """They are read at every load, and checked only by the tests."""
    package = Path(__file__).parents[2]
    packaged = package / "datasets.toml"  # In a checkout it lies beside the package.
    text = (packaged if packaged.exists() else package.parent / "datasets.toml").read_text(encoding="utf-8")
    return {name.lower(): Entry(name, **table) for name, table in tomllib.loads(text).items()}


def users_file() -> Path:
    chosen = os.environ.get("LABOR_DATASETS")
    return Path(chosen).expanduser() if chosen else platformdirs.user_config_path("labor") / "datasets.toml"


def entries() -> dict[str, Entry]:
    """By lower-case name. The user's entries replace built-in ones of the same name."""
    path = users_file()
    return built_in() | (_read(path) if os.environ.get("LABOR_DATASETS") or path.exists() else {})


def _from_ogb(name: str) -> Entry:
    """The catalogue is read as a file, because importing ogb starts a version check over the network."""
    require("ogb", "train", f"looking up {name}")
    spec = importlib.util.find_spec("ogb")
    assert spec and spec.origin
    with (Path(spec.origin).parent / "nodeproppred" / "master.csv").open(encoding="utf-8") as file:
        keys, *columns = zip(*csv.reader(file), strict=True)
    catalogue = {column[0].lower(): dict(zip(("name", *keys[1:]), column, strict=True)) for column in columns}
    if name.lower() not in catalogue:
        raise unknown("OGB dataset", name, catalogue)
    row = catalogue[name.lower()]
    return Entry(
        row["name"],
        mirrors=list(dict.fromkeys([row["url"].replace("http://", "https://"), row["url"]])),
        format="ogb",
        add_reverse=row["add_inverse_edge"] == "True",
        ogb_name=row["name"],
        credit="Hu et al., 2020",
        licence="see ogb.stanford.edu",
    )


def find(name: str, ogb: bool = True) -> Entry | None:
    known = entries()
    aliases = {alias.lower(): entry for entry in known.values() for alias in entry.aliases}
    entry = (aliases | known).get(name.lower())
    if entry is None and ogb and name.lower().startswith("ogbn-") and _NAME.fullmatch(name):
        return _from_ogb(name)
    if entry and entry.fault:
        raise InputError(entry.fault)
    return entry


def identify(dataset: Dataset) -> Entry | None:
    """The built-in entry that `dataset` really is: known by its content, or stored under that name."""
    for entry in built_in().values():
        if entry.graph_hash and entry.graph_hash == dataset.graph_hash:
            return entry
        counts = (dataset.graph.num_vertices, dataset.graph.num_edges)
        if dataset.registered and dataset.name == entry.name and counts == (entry.vertices, entry.edges):
            return entry
    return None

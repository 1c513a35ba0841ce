"""From a name or a path to a dataset."""

import os
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from labor_cli import progress
from labor_cli.data import store
from labor_cli.data.dataset import Dataset
from labor_cli.data.edge_keys import is_symmetric
from labor_cli.data.fetch import registry
from labor_cli.data.fetch.listing import listing
from labor_cli.data.generate import RECIPES, generate
from labor_cli.data.options import NONE, ReadOptions
from labor_cli.data.paths import load_path
from labor_cli.data.store.writer import UNDIRECTED, DatasetWriter, Preparation
from labor_cli.errors import InputError, unknown
from labor_cli.graph import Graph

_FOR_MEMORY = {"undirected", "features_from", "labels_from", "split_from", "unlabelled"}
_FOR_TIMES = {"time_column", "split_times", "time_unit"}


def _stored(key: str, build: Callable[[], None], fresh: Callable[[], bool] = lambda: True) -> Dataset:
    """The dataset under `key`, which `build` stores first if need be."""
    with suppress(store.DamagedDataset):  # Another process may be replacing it. The lock settles that.
        if fresh() and (dataset := store.open_stored(key)):
            return dataset
    with store.locked(key):
        try:
            if fresh() and (dataset := store.open_stored(key)):
                return dataset
        except store.DamagedDataset as error:
            progress.note(f"Preparing {key} again: {error}.")
        build()
        return store.open_new(key)


def _generated(name: str) -> Dataset:
    facts = {"name": name, "generated": True}
    fill = partial(generate, RECIPES[name])
    return _stored(name, partial(store.build, name, fill, Preparation(add_reverse=True), facts))


def _downloaded(entry: registry.Entry) -> Dataset:
    def build() -> None:
        from labor_cli.data.fetch.download import acquire

        acquire(entry)

    def is_read_alike() -> bool:
        return (store.read_meta(entry.name) or {}).get("options", []) == entry.options.as_arguments()

    return _stored(entry.name, build, is_read_alike)


def _local(entry: registry.Entry, options: ReadOptions) -> Dataset:
    """An entry that names a path. The options that are given replace its own."""
    combined = replace(entry.options, **options.given)
    dataset = load_path(Path(entry.path), combined, entry.preparation, entry.format, entry.tables)
    if not options.given:
        entry.verify(dataset)
    return replace(dataset, name=entry.name, ogb_name=entry.ogb_name or None)


def _copy(dataset: Dataset, writer: DatasetWriter) -> None:
    from labor_cli.data.build.assemble import assemble
    from labor_cli.data.build.from_dataset import from_dataset

    assemble(from_dataset(dataset), writer)


def _undirected(dataset: Dataset) -> Dataset:
    key, origin = f"{dataset.name}+undirected", [dataset.graph_hash, dataset.data_hash]
    facts = {"name": dataset.name, "registered": True, "ogb_name": dataset.ogb_name, "origin": origin}
    build = partial(store.build, key, partial(_copy, dataset), UNDIRECTED, facts)
    return _stored(key, build, lambda: (store.read_meta(key) or {}).get("origin") == origin)


def find_entry(name: str) -> registry.Entry:
    if entry := registry.find(name):
        return entry
    for record in listing():
        if record["source"] == "path" and record["name"].lower() == name.lower():
            raise InputError(f"{name} was read from a path, so name it by that: {record['options']}")
    raise unknown("dataset", name, [*RECIPES, *registry.entries()])


def import_dataset(name: str, path: Path) -> Dataset:
    """Store the archive or folder at `path` as the named dataset, in place of any earlier copy."""
    from labor_cli.data.fetch.download import import_entry

    if name.lower() in RECIPES:
        raise InputError(f"{name} is generated, so there is nothing to import.")
    if (entry := find_entry(name)).path:
        raise InputError(f"{name} is read from {entry.path}, so there is nothing to import.")
    with store.locked(entry.name):
        import_entry(entry, path.expanduser())
        return store.open_new(entry.name)


def load_named(name: str, options: ReadOptions | None = None) -> Dataset:
    options, entry = options or ReadOptions(), None if name.lower() in RECIPES else find_entry(name)
    if entry and entry.path:
        return _local(entry, options)
    for option in options.given.keys() - {"undirected"}:
        way_out = f" Set {option} in an entry of your own datasets.toml." if entry else ""
        flag = option.replace("_", "-")
        raise InputError(f"--{flag} is for datasets given by path, not for {name}.{way_out}")
    if not entry:
        return _generated(name.lower())
    dataset = _undirected(_downloaded(entry)) if options.undirected else _downloaded(entry)
    dataset.account.options = replace(entry.options, **options.given).as_arguments()
    if dataset.account.add_reverse is None:  # An earlier version stored it.
        dataset.account.add_reverse = options.undirected or entry.preparation.add_reverse
    return dataset


def load(name_or_path: str | os.PathLike[str], options: ReadOptions) -> Dataset:
    text = os.fspath(name_or_path)
    if not text:
        raise InputError("the dataset's name is empty.")
    path = Path(text).expanduser()
    looks_like_path = not isinstance(name_or_path, str) or path.name != text
    named = not looks_like_path and (text.lower() in RECIPES or registry.find(text, ogb=not path.exists()))
    if not named and (looks_like_path or path.suffix or path.exists()):
        return load_path(path, options)
    dataset = load_named(text, options)
    entry = registry.find(text, ogb=False)
    if path.exists() and not (entry and entry.path and Path(entry.path).resolve() == path.resolve()):
        progress.note(f"Using the dataset named {text}. For the path, write .{os.sep}{text}.")
    return dataset


def announce(dataset: Dataset) -> None:
    """The whole account after a conversion, and at every load what the user must not miss."""
    account = dataset.account
    if account.is_new:
        if account.read_as:
            progress.note(f"Read {dataset.name} as {'; '.join(account.read_as)}.")
        for text in account.uses():
            progress.note(text)
        progress.note(f"Stored {dataset.name}: {dataset.describe()}.")
    for text in account.doubts():
        progress.note(text)
    if dataset.symmetric is False:
        progress.note(f"{dataset.name} is not symmetric: its edges are taken as given. See --undirected.")


def from_memory(thing: Any, options: ReadOptions) -> Dataset:
    from labor_cli.data.build.assemble import assemble
    from labor_cli.data.in_memory import from_held_graph
    from labor_cli.data.infer.typed_arrays import from_arrays
    from labor_cli.data.read.objects import HeldGraph, read_object

    held = read_object(thing, options.has_times)
    of_times = _FOR_TIMES if not isinstance(held, HeldGraph) or options.time_column == NONE else set()
    for option in options.given.keys() - _FOR_MEMORY - of_times:
        raise InputError(f"{option} is for files, not for {held.name}.")
    if isinstance(held, HeldGraph):
        return from_held_graph(held, options)
    fill = partial(assemble, from_arrays(held, options), split_times=options.split_times)
    return store.build_in_memory(held.name, fill, Preparation(add_reverse=options.undirected))


def load_dataset(
    name_or_path: Any,
    *,
    undirected: bool = False,
    columns: Sequence[str | int] = (),
    read_as: str = "",
    edges_from: str = "",
    features_from: str = "",
    labels_from: str = "",
    split_from: str = "",
    id_column: str = "",
    row_order: str = "",
    unlabelled: str = "",
    vertex_types: str | Sequence[str] = "",
    time_column: str | int = "",
    split_times: str | Sequence[object] = "",
    time_unit: str = "",
) -> Dataset:
    """A named dataset, downloaded or generated on first use, or the graph in a file or folder.

    It may also be a graph of PyG, DGL, SciPy or networkx in memory, which is not stored.

    A name wins over a path spelled the same; write `./reddit` for the path. `undirected` adds reverse
    edges and merges repeats. `columns` picks an edge list's source, target and weight, by header or by
    number from 1. The other arguments are the flags of those names; see docs/your-data.md
    and docs/types-and-times.md.

    Features or labels that cannot be read, or may be read in two ways, are None, and a warning gives the
    cause. `Dataset.account` says how the files were read.
    """
    texts = (read_as, edges_from, features_from, labels_from, split_from, id_column, row_order, unlabelled)
    for text in texts:
        if not isinstance(text, str | os.PathLike):
            raise InputError(
                f"the options of load_dataset are texts, as in features_from='a,b', not {text!r}."
            )
    lists = (
        each if isinstance(each, str) else ",".join(map(str, each))
        for each in (vertex_types, [time_column], split_times, [time_unit])
    )
    options = ReadOptions(undirected, tuple(map(str, columns)), *map(os.fspath, texts), *lists)
    if isinstance(name_or_path, str | os.PathLike):
        dataset = load(name_or_path, options)
    else:
        dataset = from_memory(name_or_path, options)
        dataset = replace(dataset, symmetric=is_symmetric(dataset.graph))
        dataset.account.options = options.as_arguments()
    announce(dataset)
    for role, fault in dataset.account.faults.items():
        warnings.warn(f"the {role} of {dataset.name} cannot be used: {fault}", stacklevel=2)
    return dataset


def for_sampling(given: Any, needs_split: bool = True) -> Dataset:
    """A dataset itself, or one with the edges and the split of any graph in memory."""
    if isinstance(given, Dataset):
        return given
    if isinstance(given, Graph):
        return Dataset("graph", given)
    try:
        return from_memory(given, ReadOptions(features_from=NONE, labels_from=NONE))
    except InputError:
        if needs_split:
            raise
    return from_memory(given, ReadOptions(features_from=NONE, labels_from=NONE, split_from=NONE))

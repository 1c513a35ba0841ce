"""Which files beside a graph hold its features, labels and split, judged by their names."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from labor_cli.data.read import COMPRESSION, SUFFIXES, TABLE_SUFFIXES
from labor_cli.data.read.contents import SideFile
from labor_cli.data.vocabulary import EDGE_WORDS, PARTS, plainness, roles_of, words_of

_TABLES = (*TABLE_SUFFIXES, "npy", "npz", "json", "pt", "mat", "dat")
_PACKED = rf"({COMPRESSION})?"
_CODEC = r"\.(snappy|zstd?|gz|gzip|lz4)(?=\.parquet$)"
"""Spark puts it before the suffix, as in `nodes.snappy.parquet`."""
_OF_OTHERS = {"edge", "edges", "link", "links", "graph", "graphs", "pred", "predicted", "num", *PARTS}
"""`edge_labels` and `graph_labels` are not about vertices."""
_ID_LISTS = (["node", "order"], ["node", "names"], ["id", "map"], ["node", "id", "map"])
_OUTRIGHT = (["features"], ["feats"], ["labels"], ["split"], ["splits"])


def _words(path: Path, suffixes: tuple[str, ...]) -> list[str]:
    name = re.sub(_CODEC, "", path.name)
    return words_of(re.sub(rf"(\.({'|'.join(suffixes)}))?{_PACKED}$", "", name, flags=re.I))


def _roles(words: list[str]) -> tuple[str, ...]:
    """LINQS keeps the features and the label in `NAME.content`."""
    if words in _ID_LISTS or (words[-1:] == ["ids"] and not roles_of(words) and _OF_OTHERS.isdisjoint(words)):
        return ("nodes",)
    return ("features", "labels") if words == ["content"] else roles_of(words)


def _stems(graph: Path) -> list[list[str]]:
    """The graph's name, with and without the words that only say that it is the graph."""
    whole, first = _words(graph, SUFFIXES), words_of(graph.name.split(".")[0])
    bare = [word for word in whole if word not in EDGE_WORDS | {"index", "list"}]
    return [stem for stem in (whole, first, bare) if stem]


def _readings(words: list[str], stems: list[list[str]], alone: bool) -> Iterator[tuple[int, list[str]]]:
    """The parts of a name that may give its role, from the closest tie to the graph to the loosest."""
    for stem in stems:
        if words[: len(stem)] == stem:
            yield 0, words[len(stem) :]
        if words[-len(stem) :] == stem:
            yield 0, words[: -len(stem)]
    yield 1, words
    for cut in range(1, len(words)):
        one_word_more = words[: cut - 1] in stems
        if (alone or one_word_more) and words[cut - 1] not in _OF_OTHERS and len(words[cut]) > 1:
            yield 2, words[cut:]
        elif words[cut - 1] in _OF_OTHERS:
            return


def side_file(path: Path, stems: list[list[str]], alone: bool) -> SideFile | None:
    words = _words(path, _TABLES)
    suffix = re.sub(f"{_PACKED}$", "", path.name.lower()).rpartition(".")[2]
    if "." in path.name and suffix not in _TABLES and not _roles(words_of(suffix)):
        return None
    for tie, rest in _readings(words, stems, alone):
        if roles := _roles(rest):
            return SideFile(path, roles, (tie, plainness(rest)), tie < 2 and rest in _OUTRIGHT)
    return None


def is_about_vertices(path: Path) -> bool:
    """Whether a file in a folder is no candidate for the graph itself."""
    return side_file(path, [], alone=True) is not None


def side_files(graph: Path, alone: bool, types: Sequence[str] = ()) -> list[SideFile]:
    """If the graph is `alone` in a folder that was given as the dataset, any name may come before a role.

    The name of one of its `types` always may, as in `movie_features.csv`.
    """
    stems = _stems(graph) + [words_of(name + plural) for name in types for plural in ("", "s")]
    others = [path for path in graph.parent.iterdir() if path != graph and not path.name.startswith(".")]
    found = filter(None, (side_file(path, stems, alone) for path in sorted(others)))
    return sorted((each for each in found if each.path.is_file()), key=lambda each: each.rank)


def relatives(graph: Path) -> list[Path]:
    """The files beside a graph that may belong to it, whether or not they are understood.

    Among them is a table that is named after a kind of vertex, as `pets.csv` is beside `pet_meets_pet.csv`.
    """
    stem = min(_stems(graph), key=len, default=None)
    in_graphs_name = {word.removesuffix("s") for word in _words(graph, SUFFIXES)}

    def belongs(path: Path) -> bool:
        own = {word.removesuffix("s") for word in _words(path, _TABLES)}
        shares_its_name = words_of(path.name)[: len(stem or ())] == stem or (own and own <= in_graphs_name)
        return bool(shares_its_name) or is_about_vertices(path)

    return [path for path in sorted(graph.parent.iterdir()) if belongs(path) and path.is_file()]

"""What the name of a file, an array or a column says that it holds."""

import re
from collections.abc import Iterable, Sequence

PARTS = ("train", "val", "test")
_WORDS = {
    "features": "features feature feats feat attributes attribute attrs attr attrb embeddings embedding x",
    "labels": "labels label classes class targets target gnd gt truth y",
    "split": "split splits",
    "train": "train training",
    "val": "val valid validation dev",
    "test": "test testing",
}
GROUPINGS = ("group", "groups", "category", "categories", "community", "communities", "club", "subject")
"""Words that name the labels only where nothing else does."""
_ROLES = {word: role for role, words in _WORDS.items() for word in words.split()}
_ROLES |= dict.fromkeys(GROUPINGS, "labels")
_NODES = {"node", "nodes", "vertex", "vertices", "nodelist"}
_FILLERS = _NODES | {"all", "data", "ground", "id", "ids", "idx", "index", "indices", "is", "list", "map"}
_FILLERS |= {"mask", "masks", "matrix", "ml", "nid", "seeds", "set", "true"}
EDGE_WORDS = {"edge", "edges", "edgelist", "links", "cites", "graph", "network", "adj", "adjacency", "a", "g"}
EDGE_WORDS |= {"rels", "relationships"}
TIME_WORDS = {"time", "timestamp", "date", "datetime", "ts", "at", "day", "created", "when"}

MARKED_ID = r"^(#|%|//)[\pL\pN_]"
"""For Arrow: a hashtag, or another id that begins as a comment does."""
_NODE = r"(node|vertex|user)?(id|idx|index|name)?"
SOURCE = re.compile(rf"(source|src|from|start|origin|sender){_NODE}|(node|vertex|id)(id)?(1|a|from)|u")
TARGET = re.compile(
    rf"(target|tgt|trg|dst|dest|destination|to|end|receiver){_NODE}|(node|vertex|id)(id)?(2|b|to)|v"
)
_WEIGHT = re.compile(r"(edge)?(weights?|w|wt)")
_TRIPLE = [
    re.compile(rf"({words})(id)?")
    for words in ("head|subject|h|s", "relation|rel|predicate|r|p", "tail|object|t|o")
]


def words_of(name: str) -> list[str]:
    """`trainMask_20` gives train, mask and 20."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.findall(r"[^\W\d_]+|\d+", spaced.lower())


def roles_of(words: Sequence[str]) -> tuple[str, ...]:
    """features, labels, split, train, val or test; or nodes, for a table of vertices.

    A name has no role unless all its words are known: `edge_labels` and `train_labels` have none.
    """
    telling = [word for word in words if word not in _FILLERS and not word.isdecimal()]
    if not telling:
        is_table = _NODES.intersection(words) and set(words) <= _NODES | {"list", "data", "all", "id", "ids"}
        return ("nodes",) if is_table else ("split",) if list(words) == ["masks"] else ()
    if not all(word in _ROLES for word in telling):
        return ()
    roles = tuple(dict.fromkeys(_ROLES[word] for word in telling))
    if not set(roles) & set(PARTS):
        return roles
    roles = tuple(role for role in roles if role != "split")
    return roles if len(roles) == 1 else ("split",) if set(roles) <= set(PARTS) else ()


def role_of(name: str) -> str | None:
    roles = roles_of(words_of(name))
    return roles[0] if len(roles) == 1 else None


def plainness(words: Sequence[str]) -> int:
    """Of two names with one role, the lower says it more plainly: `labels` before `y` before `group`."""
    known = [list(_ROLES).index(word) for word in words if word in _ROLES]
    return min(known, default=len(_ROLES))


def is_id_name(name: str) -> bool:
    """`node`, `name`, `paper_id` and `txId` are. So is `nodeid`, but not `valid`."""
    words = words_of(name)
    if not words or role_of(name) not in (None, "nodes"):
        return False
    joined = re.fullmatch(r"(node|vertex|user)(id|idx|index|name)?|name|nid", "".join(words))
    return bool(joined) or words[-1] in ("id", "ids", "idx", "key") or words[0] == "id"


def is_weight_name(name: str) -> bool:
    """`weight`, `edge_weights`, `Weight` and DGL's `w` are."""
    return bool(_WEIGHT.fullmatch(plain(name)))


def weight_keys(names: Iterable[str]) -> list[str]:
    """The names that mean an edge's weight, the plainest first: `edge_weight`, then `weight`, then `w`."""
    return sorted(filter(is_weight_name, names), key=lambda name: ("weight" not in name.lower(), -len(name)))


def is_index_name(name: str) -> bool:
    """What pandas and R call the row numbers that they write."""
    return bool(re.fullmatch(r"|unnamed\d*|index|indexlevel\d", "".join(words_of(name))))


def plain(name: str) -> str:
    """A column's name without case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name).lower()


def columns_named(row: list[str], pattern: re.Pattern[str]) -> list[int]:
    return [column for column, name in enumerate(row) if pattern.fullmatch(plain(name))]


def is_edge_header(row: list[str]) -> bool:
    """geom-gcn calls both columns `node_id`."""
    twice = len(row) == 2 and row[0] == row[1] and is_id_name(row[0])
    return twice or bool(columns_named(row, SOURCE) and columns_named(row, TARGET))


def triple_columns(row: list[str]) -> list[int]:
    """Those of the head, the relation and the tail, if the header names all three."""
    found = [columns_named(row, pattern) for pattern in _TRIPLE]
    return [each[0] for each in found] if all(len(each) == 1 for each in found) else []


def is_triple_header(row: list[str]) -> bool:
    return bool(triple_columns(row))


def without_id(name: str) -> str:
    return re.sub(r"(?<=\w\w)(id|key)$|^id(?=\w\w)", "", plain(name))


def noun_of(name: str) -> str:
    """It is the same for `categories`, `category_id` and `CategoryID`."""
    return re.sub(r"(ie|y)s?$", "y", without_id(name)).rstrip("es")


def weight_columns(header: list[str]) -> list[int]:
    return columns_named(header, _WEIGHT) or columns_named(header, re.compile("(edge)?value"))


def keys_with_role(names: Iterable[str], role: str) -> list[str]:
    """The plainest first."""
    keys = [name for name in names if role_of(name) == role]
    return sorted(keys, key=lambda name: plainness(words_of(name)))


def is_time_name(name: str) -> bool:
    return not TIME_WORDS.isdisjoint(words_of(name))

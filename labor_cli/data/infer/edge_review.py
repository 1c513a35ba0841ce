"""Doubts that show once all edges are read, chiefly that they number two kinds of vertex apart.

Read as one kind, user 3 and movie 3 are one vertex. Unless the header names both kinds, labor only warns.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from labor_cli.data.arrays import from_arrow
from labor_cli.data.formats.contents import Source
from labor_cli.data.formats.tables.sheets import Sheet
from labor_cli.data.infer.edge_columns import TRIPLES, holds_triples
from labor_cli.data.schema import EdgeSchema
from labor_cli.data.schema.tables import Tables
from labor_cli.data.vertices import EdgeEnds
from labor_cli.data.vocabulary import is_id_name, words_of
from labor_cli.errors import InputError
from labor_cli.graph import Array

_WORDS = {
    # These say nothing of what the vertices are.
    "fillers": """id ids idx index key no nr num number code name node vertex
        source src target tgt trg dst dest destination from to start end origin""",
    # What one vertex may be to another of the same kind.
    "roles": """ancestor borrower boss buyer callee caller child citation cited citing contact descendant
        first followed followee follower following friend head leader left lender link linked loser manager
        mentee mentor neighbor neighbour next other parent partner payee payer peer predecessor prev
        previous ratee rater receiver recipient ref reference related reply right second seller sender
        similar subject object successor supervisor tail trustee truster trustor winner""",
    "kinds": """actor album article artist author book business category client company course customer
        disease doc document drug film game gene group item job member movie page paper patient person place
        playlist post product protein reader recipe shop song store student tag term topic track user venue
        video word""",
}
_FILLERS, _ROLES, _KINDS = (set(words.split()) for words in _WORDS.values())
_STEM = 5
"""Words that begin with this many letters alike mean one kind, as `retweeter` and `retweeted` do."""
_FEW = 8
"""Among fewer ids than this, any pattern may be chance."""


def _nouns(name: str) -> set[str]:
    """`movieId`, `movie_ids` and `movieid` all give movie."""
    words = (re.sub(r"(?<=\w{3})(ids?|s)$", "", word) for word in words_of(name) if word not in _FILLERS)
    return {word for word in words if len(word) > 1 and not word.isdecimal()} - _FILLERS


def _by_names(first: str, second: str) -> bool | None:
    """Whether the columns' names speak of two kinds. None if they say nothing either way."""
    one, other = _nouns(first), _nouns(second)
    if not one or not other:
        return None
    if {word[:_STEM] for word in one} & {word[:_STEM] for word in other} or (one | other) & _ROLES:
        return False
    names_kinds = all(
        nouns & _KINDS or is_id_name(name) or name.lower().endswith("id")
        for nouns, name in ((one, first), (other, second))
    )
    return True if names_kinds else None


def kinds_named(first: str, second: str) -> list[str]:
    """The two kinds, if the names leave no doubt: user and item, for `user_id` and `item_id`."""
    nouns = [_nouns(name) for name in (first, second)]
    is_clear = _by_names(first, second) and all(len(each) == 1 and each <= _KINDS for each in nouns)
    return [each.pop() for each in nouns] if is_clear else []


def _by_values(sources: Array, targets: Array) -> bool:
    """Both count up from the same id, one of them with hardly a gap, and the other goes on far beyond it."""
    short, long = sorted((sources, targets), key=lambda ids: int(ids[-1]))
    if short[0] != long[0] or short[0] not in (0, 1) or len(short) < 3:
        return False
    is_dense = len(short) >= 0.9 * (short[-1] - short[0] + 1)
    return bool(is_dense and np.count_nonzero(long > short[-1]) >= max(_FEW, len(short) / 4))


def doubt_about_kinds(where: object, names: Sequence[str], ends: EdgeEnds) -> Iterator[str]:
    """`names` are those of the two columns, if they have any."""
    vertices, shared = ends.vertices, np.flatnonzero(ends.is_source & ends.is_target)
    if not len(shared):  # Nothing is merged.
        return
    are_two = _by_names(*names) if names else None
    if are_two is None and not vertices.has_text:
        numbers = np.arange(vertices.count) if vertices.ids is None else from_arrow(vertices.ids)
        are_two = _by_values(numbers[ends.is_source], numbers[ends.is_target])
    if are_two:
        columns = f"{names[0]!r} and {names[1]!r}" if names else "The two columns"
        yield (
            f"{columns} of {where} may number two kinds of vertex apart, as for users and items. An id that "
            f"is in both, such as {vertices.id_of(shared[0])!r}, is taken for one vertex. That gives "
            f"{vertices.count:,} vertices, where two kinds would give {vertices.count + len(shared):,}. If "
            "they are two kinds, counts and scores are wrong: name them, as in --vertex-types user,item."
        )


def doubts_about_edges(source: Source, tables: Tables, schema: EdgeSchema, ends: EdgeEnds) -> Iterator[str]:
    if schema.may_have_more:
        names = list(map(str, schema.ends)) if len(schema.ends) == 2 else []
        yield from doubt_about_kinds(tables.edges(schema).where.removesuffix(", edge"), names, ends)
    if not isinstance(sheet := tables.contents.edges, Sheet):
        return
    if not (source.options.columns or sheet.header) and holds_triples(sheet):
        yield f"Column 3 is taken for the weights, but {sheet.path} {TRIPLES}"
    elif not source.options.vertex_types:
        names = [sheet.names[int(column)] for column in schema.ends] if sheet.header else []
        yield from doubt_about_kinds(sheet.path, names, ends)
    is_one_to_one = ends.is_source.sum() == ends.is_target.sum() == ends.edges
    if source.rivals and is_one_to_one and ends.vertices.count > 1.5 * ends.edges > 3:
        raise InputError(f"no id repeats in {sheet.path}, as in a table of codes.")

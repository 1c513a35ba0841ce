"""What is known and what is stored."""

from typing import Any

from labor_cli import files
from labor_cli.data import registry, store
from labor_cli.data.generate import RECIPES


def listing() -> list[dict[str, Any]]:
    known: dict[str, dict[str, Any]] = {
        name: {"source": "generated", "vertices": recipe.vertices, "edges": recipe.edges}
        for name, recipe in RECIPES.items()
    }
    for entry in registry.entries().values():
        counts = {"vertices": entry.vertices or None, "edges": entry.edges or None}
        known[entry.name] = {"source": "download", **counts, "credit": entry.credit, "licence": entry.licence}
    records = []
    for key in dict.fromkeys([*known, *store.stored_keys()]):
        record = {"name": key, "source": "download", **known.get(key, {}), "stored": False, "bytes": 0}
        if meta := store.read_meta(key):
            record |= {name: meta.get(name) for name in ("vertices", "edges", "graph_hash")}
            record |= {
                "stored": True,
                "bytes": files.folder_bytes(store.folder(key)),
                "folder": str(store.folder(key)),
            }
            if "path" in meta:
                name = meta["name"] + "+undirected" * meta.get("undirected", False)
                record |= {"name": name, "source": "path", "path": meta["path"]}
        if meta or key in known:
            records.append(record)
    return records

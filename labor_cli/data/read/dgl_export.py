"""A script for `dgl_files.py`: writes the arrays of a DGL file as numbered npy files, and what they are."""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np


def typed_stores(graph: Any) -> dict[Any, dict[str, Any]]:
    """A DGL graph's tensors as PyG would hold them: by type, and by relation."""
    import torch

    stores: dict[Any, dict[str, Any]] = {}
    for name in graph.ntypes:
        stores[name] = dict(graph.nodes[name].data) | {"num_nodes": torch.tensor(graph.num_nodes(name))}
    for relation in graph.canonical_etypes:
        edges = torch.stack(graph.edges(order="eid", etype=relation))
        stores[relation] = dict(graph.edges[relation].data) | {"edge_index": edges}
    return stores


def export(path: str, folder: Path) -> None:
    """`keys` names each file's store and array. What was saved beside the graph has the store None."""
    import dgl
    import torch

    graphs, beside = dgl.load_graphs(path)
    stores = typed_stores(graphs[0]) | {None: beside} if len(graphs) == 1 else {}
    tensors = {(owner, key): value for owner, store in stores.items() for key, value in store.items()}
    for at, tensor in enumerate(tensors.values()):
        np.save(folder / f"{at}.npy", (tensor.float() if tensor.dtype == torch.bfloat16 else tensor).numpy())
    facts = {"graphs": len(graphs), "keys": list(tensors)}
    (folder / "facts.json").write_text(json.dumps(facts), encoding="utf-8")


if __name__ == "__main__":
    export(sys.argv[1], Path(sys.argv[2]))

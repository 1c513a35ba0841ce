"""A script for `dgl_files.py`: writes the arrays of a DGL file as numbered npy files, and what they are."""

import json
import sys
from pathlib import Path

import numpy as np


def export(path: str, folder: Path) -> None:
    import dgl
    import torch

    graphs, beside = dgl.load_graphs(path)
    facts, tensors = {"graphs": len(graphs), "types": []}, {}
    if len(graphs) == 1:
        (graph,) = graphs
        facts["types"] = [*graph.ntypes, *graph.etypes]
        if graph.is_homogeneous:
            sources, targets = graph.edges(order="eid")
            tensors = beside | dict(graph.ndata)
            tensors |= {f"edge_{key}": value for key, value in graph.edata.items()}
            tensors |= {"src": sources, "dst": targets, "num_nodes": torch.tensor(graph.num_nodes())}
    for at, tensor in enumerate(tensors.values()):
        np.save(folder / f"{at}.npy", (tensor.float() if tensor.dtype == torch.bfloat16 else tensor).numpy())
    (folder / "facts.json").write_text(json.dumps(facts | {"keys": list(tensors)}), encoding="utf-8")


if __name__ == "__main__":
    export(sys.argv[1], Path(sys.argv[2]))

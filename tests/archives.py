"""Small datasets in the layouts of the real archives."""

import gzip
import io
import json
import zipfile

import numpy as np
from scipy import sparse

N = 40
_rng = np.random.default_rng(0)
EDGES = np.unique(_rng.integers(N - 1, size=(150, 2)), axis=0)
PAIRS = sorted(map(tuple, EDGES.tolist()))
FEATURES = _rng.standard_normal((N, 3)).astype(np.float32)
LABELS = _rng.integers(4, size=N)
TRAIN, VAL, TEST = np.arange(20), np.arange(20, 30), np.arange(30, 40)
MATRIX = sparse.coo_matrix((np.ones(len(EDGES)), EDGES.T), (N, N))


def saved(save, *args, **arrays):
    save(buffer := io.BytesIO(), *args, **arrays)
    return buffer.getvalue()


def csv_gz(rows):
    return gzip.compress(saved(np.savetxt, rows, fmt="%.9g", delimiter=","))


def graphsaint():
    return {
        "adj_full.npz": saved(sparse.save_npz, MATRIX.tocsr()),
        "feats.npy": saved(np.save, FEATURES.astype(np.float64)),
        "class_map.json": json.dumps({str(v): int(LABELS[v]) for v in reversed(range(N))}).encode(),
        "role.json": json.dumps(
            {"tr": TRAIN[::-1].tolist(), "va": VAL.tolist(), "te": TEST.tolist()}
        ).encode(),
    }


def reddit():
    types = np.repeat([1, 2, 3], [20, 10, 10])
    data = saved(
        np.savez, feature=FEATURES.astype(np.float64), label=LABELS, node_types=types, node_ids=np.arange(N)
    )
    return {"reddit_graph.npz": saved(sparse.save_npz, MATRIX), "reddit_data.npz": data}


def _ogb(raw):
    split = {
        f"split/time/{name}.csv.gz": csv_gz(ids)
        for name, ids in (("train", TRAIN), ("valid", VAL), ("test", TEST))
    }
    members = {"RELEASE_v1.txt": b"v1", "mapping/README.md": b"names", **split, **raw}
    return {f"arxiv/{name}": content for name, content in members.items()}


def ogb_csv():
    tables = {
        "edge": EDGES,
        "node-feat": FEATURES,
        "node-label": LABELS,
        "num-node-list": [N],
        "num-edge-list": [len(EDGES)],
    }
    return _ogb({f"raw/{name}.csv.gz": csv_gz(rows) for name, rows in tables.items()})


def ogb_binary():
    counts = {"num_nodes_list": [N], "num_edges_list": [len(EDGES)]}
    data = saved(np.savez_compressed, edge_index=EDGES.T.copy(), node_feat=FEATURES, **counts)
    return _ogb(
        {"raw/data.npz": data, "raw/node-label.npz": saved(np.savez, node_label=LABELS[:, None] * 1.0)}
    )


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def unpacked(members, folder):
    for name, content in members.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder

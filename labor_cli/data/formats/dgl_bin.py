"""The files of `dgl.save_graphs`. DGL reads them in its own process, as a damaged one can crash it."""

import json
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

from labor_cli.data import limits
from labor_cli.data.formats.contents import Contents, Source
from labor_cli.data.npy import NpyStream
from labor_cli.data.report import LoadReport
from labor_cli.errors import InputError, require


def _array(file: Path, where: str) -> NpyStream:
    array = NpyStream(file)
    array.where = where
    return array


def read(source: Source) -> Contents:
    path, folder = source.path, source.scratch / "dgl"
    require("dgl", "dgl", f"reading {path}, a file of DGL's,")
    folder.mkdir()
    # -P keeps the working folder and the script's own off the import path.
    command = [
        sys.executable,
        "-P",
        str(Path(__file__).with_name("dgl_export.py")),
        str(path.resolve()),
        str(folder),
    ]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"DGLBACKEND": "pytorch"})
    if done.returncode:
        said = [line for line in done.stderr.decode(errors="replace").splitlines() if "Error" in line]
        raise InputError(
            f"DGL cannot read {path}, which may be damaged: {said[-1][:200] if said else 'it crashed'}"
        )
    facts = json.loads((folder / "facts.json").read_text(encoding="utf-8"))
    if facts["graphs"] != 1:
        raise limits.several_graphs(path, facts["graphs"])
    if len(facts["types"]) > 2:
        raise limits.heterogeneous(path, facts["types"])
    bundle = {
        key: partial(_array, folder / f"{at}.npy", f"{path} ({key})") for at, key in enumerate(facts["keys"])
    }
    return Contents(LoadReport(["DGL's binary format"]), bundle, edge_columns=("src", "dst"))

"""Lightning builds a loader again, to predict or to share seeds among ranks. The sampler must survive."""

import importlib.util
import json
import sys
from pathlib import Path

import pytest

from tests.processes import finish, start

pytestmark = pytest.mark.skipif(
    not all(map(importlib.util.find_spec, ("pytorch_lightning", "torch_geometric"))),
    reason="pytorch-lightning or PyG is not installed",
)


@pytest.mark.parametrize("devices", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_the_sampler_and_its_weights_survive_fit_and_predict(devices):
    loopback = {"MASTER_ADDR": "127.0.0.1", "GLOO_SOCKET_IFNAME": "lo"}
    finish(start([sys.executable, "-m", "tests.pyg.lightning_script"], str(devices), **loopback))
    ranks = [json.loads(Path(f"rank-{rank}.json").read_text()) for rank in range(devices)]
    assert len(ranks[0]) == 12
    for way in ranks[0]:
        name = way.split()[0]
        inputs = range(100) if name == "labor-2" else range(1, 200, 2)  # Pairs, or the vertices of a mask.
        for stage in ("fit", "predict"):
            seen = [rank[way][stage] for rank in ranks]
            assert {each["sampler"] for each in seen} == {name}, (way, stage)
            assert {has for each in seen for has in each["weights"]} == {name != "ns"}, (way, stage)
            assert sorted(at for each in seen for at in each["inputs"]) == list(inputs), (way, stage)

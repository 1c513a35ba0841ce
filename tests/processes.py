"""Running the command as a process of its own."""

import os
import socket
import subprocess
import sys
import time

from tests.graphs import ROOT

LABOR = [sys.executable, "-m", "labor_cli"]


def start(command, *arguments):
    words = [word for each in arguments for word in (each.split() if isinstance(each, str) else [str(each)])]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(
        [*command, *words], text=True, env=os.environ | {"PYTHONPATH": str(ROOT)}, **pipes
    )


def finish(process, code=0):
    out, err = process.communicate(timeout=600)
    assert process.returncode == code, err
    return out, err


def wait_for(condition, process):
    deadline = time.monotonic() + 300
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.002)


def two_ranks():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    launcher = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2"]
    return [*launcher, "--master-addr=127.0.0.1", f"--master-port={port}", "-m", "labor_cli"]

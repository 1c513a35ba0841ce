"""Running the command as a process of its own."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.graphs import ROOT

LABOR = [sys.executable, "-m", "labor_cli"]


def split(arguments):
    """Text is split at spaces. Paths are not."""
    return [word for each in arguments for word in (each.split() if isinstance(each, str) else [str(each)])]


def _hear_ctrl_c():
    """A shell starts a background job, and so perhaps pytest, with Ctrl-C ignored."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def start(command, *arguments, folder=None, **variables):
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    ignored = signal.getsignal(signal.SIGINT) == signal.SIG_IGN
    return subprocess.Popen(
        [*command, *split(arguments)],
        text=True,
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(ROOT)} | variables,
        preexec_fn=_hear_ctrl_c if ignored else None,
        **pipes,
    )


def finish(process, code=0, timeout=600):
    out, err = process.communicate(timeout=timeout)
    assert process.returncode == code, err
    return out, err


def wait_for(condition, process=None):
    deadline = time.monotonic() + 300
    while not condition():
        assert process is None or process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.002)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


TORCHRUN = [sys.executable, "-m", "torch.distributed.run"]


def two_ranks():
    return [
        *TORCHRUN,
        "--nproc-per-node=2",
        "--master-addr=127.0.0.1",
        f"--master-port={free_port()}",
        "-m",
        "labor_cli",
    ]


def compiled(article):
    """The log of pdflatex's second pass, which knows the labels."""
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed; .ci/services installs it")
    Path("article.tex").write_text(article, encoding="utf-8")
    for _ in range(2):
        done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "article.tex"], capture_output=True)
        assert done.returncode == 0, done.stdout.decode(errors="replace")
    return done.stdout.decode(errors="replace")

"""Checkpoints: a file per run, written atomically and loaded without running code."""

import hashlib
import io
import json
import zipfile
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from filelock import FileLock, Timeout

from labor_cli import files, progress
from labor_cli.data import store
from labor_cli.errors import InputError
from labor_cli.training.ranks import Ranks

FORMAT_VERSION = 3
SECONDS_BETWEEN = 3.0
_SINCE_PERIODS = {
    "sees",
    "inputs",
    "validation",
    "the model's input",
    "the largest batch",
    "the draw of repeated edges",
}
"""What may differ in the identity of a run from when timed examples were batched by period."""


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def _upgraded(run: dict[str, Any]) -> dict[str, Any]:
    """A `Run`'s state in today's format. Format 1 knew micro-F1 alone, and 2 had `link_scores`."""
    rows = [{"val_score": row["val_f1"], "timed_on": None} | row for row in run["rows"]]
    run = {"val_score": run["val_f1"], "test_score": run["test_f1"]} | run | {"rows": rows}
    run.setdefault("all_scores", run.pop("link_scores", None))
    return run


def _from_periods(state: dict[str, Any]) -> dict[str, Any]:
    """That of a run whose batches each had one time. If it goes on, its best step is chosen anew.

    Its model had other inputs, so `Learner.restore` fits the weights, and starts the optimiser afresh.
    """
    if state["run"]["status"]:
        return state
    run = state["run"] | {"best_step": 0, "val_score": None, "val_f1": None}
    return {"run": run, "best": {}, "learner": {"by_period": state["learner"]["model"]}}


@dataclass(frozen=True)
class Checkpoint:
    """`identity` holds what a resumed run must share with the saved one. `every` is in steps."""

    path: Path
    identity: dict[str, Any]
    every: int | None = None
    has_flags: bool = True
    """Whether the command has --resume and --restart."""

    def _unfit(self, why: str) -> InputError:
        restart = ", or pass --restart to start all of them again" if self.has_flags else ""
        return InputError(f"{self.path} {why}. Delete it to start that run again{restart}.")

    def save(self, state: dict[str, Any]) -> None:
        content = io.BytesIO()
        torch.save({"format": FORMAT_VERSION, "identity": self.identity, "state": state}, content)
        try:
            files.write_bytes(self.path, content.getbuffer())
        except files.CannotWrite as error:
            again = "again with --resume" if self.has_flags else "again"
            raise files.CannotWrite(
                f"{error} Earlier checkpoints are kept: mend that, then run the command {again}."
            ) from error

    def _read(self) -> dict[str, Any] | None:
        if not self.path.exists():
            return None
        try:
            with zipfile.ZipFile(self.path) as archive:  # torch does not verify the checksums that it writes.
                if archive.testzip():
                    raise ValueError("a checksum is wrong")
            content = torch.load(self.path, map_location="cpu", weights_only=True)
            version = int(content["format"])
            identity, state = dict(content["identity"]), dict(content["state"])
        except Exception as error:
            raise self._unfit("is damaged, or is not a checkpoint of labor") from error
        if version > FORMAT_VERSION:
            raise InputError(f"{self.path} is from a newer labor (format {version}). Upgrade labor.")
        is_by_period = bool(self.identity.get("sees")) and not identity.get("sees")
        changes = [
            f"{name} was {identity[name]}, and is {self.identity.get(name)}"
            if name in identity
            else f"{name} is now {self.identity[name]}"
            for name in identity | self.identity
            if identity.get(name) != self.identity.get(name) and not (is_by_period and name in _SINCE_PERIODS)
        ]
        if changes:
            raise self._unfit(f"is from a run with other settings or code: {'; '.join(changes)}")
        state["run"] = _upgraded(state["run"])
        return _from_periods(state) if is_by_period else state

    def load(self, ranks: Ranks) -> dict[str, Any] | None:
        """The furthest state on any node's disk: a restart may make another node the one that writes."""
        states = [state for state in ranks.on_each_node(self._read) if state]
        return max(states, key=lambda s: (bool(s["run"]["status"]), len(s["run"]["rows"])), default=None)


@dataclass
class Checkpoints(ExitStack):
    """One command's checkpoints. Use it in a `with` block, which holds them against other processes.

    Without a `folder`, they live in one in the store that is named after the settings. What an interrupted
    command left there is always continued, and `discard` removes it once the result is safe.
    """

    folder: Path | None = None
    resume: bool = False
    every: int | None = None
    restart: bool = False
    has_flags: bool = True

    def __post_init__(self) -> None:
        super().__init__()
        self._claimed: list[Checkpoint] = []
        if self.resume and self.restart:
            raise InputError("--resume continues from checkpoints and --restart deletes them. Choose one.")

    @classmethod
    def continuing(cls, folder: Path) -> "Checkpoints":
        """From whatever the folder holds, for a command that has no flags for checkpoints."""
        return cls(folder, resume=any(folder.glob("*.pt")), has_flags=False)

    def _lock(self, paths: list[Path]) -> bool:
        """False if another process holds any. The system frees a lock when its process is killed."""
        for path in paths:
            lock_path = store.home() / "locks" / f"checkpoint-{_digest(str(path.resolve()))}.lock"
            lock = FileLock(lock_path, timeout=0)
            try:
                self.enter_context(lock)
            except Timeout:
                self.close()
                return False
            except (OSError, NotImplementedError):
                continue  # The store is read-only, or its file system has no locks.
        return True

    def claim(
        self, identity: dict[str, Any], samplers: dict[str, dict[str, Any]], repeats: int, ranks: Ranks
    ) -> dict[tuple[str, int], Checkpoint]:
        """A checkpoint by sampler and repeat. `samplers` maps each to what it adds to the `identity`."""
        folder, runs = self.folder or store.home() / "checkpoints" / _digest(identity), {}
        for sampler, own in samplers.items():
            name = "".join(c if c.isalnum() or c in "+-=" else "_" for c in sampler)
            for repeat in range(repeats):
                path = folder / f"{name}.{repeat}.pt"
                runs[sampler, repeat] = Checkpoint(path, identity | own, self.every, self.has_flags)
        if not self.folder and not ranks.on_leader(store.is_writable):
            progress.note(
                "The store is read-only, so no checkpoints are kept. To keep them, pass --checkpoint."
            )
            return {}
        if not ranks.on_leader(lambda: self._lock([runs[sampler, 0].path for sampler in samplers])):
            if self.folder:
                raise InputError(f"another labor is writing checkpoints to {folder}. Choose another folder.")
            progress.note(
                "Another labor is training with the same settings, so this one keeps no checkpoints."
            )
            return {}
        self._claimed = list(runs.values())
        if self.restart:
            ranks.on_each_node(self._delete)
        by_node = ranks.on_each_node(lambda: [run.path for run in self._claimed if run.path.exists()])
        self._announce([path for paths in by_node for path in paths])
        return runs

    def _announce(self, saved: list[Path]) -> None:
        if self.resume and not saved:
            progress.note(
                "There is no checkpoint with these settings, so training starts from the beginning."
            )
        elif saved and not self.resume:
            if self.folder:
                raise InputError(
                    f"{saved[0]} exists. Pass --resume to continue from it, --restart to delete it, "
                    "or choose another folder."
                )
            progress.note(
                "An interrupted command left checkpoints with these settings, so training continues from "
                "them, as with --resume. Pass --restart to start from the beginning."
            )

    def _delete(self) -> None:
        for run in self._claimed:
            run.path.unlink(missing_ok=True)

    def discard(self) -> None:
        """Call it when the result has been written. Checkpoints in the user's own folder are kept."""
        if self.folder or not self._claimed:
            return
        self._delete()
        folder = self._claimed[0].path.parent
        files.remove_partial_files(folder, older_than=60)
        with suppress(OSError):
            folder.rmdir()

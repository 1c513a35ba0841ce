"""Checkpoints: a file per run, written atomically and loaded without running code."""

import hashlib
import json
import zipfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from labor_cli import files
from labor_cli.data import store
from labor_cli.errors import InputError

FORMAT_VERSION = 1
SECONDS_BETWEEN = 3.0


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Checkpoint:
    """`identity` holds what a resumed run must share with the saved one. `every` is in steps."""

    path: Path
    identity: dict[str, Any]
    resume: bool = False
    every: int | None = None

    def save(self, state: dict[str, Any]) -> None:
        content = {"format": FORMAT_VERSION, "identity": self.identity, "state": state}
        with (
            files.disk_full("a checkpoint", self.path.parent),
            files.atomic(self.path) as scratch,
            scratch.open("wb") as file,
        ):
            torch.save(content, file)

    def load(self) -> dict[str, Any] | None:
        if not self.resume or not self.path.exists():
            return None
        try:
            with zipfile.ZipFile(self.path) as archive:  # torch does not verify the checksums that it writes.
                if archive.testzip():
                    raise ValueError("a checksum is wrong")
            content = torch.load(self.path, map_location="cpu", weights_only=True)
            version, identity, state = (
                int(content["format"]),
                dict(content["identity"]),
                dict(content["state"]),
            )
        except Exception as error:
            raise InputError(
                f"{self.path} is damaged, or is not a checkpoint of labor. Delete it to start that run again."
            ) from error
        if version > FORMAT_VERSION:
            raise InputError(f"{self.path} is from a newer labor (format {version}). Upgrade labor.")
        changes = [
            f"{k} was {v}, and is {self.identity.get(k)}"
            for k, v in identity.items()
            if v != self.identity.get(k)
        ]
        if changes:
            raise InputError(f"{self.path} is from a run with other settings: {'; '.join(changes)}.")
        return state


@dataclass(frozen=True)
class Checkpoints:
    """Without a `folder`, one in the store is named after the settings, and is emptied on success."""

    folder: Path | None = None
    resume: bool = False
    every: int | None = None

    def of(self, identity: dict[str, Any], variant: str, repeat: int) -> Checkpoint:
        folder = self.folder or store.home() / "checkpoints" / _digest(identity)
        name = "".join(c if c.isalnum() or c in "+-=" else "_" for c in variant)
        return Checkpoint(folder / f"{name}.{repeat}.pt", identity, self.resume, self.every)

    def check(self, runs: list[Checkpoint]) -> bool:
        """Whether any of the runs can be resumed. The user's own checkpoints are never overwritten."""
        saved = [run.path for run in runs if run.path.exists()]
        if saved and self.folder and not self.resume:
            raise InputError(
                f"{saved[0]} exists. Pass --resume to continue from it, or choose another folder."
            )
        return bool(saved)

    def discard(self, runs: list[Checkpoint]) -> None:
        for run in [] if self.folder else runs:
            run.path.unlink(missing_ok=True)
            with suppress(OSError):
                run.path.parent.rmdir()

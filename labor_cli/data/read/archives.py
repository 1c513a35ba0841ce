"""Unpacking zip and tar archives into one folder, and nowhere else."""

import re
import stat
import tarfile
import zipfile
from pathlib import Path, PurePosixPath
from typing import IO

from labor_cli import files, progress
from labor_cli.data import limits
from labor_cli.data.npy import CHUNK_BYTES
from labor_cli.data.read.sniff import open_plain, reading
from labor_cli.errors import InputError

_UNUSED = {"__MACOSX", "mapping", "adj_train.npz"}
_MANY_MEMBERS = 1000


def _target(archive: Path, name: str, folder: Path) -> Path | None:
    """Where a member goes, or None if no reader needs it."""
    member = PurePosixPath(name.replace("\\", "/"))
    if member.is_absolute() or ".." in member.parts or re.match(r"[A-Za-z]:", name):
        raise InputError(f"{archive} has a member outside its own folder: {name!r}. It was not unpacked.")
    return None if _UNUSED.intersection(member.parts) or not member.parts else folder.joinpath(*member.parts)


def _copy(source: IO[bytes], target: Path, advance: progress.Advance) -> None:
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        out = target.open("wb")
    except (FileExistsError, NotADirectoryError, IsADirectoryError) as error:
        raise ValueError(f"the member {target.name} is both a file and a folder") from error
    with source, out:
        while chunk := source.read(CHUNK_BYTES):
            out.write(chunk)
            advance(len(chunk))


def _check_count(archive: Path, count: int) -> None:
    if count > limits.MAX_MEMBERS:
        raise InputError(f"{archive} has more than {limits.MAX_MEMBERS:,} members. Unpack the dataset first.")


def _unzip(path: Path, folder: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        _check_count(path, len(archive.infolist()))
        targets = [(member, _target(path, member.filename, folder)) for member in archive.infolist()]
        wanted = [(member, target) for member, target in targets if target and not member.is_dir()]
        if any(member.filename.endswith(("raw/edge.csv.gz", "raw/data.npz")) for member, _ in wanted):
            # OGB's raw files are read, so its large processed copy is not needed.
            wanted = [(member, target) for member, target in wanted if "processed/" not in member.filename]
        size = sum(member.file_size for member, _ in wanted)
        limits.check_expansion(path, path.stat().st_size, size)
        files.require_space(folder, size, f"unpacking {path.name}")
        with progress.task(f"unpacking {path.name}", size) as advance:
            for member, target in wanted:
                if stat.S_ISLNK(member.external_attr >> 16):
                    raise InputError(
                        f"{path} has a link, {member.filename!r}. Only plain files are unpacked."
                    )
                _copy(archive.open(member), target, advance)


def _count_members(path: Path) -> None:
    """Counting alone meets the limit far sooner than unpacking would."""
    with open_plain(path) as file, tarfile.open(fileobj=file, mode="r:") as archive:
        size = 0
        for count, member in enumerate(archive, 1):
            _check_count(path, count)
            limits.check_expansion(path, path.stat().st_size, size := size + member.size, is_stream=True)


def _untar(path: Path, folder: Path) -> None:
    size = 0
    with (
        open_plain(path) as file,
        tarfile.open(fileobj=file, mode="r|") as archive,
        progress.task(f"unpacking {path.name}") as advance,
    ):
        for count, member in enumerate(archive, 1):
            if count == min(_MANY_MEMBERS, limits.MAX_MEMBERS):
                _count_members(path)
            target, size = _target(path, member.name, folder), size + member.size
            limits.check_expansion(path, path.stat().st_size, size, is_stream=True)
            if not member.isfile() and not member.isdir():
                raise InputError(
                    f"{path} has a link or device, {member.name!r}. Only plain files are unpacked."
                )
            if target and (source := archive.extractfile(member)):
                files.require_space(folder, member.size, f"unpacking {path.name}")
                _copy(source, target, advance)


def unpack(path: Path, kind: str, folder: Path) -> None:
    folder.mkdir(parents=True)
    with reading(path):
        (_unzip if kind == "zip" else _untar)(path, folder)

"""Files that are either complete or as they were, whenever the process dies."""

import os
import re
import shutil
import socket
import sys
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tcn_lightning.errors import UserError

SCRATCH = re.compile(r"\..*?(?:\.(?P<pid>\d+)@(?P<host>[0-9a-f]{8}))?\.[0-9a-f]{8}\.partial")
ABANDONED = 2 * 24 * 3600  # seconds, for a writer on another machine, which we cannot ask after


def _host() -> str:
    return f"{zlib.crc32(socket.gethostname().encode()):08x}"


def _is_alive(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except OSError as error:
        return isinstance(error, PermissionError)  # another user's
    return True


def _may_be_in_use(scratch: Path, name: re.Match[str]) -> bool:
    if not name["pid"] or time.time() - scratch.stat().st_mtime > ABANDONED:
        return False
    # On Windows, any signal would end the process.
    return name["host"] != _host() or sys.platform == "win32" or _is_alive(int(name["pid"]))


def _remove(scratch: Path) -> None:
    if scratch.is_dir():
        shutil.rmtree(scratch, ignore_errors=True)
    else:
        scratch.unlink(missing_ok=True)


def remove_leftovers(folder: Path, sole_writer: bool = False) -> None:
    """The scratch files of writers that were killed."""
    for scratch in folder.glob(".*.partial"):
        with suppress(OSError):  # another process came first, or it is not ours to remove
            name = SCRATCH.fullmatch(scratch.name)
            if name and (sole_writer or not _may_be_in_use(scratch, name)):
                _remove(scratch)


def behind_links(path: Path) -> Path:
    """Unlike `Path.resolve`, this leaves a loop of links to whoever opens it."""
    return Path(os.path.realpath(path))


@contextmanager
def _scratch_for(path: Path, folder: Path) -> Iterator[Path]:
    """A name in `folder`, under which nothing is left after the block."""
    own = f"{os.getpid()}@{_host()}.{uuid.uuid4().hex[:8]}"
    scratch = folder / f".{path.name[:40]}.{own}.partial"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        remove_leftovers(folder)
        try:
            yield scratch
        finally:
            _remove(scratch)
    except OSError as error:
        raise UserError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Free some space or choose another place."
        ) from error


def _copy_access(old: Path, new: Path) -> None:
    """The mode, access list and owner, as far as we may give them."""
    with suppress(OSError):  # some file systems have none of them
        shutil.copystat(old, new)
        os.utime(new)
    if sys.platform != "win32":
        for owner in (-1, old.stat().st_uid):  # anyone may keep a group of theirs
            with suppress(OSError):
                os.chown(new, owner, old.stat().st_gid)


@contextmanager
def replacing(path: Path, private_as: Path | None = None) -> Iterator[Path]:
    """Yield a scratch path, which takes the place of the file at `path` if the block succeeds.

    A link stays, and leads to the new file. That has the permissions of the old one, or else
    those of `private_as`.
    """
    target = behind_links(path)
    if os.path.lexists(target) and not target.is_file():
        raise UserError(f"Cannot write {path}: it is no ordinary file. Choose another name.")
    like = next((one for one in (target, private_as) if one and one.exists()), None)
    with _scratch_for(path, target.parent) as scratch:
        if like:
            scratch.touch(0o600)
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        if like:
            _copy_access(like, scratch)
        scratch.replace(target)


@contextmanager
def new_folder(path: Path) -> Iterator[Path]:
    """The same for a folder, which must be absent or empty."""
    target = behind_links(path)
    if target.exists():  # it may be private, a mount, or someone's working folder
        with staging(path) as scratch:
            yield scratch
            move_files(scratch, path)
        return
    with _scratch_for(path, target.parent) as scratch:
        scratch.mkdir()
        yield scratch
        scratch.rename(target)


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """A scratch folder, in which files wait for each other before `move_files`."""
    target = behind_links(folder)
    with _scratch_for(folder, target if target.is_dir() else target.parent) as scratch:
        scratch.mkdir(0o700)
        yield scratch


def move_files(source: Path, folder: Path) -> None:
    """Each replaces its namesake. metrics.json comes last, since it says that all are there."""
    for path in sorted(source.iterdir(), key=lambda path: path.name == "metrics.json"):
        with replacing(folder / path.name) as scratch:
            shutil.move(path, scratch)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")

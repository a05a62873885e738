"""The replay buffer's own file, beside its checkpoint, which can so be shared without any rows."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tcn_lightning.atomic import behind_links, replacing
from tcn_lightning.console import log
from tcn_lightning.data.replay_buffer import ReplayBuffer
from tcn_lightning.data.task import Task
from tcn_lightning.errors import UserError
from tcn_lightning.storage.checkpoint_file import read_checkpoint, serialized
from tcn_lightning.storage.formats import FORMAT, STAMP


def rows_path(checkpoint: Path) -> Path:
    target = behind_links(checkpoint)
    return target.with_name(f"{target.name}.rows")


def _holds_rows(path: Path) -> bool:
    with suppress(UserError):
        return "memory" in read_checkpoint(path)
    return False


@contextmanager
def writing_rows(buffer: ReplayBuffer | None, checkpoint: Path) -> Iterator[None]:
    """Around the writing of the checkpoint: if that fails, the old rows stay with the old one."""
    path = rows_path(checkpoint)
    ours = path.exists() and _holds_rows(path)
    if not buffer:
        yield
        if ours:
            path.unlink()
        return
    if path.exists() and not ours:
        raise UserError(f"{path} is in the way of the model's rows. Move it, or save elsewhere.")
    content = serialized({STAMP: {"format": FORMAT}, "memory": buffer.stored()})
    with replacing(path, private_as=checkpoint) as scratch:
        scratch.write_bytes(content)
        yield


def read_rows(checkpoint: Path, fingerprint: str, task: Task) -> ReplayBuffer | None:
    """None if they did not come along. A forecast needs none, so no fault of theirs stops it."""
    if not (path := rows_path(checkpoint)).exists():
        return None
    with suppress(UserError, PermissionError, KeyError):
        stored = read_checkpoint(path)["memory"]
        buffer = ReplayBuffer.restored(stored, task.cadence, task.day_vectors)
        if buffer.panel.fingerprint == fingerprint:
            return buffer
    log.warning(
        f"{path} cannot be read, or belongs to another model. An update needs the whole history."
    )
    return None

"""Checkpoint files: tensors and plain data only, written atomically."""

import io
import zipfile
from pathlib import Path
from typing import Any

import torch

from tcn_lightning.atomic import replacing
from tcn_lightning.errors import UserError
from tcn_lightning.storage.formats import STAMP, check_format
from tcn_lightning.storage.migration import migrated_checkpoint


def serialized(checkpoint: dict[str, Any]) -> memoryview:
    content = io.BytesIO()  # torch reports a full disk as an obscure error of its own
    torch.save(checkpoint, content)
    return content.getbuffer()


def write_checkpoint(checkpoint: dict[str, Any], path: Path) -> None:
    content = serialized(checkpoint)
    with replacing(path) as scratch:
        scratch.write_bytes(content)


def read_checkpoint(path: Path) -> dict[str, Any]:
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.testzip():  # torch itself ignores the checksums
                raise ValueError("wrong checksum")
        checkpoint = dict(torch.load(path, map_location="cpu", weights_only=True))
    except PermissionError:
        raise
    except Exception as error:  # what torch raises depends on where the damage is
        raise UserError(
            f"{path} is damaged, or is not a checkpoint of plain data. Use another copy of it, "
            "or delete it and train again."
        ) from error
    stamp = checkpoint.get(STAMP)
    check_format(stamp.get("format") if isinstance(stamp, dict) else None, path)
    try:
        return migrated_checkpoint(checkpoint)
    except (KeyError, TypeError, AttributeError) as error:
        raise UserError(f"{path} does not hold a whole model. Use another copy of it.") from error

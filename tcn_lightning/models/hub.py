"""Models of the Hugging Face hub, as folders on this machine. A launcher needs no torch for it."""

import re
from contextlib import suppress
from pathlib import Path

from tcn_lightning.errors import UserError, import_extra
from tcn_lightning.settings import expanded

FILES = ["*.json", "*.safetensors"]


def unloadable(checkpoint: str, error: Exception) -> UserError:
    reason = str(error).strip().partition("\n")[0]
    return UserError(
        f"Cannot load model.checkpoint={checkpoint}: {reason} Name a Chronos-2 model of the "
        "Hugging Face hub, or a folder with a copy of one. On a machine that is offline, it must "
        "be in the hub's cache."
    )


def snapshot(checkpoint: str, revision: str | None) -> Path:
    """That of a hub model is named by its commit. A commit in the cache needs no network."""
    if expanded(checkpoint).is_dir():
        return expanded(checkpoint)
    download = import_extra("huggingface_hub", "chronos").snapshot_download
    asked = {"revision": revision, "allow_patterns": FILES}
    if re.fullmatch(r"[0-9a-f]{40}", revision or ""):
        with suppress(OSError):
            cached = Path(download(checkpoint, local_files_only=True, **asked))
            if any(cached.glob("*.safetensors")):  # or else its download was cut off
                return cached
    try:
        return Path(download(checkpoint, **asked))
    except Exception as error:  # the hub and its HTTP client each have their own
        raise unloadable(checkpoint, error) from error

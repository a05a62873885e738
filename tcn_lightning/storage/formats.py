"""The version of all that a release stores: checkpoints, run folders and sweep folders."""

from pathlib import Path
from typing import Any

from tcn_lightning.errors import UserError

FORMAT = 4
STAMP = "tcn_lightning"  # the entry of a checkpoint that says what its weights belong to


def check_format(found: Any, path: Path) -> None:
    if not isinstance(found, int):
        raise UserError(f"{path} was not written by tcn-lightning.")
    if found > FORMAT:
        raise UserError(
            f"{path} has format {found}, and this release reads up to {FORMAT}. "
            "Upgrade tcn-lightning."
        )

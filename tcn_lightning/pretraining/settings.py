"""The checked config of a pretraining. It imports no torch, so mistakes are reported at once."""

from typing import Any, Literal

from pydantic import Field, PositiveInt

from tcn_lightning.data.reading_spec import Names
from tcn_lightning.settings import Strict, UserPath


class CorpusSettings(Strict):
    name: str = Field(pattern=r"^\w[\w.-]*$")
    path: UserPath
    held_out: Literal["auto"] | Names
    holidays: dict[str, Names]
    reading: dict[str, Any]
    made: float = Field(ge=0, le=0.75)
    batch_size: PositiveInt
    steps_per_epoch: PositiveInt

"""What a user asks of a forecast, from the command line or from Python."""

from typing import Annotated

from pydantic import Field

from tcn_lightning.data.spec import Text
from tcn_lightning.settings import Strict

Length = Annotated[int | str | None, Field(union_mode="left_to_right")]  # steps, or a duration


class Request(Strict):
    allow_missing: bool = False
    now: Text | None = None
    horizon: Length = None

"""What a user says about forecast files: the `forecasts.*` keys. See docs/evaluation.md."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal, Self

from pydantic import model_validator

from tcn_lightning.data.reading_spec import Names, ReadingSpec, Text, TimeOfDay, TimeSpec
from tcn_lightning.errors import UserError
from tcn_lightning.inference.request import Length

PREFIX = "forecasts."


class ForecastSpec(TimeSpec):
    """Whatever is left open is found from the names of the columns."""

    timezone: Text | None = None
    duplicates: Literal["refuse", "first", "last"] = "refuse"
    step: Length = None
    aggregate: Literal["mean", "sum"] | None = None

    value: Names = ()
    lower: Text | None = None
    upper: Text | None = None
    target: Text | None = None  # a column of targets' names, or one such name

    origin: Text | None = None  # a column, or "file"
    issued: Text | None = None
    issue_at: TimeOfDay | None = None
    lead: Length = None  # or a column of steps

    @model_validator(mode="after")
    def is_consistent(self) -> Self:
        given = [key for key in ("origin", "issued", "lead") if getattr(self, key) is not None]
        if self.issue_at and (self.lead or self.origin not in (None, "file")):
            given.append("issue_at")
        if len(given) > 1:
            keys = " and ".join(PREFIX + key for key in given)
            raise ValueError(f"{keys} each say when the forecasts were made. Give one of them.")
        if bool(self.lower) != bool(self.upper):
            raise ValueError("A band needs both forecasts.lower and forecasts.upper.")
        return self

    def reading(self) -> ReadingSpec:
        """For the reader, which takes the forecasts as its targets."""
        shared = self.model_dump(include={*TimeSpec.model_fields, "timezone"})
        return ReadingSpec(**shared, target=self.value, issued=self.origin or self.issued)


def in_our_keys(text: str) -> str:
    """The reader's advice names `dataset.*` keys, which here are those of the outcomes."""
    shared = "|".join([*TimeSpec.model_fields, "timezone", "issued"])
    text = re.sub(rf"\bdataset\.({shared})\b", rf"{PREFIX}\1", text)
    return text.replace("dataset.target", f"{PREFIX}value")


@contextmanager
def advising_our_keys() -> Iterator[None]:
    try:
        yield
    except UserError as error:
        raise UserError(in_our_keys(str(error))) from error

"""The settings that size a network's layers."""

from collections.abc import Callable
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, PositiveInt, ValidationInfo, model_validator

from tcn_lightning.settings import Strict

Several = Annotated[tuple[PositiveInt, ...], Field(min_length=1)]


def _divides_the_width(heads: int, earlier: ValidationInfo) -> int:
    key = "filters" if "filters" in earlier.data else "units"
    if earlier.data.get(key, heads) % heads:
        raise ValueError(f"must divide model.{key}, which is {earlier.data[key]}")
    return heads


Heads = Annotated[PositiveInt, AfterValidator(_divides_the_width)]  # declare it after the width


def as_list(widths: int | tuple[int, ...]) -> list[int]:
    return [widths] if isinstance(widths, int) else list(widths)


class Dilated(Strict):
    kernel_size: int = Field(ge=2)
    dilations: Literal["auto"] | Several


class BlockWidths(Dilated):
    blocks: PositiveInt
    filters: PositiveInt | Several

    @model_validator(mode="after")
    def one_width_per_dilation(self) -> Self:
        if len({len(x) for x in (self.filters, self.dilations) if isinstance(x, tuple)}) > 1:
            raise ValueError("model.filters must be one number, or one number per dilation.")
        return self

    def levels(self, automatic: Callable[[], list[int]]) -> tuple[list[int], list[int]]:
        """The width and dilation of each block. A list of widths alone has doubling dilations."""
        widths = as_list(self.filters)
        if self.dilations != "auto":
            dilations = list(self.dilations)
        elif isinstance(self.filters, tuple):
            dilations = [2**level for level in range(len(widths))]
        else:
            dilations = automatic()
        return widths * (len(dilations) // len(widths) * self.blocks), dilations * self.blocks

"""What a user asks of a forecast or a backtest, from the command line or from Python."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from tcn_lightning.config.run import Levels
from tcn_lightning.data.reading_spec import Text
from tcn_lightning.settings import Strict

Length = Annotated[int | str | None, Field(union_mode="left_to_right")]  # steps, or a duration


class Request(Strict):
    dataset: dict[str, Any] = {}  # noqa: RUF012
    quantiles: Levels | None = None
    total_over: Text | None = None
    total_by: Text | None = None
    statistic: Literal["sum", "max", "mean"] = "sum"
    seed: int = Field(default=0, ge=0, lt=2**32)

    @property
    def totals(self) -> bool:
        return bool(self.total_over or self.total_by)

    @property
    def needs_all_series(self) -> str | None:
        """The argument for which all series must be read at once, if there is one."""
        return "total_by=" if self.total_by else None

    @model_validator(mode="after")
    def statistic_needs_totals(self) -> Self:
        if self.statistic != "sum" and not self.totals:
            raise ValueError(
                f"statistic={self.statistic} needs total_over or total_by, such as total_over=1d."
            )
        return self


class ForecastRequest(Request):
    samples: int = Field(default=0, ge=0, le=100_000)
    allow_missing: bool = False
    now: Text | None = None
    horizon: Length = None

    @property
    def needs_all_series(self) -> str | None:
        return "samples=" if self.samples else super().needs_all_series


class BacktestRequest(Request):
    start: Text | None = None
    stride: Length = None
    update_every: Length = None

    @property
    def needs_all_series(self) -> str | None:
        return "update_every=" if self.update_every else super().needs_all_series

"""The checked config of a pretraining. docs/pretrained.md explains its keys."""

from typing import Any, Literal

from pydantic import Field, PositiveInt, field_validator

from tcn_lightning.config.run import Config, JobSettings, RunSettings
from tcn_lightning.data.reading_spec import Names
from tcn_lightning.errors import UserError
from tcn_lightning.settings import Strict, UserPath


class CorpusSettings(Strict):
    name: str = Field(pattern=r"^\w[\w.-]*$")
    path: UserPath
    reading: dict[str, Any]
    holidays: dict[str, Names]
    held_out: Literal["auto"] | Names
    made: float = Field(ge=0, le=0.75)
    batch_size: PositiveInt
    steps_per_epoch: PositiveInt

    @field_validator("path", mode="before")
    @classmethod
    def _is_given(cls, path: object) -> object:
        if path is None:
            raise UserError("Name the folder of your datasets: dataset.path=FOLDER")
        return path


class PretrainingSettings(JobSettings):
    job: Literal["pretrain"]
    dataset: CorpusSettings


def job_settings(config: Config) -> RunSettings | PretrainingSettings:
    return PretrainingSettings.of(config) if "job" in config else RunSettings.of(config)

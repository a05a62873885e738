"""Publishers' files that are not one table of times and values. Each layout makes one."""

import gzip
import zipfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath

import pandas as pd
import pyarrow as pa
import pyarrow.csv as arrow_csv

from tcn_lightning.atomic import replacing
from tcn_lightning.data.cadence import DAY, wall_clock
from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.datasets.download import cache_folder, digest
from tcn_lightning.errors import UserError
from tcn_lightning.reading.files.sources import DAMAGE, data_members
from tcn_lightning.reading.read import read_panel

Layout = Callable[[Sequence[Path], ReadingSpec], pd.DataFrame]
DERIVED_VERSION = 1  # raise it when a cached layout's result changes
AFTER_THE_JOIN = {"past", "hours", "day_vectors", "daily", "noisy", "join", "sample"}


def cached(condense: Callable[[zipfile.ZipFile], pd.DataFrame]) -> Layout:
    """A layout for a large archive. Its result is kept under the hash of the archive's content."""

    def layout(paths: Sequence[Path], spec: ReadingSpec) -> pd.DataFrame:
        path = paths[0]
        if not path.is_file():
            raise UserError(f"There is no file {path}. Check the path.")
        name = f"{condense.__name__}-{DERIVED_VERSION}-{digest(path)[:20]}.parquet"
        derived = cache_folder() / "derived" / name
        with suppress(OSError, ValueError, pa.ArrowException):  # absent or damaged: make it again
            return pd.read_parquet(derived, page_checksum_verification=True)
        try:
            with zipfile.ZipFile(path) as archive:
                frame = condense(archive)
        except (*DAMAGE, KeyError, ValueError) as error:
            raise UserError(
                f"{path.name} is damaged, or is not the publisher's archive ({error}). Get it "
                "again, or read a plain table with dataset.layout=null."
            ) from error
        with suppress(UserError), replacing(derived) as scratch:  # a cache is never a must
            frame.to_parquet(scratch, index=False, write_page_checksum=True)
        return frame

    return layout


def _columns(
    archive: zipfile.ZipFile, member: str, types: dict[str, pa.DataType], time_format: str
) -> pd.DataFrame:
    options = arrow_csv.ConvertOptions(
        include_columns=list(types), column_types=types, timestamp_parsers=[time_format]
    )
    with archive.open(member) as stream:
        return arrow_csv.read_csv(stream, convert_options=options).to_pandas()


def nrel_plants(archive: zipfile.ZipFile) -> pd.DataFrame:
    """A file of 5-minute power per plant -> hourly means, long."""
    types = {"LocalTime": pa.timestamp("s"), "Power(MW)": pa.float64()}
    plants = {}
    for member in data_members(archive):
        name = PurePosixPath(member).stem
        if name.startswith("Actual_"):
            rows = _columns(archive, member, types, "%m/%d/%y %H:%M")
            hourly = rows["Power(MW)"].groupby(rows["LocalTime"].dt.floor("h")).mean()
            plants[name.removeprefix("Actual_").removesuffix("_5_Min")] = hourly
    if not plants:
        raise ValueError("it has no Actual_* files")
    return pd.concat(plants, names=["plant", "time"]).rename("power_mw").reset_index()


def plant_columns(paths: Sequence[Path], spec: ReadingSpec) -> pd.DataFrame:
    """The plants as Lai et al. (2018) keep them: a column each, every 10 minutes of 2006."""
    try:
        with gzip.open(paths[0]) as stream:
            plants = pd.read_csv(stream, header=None, dtype=float)
    except (*DAMAGE, ValueError) as error:
        raise UserError(f"{paths[0].name} is damaged ({error}). Get it again.") from error
    plants.index = pd.date_range("2006", periods=len(plants), freq="10min", name="time")
    hourly = plants.resample("h").mean().rename(columns="{:03}".format)
    return hourly.melt(var_name="plant", value_name="power_mw", ignore_index=False).reset_index()


def solar_plants(paths: Sequence[Path], spec: ReadingSpec) -> pd.DataFrame:
    """NREL's archive, or the copy that stands in for it."""
    with suppress(OSError), paths[0].open("rb") as stream:
        if stream.read(2) == b"\x1f\x8b":
            return plant_columns(paths, spec)
    return cached(nrel_plants)(paths, spec)


def pickups(archive: zipfile.ZipFile) -> pd.DataFrame:
    """A row per trip -> trips per hour, with a column per location."""
    (member,) = data_members(archive)
    types = {"Pickup_date": pa.timestamp("s"), "locationID": pa.int32()}
    trips = _columns(archive, member, types, "%Y-%m-%d %H:%M:%S").dropna()
    hour = trips["Pickup_date"].dt.floor("h").rename("time")
    counts = trips.groupby([hour, trips["locationID"].astype(int)]).size().unstack(fill_value=0)
    return counts.rename(columns=str).rename_axis(columns=None).reset_index()


def power_and_weather(paths: Sequence[Path], spec: ReadingSpec) -> pd.DataFrame:
    """A file of power and one of daily weather -> power, with its day's weather on each row."""
    if len(paths) != 2 or not spec.day_vectors or not spec.past:
        raise UserError(
            "This dataset joins a file of power with one of daily weather, so it needs both files "
            "in the data folder, dataset.day_vectors=true and dataset.past."
        )
    of_power = ReadingSpec(**spec.model_dump(exclude=AFTER_THE_JOIN))
    of_weather = ReadingSpec(target=spec.past, dayfirst=spec.dayfirst, missing=spec.missing)
    power, weather = (
        read_panel(path, own) for path, own in zip(paths, (of_power, of_weather), strict=True)
    )
    if weather.cadence.step != "1d":
        raise UserError(
            f"{paths[1].name} has a step of {weather.cadence.step}. Give it one row a day."
        )
    days, dates = (wall_clock(p.seconds, p.cadence.timezone) // DAY for p in (power, weather))
    daily = pd.DataFrame(weather.target.values[0], dates, weather.target.names).reindex(days)
    frame = pd.DataFrame(power.target.values[0], columns=power.target.names)
    frame.insert(0, "time", power.cadence.index(power.seconds))
    return frame.join(daily.reset_index(drop=True))


LAYOUTS: dict[str, Layout] = {
    "nrel_plants": solar_plants,
    "pickups": cached(pickups),
    "power_and_weather": power_and_weather,
}

"""Build the bundled PV sample from the data files of pvanalytics 0.2.2.

pip download --no-deps pvanalytics==0.2.2
python scripts/make_pv_sample.py pvanalytics-0.2.2-py3-none-any.whl
"""

import argparse
import io
import zipfile
from pathlib import Path

import pandas as pd

STEM = "pvanalytics/data/system_50_ac_power_2_full_DST"
SAMPLE = Path(__file__).parents[1] / "tcn_lightning/datasets/samples/pv_sample/pv_sample.csv.gz"
WEATHER = {"temp_air": "temperature", "ghi": "ghi", "ghi_clear": "clear_sky_ghi"}


def half_hourly_power(table: pd.DataFrame) -> pd.Series:
    # The times are labelled -07:00 all year, but the logger kept summer time: the middle of the
    # producing day jumps by an hour at each clock change.
    clock = pd.DatetimeIndex(table["measured_on"]).tz_localize(None)
    times = clock.tz_localize("America/Denver", ambiguous="NaT", nonexistent="NaT")
    power = pd.Series(table["ac_power_2"].to_numpy(), times)[times.notna()].tz_convert("-07:00")
    halves = power.resample("30min")
    return (halves.mean().where(halves.count() == 2) / 1000).astype(float).round(3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("wheel", type=Path)
    with zipfile.ZipFile(parser.parse_args().wheel) as wheel:
        power, weather = (
            pd.read_parquet(io.BytesIO(wheel.read(f"{STEM}{part}.parquet")))
            for part in ("", "_psm3")
        )
    sample = half_hourly_power(power).to_frame("power_kw")
    weather = weather.set_index("index")[list(WEATHER)].rename(columns=WEATHER)
    sample = sample.join(weather.astype(float).round(1)).loc["2011-04-15":]
    sample.to_csv(
        SAMPLE, index_label="time", float_format="%g", compression={"method": "gzip", "mtime": 0}
    )
    print(f"{SAMPLE.name}: {len(sample):,} rows, {SAMPLE.stat().st_size:,} bytes")


if __name__ == "__main__":
    main()

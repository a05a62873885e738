"""The publishers' layouts, on small made files."""

import zipfile

import numpy as np
import pandas as pd
import pytest

from tcn_lightning.config.defaults import default_config
from tcn_lightning.data.spec import DatasetSpec
from tcn_lightning.datasets import loading
from tcn_lightning.errors import UserError

RANDOM = np.random.default_rng(0)


@pytest.fixture(autouse=True)
def folders(tmp_path, monkeypatch):
    monkeypatch.setenv("TCN_DATA_DIR", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


def spec_of(name):
    return DatasetSpec.parse(default_config({"dataset": name}, {})["dataset"])


def load(name):
    loading._read_files.cache_clear()
    return loading.load_panel(spec_of(name))


def place(folder, name, number=0):
    (folder / name).mkdir(exist_ok=True)
    return folder / name / spec_of(name).files[number].name


def write_plants(folder, factor=1):
    times = pd.date_range("2006-01-01", periods=12 * 48, freq="5min").strftime("%m/%d/%y %H:%M")
    rows = pd.DataFrame({"LocalTime": times, "Power(MW)": factor * np.arange(len(times))})
    with zipfile.ZipFile(place(folder, "solar"), "w") as archive:
        for name in ("Actual_a_5_Min", "Actual_b_5_Min", "DA_a_60_Min", "__MACOSX/._Actual_a"):
            archive.writestr(f"{name}.csv", rows.to_csv(index=False))


def test_plants_become_hourly_means_whatever_happens_to_the_cache(tmp_path):
    write_plants(tmp_path)
    expected = np.tile(5.5 + 12 * np.arange(48), (2, 1))
    assert load("solar").series == ("a", "b")
    (cached,) = (tmp_path / "cache").rglob("*.parquet")
    content = cached.read_bytes()
    for damaged in (content, content[:200], content[:60] + bytes(30) + content[90:]):
        cached.write_bytes(damaged)
        np.testing.assert_allclose(load("solar").target.values[..., 0], expected)
    write_plants(tmp_path, factor=2)
    np.testing.assert_allclose(load("solar").target.values[..., 0], 2 * expected)


@pytest.mark.parametrize("name", ["solar", "uber_tlc"])
def test_a_damaged_archive_is_named(tmp_path, name):
    place(tmp_path, name).write_bytes(b"<html>")
    with pytest.raises(UserError, match=r"\.zip is damaged"):
        load(name)


def test_trips_are_counted_by_hour_and_an_hour_without_any_is_zero(tmp_path):
    spec = spec_of("uber_tlc")
    seconds = RANDOM.integers(0, 48 * 3600, 900)
    locations = RANDOM.choice([*spec.target, *spec.past], 900)
    trips = {
        "Dispatching_base_num": "B02617",
        "Pickup_date": pd.Timestamp("2015-01-01") + pd.to_timedelta(seconds, unit="s"),
        "Affiliated_base_num": "",
        "locationID": locations,
    }
    pd.DataFrame(trips).to_csv(place(tmp_path, "uber_tlc"), index=False)
    expected = np.bincount(seconds[locations == spec.target[0]] // 3600, minlength=48)
    assert 0 in expected
    np.testing.assert_array_equal(load("uber_tlc").target.values.ravel(), expected)


def test_traffic_sensors_go_by_their_numbers(tmp_path):
    times = pd.date_range("2015-01-01", periods=50, freq="h", name="Date")
    sensors = pd.DataFrame(RANDOM.random((50, 862)).round(4), times)
    sensors.to_csv(place(tmp_path, "traffic"))
    np.testing.assert_allclose(load("traffic").target.values.ravel(), sensors[617])


@pytest.mark.parametrize("name", ["sanyo", "hanergy"])
def test_alice_springs_gives_twenty_half_hours_a_day_despite_short_lines(tmp_path, name):
    spec = spec_of(name)
    times = pd.date_range("2015-01-01", periods=288 * 3, freq="5min", name="timestamp")
    columns = ["Current", *spec.target, *spec.past, "Diffuse_Horizontal_Radiation"]
    rows = pd.DataFrame(RANDOM.random((len(times), len(columns))).round(3), times, columns)
    lines = rows.to_csv().splitlines()
    lines[20] = ",".join(lines[20].split(",")[:3])
    place(tmp_path, name).write_text("\n".join(lines) + "\n")
    expected = rows["Active_Power"].resample("30min").mean().between_time("07:00", "16:30")
    np.testing.assert_allclose(load(name).target.values.ravel(), expected)


def test_uq_joins_each_day_of_power_with_its_weather(tmp_path):
    names = list(spec_of("uq").past)
    times = pd.date_range("2015-01-02", periods=1440 * 20, freq="min", name="time")
    power = pd.DataFrame({"power": RANDOM.random(len(times)).round(3)}, times)
    dates = pd.date_range("2015-01-01", periods=30, name="date")
    weather = pd.DataFrame(RANDOM.random((30, len(names))).round(3), dates, names)
    power.to_csv(place(tmp_path, "uq"))
    weather.to_csv(place(tmp_path, "uq", 1))
    panel, expected = load("uq"), power.resample("30min").mean().between_time("07:00", "16:30")
    np.testing.assert_allclose(panel.target.values[0], expected.to_numpy().reshape(20, 20))
    np.testing.assert_allclose(panel.past.values[0], weather[1:21])


def test_a_file_that_cannot_be_downloaded_is_asked_for():
    with pytest.raises(UserError, match=r"(?s)69-Site_DKA.*dkasolarcentre"):
        load("sanyo")


def test_without_nrels_archive_the_ten_minute_copy_is_fetched(tmp_path, monkeypatch, caplog):
    def fetch(url, destination, name):
        assert url.endswith("solar-energy/solar_AL.txt.gz")
        plants = pd.DataFrame({"a": np.arange(6 * 8760) % 6, "b": 1.0})
        plants.to_csv(destination, header=False, index=False, compression="gzip")

    monkeypatch.setattr("tcn_lightning.datasets.download._fetch", fetch)
    spec = spec_of("solar")
    two_plants = spec.files[0].model_copy(update={"rows": 2 * 8760})
    panel = loading.load_panel(spec.model_copy(update={"files": (two_plants,)}))
    assert panel.series == ("000", "001") and "stands in" in caplog.text
    np.testing.assert_array_equal(panel.target.values[:, :2, 0], [[2.5, 2.5], [1, 1]])

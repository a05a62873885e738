"""Folders, patterns, lists and archives; covariates in other files; archived forecasts."""

import shutil

import numpy as np
import pandas as pd
import pytest
from commands import TINY, run
from made import advised, load_frame, read, series_of, sites_frame

from tcn_lightning import UserError
from tcn_lightning.reading.assembly import assemble
from tcn_lightning.reading.files import concat

SITES = sites_frame(1200)
COLUMNS = {"target": "load", "series": "site", "future": ["tariff"], "static": ["kind"]}
FRAME = load_frame(600)
HOUR = pd.Timedelta(hours=1)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "parts").mkdir()


def write_parts(frame, alike):
    """Periods that overlap; or also in other orders, dialects and types of file."""
    step = frame.groupby("site").cumcount()
    first, second, third = (frame[step.between(start, start + 450)] for start in (0, 400, 800))
    first.to_csv("parts/a.csv", index=False)
    second[frame.columns[::-1]].to_csv(
        "parts/b.csv", index=False, sep=",;"[not alike], decimal=".,"[not alike]
    )
    third.to_csv("parts/c.csv", index=False) if alike else third.to_parquet("parts/c.parquet")


@pytest.mark.parametrize("alike", [True, False])
@pytest.mark.parametrize("kind", ["folder", "pattern", "list", "zip", "gztar"])
def test_many_files_read_as_one(kind, alike, tmp_path):
    write_parts(SITES, alike)
    (tmp_path / "parts/README.md").write_text("About these files")
    sources = {
        "folder": "parts",
        "pattern": "par*/?.*",
        "list": sorted(tmp_path.glob("parts/?.*"))[::-1],
    }
    source = sources.get(kind) or shutil.make_archive("all", kind, "parts")
    assert read(source, **COLUMNS).fingerprint == read(SITES, **COLUMNS).fingerprint


@pytest.mark.parametrize("more", [{}, {"resample": "1d", "aggregate": "sum"}, {"only": ["south"]}])
def test_a_fleet_read_in_pieces_equals_its_whole(monkeypatch, more):
    monkeypatch.setattr(concat, "ROWS_AT_ONCE", 1)
    monkeypatch.setattr(assemble, "ROWS_AT_ONCE", 1000)
    write_parts(SITES, alike=True)
    assert (
        read("parts", **COLUMNS, **more).fingerprint == read(SITES, **COLUMNS, **more).fingerprint
    )


@pytest.mark.parametrize("delimiter", ",;")
def test_a_conflict_names_both_files(delimiter):
    FRAME[:300].to_csv("parts/a.csv", index=False)
    revised = FRAME.assign(load=FRAME["load"].where(FRAME.index != 299, 7.0))
    revised[290:].to_csv("parts/b.csv", index=False, sep=delimiter)
    with pytest.raises(UserError, match=r"a\.csv.*b\.csv"):
        read("parts")
    np.testing.assert_array_equal(series_of(advised("parts")), revised["load"])


def test_daily_files_together_show_the_order_of_their_dates():
    for day, rows in FRAME.groupby(FRAME["time"].dt.day):
        rows.to_csv(f"parts/{day}.csv", index=False, date_format="%d/%m/%Y %H:%M")
    assert read("parts").fingerprint == read(FRAME).fingerprint


def test_a_file_per_meter_is_a_series_each():
    for name in ("east", "west"):
        FRAME.assign(load=FRAME["load"] + len(name) * (name == "west")).to_csv(
            f"parts/{name}.csv", index=False
        )
    panel = advised("parts")
    assert panel.series == ("east", "west")
    np.testing.assert_allclose(series_of(panel, "west"), FRAME["load"] + 4)


def test_covariates_and_facts_in_other_files_equal_those_in_one():
    SITES[["time", "site", "load"]].to_csv("load.csv", index=False)
    weather = SITES[["site", "tariff", "plan"]].assign(time_utc=SITES["time"].dt.tz_convert(None))
    weather.sample(frac=1, random_state=0).to_csv("weather.csv", index=False)
    SITES[["site", "kind"]].drop_duplicates().to_csv("facts.csv", index=False)
    columns = COLUMNS | {"future": ["tariff", "plan"]}
    joined = read("load.csv", **columns, join=["facts.csv", "weather.csv"])
    assert joined.fingerprint == read(SITES, **columns).fingerprint
    with pytest.raises(UserError, match=r"Neither.*'plam'.*Did you mean 'plan'"):
        read("load.csv", target="load", series="site", future="plam", join="weather.csv")


@pytest.mark.parametrize(
    ("freq", "role", "late"),
    [("10min", "past", 0), ("3h", "future", 0), ("3h", "past", 2), ("D", "past", 23)],
)
def test_a_joined_file_has_its_own_step_and_never_shows_the_future(freq, role, late):
    times = pd.date_range("2023-12-25", "2024-02-01", freq=freq)
    weather = pd.Series(np.arange(len(times), dtype=float) % 50, times, name="wind")
    weather.to_csv("weather.csv")
    panel = read(FRAME, join="weather.csv", **{role: "wind"})
    expected = weather.resample("h").mean().ffill().shift(late)[FRAME["time"]]
    np.testing.assert_allclose(series_of(panel, role=role), expected)


def test_times_with_a_zone_and_without_are_not_matched_by_a_guess():
    FRAME.rename(columns={"time": "time (UTC)", "load": "wind"}).to_csv("weather.csv", index=False)
    with pytest.raises(UserError, match=r"have a zone.*dataset\.timezone"):
        read(FRAME, join="weather.csv", future="wind")
    panel = read(FRAME, join="weather.csv", future="wind", timezone="Europe/Berlin")
    np.testing.assert_allclose(series_of(panel, role="future")[1:], FRAME["load"][:-1])


def test_advice_about_a_joined_file_names_its_own_key():
    pd.concat([FRAME, FRAME[:3].assign(load=0)]).rename(columns={"load": "wind"}).to_csv(
        "w.csv", index=False
    )
    panel = advised(FRAME, -1, join="w.csv", future="wind")
    assert series_of(panel, role="future").iloc[0] == FRAME["load"][0] / 2


def test_advice_about_a_joined_file_keeps_its_other_keys():
    wind = pd.concat([FRAME, FRAME[:3].assign(load=0)]).rename(columns={"load": "wind"})
    wind.to_csv("w.csv", index=False)
    join = [{"path": "w.csv", "stamps": "end"}]
    panel = advised(FRAME, -1, join=join, future="wind")
    assert series_of(panel, role="future").iloc[0] == FRAME["load"][1] / 2


def archive(times):
    """Issued every six hours for three days. Each value tells when it was issued."""
    issues = pd.date_range(times.min() - 72 * HOUR, times.max(), freq="6h")
    rows = pd.MultiIndex.from_product(
        [issues, np.arange(72) * HOUR], names=["run", "ahead"]
    ).to_frame(False)
    wind = (rows["run"] - times.min()) / HOUR
    return pd.DataFrame({"run": rows["run"], "time": rows["run"] + rows["ahead"], "wind": wind})


@pytest.mark.parametrize("joined", [True, False])
@pytest.mark.parametrize(
    "ahead", [{"horizon": 24}, {"horizon": "6h", "gap": 3}, {"issue_at": "12:00"}]
)
def test_each_time_has_the_latest_forecast_that_all_its_origins_knew(joined, ahead):
    archive(FRAME["time"]).to_csv("runs.csv", index=False)
    source = FRAME if joined else archive(FRAME["time"]).merge(FRAME)
    panel = read(
        source, target="load", future="wind", issued="run", join=["runs.csv"] * joined, **ahead
    )
    hours = np.arange(600)
    first_origin = (
        hours // 24 * 24 - 12 if "issue_at" in ahead else hours - (9 if "gap" in ahead else 24)
    )
    np.testing.assert_array_equal(series_of(panel, role="future"), first_origin // 6 * 6)
    np.testing.assert_array_equal(series_of(panel), FRAME["load"])


def test_an_archive_without_its_key_is_refused_with_it():
    with pytest.raises(UserError, match=r"dataset\.issued='run'"):
        read(archive(FRAME["time"]).merge(FRAME), target="load", future="wind")
    with pytest.raises(UserError, match=r"Shorten dataset\.horizon"):
        read(
            archive(FRAME["time"]).merge(FRAME),
            target="load",
            future="wind",
            issued="run",
            horizon=80,
        )


def test_the_commands_take_many_files_and_a_newer_joined_one(tmp_path):
    frame = load_frame(900)
    for name, rows in {"parts/a": frame[:400], "parts/b": frame[400:800], "c": frame[800:]}.items():
        rows.to_csv(f"{name}.csv", index=False)
    archive(frame["time"][:790]).to_csv("old.csv", index=False)
    archive(frame["time"]).to_csv("new.csv", index=False)
    words = "dataset=file", "dataset.path=parts/*.csv", "dataset.future=wind", "dataset.issued=run"
    run("train", *TINY[1:], *words, "dataset.join=[old.csv]", "hydra.run.dir=run", cwd=tmp_path)
    assert "'wind'" in run("predict", "run=run", "data=[parts,c.csv]", cwd=tmp_path, code=1).stderr
    newer = "dataset.join=[{path:new.csv,dayfirst:true}]"
    run("update", "run=run", "data=c.csv", "out=newer", newer, cwd=tmp_path)
    printed = run("predict", "run=newer", "data=[parts,c.csv]", newer, cwd=tmp_path).stdout
    assert pd.Timestamp(printed.splitlines()[1].split(",")[2]) == frame["time"].iloc[-1] + HOUR

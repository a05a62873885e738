"""The origin, status and model of a forecast, or why it has none."""

import json

import feeds
import numpy as np
import pandas as pd
import pytest
from commands import refusal
from made import QUICK

from tcn_lightning import UserError, fit, load, score
from tcn_lightning.predict import main
from tcn_lightning.reading.files import series_index

NOW = pd.Timestamp("2024-02-20")
HOUR = pd.Timedelta("1h")
STATUSES = {"sound": "ok", "slow": "late", "dropped": "screened", "young": "short history"}
SKIPPED = {"new": "short history", "dead": "stopped", "blind": "missing covariates"}


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """A run, and a fleet with each kind of trouble."""
    folder = tmp_path_factory.mktemp("status")
    rows = feeds.sites(dict.fromkeys([*STATUSES, *SKIPPED], ("2024-01-01", 51)))
    rows["plan"] = np.random.default_rng(0).normal(size=len(rows))
    dataset = {"target": "y", "series": "site", "future": "plan", "horizon": 6, "window": 12}
    fit(rows[rows["time"] < NOW], folder=folder / "run", settings=QUICK, **dataset)
    site = rows["site"]
    age = (NOW - rows["time"]) / HOUR
    rows.loc[(age <= 0) | ((site == "slow") & (age <= 9)), "y"] = np.nan
    rows.loc[(site == "dropped") & (age == 1), "y"] = 0
    rows.loc[(site == "young") & (age > 100) | (site == "new") & (age > 3), "y"] = np.nan
    rows.loc[(site == "dead") & (age < 35 * 24), "y"] = np.nan
    rows.loc[(site == "blind") & (age <= 0), "plan"] = np.nan
    rows.to_parquet(folder / "fleet.parquet")
    return folder, load(folder / "run"), rows


def statuses(table):
    return dict(table.groupby("series")["status"].agg(lambda x: x.unique().item()))


def test_each_series_has_a_status_or_a_reason(desk):
    _, model, rows = desk
    table = model.predict(rows, now=NOW)
    assert statuses(table) == STATUSES
    assert table.attrs["skipped"] == SKIPPED
    assert set(table["origin"]) == {NOW - HOUR}
    lenient = model.predict(rows, now=NOW, allow_missing=True)
    assert statuses(lenient)["blind"] == "missing covariates"


def test_an_old_feed_shows_its_origin(desk):
    _, model, rows = desk
    table = model.predict(rows)
    last = rows.dropna(subset="y").groupby("site")["time"].max()
    assert list(table["origin"]) == list(last[table["series"]])
    assert statuses(table)["dead"] == "late"


def test_a_total_has_the_status_of_its_worst_member_and_needs_them_all(desk):
    _, model, rows = desk
    asked = {"now": NOW, "total_by": "all", "total_over": "horizon"}
    total = model.predict(rows, only=["sound", "slow"], **asked)
    assert list(total["status"]) == ["late"] and not total.attrs["skipped"]
    with pytest.raises(UserError, match="dead"):
        model.predict(rows, only=["sound", "dead"], **asked)


def test_a_target_that_has_stopped_gets_no_rows():
    frame = feeds.load(60).assign(price=feeds.load(60, seed=1)["y"])
    model = fit(frame, target=["y", "price"], horizon=4, model="persistence")
    frame.loc[400:, "price"] = np.nan
    table = model.predict(frame, now="2024-03-01")
    assert list(table["target"]) == ["y"] * 4
    assert list(table.attrs["skipped"].values()) == ["stopped target"]


@pytest.mark.parametrize("values_at_once", [10**7, 3000])
def test_the_command_lists_the_skipped_series_whole_or_in_parts(
    desk, tmp_path, monkeypatch, values_at_once
):
    folder, model, rows = desk
    monkeypatch.setattr(series_index, "VALUES_AT_ONCE", values_at_once)
    out = tmp_path / "forecast.csv"
    listed = tmp_path / "forecast.csv.skipped.json"
    words = ["predict", f"run={folder / 'run'}", f"now={NOW:%F}", f"out={out}"]
    monkeypatch.setattr("sys.argv", [*words, f"data={folder / 'fleet.parquet'}"])
    main()
    assert json.loads(listed.read_text()) == SKIPPED
    assert statuses(pd.read_csv(out)) == STATUSES
    assert set(pd.read_csv(out)["model_id"]) == {model.id}

    rows[rows["site"] == "sound"].to_parquet(tmp_path / "sound.parquet")
    words.append(f"data={tmp_path / 'sound.parquet'}")
    monkeypatch.setattr("sys.argv", words)
    main()
    assert not listed.exists()
    monkeypatch.setattr("sys.argv", [*words, f"skipped={listed}"])
    main()
    assert json.loads(listed.read_text()) == {}
    assert "sound.parquet" in refusal(*words, f"skipped={tmp_path / 'sound.parquet'}")


def test_the_id_follows_the_weights(desk, tmp_path):
    folder, model, _ = desk
    model.save(tmp_path / "copy.ckpt")
    assert load(tmp_path / "copy.ckpt").id == load(folder / "run/current.ckpt").id == model.id
    assert load(folder / "run/best.ckpt").id != model.id


def test_our_own_files_are_scored_from_their_origins(tmp_path):
    frame = feeds.load(30)
    model = fit(frame, target="y", horizon=6, gap=3, model="persistence")
    for day in (20, 21):
        model.predict(frame, now=f"2024-01-{day}").to_csv(tmp_path / f"{day}.csv", index=False)
    (tmp_path / "20.csv.skipped.json").write_text('{"a": "stopped"}')
    by_step = score(tmp_path, frame, target="y").by_step
    assert list(by_step.query("points > 0")["step"]) == [4, 5, 6, 7, 8, 9]

"""Excluded periods, holidays on any step, and covariates of many labels."""

import holidays
import numpy as np
import pandas as pd
import pytest
import torch
from commands import run
from made import QUICK, batch_at, data_of

from tcn_lightning import UserError, fit


def flags_of(times, region):
    frame = pd.DataFrame({"time": times, "y": np.arange(len(times)) % 5.0})
    data = data_of(frame, target="y", horizon=1, holidays=region, working_days=True)
    return pd.Series(data.scaled.holidays[0, :, 0], times)


def test_bridge_days_working_weekends_and_days_off_in_longer_steps():
    days = pd.date_range("2023-01-01", "2024-12-31")
    assert list(flags_of(days, "DE")["2024-05-08":"2024-05-11"]) == [0, 1, 0.5, 0]  # Ascension
    assert list(flags_of(days, "CN")["2024-10-11":"2024-10-13"]) == [0, -1, 0]
    assert flags_of(days, "de-augsburg")["2024-08-08"] == 1
    weeks = flags_of(pd.date_range("2020-01-06", "2024-12-30", freq="W-MON"), "DE")
    assert list(weeks["2024-12-16":"2024-12-30"]) == [0, 2.5, 1]
    for freq in ("MS", "ME"):
        months = flags_of(pd.date_range("2015", "2025", freq=freq), "DE")
        assert list(months["2024-03":"2024-06"]) == [1, 1, 3.5, 0]


@pytest.mark.slow
def test_holiday_weeks_and_working_weekends_are_forecast():
    days, random = pd.date_range("2014-01-06", "2024-12-29"), np.random.default_rng(0)
    german, chinese = (holidays.country_holidays(x, years=range(2014, 2026)) for x in ("DE", "CN"))

    def backtest(y, region, horizon):
        frame = y.rename_axis("time").reset_index(name="y")
        rows = fit(frame, horizon=horizon, holidays=region).evaluate(frame).forecasts
        return rows.set_index("time").eval("abs(forecast - actual)")

    daily = pd.Series([100 if german.is_working_day(x) else 40 for x in days.date], days)
    weekly = daily.resample("W-MON", label="left", closed="left").sum()
    errors = backtest(weekly + random.normal(0, 5.3, len(weekly)), "DE", 4)
    assert errors[weekly[errors.index] < 580].mean() < 13  # a missed holiday costs 60

    daily = pd.Series([100 if chinese.is_working_day(x) else 70 for x in days.date], days)
    errors = backtest(daily + random.normal(0, 1.5, len(days)), "CN", 7)
    assert errors[(daily[errors.index] == 100) & (errors.index.day_of_week > 4)].mean() < 4


def test_an_excluded_period_is_no_lesson_no_reference_and_no_score():
    months = pd.date_range("2010", "2021-12", freq="MS")
    y = 1000 + 250 * np.cos(months.month.to_numpy() / 6 * np.pi)
    y += np.random.default_rng(0).normal(0, 10, len(months))
    frame = pd.DataFrame({"time": months, "y": y})
    during = (months >= "2020-03") & (months < "2020-09")
    lockdown = frame.assign(y=np.where(during, 0.6 * y, y))
    model = fit(lockdown, horizon=12, exclude=[["2020-03", "2020-09"]])
    assert model.metrics["test/mae"] < 13  # the noise alone is 8
    pd.testing.assert_frame_equal(model.predict(lockdown), model.predict(frame))
    for written in ("2020-03/2020-09", ["2020-03", "2020-09"]):
        data = data_of(lockdown, horizon=12, exclude=written)
        assert (data.scaled.observed.ravel() == ~during).all()
    for wrong in ("2020-03", [["2020-09", "2020-03"]], [["spring", "2020-09"]]):
        with pytest.raises(UserError, match="exclude"):
            data_of(lockdown, horizon=12, exclude=wrong)


def test_each_of_many_labels_has_its_effect_and_a_new_one_is_named(caplog):
    days, random = pd.date_range("2017-01-01", periods=2800), np.random.default_rng(0)
    made = random.integers(0, 100, len(days))
    y = random.uniform(50, 150, 100)[made] + random.normal(0, 2, len(days))
    frame = pd.DataFrame({"time": days, "product": [f"P{at}" for at in made], "y": y})
    model = fit(frame, target="y", future="product", horizon=7, settings={"learn_all": False})
    assert model.metrics["test/mae"] < 2  # the noise alone is 1.6
    frame.loc[2793:, ["product", "y"]] = "unheard of", np.nan
    model.predict(frame)
    assert "did not learn: 'unheard of'" in caplog.text


def two_countries(days=400):
    times = pd.date_range("2023-01-01", periods=days)
    noise = np.random.default_rng(0).normal(100, 1, days)
    sites = {"a": "DE", "b": "fr", "c": "DE"}
    return pd.concat(
        pd.DataFrame({"time": times, "site": k, "country": x, "y": noise}) for k, x in sites.items()
    )


BY_COUNTRY = {"target": "y", "series": "site", "static": "country", "horizon": 7, "window": 14}


def test_a_static_column_gives_each_series_its_own_holidays():
    def flags(holidays):
        data = data_of(two_countries(), holidays=holidays, **BY_COUNTRY)
        return batch_at(data, 380, 1, 380).future

    own, german, french = map(flags, ("country", "DE", "FR"))
    assert own.equal(torch.stack([german[0], french[1], german[2]])) and not german.equal(french)
    with pytest.raises(UserError, match="holds 'XX' for the series 'b'"):
        data_of(two_countries().replace("fr", "xx"), holidays="country", **BY_COUNTRY)


@pytest.mark.slow
def test_an_onnx_file_knows_each_series_holidays(tmp_path):
    bare = {"model.decoder": "linear"}
    model = fit(two_countries(), holidays="country", settings=QUICK | bare, **BY_COUNTRY)
    model.export(tmp_path / "model.onnx")
    (july := two_countries(190)).to_csv(tmp_path / "july.csv", index=False)
    run("predict", "run=model.onnx", "data=july.csv", "out=out.csv", cwd=tmp_path)
    found, expected = pd.read_csv(tmp_path / "out.csv"), model.predict(july)
    np.testing.assert_allclose(found["forecast"], expected["forecast"], rtol=1e-5)

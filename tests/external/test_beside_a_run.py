"""Our own backtests and daily files, given back as forecast files."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import metrics, refusal, run
from made import QUICK, SITES, load_frame, sites_frame

from tcn_lightning import UserError, fit, load, score
from tcn_lightning.backtest.evaluation import TABLES
from tcn_lightning.external.difference import difference

DATA = load_frame(24 * 70, start="2024-01-29", tz="Europe/Berlin")  # the clocks go on 31 March
KNOWN = 24 * 45


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """With a run of a fleet."""
    folder = tmp_path_factory.mktemp("desk")
    sites_frame().to_csv(folder / "sites.csv", index=False)
    fit(folder / "sites.csv", folder=folder / "run", settings=QUICK, **SITES)
    return folder


@pytest.fixture(scope="module")
def day_ahead():
    settings = {"model.period": 24}
    keys = {"issue_at": "12:00", "timezone": "Europe/Berlin"}
    return fit(DATA[:KNOWN], model="seasonal_naive", settings=settings, **keys)


def scores(found, prefix="test/"):
    """The CRPS needs twenty quantiles, which no file holds."""
    own = {key.removeprefix(prefix): x for key, x in found.items() if key.startswith(prefix)}
    return {key: value for key, value in own.items() if key != "crps"}


def test_the_file_of_a_backtest_gets_the_scores_of_its_run(desk):
    words = "forecasts=run/forecasts.parquet", "data=sites.csv", "dataset.target=[load,price]"
    run("evaluate", *words, "dataset.series=site", "out=alone", cwd=desk)
    own = metrics(desk / "run")
    assert scores(metrics(desk / "alone")) == pytest.approx(scores(own), rel=1e-9)
    rows = pd.read_parquet(desk / "run/forecasts.parquet")
    assert metrics(desk / "alone")["rows/no_outcome"] == rows["actual"].isna().sum() > 0

    printed = run("evaluate", "forecasts=run", "run=run", "out=alone", cwd=desk).stdout
    both = metrics(desk / "alone")
    assert f"Not scored: {both['rows/no_outcome']} rows have no outcome" in printed
    for prefix in ("test/", "run/"):
        assert scores(both, prefix) == pytest.approx(scores(own), rel=1e-5)
    assert scores(both, "baseline/") == pytest.approx(scores(own, "baseline/"), rel=1e-6)
    assert both["difference/mae"] == pytest.approx(0, abs=1e-6)


def test_a_backtest_and_its_file_have_the_same_breakdowns(desk):
    forecaster = load(desk / "run")
    backtest = forecaster.evaluate(sites_frame(), stride=5)
    again = score(backtest.forecasts, sites_frame(), run=forecaster)
    for name in TABLES[:-1]:
        table = getattr(backtest, name)
        pd.testing.assert_frame_equal(getattr(again, name)[table.columns], table, rtol=1e-5)
        np.testing.assert_allclose(getattr(again, name)["run/mae"], table["mae"], rtol=1e-5)


@pytest.mark.slow
def test_a_later_result_leaves_no_picture_of_an_earlier_one(desk):
    rows = pd.read_parquet(desk / "run/forecasts.parquet")
    rows.drop(columns=["q10", "q50", "q90"]).to_csv(desk / "bare.csv", index=False)
    run("evaluate", "run=run", "out=twice", cwd=desk)
    assert len(list((desk / "twice").glob("*.png"))) == 3
    run("evaluate", "run=run", "forecasts=bare.csv", "out=twice", cwd=desk)
    assert {x.stem for x in (desk / "twice").glob("*.png")} == {"calendar", "over_time"}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("data=sites.csv", "run=, or files"),
        ("run=run forecasts.value=x", "forecasts="),
        ("forecasts=f.csv", "Add data="),
        ("forecasts=f.csv data=sites.csv", "no file f.csv"),
        ("forecasts=f.csv run=run stride=1d", "Leave out stride="),
        ("forecasts=f.csv run=run shard=1/2", "rules out shard="),
        ("forecasts=kept/forecasts.parquet data=sites.csv out=kept", "is an input"),
    ],
)
def test_arguments_that_do_not_fit_are_refused(desk, monkeypatch, words, message):
    monkeypatch.chdir(desk)
    (desk / "kept").mkdir(exist_ok=True)
    (desk / "kept/forecasts.parquet").write_bytes((desk / "run/forecasts.parquet").read_bytes())
    assert message in refusal("evaluate", *words.split())


def test_the_files_of_a_daily_job_equal_the_run_across_a_clock_change(day_ahead, tmp_path):
    for day in pd.date_range("2024-03-27", "2024-04-07").strftime("%F"):
        day_ahead.predict(DATA, now=f"{day}T12:00").to_csv(tmp_path / f"{day}.csv", index=False)
    result = score(tmp_path, DATA, run=day_ahead)
    assert (
        result.metrics["test/points"] == 11 * 24
    )  # one of 23 hours, and the last day's first hour
    assert result.metrics["rows/no_outcome"] == 23
    rows = result.forecasts.query("status == 'scored'")
    np.testing.assert_allclose(rows["run/forecast"], rows["forecast"], rtol=1e-6)
    alone = score(tmp_path, DATA, settings={"forecasts.issue_at": "12:00"})
    assert list(alone.by_step["step"]) == list(result.by_step["step"]) == list(range(13, 37))


def test_the_run_forecasts_only_what_it_has_not_learnt_and_can_reach(day_ahead):
    rows = DATA.assign(forecast=100.0, issued=DATA["time"].dt.normalize() - pd.Timedelta("12h"))
    ahead = rows.assign(issued=rows["issued"] - pd.Timedelta("48h"))[-48:]
    result = score(pd.concat([rows, ahead]), DATA, run=day_ahead)
    assert result.metrics["rows/beyond_run"] == 48
    assert result.metrics["run/mae"] == pytest.approx(
        result.forecasts.query("status == 'scored'").eval("abs(`run/forecast` - actual)").mean()
    )
    first = result.forecasts.query("status == 'scored'")["origin"].min()
    assert first == day_ahead.evaluate(DATA).forecasts["origin"].min()
    with pytest.raises(UserError, match="trained earlier"):
        score(rows[:500], DATA, run=day_ahead)


def test_a_run_needs_to_know_when_the_forecasts_were_made(desk):
    rows = sites_frame().rename(columns={"load": "forecast"})[["time", "site", "forecast"]]
    keys = {"target": "load"}
    with pytest.raises(UserError, match=r"forecasts.lead"):
        score(rows, sites_frame(), run=load(desk / "run"), settings=keys)
    result = score(rows, sites_frame(), run=load(desk / "run"), settings=keys | {"lead": "3h"})
    assert list(result.by_step["step"]) == [3]


def test_the_interval_tells_a_better_rival_from_an_equal_one(day_ahead):
    """The run repeats a day's noise, so it errs as a rival with that much noise of its own does."""
    truth = 100 + 30 * np.sin(2 * np.pi * np.arange(len(DATA)) / 24)
    data = DATA[: 24 * 61]  # up to the clock change
    verdicts = []
    for noise in (0, 3, 9):
        forecast = truth + np.random.default_rng(1).normal(0, noise, len(DATA))
        result = score(DATA[["time"]].assign(forecast=forecast), data, run=day_ahead)
        verdicts.append(result.summary().rpartition("%. ")[2])
    assert verdicts == [
        "The files are better beyond chance.",
        "That may be chance.",
        "The run is better beyond chance.",
    ]


@pytest.mark.parametrize("days", [14, 60])
def test_the_interval_holds_the_truth_though_errors_last_for_a_day(days):
    errors = np.random.default_rng(0).normal(size=(200, 2, 100 + 24 * days))
    for step in range(1, errors.shape[-1]):
        errors[..., step] += 0.95 * errors[..., step - 1]
    steps = pd.Series(np.arange(24 * days))
    found = [difference(*map(pd.Series, pair), steps, 24) for pair in np.abs(errors[..., 100:])]
    assert 0.9 <= np.mean([one["low"] <= 0 <= one["high"] for one in found]) < 0.99


def test_the_example_of_the_manual_runs(day_ahead, tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/evaluation.md").read_text()
    monkeypatch.chdir(tmp_path)
    day_ahead.save("RUN")
    DATA.to_csv("newer.csv", index=False)
    names = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    assert names["result"].metrics["run/mae"] == pytest.approx(
        names["backtest"].metrics["test/mae"]
    )

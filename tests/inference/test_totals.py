"""Means, calibrated paths and totals, on made data whose distribution is known."""

import feeds
import numpy as np
import pandas as pd
import pytest
from commands import run
from made import QUICK, load_frame

from tcn_lightning import UserError, fit

HOMES = {"target": "y", "series": "home", "static": "street", "horizon": 24, "stride": "1d"}


@pytest.fixture(scope="module")
def homes():
    """Spiky, and with a daily mood that all homes share."""
    times, random = feeds.hours(300), np.random.default_rng(0)
    chance = (0.2 + 0.1 * feeds.wave(times)) * random.uniform(0.5, 1.5, 300).repeat(24)
    frame = pd.concat(
        pd.DataFrame({"time": times, "home": f"home{at}", "street": "ab"[at % 2]}).assign(
            y=random.gamma(9, 0.03, len(times))
            + (random.random(len(times)) < chance) * random.gamma(4, 0.6, len(times))
        )
        for at in range(8)
    )
    settings = QUICK | {"learn_all": False, "dataset.steps_per_epoch": 15}
    return frame, fit(frame, val="45d", test="150d", settings=settings, **HOMES)


def test_means_add_up_where_medians_do_not_and_outcomes_fall_evenly(homes):
    frame, model = homes
    result = model.evaluate(frame, stride="1d")
    rows = result.forecasts
    assert list(rows)[-2:] == ["pit", "mean"]
    assert rows["mean"].sum() == pytest.approx(rows["actual"].sum(), rel=0.03)
    assert result.metrics["test/bias"] == pytest.approx(
        rows["q50"].sum() / rows["actual"].sum() - 1
    )
    assert result.metrics["test/bias"] < -0.4 and abs(result.metrics["test/mean_bias"]) < 0.03
    np.testing.assert_allclose(np.histogram(rows["pit"], 5, (0, 1))[0] / len(rows), 0.2, atol=0.03)
    assert ((rows["pit"] > 0.9) == (rows["actual"] > rows["q90"])).mean() > 0.999


def test_q50_is_the_median_also_where_the_forecast_is_a_mean(homes):
    frame = homes[0].query("street == 'a'")
    model = fit(
        frame,
        settings=QUICK
        | {
            "model.loss": "mse",
            "model.level": False,
            "dataset.steps_per_epoch": 15,
            "learn_all": False,
        },
        **HOMES,
    )
    rows = model.evaluate(frame, stride="1d").forecasts
    assert (rows["actual"] < rows["q50"]).mean() == pytest.approx(0.5, abs=0.04)
    assert (rows["actual"] < rows["forecast"]).mean() > 0.7
    assert model.metrics["test/mae"] == pytest.approx(
        (rows["actual"] - rows["forecast"]).abs().mean()
    )


@pytest.mark.parametrize(
    "asked",
    [
        {"total_over": "1d"},
        {"total_over": "horizon", "total_by": "all"},
        {"total_over": "1d", "total_by": "street", "statistic": "max"},
        {"total_by": "all", "statistic": "mean"},
    ],
    ids=str,
)
def test_totals_are_those_of_the_data_and_their_band_covers_them(homes, asked):
    frame, model = homes
    result = model.evaluate(frame, stride="1d", **asked)
    rows, statistic = result.forecasts, asked.get("statistic", "sum")
    assert 0.7 < result.metrics["test/coverage80"] < 0.88
    assert result.metrics["test/coverage80"] == pytest.approx(feeds.covered(rows, rows["actual"]))
    keyed = frame.assign(all="all").groupby([asked.get("total_by", "home"), "time"])["y"]
    expected = keyed.sum() if "total_over" in asked else keyed.agg(statistic)
    if "total_over" in asked:
        expected = expected.groupby(level=0).resample("1D", level=1).agg(statistic)
    np.testing.assert_allclose(
        rows["actual"], expected[list(zip(rows["series"], rows["time"], strict=True))]
    )


def test_paths_keep_the_quantiles_and_means_of_totals_are_sums_of_means(homes):
    frame, model = homes
    steps = model.predict(frame, samples=200, quantiles=[0.975])
    plain = model.predict(frame, quantiles=[0.975])
    pd.testing.assert_frame_equal(steps[list(plain)], plain)
    assert list(steps)[-5:] == ["sample200", "mean", "origin", "status", "model_id"]
    for name, level in (("q10", 0.1), ("q90", 0.9), ("q97.5", 0.975)):
        below = steps.filter(like="sample").lt(steps[name], axis=0).mean(axis=1)
        np.testing.assert_allclose(below, level, atol=0.006)
    totals = model.predict(frame, total_over="1d", total_by="street", samples=3)
    assert list(totals["series"]) == ["a", "b"] and "sample3" in totals
    assert totals["mean"].sum() == pytest.approx(steps["mean"].sum())


@pytest.mark.parametrize("series", [1, 150])
def test_paths_spread_as_a_walk_does_that_a_fleet_partly_shares(series):
    walks = np.random.default_rng(0).normal(size=(series + 1, 1000)).cumsum(1)
    frame = pd.concat(
        load_frame(1000).assign(load=900 + walks[-1] + x, id=at) for at, x in enumerate(walks[:-1])
    )
    model = fit(
        frame, target="load", series="id", model="persistence", horizon=9, stride=9, periods=[]
    )
    paths = (
        model.predict(frame, samples=500).filter(like="sample").to_numpy().reshape(series, 9, -1)
    )
    in_time = np.mean([np.corrcoef(one[3], one[8])[0, 1] for one in paths])
    assert in_time == pytest.approx(2 / 3, abs=0.15)
    if series > 1:  # more than are probed
        assert np.corrcoef(paths[:, 4]).mean() == pytest.approx(0.5, abs=0.15)


def test_a_day_is_a_local_one_and_the_commands_take_the_same(tmp_path):
    frame = feeds.load(90, tz="Europe/Berlin")[:-1].assign(y=lambda rows: rows["y"].round())
    known = frame[frame["time"] < "2024-03-30 14:00+01:00"]
    model = fit(known, model="persistence", horizon=48, bounds=None)
    model.save(tmp_path / "m.ckpt")
    known.to_parquet(tmp_path / "d.parquet")
    words = "run=m.ckpt", "data=d.parquet", "total_over=1d"
    run("predict", *words, "out=f.parquet", cwd=tmp_path)
    (day,) = pd.read_parquet(tmp_path / "f.parquet").itertuples()
    steps = model.predict(known).set_index("time")["mean"]["2024-03-31":"2024-03-31"]
    assert str(day.time) == "2024-03-31 00:00:00+01:00" and len(steps) == 23
    assert day.mean == pytest.approx(steps.sum())
    run("evaluate", *words, "statistic=max", "stride=1d", "out=scores", cwd=tmp_path)
    peaks = pd.read_parquet(tmp_path / "scores/forecasts.parquet").set_index("time")["actual"]
    np.testing.assert_allclose(
        peaks, known.set_index("time")["y"].resample("1D").max()[peaks.index]
    )
    wrong = (
        {"total_over": "1w"},
        {"total_over": "90min"},
        {"total_by": "town"},
        {"statistic": "max"},
    )
    for asked in wrong:
        with pytest.raises(UserError, match=next(iter(asked))):
            model.predict(known, **asked)

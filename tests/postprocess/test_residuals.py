"""Bands that follow recent errors, and the quantiles beside them."""

import numpy as np
import pandas as pd
import pytest
from commands import run
from made import load_frame

from tcn_lightning import UserError, fit, load

LEVELS = [0.025, 0.25, 0.975]


def noisier_frame(steps=12_000, since=6000):
    frame = load_frame(steps)
    frame.loc[since:, "load"] += np.random.default_rng(1).normal(0, 9, steps - since)
    return frame


def backtest(folder, frame, settings=(), **dataset):
    settings = {"quantiles": LEVELS} | dict(settings)
    fit(
        frame,
        model="seasonal_median",
        folder=folder,
        settings=settings,
        horizon=12,
        test=0.5,
        **dataset,
    )
    return pd.read_parquet(folder / "forecasts.parquet")


def covered(rows):
    return rows["actual"].between(rows["q10"], rows["q90"]).mean()


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("bands")
    backtest(home, noisier_frame(), stride=12)
    return home


def test_the_band_and_every_quantile_follow_errors_that_triple(home, tmp_path):
    following = pd.read_parquet(home / "forecasts.parquet")
    fixed = backtest(tmp_path, noisier_frame(), {"model.follow_errors": False}, stride=12)
    assert covered(fixed) < 0.4 and 0.77 < covered(following) < 0.83
    assert list(following)[-8:-2] == ["q10", "q50", "q90", "q2.5", "q25", "q97.5"]
    for column, level in zip(list(following)[-5:-2], LEVELS, strict=True):
        assert (following["actual"] < following[column]).mean() == pytest.approx(level, abs=0.02)
    for rows in (following, fixed):
        ordered = rows[["q2.5", "q10", "q25", "q50", "q90", "q97.5"]].to_numpy()
        assert (np.diff(ordered) >= 0).all()


def test_an_origin_has_one_band_whatever_the_stride_and_in_predict(home):
    frame = noisier_frame()
    frame[:6400].to_csv(home / "newer.csv", index=False)
    words = "run=.", "data=newer.csv", "stride=5", "quantiles=[0.025,0.25,0.975]", "out=scores"
    run("evaluate", *words, cwd=home)
    other, own = (pd.read_parquet(path / "forecasts.parquet") for path in (home / "scores", home))
    both = own.merge(other, on=["origin", "time"])
    assert len(both) == 7 * 12
    np.testing.assert_allclose(both["q97.5_x"], both["q97.5_y"], rtol=1e-6)
    origin = other["origin"].iloc[-1]
    ahead = load(home / "best.ckpt").predict(frame[frame["time"] <= origin])
    np.testing.assert_allclose(
        ahead.filter(regex="^q"), other.tail(12).filter(regex="^q"), rtol=1e-6
    )
    assert (home / "scores/reliability.png").read_bytes().startswith(b"\x89PNG")


def test_nights_do_not_use_up_the_coverage_of_the_days(tmp_path):
    frame = load_frame(9000)
    sun = np.sin(2 * np.pi * frame.index / 24).to_numpy().clip(0).round(6)
    frame["load"] = sun * np.random.default_rng(0).uniform(20, 100, 9000)
    rows = backtest(tmp_path, frame, stride=12)
    assert 0.77 < covered(rows[rows["actual"] > 0]) < 0.83
    assert covered(rows[rows["actual"] == 0]) == 1


@pytest.mark.parametrize("levels", [[0.5, 1], [25], ["low"], [float("nan")]])
def test_a_level_outside_0_to_1_is_refused(home, levels):
    with pytest.raises(UserError, match=r"levels between 0 and 1"):
        load(home).predict(noisier_frame(), quantiles=levels)

"""The paths that an autoregressive model draws itself, as published."""

import numpy as np
import pandas as pd
import pytest
from commands import run
from made import QUICK, SITES, load_frame, sites_frame

from tcn_lightning import UserError, fit
from tcn_lightning.nn.heads import Z90

OWN_BAND = QUICK | {"model.calibrate": False}


def test_paths_of_a_random_walk_spread_with_the_root_of_time():
    steps = np.random.default_rng(0).normal(size=1500)
    frame = load_frame(1500).assign(load=500 + steps.cumsum())
    walking = {
        "model.decoder": "linear",
        "model.head": "gaussian",
        "model.shifts": 0,
        "model.learning_rate": 1e-6,
    }
    model = fit(frame, model="tcan", horizon=9, window=8, periods=[], settings=OWN_BAND | walking)
    forecast = model.predict(frame, samples=2000)
    paths, first = forecast.filter(like="sample").to_numpy(), forecast.iloc[0]
    deviation = (first["q90"] - first["q50"]) / Z90
    np.testing.assert_allclose(paths.std(1), deviation * np.sqrt(np.arange(1, 10)), rtol=0.1)
    np.testing.assert_allclose(paths.mean(1), forecast["forecast"], atol=0.3 * deviation)
    assert np.corrcoef(paths[3], paths[8])[0, 1] == pytest.approx(2 / 3, abs=0.07)


def test_each_row_gets_its_own_series_and_target_and_a_seed_repeats_them(tmp_path):
    frame = sites_frame()
    model = fit(frame, model="deepar", **SITES, settings=OWN_BAND)
    frame.loc[frame.groupby("site").tail(6).index, ["load", "price"]] = np.nan
    forecast = model.predict(frame, samples=300, seed=1)
    pd.testing.assert_frame_equal(
        forecast.iloc[:, [*range(7), -4, -3, -2, -1]], model.predict(frame)
    )
    first = forecast.groupby(["series", "target"]).head(1)
    inside = first.filter(like="sample").lt(first["q90"], axis=0).mean(axis=1)
    np.testing.assert_allclose(inside, 0.9, atol=0.06)

    model.save(tmp_path / "m.ckpt")
    frame.to_parquet(tmp_path / "d.parquet")
    words = ("run=m.ckpt", "data=d.parquet", "samples=300", "out=f.parquet", "plot=f.png")
    for seed in (1, 2):
        run("predict", *words, f"seed={seed}", cwd=tmp_path)
        again = pd.read_parquet(tmp_path / "f.parquet")
        assert np.allclose(again["sample300"], forecast["sample300"], rtol=1e-4) == (seed == 1)


def test_a_count_below_zero_is_refused():
    with pytest.raises(UserError, match="samples"):
        fit(load_frame(), horizon=4, model="persistence").predict(load_frame(), samples=-1)

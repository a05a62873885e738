"""Holding a forecast against a stored one."""

import numpy as np
import pandas as pd

ASKED = {"quantiles": [0.025, 0.75]}


def assert_as_stored(forecast, path, rtol=1e-4):
    expected = pd.read_csv(path)
    forecast = forecast[[name for name in forecast if name != "mean" or name in expected]]
    forecast, expected = (
        x.assign(time=pd.to_datetime(x["time"], utc=True)) for x in (forecast, expected)
    )
    pd.testing.assert_frame_equal(forecast, expected, check_dtype=False, rtol=rtol, atol=10 * rtol)


def assert_learnt_as_much(before, after, path):
    """An update uses today's training code, so it need only be about as near the stored one."""
    stored = pd.read_csv(path)["forecast"]
    assert not np.allclose(after["forecast"], before["forecast"])
    assert (after["forecast"] / stored - 1).abs().max() < 0.02


def assert_went_on(folder, begun):
    """From its own epochs, weights and optimiser. A fresh start would lose what they had learnt."""
    old, new = (pd.read_csv(one / "history.csv") for one in (begun, folder))
    pd.testing.assert_frame_equal(new[: len(old)], old)
    assert len(new) > len(old)
    assert (folder / "config.yaml").read_bytes() == (begun / "config.yaml").read_bytes()
    first, last = old["val/wape"].iloc[[0, -1]]
    assert abs(new["val/wape"][len(old)] - last) < abs(first - last) / 2

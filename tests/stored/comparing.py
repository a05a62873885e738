"""Holding a forecast against a stored one."""

import numpy as np
import pandas as pd
import torch

from tcn_lightning.storage.checkpoint_file import read_checkpoint

ASKED = {"quantiles": [0.025, 0.75]}


def assert_as_stored(forecast, path, rtol=1e-4, by_copula=False):
    """A copula only puts each step's values in order, and is no part of what was stored."""
    expected = pd.read_csv(path)
    for table in (forecast, expected) if by_copula else ():
        samples = table.filter(like="sample")
        table[list(samples)] = np.sort(samples)
    newer = {"mean", "origin", "status", "model_id"} - set(expected)
    forecast = forecast[[name for name in forecast if name not in newer]]
    forecast, expected = (
        x.assign(**{key: pd.to_datetime(x[key], utc=True) for key in x.filter(["time", "origin"])})
        for x in (forecast, expected)
    )
    pd.testing.assert_frame_equal(forecast, expected, check_dtype=False, rtol=rtol, atol=10 * rtol)


def assert_learnt_as_much(before, after, path):
    """An update uses today's training code, so it need only be about as near the stored one."""
    stored = pd.read_csv(path)["forecast"]
    assert not np.allclose(after["forecast"], before["forecast"])
    assert (after["forecast"] / stored - 1).abs().max() < 0.02


def assert_went_on(folder, begun):
    """From its own epochs, weights and optimiser."""
    old, new = (pd.read_csv(one / "history.csv") for one in (begun, folder))
    pd.testing.assert_frame_equal(new[: len(old)], old)
    assert len(new) > len(old)
    assert (folder / "config.yaml").read_bytes() == (begun / "config.yaml").read_bytes()
    before, after = (read_checkpoint(one / "last.ckpt") for one in (begun, folder))
    steps = after["global_step"]
    assert steps == after["averaging_state"]["n_averaged"] > before["global_step"]
    assert {int(x["step"]) for x in after["optimizer_states"][0]["state"].values()} == {steps}
    # The rate has all but fallen to zero by the pause.
    torch.testing.assert_close(after["state_dict"], before["state_dict"], atol=5e-3, rtol=0)

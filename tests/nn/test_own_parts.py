"""Losses and heads of a user's own, named by `_target_`."""

import numpy as np
import pytest
import stored.own_parts  # noqa: F401  (a checkpoint imports nothing itself)
import torch
from made import QUICK, load_frame

import tcn_lightning
from tcn_lightning.nn.losses import Loss, pinball


class Pinball(Loss):
    def __init__(self, level):
        super().__init__()
        self.level = level

    def forward(self, error):
        return pinball(error, self.level)


def fitted(frame, **settings):
    longer = QUICK | {"dataset.steps_per_epoch": 25}
    return tcn_lightning.fit(frame, horizon=4, window=24, settings=longer | settings)


def test_a_loss_decides_which_quantile_the_point_is():
    frame = load_frame()
    low, high = (
        fitted(frame, **{"model.loss": {"_target_": f"{__name__}.Pinball", "level": level}})
        .predict(frame)["forecast"]
        .mean()
        for level in (0.02, 0.98)
    )
    assert high - low > 3  # the deviation of the noise


def test_a_head_gives_the_band_and_is_stored(tmp_path):
    frame = load_frame()
    own = {"model.head._target_": "stored.own_parts.Laplace", "model.calibrate": False}
    fitted(frame, **own).save(tmp_path / "model.ckpt")
    forecast = tcn_lightning.load(tmp_path / "model.ckpt").predict(frame)
    below, above = forecast["q50"] - forecast["q10"], forecast["q90"] - forecast["q50"]
    torch.testing.assert_close(below.to_numpy(), above.to_numpy())
    # Normal noise of deviation 3 has a mean size of 2.4, and Laplace's q90 lies at log(5) of that.
    assert above.mean() == pytest.approx(np.log(5) * 2.4, rel=0.4)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model.head": "gausian"}, "model.head.*'gaussian'"),
        ({"model.head._target_": f"{__name__}.Pinball"}, "subclass of tcn_lightning.nn.heads.Head"),
        ({"model.loss._target_": "nowhere.Huber"}, "Cannot import the loss nowhere.Huber"),
        ({"model.loss._target_": f"{__name__}.Pinball"}, "refuses its model.loss.* keys.*level"),
    ],
)
def test_mistakes_are_named(settings, message):
    with pytest.raises(tcn_lightning.UserError, match=message):
        fitted(load_frame(), **settings)

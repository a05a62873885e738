"""The stages after the network, against formulas."""

import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from tcn_lightning.batch import Forecast
from tcn_lightning.nn.conformal import ConformalScaling
from tcn_lightning.postprocess.quantiles import BINS, bin_of, multipliers_of


@given(width=st.sampled_from([0.0, 0.01, 1.0, 30.0]), seed=st.integers(0, 20))
def test_calibration_covers_80_percent_of_fresh_points_at_every_step(width, seed):
    random = torch.Generator().manual_seed(seed)
    growth = torch.tensor([1.0, 4.0, 9.0])[:, None]
    skewed = (torch.empty(8000, 3, 1).exponential_(generator=random) - math.log(2)) * growth
    forecast = Forecast(torch.zeros(4000, 3, 1), *[torch.full((4000, 3, 1), width)] * 2)
    scored = torch.rand(4000, 3, 1, generator=random) > 0.2
    band = ConformalScaling.fit(torch.where(scored, skewed[:4000], 1e6), *forecast[1:], scored)(
        forecast
    )
    for beyond in (skewed[4000:] < -band.below, skewed[4000:] > band.above):
        assert beyond.float().mean(0).flatten().tolist() == pytest.approx([0.1] * 3, abs=0.03)


def test_quantiles_do_not_cross_when_the_model_is_always_too_low():
    forecast = Forecast(torch.zeros(50, 1, 1), torch.ones(50, 1, 1), torch.ones(50, 1, 1))
    scored = torch.ones(50, 1, 1, dtype=torch.bool)
    band = ConformalScaling.fit(torch.full((50, 1, 1), 5.0), *forecast[1:], scored)(forecast)
    assert (band.below == 0).all()
    torch.testing.assert_close(band.above, torch.full((50, 1, 1), 5.0))


@given(
    seed=st.integers(0, 30),
    scale=st.sampled_from([0.2, 1.0, 20.0]),
    bias=st.sampled_from([-2, 0, 1]),
)
def test_counted_errors_give_numpys_quantiles_and_never_cross(seed, scale, bias):
    errors = scale * (np.random.default_rng(seed).standard_t(4, 20_000) + bias)
    counts = np.bincount(bin_of(errors), minlength=BINS)
    levels = np.array([0.025, 0.1, 0.25, 0.5, 0.9, 0.975])
    multipliers = multipliers_of(counts, list(levels))
    assert (np.diff(multipliers) >= 0).all() and multipliers[3] == 0
    free = multipliers != 0  # the others would have passed the point forecast
    np.testing.assert_allclose(
        (errors[:, None] < multipliers).mean(0)[free], levels[free], atol=0.01
    )


@given(
    seed=st.integers(0, 10), broken=st.sampled_from([0.25, 0.5, 0.8]), side=st.sampled_from([-1, 1])
)
def test_steps_whose_band_has_no_width_on_one_side_do_not_stretch_the_others(seed, broken, side):
    random = np.random.default_rng(seed)
    errors = random.normal(0, 1 / 1.2816, 20_000)
    errors[(side * errors > 0) & (random.random(len(errors)) < broken)] *= 1e9
    multipliers = multipliers_of(np.bincount(bin_of(errors), minlength=BINS), [0.1, 0.9])
    np.testing.assert_allclose(multipliers, [-1, 1], atol=0.06)

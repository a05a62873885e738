import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from tcn_lightning.batch import Forecast
from tcn_lightning.evaluation.quantiles import BINS, SLICES, USUAL, bin_of, reaches_of
from tcn_lightning.evaluation.scores import Scores, figures, naive_errors
from tcn_lightning.nn.calibration import Calibration


def scores_of(quantiles, actual, rows=(0, 1)):
    scores = Scores(torch.tensor([[4.0], [8.0]], dtype=torch.float64), horizon=2)
    for q, y, row in zip(quantiles, actual, rows, strict=True):
        q, y = (torch.tensor(x, dtype=torch.float64) for x in (q, y))
        scores.update(q.view(1, 2, 1, 3), y.view(1, 2, 1), torch.tensor([row]))
    return scores


def test_scores_equal_hand_calculations():
    scores = scores_of(
        [[[8, 9, 12], [15, 17, 19]], [[0, 500, 900], [-12, -8, -4]]], [[10, 20], [math.nan, -10]]
    )
    # Errors 1, 3 and -2 on the values 10, 20 and -10, whose mean is 20/3.
    assert scores.compute() == pytest.approx(
        {
            "wape": 6 / 40,
            "mae": 2,
            "mse": 14 / 3,
            "rmse": math.sqrt(14 / 3),
            "r2": 1 - 14 / (600 - 400 / 3),
            "ql50": 2 * 0.5 * 6 / 40,
            "ql90": 2 * (0.1 * 2 + 0.9 * 1 + 0.1 * 6) / 40,
            "ql50_nonzero": 6 / 40,
            "ql90_nonzero": 2 * (0.1 * 2 + 0.9 * 1 + 0.1 * 6) / 40,
            "coverage80": 2 / 3,
            "mape": (1 / 10 + 3 / 20 + 2 / 10) / 3,
            "mase": (2 / 4 + 2 / 8) / 2,
            "points": 3,
        }
    )
    assert figures(scores.by_step[:, 1])["mae"] == 2.5
    assert figures(scores.by_series[:, 1, 0])["wape"] == 0.2


def test_undefined_scores_are_none():
    night = scores_of([[[1, 1, 1], [1, 1, 1]]], [[0, 0]], rows=[0]).compute()
    assert night["mae"] == 1
    assert [night[key] for key in ("wape", "r2", "ql90", "coverage80", "mape")] == [None] * 5
    flat = Scores(naive_errors(np.ones((1, 9, 1)), lag=2), horizon=1)
    flat.update(
        torch.zeros(1, 1, 1, 3), torch.ones(1, 1, 1, dtype=torch.float64), torch.tensor([0])
    )
    assert flat.compute()["mase"] is None


@given(width=st.sampled_from([0.0, 0.01, 1.0, 30.0]), seed=st.integers(0, 20))
def test_calibration_covers_80_percent_of_fresh_points_at_every_step(width, seed):
    random = torch.Generator().manual_seed(seed)
    growth = torch.tensor([1.0, 4.0, 9.0])[:, None]
    skewed = (torch.empty(8000, 3, 1).exponential_(generator=random) - math.log(2)) * growth
    forecast = Forecast(torch.zeros(4000, 3, 1), *[torch.full((4000, 3, 1), width)] * 2)
    scored = torch.rand(4000, 3, 1, generator=random) > 0.2
    band = Calibration.fit(forecast, torch.where(scored, skewed[:4000], 1e6), scored)(forecast)
    for beyond in (skewed[4000:] < -band.below, skewed[4000:] > band.above):
        assert beyond.float().mean(0).flatten().tolist() == pytest.approx([0.1] * 3, abs=0.03)


def test_quantiles_do_not_cross_when_the_model_is_always_too_low():
    forecast = Forecast(torch.zeros(50, 1, 1), torch.ones(50, 1, 1), torch.ones(50, 1, 1))
    scored = torch.ones(50, 1, 1, dtype=torch.bool)
    band = Calibration.fit(forecast, torch.full((50, 1, 1), 5.0), scored)(forecast)
    assert (band.below == 0).all()
    torch.testing.assert_close(band.above, torch.full((50, 1, 1), 5.0))


def test_crps_and_reliability_of_a_true_normal_forecast_equal_their_formulas():
    levels = (*USUAL, *SLICES)
    actual = 2 * torch.randn(
        50_000, 1, 1, dtype=torch.float64, generator=torch.Generator().manual_seed(0)
    )
    quantiles = 2 * torch.special.ndtri(torch.tensor(levels, dtype=torch.float64))
    scores = Scores(torch.ones(1, 1), horizon=1, levels=levels)
    scores.update(
        quantiles.expand(50_000, 1, 1, -1), actual, torch.zeros(50_000, dtype=torch.int64)
    )
    assert scores.compute()["crps"] == pytest.approx(2 / math.sqrt(math.pi), rel=0.01)
    np.testing.assert_allclose(scores.reliability()["below"], SLICES, atol=0.01)


@given(
    seed=st.integers(0, 30),
    scale=st.sampled_from([0.2, 1.0, 20.0]),
    bias=st.sampled_from([-2, 0, 1]),
)
def test_counted_errors_give_numpys_quantiles_and_never_cross(seed, scale, bias):
    errors = scale * (np.random.default_rng(seed).standard_t(4, 20_000) + bias)
    counts = np.bincount(bin_of(errors), minlength=BINS)
    levels = np.array([0.025, 0.1, 0.25, 0.5, 0.9, 0.975])
    reaches = reaches_of(counts, list(levels))
    assert (np.diff(reaches) >= 0).all() and reaches[3] == 0
    free = reaches != 0  # the others would have passed the point forecast
    np.testing.assert_allclose((errors[:, None] < reaches).mean(0)[free], levels[free], atol=0.01)

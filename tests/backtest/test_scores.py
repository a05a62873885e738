import math
from types import SimpleNamespace

import numpy as np
import pytest
import torch

from tcn_lightning.backtest.scores import Scores, naive_errors
from tcn_lightning.backtest.target import EvaluationTarget
from tcn_lightning.postprocess.quantiles import SLICES, USUAL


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
            "bias": -2 / 40,
            "mean_bias": -2 / 40,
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
    assert scores.of_step(1)["mae"] == 2.5
    assert scores.of_series(1, 0)["wape"] == 0.2


def test_undefined_scores_are_none():
    night = scores_of([[[1, 1, 1], [1, 1, 1]]], [[0, 0]], rows=[0]).compute()
    assert night["mae"] == 1
    assert [night[key] for key in ("wape", "r2", "ql90", "coverage80", "mape")] == [None] * 5
    flat = Scores(naive_errors(np.ones((1, 9, 1)), lag=2), horizon=1)
    flat.update(
        torch.zeros(1, 1, 1, 3), torch.ones(1, 1, 1, dtype=torch.float64), torch.tensor([0])
    )
    assert flat.compute()["mase"] is None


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


@pytest.mark.filterwarnings("error")
def test_a_backtest_asks_no_other_rank_and_may_be_empty(monkeypatch):
    monkeypatch.setattr(torch.distributed, "is_initialized", lambda: True)
    data = SimpleNamespace(
        task=SimpleNamespace(horizon=1, periods=()),
        panel=SimpleNamespace(series=("a",), target=SimpleNamespace(values=np.ones((1, 9, 1)))),
    )
    assert EvaluationTarget(data, 8).scores().compute()["points"] == 0
    with pytest.raises(ValueError, match="process group"):  # as a user's own would ask them
        Scores(torch.ones(1, 1), horizon=1).compute()

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import torch

from tcn_lightning.batch import Shapes
from tcn_lightning.nn.anchor import Anchor
from tcn_lightning.nn.calendar import Calendar, CalendarFields, calendar_fields
from tcn_lightning.nn.dropout import Dropout
from tcn_lightning.nn.heads import HEADS, GaussianHead
from tcn_lightning.nn.seasonal import SeasonalReferences
from tcn_lightning.nn.transformer import log_sparse_mask


def test_gaussian_loss_is_mae_plus_half_the_negative_log_likelihood():
    mean, raw, actual = (
        torch.tensor([1.0, -2]),
        torch.tensor([[0.3], [-1.0]]),
        torch.tensor([2.0, 0]),
    )
    head = GaussianHead()
    forecast = head(mean, raw, torch.ones(2))
    normal = torch.distributions.Normal(mean, torch.nn.functional.softplus(raw[:, 0]).sqrt())
    expected = (actual - mean).abs() - 0.5 * normal.log_prob(actual)
    torch.testing.assert_close(head.loss(forecast, actual), expected, atol=2e-3, rtol=0)
    torch.testing.assert_close(
        mean + forecast.above, normal.icdf(torch.tensor(0.9)), atol=1e-3, rtol=0
    )


def test_quantile_head_learns_the_quantiles_of_a_skewed_sample():
    sample = torch.empty(4000).exponential_(generator=torch.Generator().manual_seed(0))
    outputs = torch.zeros(3, requires_grad=True)
    head, optimizer = HEADS["quantile"](), torch.optim.Adam([outputs], lr=0.02)
    for _ in range(600):
        forecast = head(outputs[0], outputs[1:], torch.ones(()))
        optimizer.zero_grad()
        head.loss(forecast, sample).mean().backward()
        optimizer.step()
    point, below, above = (float(part.detach()) for part in forecast)
    expected = np.quantile(sample, [0.1, 0.5, 0.9])
    assert [point - below, point, point + above] == pytest.approx(expected, abs=0.03)


def test_calendar_follows_the_wall_clock():
    times = pd.date_range("1969-12-25", periods=400, freq="h", unit="s")
    features = Calendar(3600, train_days=30)(torch.tensor(times.asi8)[None])[0].numpy()
    np.testing.assert_allclose(features[:, 0], np.sin(2 * np.pi * times.hour / 24), atol=1e-5)
    # One-hot columns start on a Thursday, as 1970 did.
    np.testing.assert_array_equal((features[:, -7:].argmax(1) + 3) % 7, times.day_of_week)


def test_time_of_year_needs_more_than_a_year_of_training():
    assert (
        len(Calendar(3600, train_days=800).names) == len(Calendar(3600, train_days=300).names) + 4
    )


def references(values, start, periods, lead, **settings):
    seasonal = SeasonalReferences(Shapes(window=1, horizon=lead), periods, cycles=2, **settings)
    return seasonal(SimpleNamespace(target=values), start)[0, 0, 0], seasonal.reach


def test_references_are_whole_cycles_known_at_the_origin():
    found, _ = references(torch.arange(40.0)[None, :, None], 30, [5], lead=7, furthest=100)
    assert found.tolist() == [20, 15, 15]  # lags 10, 15, and the median to 20


def test_only_a_lone_period_gets_the_slow_median():
    values = torch.randn(1, 200, 1, generator=torch.Generator().manual_seed(0))
    found, reach = references(values, 199, [5], lead=3, furthest=100, slow=12)
    assert reach == 60
    assert found[-1] == pytest.approx(np.median(values[0, 139:199:5, 0]))
    assert references(values, 199, [5], lead=3, furthest=42, slow=12)[1] == 40
    assert references(values, 199, [5, 10], lead=3, furthest=100, slow=12)[1] == 20


def test_anchor_recovers_a_known_blend():
    torch.manual_seed(0)
    last, at_origin, ahead = (
        torch.randn(8, 200, 1),
        torch.randn(8, 200, 1, 2),
        torch.randn(8, 200, 3, 1, 2),
    )
    actual = last[:, :, None] + 0.7 * (ahead - at_origin[:, :, None])[..., 0]
    scored = torch.rand_like(actual) > 0.2
    anchor = Anchor(steps=3, targets=1, references=2, level=True, local=False)
    start = anchor.start(last, at_origin, ahead, at_origin[..., :0])
    anchor.adapt(start, torch.where(scored, actual, 1e3), scored)
    point = anchor(torch.zeros_like(actual), torch.zeros(8, 200, 3, 1, 4), start)
    torch.testing.assert_close(point, actual, atol=0.01, rtol=0)


def test_calendar_fields_equal_those_of_pandas():
    seconds = np.random.default_rng(0).integers(-3e9, 5e9, 20_000)  # 1874 to 2128
    times, fields = pd.to_datetime(seconds, unit="s"), calendar_fields(torch.tensor(seconds))
    for field, first in {"minute": 0, "hour": 0, "day": 1, "day_of_year": 1, "month": 1}.items():
        np.testing.assert_array_equal(fields[field] + first, getattr(times, field))
    np.testing.assert_array_equal(fields["weekday"], times.day_of_week)


def test_cyclic_hours_keep_0_and_23_apart():
    code = CalendarFields(["hour"], "cyclic")(3600 * torch.arange(25)[None])[0]
    assert code.diff(dim=0).norm(dim=1).tolist() == pytest.approx(
        [2 * np.sin(np.pi / 24)] * 24, abs=1e-5
    )


@pytest.mark.parametrize("rate", [0.1, 0.5, 0.9])
def test_dropout_drops_its_share_independently_and_keeps_the_mean(rate):
    torch.manual_seed(0)
    ones = torch.ones(100_001, 4)[1:-1, :3]
    output = Dropout(rate)(ones)
    assert (output == 0).float().mean(0).tolist() == pytest.approx([rate] * 3, abs=0.005)
    assert float(output.mean()) == pytest.approx(1, abs=0.02)
    torch.testing.assert_close(output.T.corrcoef(), torch.eye(3), atol=0.015, rtol=0)
    assert Dropout(rate).eval()(ones).equal(ones)


def test_log_sparse_attention_sees_near_steps_and_then_doubling_gaps():
    seen = log_sparse_mask(20, local=2)[-1].flip(0).nonzero().flatten()
    assert seen.tolist() == [0, 1, 2, 3, 4, 6, 10, 18]

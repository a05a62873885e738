"""The parts that follow a series and its covariates, against pandas and formulas."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from made import batch_at, data_of, load_frame, model_for

from tcn_lightning.batch import Shapes
from tcn_lightning.components.engineered_inputs import BaselineTerms
from tcn_lightning.data.store import shapes_of
from tcn_lightning.features.augmentations import with_level_shifts
from tcn_lightning.features.covariates import CovariateContext
from tcn_lightning.features.naive import NaiveForecast, NaiveRule
from tcn_lightning.features.origin_lags import OriginLags
from tcn_lightning.features.rolling_stats import SCALE_FLOOR, RollingStats, despiked
from tcn_lightning.features.seasonal_lags import SeasonalLags

HOURS = Shapes(window=48, horizon=24, periods=(24,))


def noise(steps, seed=0):
    return torch.randn(1, steps, 1, generator=torch.Generator().manual_seed(seed))


@given(seed=st.integers(0, 50), start=st.integers(191, 290))
def test_levels_and_scale_equal_pandas_rolling_means(seed, start):
    values = noise(300, seed)
    series = pd.Series(values.flatten())
    scale = (series.diff(24).abs().rolling(168).mean() + SCALE_FLOOR) / (1 + SCALE_FLOOR)
    expected = np.stack([series.rolling(24).mean(), series.rolling(168).mean(), scale], 1)
    np.testing.assert_allclose(
        RollingStats(HOURS)(values, values < np.inf, start, 300)[0, :, 0],
        expected[start:],
        atol=1e-5,
    )


@given(size=st.sampled_from([-1e6, -50.0, 30.0, 1e4]), level=st.sampled_from([0.0, 3.0, 40.0]))
def test_a_spike_is_drawn_in_and_its_neighbours_are_left_alone(size, level):
    values = 0.5 * noise(200) + level
    spiked = values.clone()
    spiked[0, 100] += size * (1 + level)
    kept = despiked(spiked, 24)
    assert (kept[0, 100] - level).abs() < 7 + level
    torch.testing.assert_close(kept[0, :100], values[0, :100])
    torch.testing.assert_close(kept[0, 124:], values[0, 124:])


def test_a_covariate_is_read_with_its_changes_and_never_where_it_is_missing():
    context, values = CovariateContext(1, cycles=[24], span=24), 0.01 * noise(100)
    missing = torch.zeros_like(values, dtype=torch.bool)
    series = pd.Series(values.flatten())
    columns = [
        series,
        *(series.diff(lag) for lag in (1, 3, 24)),
        series.rolling(24).mean(),
        0 * series,
    ]
    np.testing.assert_allclose(
        context(values, missing, 30, 100)[0], np.stack(columns, 1)[30:], atol=1e-3
    )
    missing[0, 50:60] = True
    read = context(values, missing, 30, 100)
    assert read.equal(context(values.masked_fill(missing, 5), missing, 30, 100))
    assert read[0, :, -1].nonzero().flatten().tolist() == list(range(20, 30))


def test_a_made_shift_multiplies_the_datas_own_units_and_never_lies_ahead():
    one = data_of(load_frame(), horizon=6)
    batch = batch_at(one, 500, 4, history=200)
    for seed in range(5):
        torch.manual_seed(seed)
        shifted = with_level_shifts(batch, share=1, within=100)
        factors = ((shifted.target - batch.zero) / (batch.target - batch.zero)).flatten()
        (change,) = (factors.diff().abs() > 1e-4).nonzero()
        assert 99 <= change + 1 <= batch.first_origin
    assert with_level_shifts(batch, share=0, within=100).target.equal(batch.target)


def test_the_rescaled_lag_has_the_new_level_and_swing_a_day_after_a_drop():
    frame = load_frame(1000).assign(load=100 + 30 * np.sin(np.arange(1000) * np.pi / 12))
    frame.loc[900:, "load"] *= 0.6
    one = data_of(frame, horizon=30, window=48, periods=[24])
    shapes = shapes_of(one.task)
    seasonal = SeasonalLags(shapes, [24], cycles=4, furthest=500)
    batch = batch_at(one, 925, 1, history=300)
    lagged = seasonal(batch, batch.first_origin - 47)
    _, ahead = OriginLags(shapes, seasonal)(batch, batch.target, lagged)
    for column in range(2):
        torch.testing.assert_close(ahead[..., column], batch.actual, atol=0.03, rtol=0)
    assert (batch.horizons(lagged)[..., -1] - batch.actual).mean() > 1


@pytest.mark.parametrize("change", ["2024-03-31", "2024-10-27"])
def test_seasonal_lags_keep_to_local_time_across_a_clock_change(change):
    frame = load_frame(1200, start=pd.Timestamp(change) - pd.Timedelta(days=40), tz="Europe/Berlin")
    frame["load"] = 10.0 * frame["time"].dt.hour
    one = data_of(frame, horizon=6, periods=[24], local_lags=True)
    shapes, batch = shapes_of(one.task), batch_at(one, 40 * 24 + 6, 12, history=300)
    assert shapes.clock_change == 1

    def errors(shapes):
        seasonal = SeasonalLags(shapes, [24], cycles=2, furthest=500)
        naive = NaiveForecast(shapes, NaiveRule(period=24))
        forecasts = batch.horizons(seasonal(batch, batch.first_origin))[..., -1], naive(batch)
        return [float((point - batch.actual).abs().mean()) for point in forecasts]

    assert errors(shapes) == [0, 0]
    assert min(errors(shapes.model_copy(update={"clock_change": 0}))) > 0.1


def lagged(values, start, periods, lead, **settings):
    seasonal = SeasonalLags(Shapes(window=1, horizon=lead), periods, cycles=2, **settings)
    return seasonal(SimpleNamespace(target=values), start)[0, 0, 0], seasonal.reach


def test_seasonal_lags_are_whole_cycles_known_at_the_origin():
    found, _ = lagged(torch.arange(40.0)[None, :, None], 30, [5], lead=7, furthest=100)
    assert found.tolist() == [20, 15, 15]  # lags 10, 15, and the median to 20


def test_only_a_lone_period_gets_the_slow_median():
    values = torch.randn(1, 200, 1, generator=torch.Generator().manual_seed(0))
    found, reach = lagged(values, 199, [5], lead=3, furthest=100, slow=12)
    assert reach == 60
    assert found[-1] == pytest.approx(np.median(values[0, 139:199:5, 0]))
    assert lagged(values, 199, [5], lead=3, furthest=42, slow=12)[1] == 40
    assert lagged(values, 199, [5, 10], lead=3, furthest=100, slow=12)[1] == 20


def test_the_linear_baseline_recovers_known_coefficients():
    shapes = Shapes(window=8, horizon=3, periods=(4,), train_steps=25)
    model = model_for(shapes, "tcn", relative=False, in_context=False)
    lags = torch.randn(8, 200, 1, 2)
    regressors = torch.randn(8, 200, 3, 1, 4)
    terms = BaselineTerms(lags[..., None, :, 0], regressors, torch.ones(8, 200, 1, 1))
    actual = terms.base + 0.7 * regressors[..., 0]
    scored = torch.rand_like(actual) > 0.2
    model.decoder.fit_statistics(terms, torch.where(scored, actual, 1e3), scored)
    outputs = torch.zeros(8, 200, 3, model.decoder.output_size)
    point = model.decoder.to_forecast(outputs, terms, model.head).point
    torch.testing.assert_close(point, actual, atol=0.01, rtol=0)

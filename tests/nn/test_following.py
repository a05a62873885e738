"""The parts that follow a series and its covariates, against pandas and formulas."""

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from made import backtest_of, batch_at, load_frame

from tcn_lightning.batch import Shapes
from tcn_lightning.data.store import shapes_of
from tcn_lightning.nn.covariates import CovariateContext
from tcn_lightning.nn.disturbances import with_level_shifts
from tcn_lightning.nn.embedding import SeriesEmbedding
from tcn_lightning.nn.fresh_references import FreshReferences
from tcn_lightning.nn.locality import CALMEST, Locality
from tcn_lightning.nn.naive import Fallback, NaiveForecast, NaiveRule
from tcn_lightning.nn.seasonal import SeasonalReferences

HOURS = Shapes(window=48, horizon=24, periods=(24,))


def noise(steps, seed=0):
    return torch.randn(1, steps, 1, generator=torch.Generator().manual_seed(seed))


@given(seed=st.integers(0, 50), start=st.integers(191, 290))
def test_levels_and_scale_equal_pandas_rolling_means(seed, start):
    values = noise(300, seed)
    series = pd.Series(values.flatten())
    scale = (series.diff(24).abs().rolling(168).mean() + CALMEST) / (1 + CALMEST)
    expected = np.stack([series.rolling(24).mean(), series.rolling(168).mean(), scale], 1)
    np.testing.assert_allclose(
        Locality(HOURS)(values, start, 300)[0, :, 0], expected[start:], atol=1e-5
    )


@given(size=st.sampled_from([-1e6, -50.0, 30.0, 1e4]), level=st.sampled_from([0.0, 3.0, 40.0]))
def test_a_spike_is_drawn_in_and_its_neighbours_are_left_alone(size, level):
    values = 0.5 * noise(200) + level
    spiked = values.clone()
    spiked[0, 100] += size * (1 + level)
    kept = Locality(HOURS).despiked(spiked)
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
    one = backtest_of(load_frame(), horizon=6)
    batch = batch_at(one, 500, 4, history=200)
    for seed in range(5):
        torch.manual_seed(seed)
        shifted = with_level_shifts(batch, share=1, within=100)
        factors = ((shifted.target - batch.zero) / (batch.target - batch.zero)).flatten()
        (change,) = (factors.diff().abs() > 1e-4).nonzero()
        assert 99 <= change + 1 <= batch.first_origin
    assert with_level_shifts(batch, share=0, within=100).target.equal(batch.target)


def test_the_fresh_reference_has_the_new_level_and_swing_a_day_after_a_drop():
    frame = load_frame(1000).assign(load=100 + 30 * np.sin(np.arange(1000) * np.pi / 12))
    frame.loc[900:, "load"] *= 0.6
    one = backtest_of(frame, horizon=30, window=48, periods=[24])
    shapes = shapes_of(one.task)
    seasonal = SeasonalReferences(shapes, [24], cycles=4, furthest=500)
    batch = batch_at(one, 925, 1, history=300)
    references = seasonal(batch, batch.first_origin - 47)
    _, ahead = FreshReferences(shapes, seasonal)(batch, batch.target, references)
    for column in range(2):
        torch.testing.assert_close(ahead[..., column], batch.actual, atol=0.03, rtol=0)
    assert (batch.horizons(references)[..., -1] - batch.actual).mean() > 1


def test_an_optional_embedding_gives_zeros_for_a_stranger():
    vectors = SeriesEmbedding(2, 4, optional=True).eval()(torch.tensor([1, -1, 2]))
    assert vectors.abs().sum(1).gt(0).tolist() == [True, False, False]


def test_a_fallback_fades_where_it_disagrees_more_than_on_validation():
    one = backtest_of(load_frame(), horizon=6)
    batch, fallback = (
        batch_at(one, 500, 1, 10),
        Fallback(shapes_of(one.task), "persistence", 1, limit=1),
    )
    last = batch.target[0, batch.first_origin, 0]
    moves = [
        float((fallback.blend((last + x).expand(1, 1, 6, 1), batch) - last).mean())
        for x in (0.9, 1.5, 3)
    ]
    assert moves == pytest.approx([0, 0.75, 3], abs=1e-6)


@pytest.mark.parametrize("change", ["2024-03-31", "2024-10-27"])
def test_seasonal_lags_keep_to_local_time_across_a_clock_change(change):
    frame = load_frame(1200, start=pd.Timestamp(change) - pd.Timedelta(days=40), tz="Europe/Berlin")
    frame["load"] = 10.0 * frame["time"].dt.hour
    one = backtest_of(frame, horizon=6, periods=[24], local_lags=True)
    shapes, batch = shapes_of(one.task), batch_at(one, 40 * 24 + 6, 12, history=300)
    assert shapes.clock_change == 1

    def errors(shapes):
        seasonal = SeasonalReferences(shapes, [24], cycles=2, furthest=500)
        naive = NaiveForecast(shapes, NaiveRule(period=24))
        forecasts = batch.horizons(seasonal(batch, batch.first_origin))[..., -1], naive(batch)
        return [float((point - batch.actual).abs().mean()) for point in forecasts]

    assert errors(shapes) == [0, 0]
    assert min(errors(shapes.model_copy(update={"clock_change": 0}))) > 0.1

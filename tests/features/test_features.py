"""The parts that follow a series and its covariates, against pandas and formulas."""

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from made import batch_at, data_of, load_frame, model_for

from tcn_lightning.data.store import shapes_of
from tcn_lightning.features.augmentations import with_level_shifts
from tcn_lightning.features.naive import NaiveForecast, NaiveRule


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


@pytest.mark.parametrize("change", ["2024-03-31", "2024-10-27"])
def test_a_seasonal_forecast_keeps_to_local_time_across_a_clock_change(change):
    frame = load_frame(1200, start=pd.Timestamp(change) - pd.Timedelta(days=40), tz="Europe/Berlin")
    frame["load"] = 10.0 * frame["time"].dt.hour
    one = data_of(frame, horizon=6, periods=[24], local_lags=True)
    shapes, batch = shapes_of(one.task), batch_at(one, 40 * 24 + 6, 12, history=300)
    assert shapes.clock_change == 1

    def error(shapes):
        return (NaiveForecast(shapes, NaiveRule(period=24))(batch) - batch.actual).abs().mean()

    assert error(shapes) == 0 and error(shapes.model_copy(update={"clock_change": 0})) > 0.1


@given(seed=st.integers(0, 20), window=st.integers(5, 60))
def test_the_named_model_reads_each_steps_distance_from_a_day_and_a_week_before(seed, window):
    frame = load_frame(seed=seed)
    frame.loc[np.random.default_rng(seed).choice(np.arange(10, 890), 40), "load"] = np.nan
    one = data_of(frame, horizon=6, window=window)
    inputs = model_for(shapes_of(one.task), "tcn").inputs
    read = pd.DataFrame(
        inputs(batch_at(one, 600, 1, 400)).window()[0], columns=inputs.names(["y"], [], [], [])
    )
    for lag in (24, 168):
        surprise = frame["load"].diff(lag) / one.scaled.scale.item()
        for name, values in {"": surprise, ", change": surprise.diff()}.items():
            expected = values.fillna(0)[601 - window : 601]
            expected /= np.sqrt(1 + expected.abs() / 2)
            np.testing.assert_allclose(
                read[f"y less {lag} steps before{name}"], expected, atol=1e-5
            )

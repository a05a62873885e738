"""Calendar inputs, against pandas."""

import numpy as np
import pandas as pd
import pytest
import torch

from tcn_lightning.features.calendar import Calendar, CalendarFields, calendar_fields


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

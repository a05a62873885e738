"""Series that begin late, end early, lie dead or hold absurd values, beside sound ones."""

import feeds
import numpy as np
import pandas as pd
import pytest
from made import data_of, model_for

from tcn_lightning import fit
from tcn_lightning.data.plan import TrainingPlan
from tcn_lightning.data.store import shapes_of

FLEET = {"target": "y", "series": "site", "horizon": 24}


def plants(switched_on, unit=1):
    times = feeds.hours(120)
    sun, noise = feeds.sunshine(times), np.random.default_rng(0).normal(1, 0.03, (4, len(times)))
    power = 5000 * unit * sun * noise
    power[3, : 24 * switched_on] = 0
    columns = {"time": times, "sun": sun}
    return pd.concat(
        pd.DataFrame(columns | {"site": x, "y": y}) for x, y in zip("abcd", power, strict=True)
    )


@pytest.mark.slow
def test_a_site_that_is_switched_on_late_spoils_no_other():
    scores = fit(plants(90), future="sun", **FLEET).metrics
    assert scores["test/mae"] < 70


@pytest.mark.parametrize("switched_on", [60, 86, 90, 110])
def test_its_scale_is_like_the_others_in_any_unit(switched_on):
    for unit in (1, 1e-3):
        data = data_of(plants(switched_on, unit), robust_scaling=True, **FLEET)
        np.testing.assert_allclose(data.scaled.scale / data.scaled.scale[0], 1, atol=0.3)


def test_an_absurd_value_sets_no_scale_and_a_waking_series_owns_no_loss():
    frame = plants(90).reset_index(drop=True)
    frame.loc[[500, 2300], "y"] = 1e12
    data = data_of(frame, robust_scaling=True, **FLEET)
    np.testing.assert_allclose(data.scaled.scale / data.scaled.scale[1], 1, atol=0.3)
    model = model_for(shapes_of(data.task), "tcn")
    model.fit_statistics(TrainingPlan(data, model.batch_needs).sample())
    points = model.validate(data).points
    shares = (points.loss * points.weights).reshape(4, -1).sum(1)
    assert shares[0] < 2 * shares[1] and shares[3] < 0.8 * shares.sum()


@pytest.mark.slow
def test_young_series_get_honest_bands():
    model = fit(feeds.sites({f"old{at}": ("2024-01-01", 100) for at in range(3)}), **FLEET)
    for days in (3, 4, 7):
        # They start on any day of the week, and the last day is held back.
        frame = feeds.sites(
            {f"new{at}": (f"2024-04-{1 + at % 7:02}", days + 1) for at in range(42)}
        )
        forecast = model.predict(frame.groupby("site").head(24 * days))
        joined = forecast.merge(frame.rename(columns={"site": "series"}))
        assert 0.7 < feeds.covered(joined, joined["y"]) < 0.92, days

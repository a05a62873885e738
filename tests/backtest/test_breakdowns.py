import re

import numpy as np
import pytest
from made import load_frame

from tcn_lightning import UserError, fit

ZONE = "America/New_York"


def errors_of(evaluation):
    rows = evaluation.forecasts.dropna(subset="actual")
    return (rows["forecast"] - rows["actual"]).abs(), rows["time"].dt.tz_convert(ZONE).dt


@pytest.mark.parametrize("keys", [{"horizon": 30}, {"day_vectors": True, "horizon": 1}], ids=str)
def test_the_errors_are_grouped_by_the_local_clock_though_the_file_is_in_utc(keys):
    frame = load_frame(24 * 100, start="2024-01-10 05:00", tz="UTC")  # clocks change on 10 March
    forecaster = fit(frame[: 24 * 50], model="persistence", timezone=ZONE, **keys)
    result = forecaster.evaluate(frame, stride="1d")
    errors, local = errors_of(result)
    keys = {"hour": local.hour, "weekday": local.strftime("%a"), "month": local.month}
    for name, groups in keys.items():
        found = getattr(result, f"by_{name}").set_index(name)["mae"].to_dict()
        assert found == pytest.approx(errors.groupby(groups).mean().to_dict())
    by_day = errors.groupby(local.date).mean()
    np.testing.assert_allclose(result.over_time["mae"], by_day)
    best = min(x for key, x in result.metrics.items() if re.fullmatch("baseline/.*/mae", key))
    assert np.average(result.by_hour["naive/mae"], weights=result.by_hour["points"]) == (
        pytest.approx(best)
    )
    drawn = result.plot().axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(drawn, result.by_hour["mae"])


def test_numbered_steps_have_no_calendar():
    frame = load_frame(400).assign(time=np.arange(400))
    result = fit(frame, model="persistence", horizon=2).evaluate(frame)
    assert result.by_hour.empty and result.by_weekday.empty and result.by_month.empty
    assert result.over_time["start"].iloc[0] == result.forecasts["time"].min()
    assert result.over_time["points"].sum() == result.metrics["test/points"]
    with pytest.raises(UserError, match="plot_over_time"):
        result.plot()

"""Holding a forecast against a stored one."""

import pandas as pd

ASKED = {"quantiles": [0.025, 0.75]}
# Training goes on with SOAP, which magnifies the rounding of another processor.
AFTER_TRAINING = 5e-3


def assert_as_stored(forecast, path, rtol=1e-4):
    expected = pd.read_csv(path)
    forecast = forecast[[name for name in forecast if name != "mean" or name in expected]]
    forecast, expected = (
        x.assign(time=pd.to_datetime(x["time"], utc=True)) for x in (forecast, expected)
    )
    pd.testing.assert_frame_equal(forecast, expected, check_dtype=False, rtol=rtol, atol=10 * rtol)

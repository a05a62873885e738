"""Our defaults beside Chronos-2, LightGBM, a ridge regression, NHITS and the naive forecasts."""

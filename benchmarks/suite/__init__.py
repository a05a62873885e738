"""Our defaults beside LightGBM, a ridge regression, NHITS and the naive forecasts."""

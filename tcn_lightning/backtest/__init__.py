"""Rolling-origin backtests, their metrics and their baselines."""

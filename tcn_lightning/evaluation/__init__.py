"""Scores, calibration and backtests."""

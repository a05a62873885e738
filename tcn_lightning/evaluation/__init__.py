"""Scores, baselines and backtests."""

"""Made feeds whose true values are known."""

import numpy as np
import pandas as pd


def hours(days, start="2024-01-01", tz=None):
    return pd.date_range(start, periods=24 * days, freq="h", tz=tz)


def wave(times):
    return np.sin((pd.DatetimeIndex(times).hour.to_numpy() - 8) / 24 * 2 * np.pi)


def true_load(times):
    return 100 + 20 * wave(times) - 15 * (pd.DatetimeIndex(times).day_of_week > 4)


def load(days=100, seed=0, start="2024-01-01", tz=None):
    times = hours(days, start, tz)
    noise = np.random.default_rng(seed).normal(0, 2, len(times))
    return pd.DataFrame({"time": times, "y": true_load(times) + noise})


def sites(spans):
    """By name: the first day and the number of days."""
    frames = [
        load(days, seed, start).assign(site=name)
        for seed, (name, (start, days)) in enumerate(spans.items())
    ]
    return pd.concat(frames, ignore_index=True)


def changed(frame, first, last, values):
    """With other values from `first` to `last` steps before the end."""
    y, steps = frame["y"].to_numpy().copy(), slice(len(frame) - first, len(frame) - last + 1)
    y[steps] = values(y[steps])
    return frame.assign(y=y)


def sunshine(times, seed=0):
    clear = np.sin((times.hour.to_numpy() - 6) / 12 * np.pi).clip(0).round(9)
    return clear * np.random.default_rng(seed).uniform(0.3, 1, len(times) // 24).repeat(24)


def wander(steps, kept, size, seed=0):
    path = np.random.default_rng(seed).normal(0, size, steps)
    for at in range(1, steps):
        path[at] += kept * path[at - 1]
    return path


def covered(forecast, actual):
    return ((forecast["q10"] <= actual) & (actual <= forecast["q90"])).mean()

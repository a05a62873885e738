"""NeuralForecast's NHITS through its public interface, with the covariates and our calendar."""

import logging
import warnings

import numpy as np
import pandas as pd
from neuralforecast import NeuralForecast
from neuralforecast.losses.pytorch import MQLoss
from neuralforecast.models import NHITS

from benchmarks.suite.tasks import Contest
from tcn_lightning.data.cadence import Seconds, Values
from tcn_lightning.features.calendar import Calendar

STEPS = 1000
WINDOWS = 128  # its default batch of 1,024 windows would take minutes per task
LARGE = 1_000_000  # values in all windows of one series


def forecast(contest: Contest) -> Values:
    """It gets values scaled and filled as ours, and learns from all that precedes the test part."""
    task = contest.task
    origins = contest.origins
    store = contest.data.store
    first = contest.panel.first_measured
    calendar = Calendar(task.cadence.step_seconds, task.train_days)(store.clock[None])
    planned = np.concatenate([store.future, calendar.expand(len(first), -1, -1)], -1)
    future = [f"future{at}" for at in range(planned.shape[2])]
    past = [f"past{at}" for at in range(store.past.shape[2])]
    columns = np.concatenate([store.target, planned, store.past], -1)

    def frame(ids: Seconds, rows: Seconds, steps: Seconds) -> pd.DataFrame:
        table = pd.DataFrame(columns[rows, steps.clip(0)], columns=["y", *future, *past])
        return table.assign(unique_id=ids, ds=steps)

    def around_origins(offsets: range) -> pd.DataFrame:
        """Each origin of each series as a series of its own."""
        grid = np.meshgrid(np.arange(len(columns)), origins, np.array(offsets), indexing="ij")
        rows, at, offset = (axis.ravel() for axis in grid)
        return frame(np.arange(len(rows)) // len(offsets), rows, at + offset)

    window = min(max(contest.cycles[1], 2 * task.horizon), task.split.val // 3)
    # Each step copies every window of its series, which takes minutes on several long ones.
    large = len(columns) > 1 and task.split.test * window * columns.shape[2] > LARGE
    rows, steps = np.nonzero(np.arange(task.split.test) >= first[:, None])
    quiet = ("enable_progress_bar", "enable_model_summary", "enable_checkpointing", "logger")
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"):
            model = NHITS(
                h=task.horizon,
                input_size=window,
                futr_exog_list=future or None,
                hist_exog_list=past or None,
                loss=MQLoss(quantiles=[0.1, 0.5, 0.9]),
                max_steps=STEPS,
                windows_batch_size=WINDOWS,
                batch_size=4 if large else 32,
                step_size=11 if large else 1,  # prime to a day and a week
                start_padding_enabled=True,
                accelerator="cpu",
                **dict.fromkeys(quiet, False),
            )
            library = NeuralForecast([model], freq=1)
            library.fit(frame(rows, rows, steps))
            forecasts = library.predict(
                around_origins(range(1 - window, 1)),
                futr_df=around_origins(range(1, task.horizon + 1)).drop(columns="y"),
            ).sort_values(["unique_id", "ds"])
    finally:
        logging.disable(logging.NOTSET)
    scaled = np.sort(forecasts.filter(like="NHITS").to_numpy(), 1)
    scaled = scaled.reshape(len(columns), len(origins), task.horizon, 3)
    return scaled * store.scale.numpy()[:, None, None] + store.centre.numpy()[:, None, None]

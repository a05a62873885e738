"""A trained model as Python users hold it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any, cast

import pandas as pd

from tcn_lightning.backtest.evaluation import (
    Evaluation,
    Keep,
    PartialScores,
    backtest,
    evaluate,
    summed,
)
from tcn_lightning.backtest.prequential import score_and_update
from tcn_lightning.datasets.loading import trained_on
from tcn_lightning.devices import device_named
from tcn_lightning.fleets.parts import parts_of, results_of
from tcn_lightning.fleets.predicting import predict_all
from tcn_lightning.inference.ancestral_sampling import own_paths
from tcn_lightning.inference.new_data import screening
from tcn_lightning.inference.onnx_export import export_onnx
from tcn_lightning.inference.request import Request, Totalling
from tcn_lightning.reading.files.concat import Source
from tcn_lightning.reading.files.frames import as_frame
from tcn_lightning.reading.files.paths import Location, Locations
from tcn_lightning.reading.files.selection import Selection
from tcn_lightning.reading.read import read_for
from tcn_lightning.runs.checkpoints import TrainedModel, find_checkpoint
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.runs.outputs import check_outputs
from tcn_lightning.settings import expanded


class Forecaster:
    """A trained model with its scaling and bands. Get one from `fit` or `load`.

    Wherever a method takes `data`, that is a table of pandas, polars or Arrow, a pandas Series or
    the path of a file, with the columns of training. `reading` takes the `dataset.*` keys that say
    how it is written, such as `dayfirst=True`.
    `quantiles` are levels to give beside q10, q50 and q90. `device` is "cpu", "gpu", "auto", or
    one such as "cuda:1".

        forecaster = tcn_lightning.load("outputs/load")
        forecaster = forecaster.update("yesterday.csv")
        forecast = forecaster.predict("latest.csv", quantiles=[0.025, 0.975])
    """

    def __init__(self, trained: TrainedModel, metrics: Mapping[str, Any]) -> None:
        self._trained = trained
        #: The run's metrics.json; empty for a lone checkpoint.
        self.metrics: dict[str, Any] = dict(metrics)

    @property
    def horizon(self) -> int:
        """Steps in a forecast."""
        return self._trained.task.horizon

    @property
    def history(self) -> int:
        """Steps that `predict` needs of each series."""
        return self._trained.model.history

    def predict(
        self,
        data: Source,
        *,
        quantiles: Sequence[float] | None = None,
        allow_missing: bool = False,
        samples: int = 0,
        seed: int = 0,
        now: str | datetime | None = None,
        horizon: int | str | None = None,
        total_over: str | None = None,
        total_by: str | None = None,
        statistic: str = "sum",
        device: str = "cpu",
        **reading: Any,
    ) -> pd.DataFrame:
        """Forecast past the last measured value of each series.

        Args:
            data: The last `history` steps or more. Rows with an empty target supply the
                covariates that are known in advance.
            quantiles: Levels such as [0.025, 0.975], which add the columns q2.5 and q97.5.
            allow_missing: Go without the covariates that are missing.
            samples: Add this many sample paths, as the columns sample1, sample2 and so on.
                The same `seed` gives the same paths.
            now: The time of issue. What was measured later is ignored.
            horizon: Fewer steps than the model's own, such as 12 or "6h".
            total_over: Give totals over each local period, such as "1d", or over the "horizon".
            total_by: Give totals over "all" series, or by a static column.
            statistic: Of those totals: "sum", "max" or "mean".

        Returns:
            series x targets x `horizon` rows, with the columns series, target, time, forecast,
            q10, q50, q90 and mean.
        """
        trained = self._on(device).with_quantiles(quantiles)
        asked = Request.parse(
            {"samples": samples, "seed": seed, "allow_missing": allow_missing}
            | {"now": now, "horizon": horizon}
            | {"total_over": total_over, "total_by": total_by, "statistic": statistic}
        )
        trained = replace(trained, task=screening(trained.task, reading))
        return predict_all(trained.predictor, data, reading, asked, own_paths(trained.model))

    def evaluate(
        self,
        data: Source,
        *,
        stride: int | str = 1,
        start: str | None = None,
        update_every: int | str | None = None,
        quantiles: Sequence[float] | None = None,
        total_over: str | None = None,
        total_by: str | None = None,
        statistic: str = "sum",
        device: str = "cpu",
        **reading: Any,
    ) -> Evaluation:
        """Backtest the model of `metrics` on the part of `data` that it never saw.

        Args:
            data: Newer rows, with `history` steps before them.
            stride: Steps between origins, or a duration such as "1d".
            start: Score from this time instead.
            update_every: Replay an `update` this often, such as "7d".
            total_over: Score totals, as `predict` gives them. Likewise `total_by` and `statistic`.

        Example:
            forecaster.evaluate("newer.csv", stride="1d").metrics["test/mae"]
        """
        trained = self._on(device).out_of_sample.with_quantiles(quantiles)
        asked = Totalling.parse(
            {"total_over": total_over, "total_by": total_by, "statistic": statistic}
        )
        trained = replace(trained, task=screening(trained.task, reading))
        whole = as_frame(data) is not None or total_by or update_every
        parts = [] if whole else parts_of(trained.task, cast(Locations, data), reading)
        if len(parts) < 2:
            panel = read_for(trained.task, data, reading)
            return evaluate(trained, panel, stride, start, None, update_every, asked)

        def tallies(keep: Keep | None = None) -> list[PartialScores]:
            def of_part(part: Selection) -> PartialScores:
                panel = read_for(trained.task, part, reading)
                return backtest(trained, panel, stride, start, None, asked, keep)

            return list(results_of(parts, of_part))

        return summed(tallies(), trained.task, asked, tallies)

    def update(self, data: Source, *, device: str = "cpu", **reading: Any) -> "Forecaster":
        """A new forecaster that has also learnt from the new rows of `data`.

        This one is unchanged. The new one's `metrics` say how this one did on those rows.
        """
        panel = read_for(self._trained.task, data, reading, sample=True)
        updated, metrics = score_and_update(self._on(device), panel)
        return Forecaster(updated.to("cpu"), metrics)

    def save(self, path: Location) -> None:
        """Write a checkpoint that `load` and the commands can use alone.

        It holds no rows of your data. Those that `update` replays go to `PATH.rows`.
        """
        self._trained.save(self._output(path))

    def export(self, path: Location, *, quantiles: Sequence[float] | None = None) -> None:
        """Write an ONNX model. Needs the `onnx` extra."""
        trained = self._trained.with_quantiles(quantiles)
        export_onnx(trained.model, trained.predictor, self._output(path))

    def _output(self, location: Location) -> Path:
        path = expanded(location)
        check_outputs([path], trained_on(self._trained.task.spec))
        return path

    def _on(self, device: str) -> TrainedModel:
        return self._trained.to(device_named(str(device)))

    def __repr__(self) -> str:
        name = self._trained.config["name"]
        task = self._trained.task
        steps = f"{task.horizon} x {task.cadence.step}"
        return f"<Forecaster {name}: {', '.join(task.targets)}; {steps}>"


def load(run: Location) -> Forecaster:
    """Open a run folder or a lone checkpoint. No code from it is run.

    A model of your own must be imported first.

    Example:
        load("outputs/load").predict("latest.csv")
    """
    path = expanded(run)
    folder = RunFolder(path)
    trained = TrainedModel.load(find_checkpoint(path))
    return Forecaster(trained, folder.metrics() if path.is_dir() and folder.finished else {})

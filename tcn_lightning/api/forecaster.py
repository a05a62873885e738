"""A trained model as Python users and the commands hold it.

What needs torch is imported where it is used, so that an ONNX file forecasts without it.
"""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from tcn_lightning.console import printable
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.spec import DatasetSpec
from tcn_lightning.data.task import Task
from tcn_lightning.datasets.loading import trained_on
from tcn_lightning.errors import UserError, listing, suggest
from tcn_lightning.fleets.parts import Job, Result, by_parts
from tcn_lightning.inference.onnx_engine import load_onnx
from tcn_lightning.inference.predict import predict
from tcn_lightning.inference.predictor import Predictor
from tcn_lightning.inference.recent_rows import read_recent
from tcn_lightning.inference.request import BacktestRequest, ForecastRequest, Request
from tcn_lightning.inference.status import Skipped
from tcn_lightning.reading.files.concat import Source
from tcn_lightning.reading.files.paths import Location
from tcn_lightning.reading.files.selection import Selection
from tcn_lightning.reading.read import read_for
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.runs.outputs import check_outputs
from tcn_lightning.settings import expanded
from tcn_lightning.writing import Keep

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tcn_lightning.backtest.evaluation import Evaluation
    from tcn_lightning.explanations.explain import Explanation
    from tcn_lightning.runs.checkpoints import TrainedModel

Held = TypeVar("Held", "TrainedModel", Predictor)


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

    def __init__(
        self,
        trained: "TrainedModel | Predictor",
        metrics: Mapping[str, Any],
        config: Mapping[str, Any] | None = None,
        curves: pd.DataFrame | None = None,
    ) -> None:
        self._trained = trained
        #: The run's metrics.json; empty for a lone checkpoint.
        self.metrics: dict[str, Any] = dict(metrics)
        #: The run's history.csv, with the losses of each epoch; empty for a lone checkpoint.
        self.curves = pd.DataFrame() if curves is None else curves
        self._config = config or {}

    @property
    def config(self) -> dict[str, Any]:
        """A copy of the run's config.yaml. A lone checkpoint has only `model` and `dataset`."""
        held = self._trained
        model = {"name": held.name} if isinstance(held, Predictor) else held.config
        dataset = self.task.spec.model_dump(mode="json")
        return deepcopy({"model": model, "dataset": dataset, **self._config})

    @property
    def id(self) -> str:
        """The model's name and a hash of its weights, as in the column `model_id`."""
        return self.predictor.id

    @property
    def horizon(self) -> int:
        """Steps in a forecast."""
        return self.task.horizon

    @property
    def history(self) -> int:
        """Steps that `predict` needs of each series."""
        return self.predictor.engine.history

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
            q10, q50, q90, mean, origin, status and model_id. Its `attrs["skipped"]` is a
            dictionary of the series that have no forecast, each with the reason.
        """
        asked = ForecastRequest.parse(
            {"dataset": reading, "quantiles": quantiles, "allow_missing": allow_missing}
            | {"samples": samples, "seed": seed, "now": now, "horizon": horizon}
            | {"total_over": total_over, "total_by": total_by, "statistic": statistic}
        )
        frames: list[pd.DataFrame] = []
        skipped = self.on(device).forecast(data, asked, frames.append, Job())
        table = pd.concat(frames, ignore_index=True)
        table.attrs["skipped"] = skipped
        return table

    def plot(
        self,
        data: Source,
        path: Location | None = None,
        *,
        series: str | None = None,
        allow_missing: bool = False,
        now: str | datetime | None = None,
        horizon: int | str | None = None,
        device: str = "cpu",
        **reading: Any,
    ) -> "Figure":
        """Draw what `predict` gives, with its band and the last measured values.

        Args:
            path: Also save the picture there, as .png, .svg or .pdf.
            series: The one to draw. By default the first four are.
            now: Forecast from this earlier time, and draw what came of it too.
        """
        asked = ForecastRequest.parse(
            {"dataset": reading, "allow_missing": allow_missing, "now": now, "horizon": horizon}
        )
        predictor = _as_asked(self.on(device).predictor, asked)
        panel = read_recent(predictor, data, asked)
        if series is not None:
            if series not in panel.series:
                raise UserError(f"There is no series {series!r}. {suggest(series, panel.series)}")
            panel = panel.only(np.array(panel.series) == series)
        return self._draw(predict(predictor, panel, asked, {}), panel, path)

    def explain(
        self,
        data: "Source | None" = None,
        *,
        series: str | None = None,
        origin: str | datetime | None = "latest",
        **reading: Any,
    ) -> "Explanation":
        """What the forecasts depend on, as the `tables` of the `explain` command and their `plot`.

        Args:
            data: Rows to measure importance on. By default the run's own test period.
            series: Whose forecast is explained, if the model has attention. By default the first.
            origin: That forecast's last known time. "latest" is the forecast of `predict`.

        Example:
            forecaster.explain("latest.csv").plot("inputs")
        """
        return self.explanation(data, reading, series, None if origin is None else str(origin))

    def plot_curves(self, path: Location | None = None) -> "Figure":
        """Draw the loss of each epoch, in training and in validation."""
        from tcn_lightning.reports.plots import plot_curves

        if self.curves.empty:
            raise UserError(
                "This forecaster has no loss curves. They come from `fit`, or from `load` on the "
                "folder of one trained network."
            )
        return plot_curves(self.curves, self.predictor.name, path)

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
    ) -> "Evaluation":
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
        asked = BacktestRequest.parse(
            {"dataset": reading, "quantiles": quantiles}
            | {"stride": stride, "start": start, "update_every": update_every}
            | {"total_over": total_over, "total_by": total_by, "statistic": statistic}
        )
        evaluation = self.on(device).backtest(data, asked, None, Job())
        assert evaluation
        return evaluation

    def update(self, data: Source, *, device: str = "cpu", **reading: Any) -> "Forecaster":
        """A new forecaster that has also learnt from the new rows of `data`.

        This one is unchanged. The new one's `metrics` say how this one did on those rows. Their
        `outcome` is "learnt", or else "nothing new" or "worse", and then the weights are the same.
        """
        return self.on(device).learn(data, reading).on("cpu")

    def save(self, path: Location) -> None:
        """Write a checkpoint that `load` and the commands can use alone.

        It holds no rows of your data. Those that `update` replays go to `PATH.rows`.
        """
        self.trained.save(self._output(path))

    def export(self, path: Location, *, quantiles: Sequence[float] | None = None) -> dict[str, Any]:
        """Write an ONNX model, and return its metadata. Needs the `onnx` extra."""
        trained = _as_asked(self.trained, Request.parse({"quantiles": quantiles}))
        from tcn_lightning.inference.onnx_export import export_onnx

        return export_onnx(trained.model, trained.predictor, self._output(path))

    def __repr__(self) -> str:
        steps = f"{self.horizon} x {self.task.cadence.step}"
        targets = listing((self.task.day_vectors or self.task).targets, 3)
        facts = [printable(targets), steps]
        if (count := len(self.task.scaling.series)) > 1:
            facts.append(f"{count:,} series")
        if (wape := self.metrics.get("test/wape")) is not None:
            facts.append(f"test WAPE {wape:.3g}")
        return f"<Forecaster {self.predictor.name}: {'; '.join(facts)}>"

    # The methods above and the commands share what follows. It may change between releases.

    @property
    def task(self) -> Task:
        return self._trained.task

    @property
    def predictor(self) -> Predictor:
        return self._trained if isinstance(self._trained, Predictor) else self._trained.predictor

    @property
    def trained(self) -> "TrainedModel":
        if isinstance(self._trained, Predictor):
            raise UserError("Only predict takes an ONNX file. Give the run that it was made from.")
        return self._trained

    def on(self, device: str) -> "Forecaster":
        if isinstance(self._trained, Predictor):
            if device not in ("cpu", "auto"):
                raise UserError("An ONNX file runs on the CPU. Leave out device=, or give its run.")
            return self
        from tcn_lightning.devices import device_named

        return self._with(self._trained.to(device_named(str(device))), self.metrics)

    def forecast(
        self, data: Source, asked: ForecastRequest, keep: Keep, job: Job, plot: Path | None = None
    ) -> Skipped:
        """The table goes to `keep` piece by piece. A `plot` needs all series at once."""
        predictor = _as_asked(self.predictor, asked)
        paths = None
        if asked.samples and not isinstance(self._trained, Predictor):
            from tcn_lightning.inference.ancestral_sampling import own_paths

            paths = own_paths(self._trained.model)

        def of_part(part: "Source | Selection", keep: Keep | None, skipped: Skipped) -> Result:
            assert keep
            panel = read_recent(predictor, part, asked)
            forecast = predict(predictor, panel, asked, skipped, paths)
            keep(forecast)
            if plot:
                self._draw(forecast, panel, plot)
            return {}

        return by_parts(of_part, predictor.task, data, asked, keep, job)[1]

    def backtest(
        self, data: "Source | None", asked: BacktestRequest, keep: Keep | None, job: Job
    ) -> "Evaluation | None":
        """Without `data`, on the run's own test period. None for a shard with nothing to report."""
        trained = self.to_backtest(asked)
        from tcn_lightning.backtest.evaluation import backtest, evaluation_of

        def of_part(part: "Source | Selection", keep: Keep | None, _: Skipped) -> Result:
            return backtest(trained, read_for(trained.task, part, asked.dataset), asked, keep)

        if data is None:
            parts = [backtest(trained, None, asked, keep)]
        else:
            parts, _ = by_parts(of_part, trained.task, data, asked, keep, job)
        replay = partial(self.backtest, data, asked, job=job)
        name = trained.config["name"]
        return evaluation_of(parts, name, trained.task, asked, replay) if parts else None

    def to_backtest(self, asked: Request) -> "TrainedModel":
        return _as_asked(self.trained.out_of_sample, asked)

    def learn(self, data: Source, reading: Mapping[str, Any]) -> "Forecaster":
        from tcn_lightning.api.updating import score_and_update

        trained = self.trained
        panel = read_for(trained.task, data, reading, sample=True)
        screen = DatasetSpec.parse({"screen": reading.get("screen", True)}, "dataset.").screen
        return self._with(*score_and_update(trained, panel, screen))

    def explanation(
        self, data: "Source | None", reading: Mapping[str, Any], series: str | None, at: str | None
    ) -> "Explanation":
        """Without `data`, on the run's own test period. `at` is the origin of the attention."""
        from tcn_lightning.explanations.explain import LATEST, explain

        as_predict = at == LATEST and data is not None
        trained = self.trained if as_predict else self.trained.out_of_sample
        panel = None if data is None else read_for(trained.task, data, reading, sample=True)
        return explain(trained, panel, series, at)

    def _with(self, trained: "TrainedModel", metrics: Mapping[str, Any]) -> "Forecaster":
        return Forecaster(trained, metrics, self._config, self.curves)

    def _draw(self, forecast: pd.DataFrame, panel: Panel, path: Location | None) -> "Figure":
        from tcn_lightning.reports.plots import plot_forecasts

        before = max(self.task.window, 3 * self.task.lead)
        return plot_forecasts(forecast, panel, before, f"{self.predictor.name} forecast", path)

    def _output(self, location: Location) -> Path:
        path = expanded(location)
        check_outputs([path], trained_on(self.task.spec))
        return path


def _as_asked(model: Held, asked: Request) -> Held:
    """With the levels that are asked for. `screen=false` takes suspect readings as real."""
    if asked.quantiles is not None:
        model = replace(model, quantiles=asked.quantiles)
    if not DatasetSpec.parse({"screen": asked.dataset.get("screen", True)}, "dataset.").screen:
        model = replace(model, task=model.task.model_copy(update={"thresholds": {}}))
    return model


def open_model(path: Path, prefer_refit: bool = True) -> "TrainedModel | Predictor":
    if path.suffix.lower() == ".onnx" and path.is_file():
        return load_onnx(path)
    from tcn_lightning.runs.checkpoints import TrainedModel, find_checkpoint

    return TrainedModel.load(find_checkpoint(path, prefer_refit))


def load(run: Location) -> Forecaster:
    """Open a run folder, a lone checkpoint, or an ONNX file, which can only `predict`.

    No code from it is run, so a model of your own must be imported first.

    Example:
        load("outputs/load").predict("latest.csv")
    """
    path = expanded(run)
    folder = RunFolder(path)
    model = open_model(path)
    if not folder.is_run:
        return Forecaster(model, {})
    metrics = folder.metrics() if folder.finished else {}
    curves = pd.read_csv(folder.history) if folder.history.exists() else None
    return Forecaster(model, metrics, folder.stored_config(), curves)

"""Scoring forecasts that were made elsewhere or earlier."""

from collections.abc import Mapping
from typing import Any

from tcn_lightning.api.forecaster import Forecaster
from tcn_lightning.backtest.evaluation import Evaluation
from tcn_lightning.errors import UserError
from tcn_lightning.external.scoring import score_files
from tcn_lightning.external.spec import PREFIX, ForecastSpec
from tcn_lightning.inference.request import BacktestRequest
from tcn_lightning.reading.files.concat import Source


def score(
    forecasts: Source,
    data: Source,
    *,
    run: Forecaster | None = None,
    start: str | None = None,
    settings: Mapping[str, Any] | None = None,
    device: str = "cpu",
    **dataset: Any,
) -> Evaluation:
    """Score forecasts against the outcomes in `data`, as `evaluate forecasts=` does.

    Args:
        forecasts: A table or files, with a row for each time that is forecast.
        data: The outcomes, with some weeks before them for the naive forecasts.
        run: Set this forecaster beside them, on the same points and from the same origins.
        start: Score from this time on.
        settings: The `forecasts.*` keys, such as `{"forecasts.value": "LGBM"}`.
        **dataset: The `dataset.*` keys of `data`, such as `target="load"`.

    Example:
        score("vendor.csv", frame, run=forecaster).metrics["difference/mae"]
    """
    if run is not None and not isinstance(run, Forecaster):
        raise UserError("run= takes a Forecaster. Open a run with tcn_lightning.load.")
    keys = {key.removeprefix(PREFIX): value for key, value in (settings or {}).items()}
    spec = ForecastSpec.parse(keys, PREFIX)
    asked = BacktestRequest.parse({"dataset": dataset, "start": start})
    trained = run.on(device).to_backtest(asked) if run else None
    return score_files(forecasts, spec, data, asked, trained)

"""The model that `predict` uses after training, which may have seen the test part too."""

import math
import shutil
from dataclasses import replace

from tcn_lightning.config.run import RunSettings
from tcn_lightning.console import log
from tcn_lightning.data.memory import Memory
from tcn_lightning.data.plan import TrainingPlan
from tcn_lightning.evaluation.backtest import Backtest, appetite_of
from tcn_lightning.forecasting.updating import MOST_STEPS, counted_to_end, updated
from tcn_lightning.runs.checkpoints import Trained
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.training.finishing import steps_taken

SHARE = 0.1  # of the training steps, at most


def keep_for_use(
    scored: Trained,
    latest: Trained,
    backtest: Backtest,
    folder: RunFolder,
    settings: RunSettings,
    epochs: int,
) -> None:
    """Write refit.ckpt or current.ckpt. `latest` is `scored` after the backtest's updates."""
    panel, refitting = backtest.panel, RunFolder(folder.path / "refit")
    own_file = not settings.dataset.files
    learn_all = own_file if settings.learn_all == "auto" else settings.learn_all
    memory = Memory.of(panel) if learn_all else None
    if refitting.best.exists():
        refit, model = Trained.load(refitting.best), scored.model
        # No data is left to validate on, so what the scored model learnt there carries over.
        refit.model.calibration, refit.model.trust = model.calibration, model.trust
        if model.fallback:
            refit.model.lean_on(model.fallback)
        errors = counted_to_end(latest, panel).errors
        replace(refit, errors=errors, quantiles=scored.quantiles, memory=memory).save(folder.refit)
        shutil.rmtree(refitting.path)
    elif learn_all and not folder.refit.exists():
        steps = 0
        if epochs:
            log.info("Learning from the test part too, for use from now on")
            plan = TrainingPlan(
                backtest.store, backtest.task, appetite_of(scored.model), len(panel)
            )
            steps = min(math.ceil(SHARE * epochs * steps_taken(plan, settings)), MOST_STEPS)
        replace(updated(latest, panel, steps), memory=memory, scored=scored).save(folder.current)

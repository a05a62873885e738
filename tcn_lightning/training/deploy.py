"""The model that `predict` uses after training, which may have seen the test part too."""

import math
from contextlib import suppress
from dataclasses import replace

from tcn_lightning.console import log
from tcn_lightning.data.plan import TrainingPlan
from tcn_lightning.data.replay_buffer import ReplayBuffer
from tcn_lightning.models.network import Network
from tcn_lightning.online.update import MOST_STEPS, latest_residuals, update
from tcn_lightning.runs.checkpoints import TrainedModel
from tcn_lightning.training.prepare import Run
from tcn_lightning.training.trainers import steps_taken

SHARE = 0.1  # of the training steps, at most


def deploy(run: Run, scored: TrainedModel, latest: TrainedModel, epochs: int) -> None:
    """Write refit.ckpt or current.ckpt. `latest` is `scored` after the backtest's updates."""
    panel = run.learnable(scored.model)
    folder = run.folder
    settings = run.settings
    refitting = folder.refitting
    own_file = not settings.dataset.files
    learn_all = own_file if settings.learn_all == "auto" else settings.learn_all
    buffer = ReplayBuffer.of(panel) if learn_all else None
    if settings.refit and refitting.best.exists():
        refit = replace(TrainedModel.load(refitting.best), quantiles=scored.quantiles)
        # No data is left to validate on, so what the scored model learnt there carries over.
        refit.model.load_postprocessing(scored.model.postprocessing())
        if isinstance(refit.model, Network):
            refit.model.decoder.draw_back(refit.model.decoder.trust)
        residuals = latest_residuals(latest, panel)
        replace(refit, residuals=residuals, replay_buffer=buffer).save(folder.refit)
        refitting.remove_weights()
        with suppress(OSError):  # it holds more
            refitting.path.rmdir()
    elif learn_all and not folder.refit.exists():
        steps = 0
        if epochs:
            log.info("Learning from the test part too, for use from now on")
            plan = TrainingPlan(run.data, scored.model.batch_needs, len(panel))
            steps = min(math.ceil(SHARE * epochs * steps_taken(plan, settings.trainer)), MOST_STEPS)
        current = update(latest, panel, steps)
        replace(current, replay_buffer=buffer, scored=scored).save(folder.current)

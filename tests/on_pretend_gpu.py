"""Pause, resume, score and forecast on the pretend GPU; print what ran there.

python on_pretend_gpu.py MODEL TRAINER SETTINGS_AS_JSON
"""

import json
import sys

import numpy as np
import pretend_gpu
from lightning.pytorch.loops import _TrainingEpochLoop
from made import load_frame

import tcn_lightning


def watch_steps():
    """The waits of each training step but an epoch's first, which sends the epoch's origins."""
    steps, advance = [], _TrainingEpochLoop.advance

    def watched(loop, fetcher):
        first, before = loop.batch_progress.current.ready == 0, len(pretend_gpu.waits)
        advance(loop, fetcher)
        if not first:
            steps.append(pretend_gpu.waits[before:])

    _TrainingEpochLoop.advance = watched
    return steps


def main(model, trainer, settings):
    frame = load_frame(400).assign(plan=np.arange(400) % 5)
    frame.loc[[*range(100, 260, 80), 310], "load"] = [3e4, 3e4, 1e9]  # the last is in validation
    settings = json.loads(settings) | {"trainer": trainer, "trainer.max_epochs": 2}
    settings |= {"save_forecasts": False, "learn_all": False, "model.calibrate": True}
    settings["update_every"] = "1d"
    arguments = {"target": "load", "future": "plan", "horizon": 2, "window": 12, "stride": 12}
    arguments |= {"periods": [24], "steps_per_epoch": 2, "model": model, "folder": "run"}
    pretend_gpu.install()
    waits = watch_steps()
    tcn_lightning.fit(frame, settings=settings | {"pause_at": 1}, **arguments)
    trained = tcn_lightning.fit(frame, settings=settings, **arguments)
    forecast = trained.predict(frame.assign(load=frame["load"].where(frame.index < 398)))
    ran = sorted(f"{name} {dtype}" for name, dtype in pretend_gpu.kernels)
    print(json.dumps({"forecast": list(forecast["q50"]), "ran": ran, "waits": waits}))


if __name__ == "__main__":
    main(*sys.argv[1:])

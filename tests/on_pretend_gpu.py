"""Pause, resume, score and forecast on the pretend GPU; print what ran there.

python on_pretend_gpu.py MODEL TRAINER SETTINGS_AS_JSON
"""

import json
import sys

import numpy as np
import pretend_gpu
from made import load_frame

import tcn_lightning


def main(model, trainer, settings):
    frame = load_frame(400).assign(plan=np.arange(400) % 5)
    frame.loc[[*range(100, 260, 80), 310], "load"] = [3e4, 3e4, 1e9]  # the last is in validation
    settings = json.loads(settings) | {"trainer": trainer, "trainer.max_epochs": 2}
    settings |= {"save_forecasts": False, "learn_all": False, "model.calibrate": True}
    arguments = {"target": "load", "future": "plan", "horizon": 2, "window": 12, "stride": 12}
    arguments |= {"periods": [24], "steps_per_epoch": 2, "model": model, "folder": "run"}
    pretend_gpu.install()
    tcn_lightning.fit(frame, settings=settings | {"pause_at": 1}, **arguments)
    trained = tcn_lightning.fit(frame, settings=settings, **arguments)
    forecast = trained.predict(frame.assign(load=frame["load"].where(frame.index < 398)))
    ran = sorted(f"{name} {dtype}" for name, dtype in pretend_gpu.kernels)
    print(json.dumps({"forecast": list(forecast["q50"]), "ran": ran}))


if __name__ == "__main__":
    main(*sys.argv[1:])

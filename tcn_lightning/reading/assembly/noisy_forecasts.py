"""Stand-ins for weather forecasts that nobody kept: the measured weather, with noise."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tcn_lightning.data.cadence import Seconds, Values
from tcn_lightning.data.panel import Block, Panel
from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.data.spec import is_time
from tcn_lightning.errors import UserError, suggest


def _normal(seconds: Seconds, key: str) -> Values:
    """A draw per time that depends on the time and the key alone, not on the file's extent."""
    salt = pd.util.hash_array(np.array([key], dtype=object))
    first = pd.util.hash_array(seconds.astype(np.uint64) ^ salt)
    radius, turn = (((bits >> 11) + 1) / 2**53 for bits in (first, pd.util.hash_array(first)))
    return np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * turn)  # Box and Muller's transform


def with_noisy_forecasts(panel: Panel, spec: ReadingSpec) -> Panel:
    """Add a known-future copy of each `noisy` past covariate, with a relative Gaussian error.

    Rows after a series' last measured target hold real forecasts, and get no noise. With
    `noise_in=test`, nor do those before the test part, if that is given by its first time.
    """
    numeric = panel.past.numeric
    happened = np.arange(len(panel)) <= panel.last_measured[:, None]
    noisy = happened
    where = ""
    if spec.noise_in == "test" and is_time(spec.test):
        tested = panel.seconds >= panel.cadence.instant(str(spec.test), "dataset.test")
        noisy = happened & tested
        where = " in the test part"
    copies = {}
    for name in spec.noisy:
        if name not in numeric:
            advice = suggest(name, numeric) if numeric else "Add it to dataset.past."
            raise UserError(f"{name!r} (dataset.noisy) is no past covariate of numbers. {advice}")
        errors = [_normal(panel.seconds, f"{spec.noise_seed} {name} {s}") for s in panel.series]
        true = panel.past.values[..., panel.past.names.index(name)]
        copies[f"{name} forecast"] = true * (1 + spec.noise * np.stack(errors) * noisy)
    future = panel.future
    values = np.concatenate([future.values, np.stack(list(copies.values()), -1)], -1)
    note = f"forecasts are the measured values with {spec.noise:.0%} noise{where} (dataset.noisy)"
    return replace(
        panel,
        future=Block((*future.names, *copies), values, future.labels),
        notes=(*panel.notes, note) if happened.all() else panel.notes,
    )

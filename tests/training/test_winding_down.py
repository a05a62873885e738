"""A training whose validation loss has stalled lowers its rate to zero, and ends."""

import math

import pandas as pd
import pytest
from commands import history
from hypothesis import given, settings
from hypothesis import strategies as st
from made import QUICK, UNTIMED, load_frame

from tcn_lightning import fit
from tcn_lightning.training.winding_down import early_end

# No real training gains 99%, so this one stalls as soon as that can be judged.
STALLING = QUICK | {"trainer.max_epochs": 16, "min_gain": 0.99, "dataset.steps_per_epoch": 2}


def train(folder, **changes):
    plain = {"save_forecasts": False, "learn_all": False}
    return fit(
        load_frame(), horizon=6, window=24, folder=folder, settings=STALLING | plain | changes
    )


@pytest.mark.parametrize(
    ("losses", "end"),
    [
        ([1, 1], None),  # too soon to tell
        ([1, 0.99, 0.98], 4),
        ([1, 0.99, 0.96], None),
        ([1, 0.9, 1.1], None),  # one bad epoch is no stall
        ([1, 1.2, 1.1, 1.0], 5),  # nor is the way back from one a gain
        ([-1, -1.01, -1.02], 4),  # a likelihood loss may be negative
        ([-1, -1.01, -1.04], None),
        ([0, 0, 0], 4),
        ([1] * 7, None),  # the cycle ends then anyway
    ],
)
def test_a_stall_is_a_quarter_of_the_epochs_with_too_little_gain(losses, end):
    assert early_end(losses, 8, 0.03) == end


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.integers(1, 12), st.floats(0.5, 0.96), st.floats(1e-3, 1e3))
def test_the_same_curve_over_more_epochs_stalls_at_the_same_share(times, fall, unit):
    def share(epochs):
        """The loss falls for the first half, and is flat from then on."""
        losses = [unit * fall ** min(8 * (at + 1) / epochs, 4) for at in range(epochs)]
        ends = (early_end(losses[:done], epochs, 1e-6) for done in range(1, epochs + 1))
        return next(filter(None, ends)) / epochs

    assert share(8 * times) == 7 / 8


def test_the_rate_leaves_the_cycle_and_reaches_zero_with_the_last_epoch(tmp_path):
    assert train(tmp_path).metrics["epochs"] == 7
    progress = [(2 * epoch + 0.5) / 32 for epoch in range(2, 8)]
    cosine = [0.006 * (1 + math.cos(math.pi * (share - 0.1) / 0.9)) / 2 for share in progress]
    expected = [rate * left for rate, left in zip(cosine, (1, 1, 1, 1, 0.5, 0), strict=True)]
    assert history(tmp_path)["learning_rate"][1:].tolist() == pytest.approx(expected)


def test_a_run_that_pauses_while_winding_down_ends_as_an_unbroken_one(tmp_path):
    unbroken = train(tmp_path / "unbroken").metrics
    for epoch in (5, 6):
        train(tmp_path / "paused", pause_at=epoch)
    assert train(tmp_path / "paused").metrics | UNTIMED == unbroken | UNTIMED
    curves = (history(tmp_path / name).drop(columns="seconds") for name in ("unbroken", "paused"))
    pd.testing.assert_frame_equal(*curves)


@pytest.mark.parametrize(
    "change", [{"min_gain": None}, {"patience": None}, {"model.schedule": "constant"}], ids=str
)
def test_without_early_stopping_or_a_cycle_all_epochs_are_trained(change):
    assert train(None, **{"trainer.max_epochs": 5} | change).metrics["epochs"] == 5

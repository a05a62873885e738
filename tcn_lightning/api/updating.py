"""A user's update: score the old model on the new rows, and then learn from them."""

from dataclasses import replace

import numpy as np

from tcn_lightning.backtest.prequential import scores_on_new_rows
from tcn_lightning.console import log
from tcn_lightning.data.cadence import DAY, Mask, Values
from tcn_lightning.data.exclusion import without_excluded
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.replay_buffer import ReplayBuffer
from tcn_lightning.data.task import Task
from tcn_lightning.errors import UserError, listing
from tcn_lightning.inference.new_data import check_series, note_surprises
from tcn_lightning.online.new_rows import sound_rows, unlearnt
from tcn_lightning.online.update import first_new_step, learn, steps_needed
from tcn_lightning.runs.checkpoints import TrainedModel
from tcn_lightning.runs.folder import Metrics

YEAR_DAYS = 365
# Rows are stray after a gap of this many days and steps, if they would fill so little of it.
STRAY_GAP = (14, 4)
STRAY_SHARE = 0.1


def score_and_update(
    trained: TrainedModel, given: Panel, screen: bool = True
) -> tuple[TrainedModel, Metrics]:
    """The updated model, and the old one's scores on the rows that were new to it."""
    task = trained.task
    buffer = trained.replay_buffer
    check_series(trained.predictor, given)
    note_surprises(task, given)
    metrics: Metrics = {"parent": trained.id, "fingerprint": given.fingerprint}
    given = _without_stray_rows(task, given)
    panel = (buffer.joined(given) if buffer else given).trimmed()
    panel = panel.measured_before(len(panel))
    included = without_excluded(panel, task.spec)
    new = unlearnt(task, included)
    if buffer:
        new |= buffer.revised_in(panel) & included.measured
    sound = sound_rows(task, panel) if screen and new.any() else included
    faulty = np.isnan(sound.target.values) & ~np.isnan(panel.target.values)
    _warn_of_faulty(panel, new & faulty.any(-1))
    new &= sound.measured
    # Suspect rows are kept too: later ones may show that they were real.
    rows = ReplayBuffer.of(panel)
    if not new.any():
        log.info("Nothing new to learn, so the model stays as it was.")
        return replace(trained, replay_buffer=buffer and rows), metrics | {"outcome": "nothing new"}
    _check_length(trained, panel)
    metrics |= scores_on_new_rows(trained, panel, first_new_step(trained, panel))
    log.info(f"Learning from {new.any(0).sum():,} new steps, up to {panel.time(-1)}")
    updated, outcome = learn(trained, sound, new)
    if outcome == "worse":
        log.warning(
            "Learning made the forecasts of the latest rows worse, so the old weights stay. If "
            "this repeats, check the feed and train anew."
        )
    return replace(updated, replay_buffer=rows), metrics | {"outcome": outcome}


def _stray(distances: Values, per_day: float) -> Mask:
    """Of rising distances in seconds from the run's own rows: those past a gap that dwarfs them."""
    gaps = np.diff(distances.clip(min=0), prepend=0) / DAY * per_day
    days, fewest = STRAY_GAP
    following = len(gaps) - np.arange(len(gaps))
    wide = (gaps > max(days * per_day, fewest)) & (following < STRAY_SHARE * gaps)
    return np.logical_or.accumulate(wide)


def _without_stray_rows(task: Task, given: Panel) -> Panel:
    """A mistyped date would add months of empty steps, and move the run's marks past real rows."""
    steps = np.flatnonzero(given.measured.any(0))
    times = given.seconds[steps].astype(float)
    per_day = task.cadence.per_day
    stray = _stray(times - task.unseen_from, per_day)
    if task.first_time is not None:
        stray |= _stray(task.first_time - times[::-1], per_day)[::-1]
    if stray.any():
        cause = f"The rows at {listing(given.times(steps[stray]), 2)} lie far from all others."
        advice = "Correct their dates, or add the rows in between."
        if not (times[~stray] >= task.unseen_from).any():
            raise UserError(cause, advice)
        log.warning(f"{cause} They are left out. {advice}")
    kept = steps[~stray]
    return given.between(kept[0], kept[-1] + 1) if len(kept) else given


def _warn_of_faulty(panel: Panel, faulty: Mask) -> None:
    if not faulty.any():
        return
    first, last = panel.times(np.flatnonzero(faulty.any(0))[[0, -1]])
    names = listing(map(repr, np.array(panel.series, object)[faulty.any(1)]))
    log.warning(
        f"Nothing is learnt from {faulty.sum():,} suspect rows of {names}, from {first} to {last}. "
        "Corrected rows will count as new. dataset.screen=false takes them as real."
    )


def _check_length(trained: TrainedModel, panel: Panel) -> None:
    task = trained.task
    if len(panel) < (needed := steps_needed(trained)):
        raise UserError(
            f"Too short a history: an update needs {needed:,} steps of {task.cadence.step}, and "
            f"the data has {len(panel):,}. Give more rows from before."
        )
    days = len(panel) / task.cadence.per_day
    if not trained.replay_buffer and days < min(task.train_days, YEAR_DAYS):
        log.warning(
            "This run keeps no rows of its own, and the data is shorter than what it learnt from. "
            "Give the whole history, or it may forget other seasons."
        )

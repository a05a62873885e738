"""No score comes from a time that the model has learnt, through whatever series or run."""

import feeds
import numpy as np
import pandas as pd
import pytest
from commands import results, run
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from made import QUICK, load_frame, read

from tcn_lightning import UserError, fit, load
from tcn_lightning.backtest.unseen import unseen_test_origins
from tcn_lightning.data.loaders import BatchNeeds
from tcn_lightning.data.plan import TrainingPlan
from tcn_lightning.data.spec import DatasetSpec
from tcn_lightning.data.splits import Split
from tcn_lightning.data.task import define_task
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.ensembles.building import build_ensemble
from tcn_lightning.ensembles.candidates import candidates_among
from tcn_lightning.runs.checkpoints import TrainedModel
from tcn_lightning.training.record import Launch

FLEET = {"target": "y", "series": "site", "horizon": 24}
APART = {"a": ("2021-01-01", 60), "b": ("2021-09-01", 60), "c": ("2023-01-01", 60)}
ROLLOUT = {
    "old": ("2023-01-01", 200),
    "gone": ("2023-01-01", 50),
    "young": ("2023-05-31", 50),
    "newest": ("2023-07-05", 15),
}


def data_for(spans):
    spec = DatasetSpec.parse(FLEET | {"window": 24, "own_spans": True, "short_history": True})
    task = define_task(panel := read(feeds.sites(spans), **FLEET), spec)
    return TaskData.of(task.with_its_series(panel), task, task.split.val)


def steps_met(data, stretches):
    """At which any forecast from these origins meets a value."""
    met = set()
    for batch in data.store.batches(stretches, 1, 4096):
        steps = (
            batch.position.numpy()[:, None, None]
            + 1
            + np.arange(batch.origins)[:, None]
            + np.arange(24)
        )
        met |= set(steps[batch.scored[..., 0].numpy()].tolist())
    return met


def steps_learnt(data, until):
    return steps_met(data, TrainingPlan(data, BatchNeeds(24, True, False), until).stretches)


@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(0, 120), st.integers(2, 50)), min_size=2, max_size=5))
def test_in_any_fleet_no_time_is_both_learnt_and_scored(spans):
    start = pd.Timestamp("2024-01-01")
    named = {f"s{at}": (start + pd.Timedelta(days=x), days) for at, (x, days) in enumerate(spans)}
    try:
        data = data_for(named)
        learnt = {part: steps_learnt(data, part) for part in ("val", "test")}
    except UserError:
        assume(False)
    for part in ("val", "test"):
        scored = steps_met(data, data.stretches(data.task.origins(part)))
        assert learnt[part] and not scored & learnt[part]


def test_series_that_lie_years_apart_are_all_learnt_and_scored(tmp_path):
    model = fit(feeds.sites(APART), folder=tmp_path, settings=QUICK, stride=24, **FLEET)
    scored = pd.read_parquet(tmp_path / "forecasts.parquet").dropna()
    errors = (scored["forecast"] - scored["actual"]).abs().groupby(scored["series"]).mean()
    assert list(errors.index) == list(APART) and errors.max() < 6
    assert "not_scored" not in model.metrics


def test_a_series_that_cannot_be_scored_is_learnt_and_listed(tmp_path, caplog):
    caplog.set_level("INFO", "tcn_lightning")
    model = fit(feeds.sites(ROLLOUT), folder=tmp_path, settings=QUICK, stride=24, **FLEET)
    scored = pd.read_parquet(tmp_path / "forecasts.parquet").dropna()
    errors = (scored["forecast"] - scored["actual"]).abs().groupby(scored["series"]).mean()
    assert list(errors.index) == ["old", "young"] and errors.max() < 6
    assert model.metrics["not_scored"] == ["gone", "newest"] and "'gone', 'newest'" in caplog.text
    data = data_for(ROLLOUT)
    rows = TrainingPlan(data, BatchNeeds(24, True, False), "test").stretches.rows
    assert {data.panel.series[row] for row in rows} == {"old", "gone", "young"}
    assert set(TrainedModel.load(tmp_path / "current.ckpt").task.scaling.series) == set(ROLLOUT)


def test_a_stored_split_that_overlaps_another_is_not_scored_there():
    data = data_for(ROLLOUT)
    end, young = (
        len(data.panel),
        Split(len(data.panel) - 300, len(data.panel) - 150, len(data.panel)),
    )
    task = data.task.model_copy(
        update={"own_splits": {"gone": Split(800, 1000, 1200), "young": young}}
    )
    assert steps_met(data, data.stretches(unseen_test_origins(task, data.panel))) == set(
        range(young.test, end)
    )


@pytest.mark.parametrize(
    ("start", "points"), [("2024-01-01", 0), ("2024-01-09", 40), ("2020-01-01", 90)]
)
def test_fine_tuning_is_not_scored_on_what_its_parent_has_learnt(tmp_path, start, points):
    keys = {"horizon": 1, "window": 24, "periods": [24]}
    fit(load_frame(900), folder=tmp_path / "parent", test=148, settings=QUICK, **keys)
    other = load_frame(600, seed=1, start=start)
    inherits = QUICK | {"init_from": tmp_path / "parent"}
    child = fit(other, folder=tmp_path / "child", settings=inherits, **keys)
    assert child.metrics["test/points"] == points
    assert (child.metrics["test/mae"] is None) == (not points)
    if points:
        assert load(tmp_path / "child").evaluate(other).metrics["test/points"] == points
    assert len(child.predict(other)) == 1


def test_what_a_parent_has_learnt_stays_out_of_sweeps_updates_and_later_heirs(tmp_path, caplog):
    keys, rows = {"horizon": 1, "window": 24, "periods": [24]}, load_frame(2000)
    parent = fit(rows[700:1700], folder=tmp_path / "parent", test=100, settings=QUICK, **keys)
    rows[700:1200].to_csv(tmp_path / "short.csv", index=False)
    words = "dataset=file", "dataset.path=short.csv", "init_from=parent", "logger=none"
    words += "trainer.max_epochs=1", "dataset.steps_per_epoch=2", "hydra.sweep.dir=sweep"
    run("train", "-m", *words, "seed=1,2", cwd=tmp_path)
    assert results(tmp_path / "sweep")["test/mae"].isna().all()
    child = load(next(tmp_path.glob("sweep/tcn-*")))
    assert set(child.update(rows[:1500]).metrics) == {"parent", "fingerprint", "outcome"}
    assert child.update(rows[:1650]).metrics["test/points"] == 50
    child.evaluate(rows[:1500], start=str(rows["time"][1400]))
    assert "These scores include times" in caplog.text
    parent.update(rows).save(tmp_path / "updated.ckpt")
    heir = fit(rows[:600], settings=QUICK | {"init_from": tmp_path / "updated.ckpt"}, **keys)
    assert heir.metrics["test/points"] == 0


def test_an_ensemble_lists_and_learns_the_series_that_its_members_do(tmp_path):
    frame, names = feeds.sites(ROLLOUT), ("seasonal_naive", "seasonal_median")
    for name in names:
        fit(frame, model=name, folder=tmp_path / name, stride=24, **FLEET)
    members = candidates_among([tmp_path / name for name in names])
    assert build_ensemble(members, tmp_path / "mean", Launch(), frame=frame)["not_scored"] == [
        "gone",
        "newest",
    ]
    assert set(TrainedModel.load(tmp_path / "mean/current.ckpt").task.scaling.series) == set(
        ROLLOUT
    )

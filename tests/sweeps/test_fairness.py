"""Every job of a sweep trains as much as any other."""

import json

import pytest
from commands import TINY, results, run
from hypothesis import given, settings
from hypothesis import strategies as st
from made import data_of, load_frame

from tcn_lightning import fit
from tcn_lightning.data.loaders import BatchNeeds
from tcn_lightning.data.module import TrainingLoader
from tcn_lightning.data.plan import TrainingPlan

COUNTER = """
import json, pathlib, lightning

class Counter(lightning.Callback):
    steps = origins = 0

    def on_train_batch_start(self, trainer, model, batch, index):
        self.origins += batch.valid.numel()

    def on_before_optimizer_step(self, *args):
        self.steps += 1

    def on_train_end(self, trainer, model):
        counts = json.dumps([self.steps, self.origins])
        pathlib.Path(trainer.default_root_dir, "counted").write_text(counts)
"""


@settings(max_examples=10)
@given(st.integers(500, 3000), st.sampled_from([1, 24, 100]), st.sampled_from([1, 24]))
def test_a_model_gets_the_same_origins_on_any_path(steps, horizon, stride):
    data = data_of(load_frame(steps + 8 * horizon), horizon=horizon, stride=stride)

    def epoch(*paths):
        loader = TrainingLoader(TrainingPlan(data, BatchNeeds(48, *paths)), 0, lambda: 0)
        return [
            [at + x.spacing * n for at in x.position.tolist() for n in range(x.origins)]
            for x in loader
        ]

    assert epoch(True, True) == epoch(False, False) == epoch(True, False)


def test_the_window_changes_no_count():
    frame = load_frame(90_000)
    counts = set()
    for window in (24, 1000):
        data = data_of(frame, horizon=24, window=window, periods=[24])
        plan = TrainingPlan(data, BatchNeeds(window, True, True))
        counts.add((plan.steps_per_epoch, plan.origins_per_step))
    assert len(counts) == 1


def test_the_results_count_what_each_job_trained_and_none_ends_early(tmp_path):
    (tmp_path / "counter.py").write_text(COUNTER)
    words = "-m", *TINY, "model=tcn,mlp,deepar", "+callbacks.count._target_=counter.Counter"
    # With no gain at all, a single run would wind down after its third epoch.
    words += "trainer.max_epochs=5", "model.learning_rate=1e-9", "dataset.steps_per_epoch=1"
    words += "save_forecasts=false", "catch_up=0", "dataset.stride=1d"
    printed = run("train", *words, "hydra.sweep.dir=sweep", cwd=tmp_path).stdout
    table = results(tmp_path / "sweep")
    for row in table.itertuples():
        counted = json.loads((tmp_path / "sweep" / row.run / "counted").read_text())
        assert counted == [row.steps, row.origins] == [5, table["origins"][0]]
    assert table["receptive_field"][0] <= 12 and "differ in their" not in printed
    assert all(heading in printed for heading in ("steps", "field", "in band", "CRPS"))


@pytest.mark.parametrize(("typed", "used"), [([], "null"), (["min_gain=0.03"], "0.03")])
def test_a_sweep_winds_down_only_if_it_is_told_to(tmp_path, typed, used):
    listed = run("train", "dry_run=true", *typed, cwd=tmp_path).stdout
    assert listed.split()[2:4] == [f"min_gain={used}", "1"]


def test_a_begun_run_keeps_the_length_of_its_epochs(tmp_path, monkeypatch):
    """With shorter ones, its schedule would be past its end."""
    bare = {"model.decoder": "linear"}
    keys = bare | {"trainer.max_epochs": 2, "save_forecasts": False, "catch_up": 0}
    monkeypatch.setattr("tcn_lightning.data.plan.FEWEST_STEPS", 6)
    fit(load_frame(), folder=tmp_path, settings=keys | {"pause_at": 1}, batch_size=8)
    monkeypatch.setattr("tcn_lightning.data.plan.FEWEST_STEPS", 5)
    assert fit(load_frame(), folder=tmp_path, settings=keys, batch_size=8).metrics["steps"] == 12

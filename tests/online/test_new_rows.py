"""What an update learns from, what it leaves out, and what it records."""

from dataclasses import replace

import feeds
import numpy as np
import pandas as pd
import pytest
import yaml
from commands import metrics, refusal, run
from made import QUICK
from wandb_files import offline_runs

from tcn_lightning import Forecaster, UserError, fit, load

FLEET = feeds.sites({"a": ("2024-01-01", 64), "b": ("2024-01-01", 64)})
SMALL = QUICK | {"model.filters": 4}


def days(first, stop, site=None):
    day = (FLEET["time"] - FLEET["time"][0]).dt.days
    return FLEET[day.between(first, stop - 1) & FLEET["site"].isin([site] if site else ["a", "b"])]


def outcome(model):
    return model.metrics["outcome"]


def weights(model):
    return model.trained.id


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A run of 50 days, of which meter b lacks the last five."""
    home = tmp_path_factory.mktemp("new_rows")
    rows = pd.concat([days(0, 50, "a"), days(0, 45, "b")])
    fit(rows, target="y", series="site", horizon=24, folder=home / "run", settings=SMALL)
    days(45, 52).to_csv(home / "newer.csv", index=False)
    return home


@pytest.fixture(scope="module")
def model(home):
    return load(home / "run")


@pytest.mark.parametrize("factor", [1000, 0.001, 0.4, 0])
def test_a_faulty_week_teaches_nothing_and_counts_once_it_is_mended(model, factor, caplog):
    week = days(50, 57, "a")
    later = model.update(week.assign(y=factor * week["y"]))
    assert outcome(later) == "nothing new" and "168 suspect rows of 'a'" in caplog.text
    mended, clean = later.update(week), model.update(week)
    assert outcome(mended) == "learnt"
    pd.testing.assert_frame_equal(mended.predict(FLEET), clean.predict(FLEET))


@pytest.mark.parametrize("thresholds", [True, False])
def test_beside_sound_rows_faulty_ones_count_as_missing(model, thresholds):
    if not thresholds:  # as in a run of format 2
        task = model.task.model_copy(update={"thresholds": {}})
        model = Forecaster(replace(model.trained, task=task), {})
    rows = days(45, 60)
    faulty = rows.index.isin(days(51, 58, "a").index)
    wrong, missing = (
        model.update(rows.assign(y=rows["y"].mask(faulty, value)))
        for value in (1000 * rows["y"], np.nan)
    )
    assert weights(wrong) == weights(missing) != weights(model)
    pd.testing.assert_frame_equal(wrong.predict(FLEET), missing.predict(FLEET))


def test_one_key_takes_suspect_rows_as_real(model):
    week = days(50, 57, "a")
    assert outcome(model.update(week.assign(y=0.4 * week["y"]), screen=False)) == "learnt"


def test_late_rows_count_once_also_for_a_checkpoint_without_its_rows(model):
    alone = Forecaster(replace(model.trained, replay_buffer=None), {})
    for before in (model, alone):
        after = before.update(days(0, 50))
        assert outcome(after) == "learnt" and outcome(after.update(days(0, 50))) == "nothing new"


def test_a_correction_counts_and_rounding_does_not(model):
    rows = days(30, 40)
    assert outcome(model.update(rows.assign(y=rows["y"].astype("float32")))) == "nothing new"
    assert outcome(model.update(rows.assign(y=rows["y"] + (rows.index == 800)))) == "learnt"


@pytest.mark.parametrize("date", ["2024-03-25", "2042-02-20", "2014-02-20"])
def test_rows_far_from_the_rest_are_refused(model, date):
    stray = pd.DataFrame({"time": feeds.hours(1, date), "y": 100.0, "site": "a"})
    with pytest.raises(UserError, match=f"rows at {date}.* far from all others"):
        model.update(stray)


def test_a_stray_row_among_new_ones_is_left_out_and_a_long_pause_is_not(model, caplog):
    stray = pd.DataFrame({"time": feeds.hours(1, "2024-03-25")[:1], "y": 100.0, "site": "a"})
    later = model.update(pd.concat([days(0, 52), stray]))
    assert "2024-03-25 00:00:00 lie far" in caplog.text
    assert weights(later) == weights(model.update(days(0, 52)))
    assert outcome(model.update(feeds.sites({"a": ("2024-05-06", 14)}))) == "learnt"


def test_weights_that_got_worse_are_not_kept(model, monkeypatch, caplog):
    def spoil(network, *_, **__):
        network.decoder.bridge.layer.bias.data += 5

    with monkeypatch.context() as patch:
        patch.setattr("tcn_lightning.online.update.finetune", spoil)
        later = model.update(days(45, 52))
    assert outcome(later) == "worse" and "the old weights stay" in caplog.text
    assert weights(later) == weights(model)
    assert outcome(later.update(days(45, 52))) == "learnt"


def test_a_run_names_its_parent_and_its_data_and_nothing_new_is_no_failure(home, model):
    days(45, 52).to_parquet(home / "newer.parquet")
    run("update", "run=run", "data=newer.csv", "out=second", cwd=home)
    run("update", "run=second", "data=newer.parquet", "out=third", cwd=home)
    second, third = (
        yaml.safe_load((home / name / "config.yaml").read_text())["record"]
        for name in ("second", "third")
    )
    assert second["parent"] == weights(model) != second["id"] == third["parent"] == third["id"]
    assert second["fingerprint"] == third["fingerprint"] != model.task.fingerprint
    assert metrics(home / "third")["outcome"] == "nothing new"
    pd.testing.assert_frame_equal(*(load(home / x).predict(FLEET) for x in ("second", "third")))


def test_a_wrong_logger_is_refused_before_anything_is_written(home):
    words = f"run={home / 'run'}", f"data={home / 'newer.csv'}", f"out={home / 'none'}"
    assert "Did you mean 'wandb'" in refusal("update", *words, "logger=wand")
    assert "'logger.project'" in refusal("update", *words, "logger=wandb", "logger.projet=x")
    assert not (home / "none").exists()


@pytest.mark.peers
def test_updates_log_as_their_run_does_and_upload_what_predict_uses(home, tmp_path):
    from mlflow import MlflowClient

    days(0, 50).to_csv(tmp_path / "old.csv", index=False)
    dataset = "dataset=file", "dataset.path=old.csv", "dataset.target=y", "dataset.series=site"
    logger = "logger=[wandb,mlflow]", "logger.log_model=true", "logger.entity=theirs"
    words = *dataset, *logger, "logger.mlflow.experiment_name=load", "model=persistence"
    run("train", *words, "hydra.run.dir=first", cwd=tmp_path)
    done = run("update", "run=first", f"data={home / 'newer.csv'}", "out=second", cwd=tmp_path)
    assert "logger.entity is never taken" in done.stdout and "could not" not in done.stdout
    scores = metrics(tmp_path / "second")
    (logged,) = offline_runs(tmp_path / "second")
    assert logged["config"]["parent"] == weights(load(tmp_path / "first"))
    assert logged["summary"]["test/mae"] == scores["test/mae"] and "model" in logged["artifacts"]
    client = MlflowClient(f"sqlite:///{tmp_path}/mlflow.db")
    update, training = client.search_runs([client.get_experiment_by_name("load").experiment_id])
    assert update.data.metrics["test/mae"] == scores["test/mae"]
    assert update.data.params["fingerprint"] == scores["fingerprint"]
    uploads = [
        [x.path for x in client.list_artifacts(one.info.run_id)] for one in (training, update)
    ]
    assert uploads == [["current.ckpt"], ["best.ckpt"]]

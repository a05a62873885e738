"""What a release stored opens in every later one. Never regenerate the files in stored/."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from commands import metrics, results, run
from stored.comparing import assert_went_on

from tcn_lightning import UserError, fit, load
from tcn_lightning.storage.formats import FORMAT

FORMAT_1 = Path(__file__).parents[1] / "stored/format_1"
FORMAT_2 = FORMAT_1.with_name("format_2")
NEWER = ["mean", "origin", "status", "model_id"]  # columns that those releases did not write
# The command that began format_1/paused and, with -m seed=0,1, format_1/unfinished.
BEGUN = (
    *("dataset=file", "dataset.path=load.csv", "dataset.target=load", "dataset.horizon=3"),
    *("dataset.window=8", "model.filters=4", "dataset.steps_per_epoch=2", "save_forecasts=false"),
    *("logger=none", "patience=null"),
)


@pytest.mark.parametrize("name", ["tcn", "tcan", "lstm"])
def test_a_checkpoint_gives_the_forecasts_that_it_gave(name):
    (checkpoint,) = FORMAT_1.glob(f"sweep/{name}-*/best.ckpt")
    expected = pd.read_csv(FORMAT_1 / f"{name}.csv", parse_dates=["time"])
    forecast = load(checkpoint).predict(FORMAT_1 / "load.csv")
    pd.testing.assert_frame_equal(
        forecast.drop(columns=NEWER), expected, check_dtype=False, rtol=1e-4
    )


@pytest.mark.parametrize("sample", [FORMAT_1, FORMAT_2], ids=lambda path: path.name)
def test_a_sweep_folder_reports_the_results_that_it_had(sample, tmp_path):
    shutil.copytree(sample / "sweep", tmp_path / "sweep")
    (tmp_path / "sweep/results.csv").unlink()
    run("report", "sweep=sweep", cwd=tmp_path)
    expected = results(sample / "sweep")
    pd.testing.assert_frame_equal(results(tmp_path / "sweep")[list(expected)], expected)


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(FORMAT_1, tmp_path / "stored")


def test_a_paused_run_goes_on_with_its_own_settings(stored):
    assert "epoch  28/30" in run("train", *BEGUN, "hydra.run.dir=paused", cwd=stored).stdout
    assert_went_on(stored / "paused", FORMAT_1 / "paused")
    expected = pd.read_csv(stored / "finished.csv")
    assert metrics(stored / "paused")["parameters"] == expected["parameters"][0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("seed=3", "(seed was 0, now 3)"),
        ("model.filters=32", "model.filters was 4, now 32"),
        ("model.outages=0.2", "model.outages was 0, now 0.2"),
        ("optimizer=soap", "optimizer._target_ was torch.optim.AdamW"),
        ("experiment=_plain", "another experiment="),
        ("model=tcnn", "model.name was tcn, now tcnn"),
    ],
)
def test_what_is_typed_must_be_what_an_old_run_has(stored, change, message):
    refused = run("train", *BEGUN, change, "hydra.run.dir=paused", cwd=stored, code=1)
    assert message in refused.stderr


def test_an_override_of_an_old_run_cannot_be_left_out(stored):
    words = [word for word in BEGUN if word != "model.filters=4"]
    assert (
        "was 4, now 32" in run("train", *words, "hydra.run.dir=paused", cwd=stored, code=1).stderr
    )


@pytest.mark.parametrize("group", ["callbacks", "optimizer"])
def test_going_on_starts_no_code_that_only_the_stored_config_names(stored, group):
    (stored / "stranger.py").write_text("open('ran', 'w')")
    named = {"_target_": "stranger.Thing"}
    path = stored / "paused/config.yaml"
    entry = {group: {"own": named} if group == "callbacks" else named}
    path.write_text(yaml.safe_dump(entry) + path.read_text())
    refused = run("train", *BEGUN, "hydra.run.dir=paused", cwd=stored, code=1)
    assert "was stranger.Thing" in refused.stderr and not (stored / "ran").exists()


def test_begun_jobs_keep_their_defaults_and_others_get_todays(stored):
    expected = pd.read_csv(stored / "finished.csv")
    shutil.rmtree(stored / "unfinished" / expected["run"][1])
    for _ in range(2):  # the first launch rewrites sweep.json in today's format
        run("train", "-m", *BEGUN, "seed=0,1", "hydra.sweep.dir=unfinished", cwd=stored)
        found = results(stored / "unfinished")
        columns = ["run", "status", "command"]
        pd.testing.assert_frame_equal(found[columns], expected[columns])
        assert found["epochs"].tolist() == [30, 8] and found["format"].tolist() == [1, FORMAT]


def test_a_job_is_found_though_a_key_of_its_settings_is_gone(stored):
    plan = stored / "unfinished/sweep.json"
    plan.write_text(plan.read_text().replace('"seed":', '"dataset.focus": 0.5, "seed":'))
    words = "-m", *BEGUN, "seed=0,1,2", "hydra.sweep.dir=unfinished", "dry_run=true"
    lines = run("train", *words, cwd=stored).stdout.splitlines()
    assert [line.split()[0] for line in lines[:3]] == ["interrupted", "interrupted", "pending"]


def test_an_old_run_can_be_fine_tuned_updated_and_asked_for_quantiles():
    (old,) = FORMAT_1.glob("sweep/tcn-*")
    frame, brief = pd.read_csv(FORMAT_1 / "load.csv"), {"trainer.max_epochs": 1}
    settings = brief | {"init_from": old, "dataset.steps_per_epoch": 2}
    with pytest.raises(UserError, match="Give the same here") as refusal:
        fit(frame, settings=settings)
    named = re.findall(r"(model\.\w+)=(\w+)", str(refusal.value))
    child = fit(frame, settings=settings | {key: yaml.safe_load(text) for key, text in named})
    assert child.metrics["parameters"] == metrics(old)["parameters"]
    forecast = load(old).update(frame).predict(frame, quantiles=[0.99])
    np.testing.assert_allclose(forecast["q50"], pd.read_csv(FORMAT_1 / "tcn.csv")["q50"], rtol=0.05)
    assert (forecast["q99"] > forecast["q90"]).all()


@pytest.mark.parametrize("fallback", [True, False])
def test_a_run_of_format_2_gives_its_forecasts_and_remembers_its_rows(fallback):
    folder = FORMAT_2 / "sweep" / results(FORMAT_2 / "sweep").set_index("fallback")["run"][fallback]
    frame, model = pd.read_csv(FORMAT_1 / "load.csv"), load(folder)
    expected = pd.read_csv(FORMAT_2 / f"{folder.name}.csv", parse_dates=["time"])
    pd.testing.assert_frame_equal(
        model.predict(frame).drop(columns=NEWER), expected, check_dtype=False, rtol=1e-4
    )
    assert model.evaluate(frame[:270]).metrics["test/mae"] == pytest.approx(
        model.metrics["test/mae"], rel=1e-4
    )
    assert model.update(frame[270:]).metrics["test/points"] == 28 * 3


def test_an_onnx_file_of_format_2_gives_the_forecasts_of_its_run(tmp_path):
    name = results(FORMAT_2 / "sweep").set_index("fallback")["run"][True]
    words = f"run={FORMAT_2 / 'model.onnx'}", f"data={FORMAT_1 / 'load.csv'}", "out=out.csv"
    run("predict", *words, cwd=tmp_path)
    written, expected = pd.read_csv(tmp_path / "out.csv"), pd.read_csv(FORMAT_2 / f"{name}.csv")
    pd.testing.assert_frame_equal(written.drop(columns=NEWER), expected, rtol=1e-4)

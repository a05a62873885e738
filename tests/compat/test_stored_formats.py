"""What a release stored opens in every later one. Never regenerate the files in stored/."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import metrics, results, run

from tcn_lightning import fit, load

FORMAT_1 = Path(__file__).parents[1] / "stored/format_1"
FORMAT_2 = FORMAT_1.with_name("format_2")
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
        forecast.drop(columns="mean"), expected, check_dtype=False, rtol=1e-4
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


def test_a_paused_run_ends_as_it_would_have_and_takes_no_other_settings(stored):
    refused = run("train", *BEGUN, "seed=3", "hydra.run.dir=paused", cwd=stored, code=1)
    assert "(seed was 0, now 3)" in refused.stderr
    assert "epoch  28/30" in run("train", *BEGUN, "hydra.run.dir=paused", cwd=stored).stdout
    expected = pd.read_csv(stored / "finished.csv").iloc[0]
    for key in ("val/wape", "test/mae", "test/coverage80"):
        assert metrics(stored / "paused")[key] == pytest.approx(expected[key], rel=1e-3)


def test_a_sweep_goes_on_with_its_own_defaults_in_jobs_begun_or_not(stored):
    expected = pd.read_csv(stored / "finished.csv")
    shutil.rmtree(stored / "unfinished" / expected["run"][1])
    for _ in range(2):  # the first launch rewrites sweep.json in today's format
        run("train", "-m", *BEGUN, "seed=0,1", "hydra.sweep.dir=unfinished", cwd=stored)
        columns = ["run", "status", "epochs", "parameters", "test/mae", "command"]
        pd.testing.assert_frame_equal(
            results(stored / "unfinished")[columns], expected[columns], rtol=1e-3
        )


def test_an_old_run_can_be_fine_tuned_updated_and_asked_for_quantiles():
    (old,) = FORMAT_1.glob("sweep/tcn-*")
    frame, brief = pd.read_csv(FORMAT_1 / "load.csv"), {"trainer.max_epochs": 1}
    child = fit(frame, settings=brief | {"init_from": old, "dataset.steps_per_epoch": 2})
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
        model.predict(frame).drop(columns="mean"), expected, check_dtype=False, rtol=1e-4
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
    pd.testing.assert_frame_equal(written.drop(columns="mean"), expected, rtol=1e-4)

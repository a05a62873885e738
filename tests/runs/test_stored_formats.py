"""What a release stored opens in every later one. Never regenerate the files in stored/."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from commands import results, run

from tcn_lightning import load

FORMAT_1 = Path(__file__).parents[1] / "stored/format_1"


@pytest.mark.parametrize("name", ["tcn", "tcan", "lstm"])
def test_a_checkpoint_gives_the_forecasts_that_it_gave(name):
    (checkpoint,) = FORMAT_1.glob(f"sweep/{name}-*/best.ckpt")
    expected = pd.read_csv(FORMAT_1 / f"{name}.csv", parse_dates=["time"])
    forecast = load(checkpoint).predict(FORMAT_1 / "load.csv")
    pd.testing.assert_frame_equal(forecast, expected, check_dtype=False, rtol=1e-4)


def test_a_sweep_folder_reports_the_results_that_it_had(tmp_path):
    shutil.copytree(FORMAT_1 / "sweep", tmp_path / "sweep")
    (tmp_path / "sweep/results.csv").unlink()
    run("report", "sweep=sweep", cwd=tmp_path)
    expected = results(FORMAT_1 / "sweep")
    pd.testing.assert_frame_equal(results(tmp_path / "sweep")[list(expected)], expected)

"""The suite runs on a folder of one's own, and every contestant learns an easy task."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from made import load_frame

ROOT = Path(__file__).parents[2]
BRIEFLY = """
import runpy
from benchmarks.suite import boosting, nhits
boosting.ROWS, boosting.VALIDATION_ROWS, nhits.STEPS = 20_000, 2000, 30
runpy.run_module("benchmarks.suite", run_name="__main__", alter_sys=True)
"""


@pytest.mark.peers
def test_a_folder_of_ones_own_gives_a_table_and_a_picture(tmp_path):
    plan = np.random.default_rng(0).normal(size=2400)
    load_frame(2400).assign(plan=plan, load=lambda x: x["load"] + 9 * plan).to_csv(
        tmp_path / "mine.csv", index=False
    )
    task = {"name": "mine", "target": "load", "series": None, "future": ["plan"], "horizon": 4}
    task |= {"stride": 24, "test_start": "2024-03-20 00:00:00", "credit": "made"}
    (tmp_path / "tasks.json").write_text(json.dumps([task]))
    times = pd.date_range("2024-03-20", periods=4, freq="h")
    stored = {"series": "series", "origin": times[0] - pd.Timedelta("1h"), "time": times}
    (tmp_path / "chronos2").mkdir()
    theirs = pd.DataFrame(stored | {"q10": 40.0, "q50": 50.0, "q90": 60.0})
    theirs.to_parquet(tmp_path / "chronos2/mine.parquet")
    models = ["Chronos-2", "constant", "LightGBM", "ridge", "NHITS", "naive"]
    words = [str(tmp_path), "--out", str(tmp_path / "out"), "--models", *models]
    subprocess.run([sys.executable, "-c", BRIEFLY, *words], cwd=ROOT, check=True, timeout=400)
    results = pd.read_csv(tmp_path / "out/results.csv").set_index("model")
    assert list(results.index) == models and (tmp_path / "out/suite.png").exists()
    assert results["mae"][["LightGBM", "ridge"]].max() < 0.7 * results["mae"]["naive"]
    assert results["mae"]["NHITS"] < results["mae"]["constant"]
    own = json.loads((tmp_path / "out/mine/constant/metrics.json").read_text())
    rows = pd.read_parquet(tmp_path / "out/mine/constant/forecasts.parquet")[:4]
    ratio = (rows["actual"] - rows["q50"]).abs().sum() / (rows["actual"] - 50).abs().sum()
    assert results["mae_over_chronos2"]["constant"] == pytest.approx(ratio)
    above = rows["actual"].mean()  # all four lie above the stored q90
    assert results["tails"]["Chronos-2"] == pytest.approx(0.1 * (above - 40) + 0.9 * (above - 60))
    for score in ("mae", "mase", "mape", "coverage80"):
        assert results[score]["constant"] == pytest.approx(own[f"test/{score}"])


def test_without_a_folder_the_named_datasets_are_the_tasks(tmp_path):
    suite = [sys.executable, "-m", "benchmarks.suite", "--out", str(tmp_path), "--tasks"]
    subprocess.run([*suite, "pv_sample", "--models", "persistence"], cwd=ROOT, check=True)
    (row,) = pd.read_csv(tmp_path / "results.csv").to_dict("records")
    own = json.loads((tmp_path / "pv_sample/persistence/metrics.json").read_text())
    assert row["task"] == "pv_sample" and row["mae"] == pytest.approx(own["test/mae"])

"""`load` opens an ONNX file as a forecaster that needs no torch."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from tcn_lightning import UserError, load

FROZEN = Path(__file__).parents[1] / "stored/format_3/frozen"


def test_it_gives_the_stored_forecasts_without_torch(tmp_path):
    program = (
        "import sys; sys.modules['torch'] = None\n"
        "import tcn_lightning\n"
        "tcn_lightning.load('tcn.onnx').predict('sites.parquet').to_csv(sys.argv[1])"
    )
    subprocess.run([sys.executable, "-c", program, tmp_path / "out.csv"], cwd=FROZEN, check=True)
    found = pd.read_csv(tmp_path / "out.csv")
    stored = pd.read_csv(FROZEN / "tcn.csv").head(len(found))
    columns = ["series", "time", "q10", "q50", "q90"]
    pd.testing.assert_frame_equal(found[columns], stored[columns], rtol=1e-4)


def test_all_else_needs_the_run():
    model = load(FROZEN / "tcn.onnx")
    assert model.history == load(FROZEN / "tcn.ckpt").history
    for method in (model.evaluate, model.update):
        with pytest.raises(UserError, match="Only predict"):
            method(FROZEN / "sites.parquet")
    with pytest.raises(UserError, match="runs on the CPU"):
        model.predict(FROZEN / "sites.parquet", device="gpu")

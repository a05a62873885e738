"""The kinds of stored things that stored/freeze.py has kept since format 3."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
import stored.own_parts  # noqa: F401  (a checkpoint imports nothing itself)
from commands import results, run
from stored.comparing import ASKED, assert_as_stored, assert_learnt_as_much
from stored.freeze import GRID, VARIANTS, WITH_ROWS, sites

from tcn_lightning import load

STORED = Path(__file__).parents[1] / "stored"
SAMPLES = sorted(STORED.glob("format_[3-9]/frozen"))


@pytest.fixture(params=SAMPLES, ids=lambda path: path.parent.name)
def frozen(request):
    return request.param


@pytest.mark.parametrize("name", VARIANTS)
def test_a_checkpoint_gives_its_forecasts_and_bands(frozen, name):
    forecast = load(frozen / f"{name}.ckpt").predict(frozen / "sites.parquet", **ASKED)
    assert_as_stored(forecast, frozen / f"{name}.csv")


@pytest.mark.parametrize(
    "frozen", [*SAMPLES, STORED / "format_4/rows"], ids=lambda x: x.parent.name
)
@pytest.mark.parametrize("name", WITH_ROWS)
def test_what_keeps_rows_updates_from_a_file_that_is_too_short_alone(frozen, name, tmp_path):
    frame, stem = sites(), Path(name).stem
    model = load(frozen / name)
    assert_as_stored(model.predict(frame, **ASKED), frozen / f"{stem}.csv")
    model.save(tmp_path / "again.ckpt")
    for one in (model, load(tmp_path / "again.ckpt")):
        again = one.update(frame[frame["time"] >= "2024-03-30"]).predict(frame, **ASKED)
        assert_learnt_as_much(one.predict(frame, **ASKED), again, frozen / f"{stem}_again.csv")


def test_a_half_done_grid_goes_on_and_trains_no_finished_job_again(frozen, data_dir, tmp_path):
    shutil.copytree(frozen / "grid", tmp_path / "grid")
    printed = run("train", *GRID, cwd=tmp_path).stdout
    assert "Skipping 1 jobs" in printed and printed.count("Resuming after epoch 2") == 1
    found, expected = (
        table.set_index(["run", "epochs"]).sort_index()[["status", "parameters", "test/wape"]]
        for table in (results(tmp_path / "grid"), pd.read_csv(frozen / "grid_finished.csv"))
    )
    pd.testing.assert_frame_equal(found, expected, rtol=1e-3)

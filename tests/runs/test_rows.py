"""What may be shared holds no readings. Those that updates replay lie in a file of their own."""

import base64
import io
import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from commands import run
from made import QUICK, load_frame
from numpy.lib.stride_tricks import sliding_window_view
from stored.freeze import sites
from torch.utils._pytree import tree_leaves

from tcn_lightning import UserError, fit, load

FROZEN = Path(__file__).parents[1] / "stored/format_3/frozen"
FRAME = load_frame(1000).assign(load=np.random.default_rng(0).normal(100, 20, 1000).round(2))
OLD, NEW = FRAME[:976], FRAME[976:]
DAYS = {"day_vectors": True, "hours": [0, 12], "fill": "nearest_day", "past": "wind", "horizon": 1}
RUN_OF = 10


def holds(content, readings):
    """Whether its numbers have a run of the readings, in any scale."""

    def shapes(values):
        runs = sliding_window_view(np.nan_to_num(values, posinf=0, neginf=0), RUN_OF)
        runs = runs - runs.mean(1, keepdims=True)
        return runs / np.linalg.norm(runs, axis=1, keepdims=True).clip(min=1e-12)

    leaves = [x for x in tree_leaves(content) if isinstance(x, float | torch.Tensor)]
    numbers = np.concatenate([torch.as_tensor(x).double().flatten() for x in leaves])
    own, stored = shapes(np.asarray(readings, float)), shapes(numbers)
    return any((stored @ one).max() > 0.99999 for one in own[:: len(own) // 200 + 1])


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rows")
    small = QUICK | {"model.filters": 4, "refit": True}
    fit(OLD, horizon=6, folder=folder / "run", settings=small).save(folder / "saved.ckpt")
    fit(OLD, horizon=6, folder=folder / "naive", model="persistence")
    NEW.to_csv(folder / "new.csv", index=False)
    run("update", "run=run", "data=new.csv", "out=next", cwd=folder)
    return folder


def test_readings_lie_in_the_rows_files_and_in_no_checkpoint(trained):
    found = {
        path.relative_to(trained).as_posix()
        for path in trained.rglob("*.ckpt*")
        if holds(torch.load(path, weights_only=True), OLD["load"])
    }
    models = "run/refit", "naive/current", "next/best", "saved"
    assert found == {f"{name}.ckpt.rows" for name in models}


def test_a_saved_model_updates_as_its_run_does_also_through_a_link(trained, tmp_path):
    (tmp_path / "latest.ckpt").symlink_to(trained / "saved.ckpt")
    expected = load(trained / "next").predict(FRAME)
    found = load(tmp_path / "latest.ckpt").update(NEW).predict(FRAME)
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize("beside", [None, "next/best.ckpt.rows", "new.csv"])
def test_without_its_own_rows_it_forecasts_and_asks_for_the_history(trained, tmp_path, beside):
    shutil.copy(trained / "saved.ckpt", tmp_path)
    if beside:
        shutil.copy(trained / beside, tmp_path / "saved.ckpt.rows")
    model = load(tmp_path / "saved.ckpt")
    pd.testing.assert_frame_equal(model.predict(OLD), load(trained / "run").predict(OLD))
    with pytest.raises(UserError, match="Give more rows"):
        model.update(NEW)
    assert model.update(FRAME).metrics["test/points"]


def test_rows_are_as_private_as_their_checkpoint_and_leave_with_it(trained, tmp_path):
    path, rows = tmp_path / "model.ckpt", tmp_path / "model.ckpt.rows"
    path.touch(0o600)
    load(trained / "run").save(path)
    assert rows.stat().st_mode & 0o777 == 0o600
    load(trained / "run/best.ckpt").save(path)
    assert not rows.exists()
    rows.write_text("mine")
    with pytest.raises(UserError, match="in the way"):
        load(trained / "run").save(path)
    load(trained / "run/best.ckpt").save(path)
    assert rows.read_text() == "mine"


@pytest.mark.parametrize("name", ["saved.ckpt", "day_vectors.ckpt"])
def test_an_old_checkpoint_loses_its_rows_when_it_is_saved_again(name, tmp_path):
    frame = sites().query("site == 'east' and 7 <= time.dt.hour < 12")
    readings = (frame if name == "day_vectors.ckpt" else sites())["load"].dropna()
    load(FROZEN / name).save(tmp_path / name)
    found = [holds(torch.load(x / name, weights_only=True), readings) for x in (FROZEN, tmp_path)]
    donors = [
        torch.load(x / name)["tcn_lightning"]["task"].get("donors") for x in (FROZEN, tmp_path)
    ]
    assert (found[0] or donors[0]) and not (found[1] or donors[1])


def test_the_days_that_fill_gaps_come_from_the_data_and_are_not_exported(tmp_path):
    frame = load_frame(24 * 80).assign(wind=lambda rows: rows.index // 24 % 40 + 0.5)
    model = fit(frame, target="load", model="persistence", bounds=None, **DAYS)
    last = frame.index // 24 == 79
    gappy = frame.assign(load=frame["load"].mask(last & (frame.index % 24 == 3)))
    donor = frame["load"][39 * 24 + 3]  # the day with the same wind
    assert model.predict(gappy)["forecast"][3] == pytest.approx(donor, rel=1e-5)
    model.export(tmp_path / "model.onnx")
    import onnx

    metadata = {one.key: one.value for one in onnx.load(tmp_path / "model.onnx").metadata_props}
    packed = zipfile.ZipFile(io.BytesIO(base64.b64decode(metadata["tcn_lightning_run"])))
    assert "donors" not in json.loads(packed.read("run.json"))["task"]
    gappy.to_csv(tmp_path / "gappy.csv", index=False)
    printed = run("predict", "run=model.onnx", "data=gappy.csv", cwd=tmp_path).stdout
    assert pd.read_csv(io.StringIO(printed))["forecast"][3] == pytest.approx(donor, rel=1e-5)

"""ONNX Runtime, fed as docs/export.md says, against `predict`."""

import json
import sys

import holidays
import numpy as np
import onnxruntime
import pandas as pd
import pytest
from commands import run
from made import QUICK, SITES, load_frame, sites_frame

from tcn_lightning import UserError, fit

FRAME = sites_frame().ffill()


def inputs_for(rows, about):
    """One row of the batch, from a series' history and the steps after it."""
    rows = rows.tail(about["history"] + about["gap"] + about["horizon"]).copy()
    for name, labels in about["labels"].items():
        rows[name] = rows[name].map(labels.index)
    clock, calendar = rows["time"].dt.tz_localize(None), holidays.country_holidays("DE")
    days = [[time + pd.Timedelta(days=d) in calendar for d in (0, 1, -1, -7)] for time in clock]
    history = rows.head(about["history"])
    return {
        "target": history[about["target"]].to_numpy("float32"),
        "past": history[about["past"]].to_numpy("float32"),
        "future": rows[about["future"]].to_numpy("float32"),
        "static": rows[about["static"]].to_numpy("float32")[0],
        "holidays": np.array(days, "float32"),
        "clock": clock.to_numpy("datetime64[s]").astype("int64"),
        "series": np.int64(about["series"].index(rows["site"].iloc[0])),
    }


# Exporting takes time for every operation, and the shared parts are the same in all models.
BARE = {f"model.{part}": False for part in ("relative", "context", "seasonal", "calendar")}
SETTINGS = {
    "tcn": {},
    "tcan": {"model.dilations": [2], "model.seasonal_cycles": 1, "model.slow_cycles": 0},
    "lstm": BARE | {"model.layers": 1},
    "gru": BARE | {"model.layers": 1},
    "seasonal_median": {},
}


@pytest.mark.parametrize("name", SETTINGS)
def test_onnx_agrees_with_pytorch_at_two_batch_sizes(name, tmp_path):
    settings = QUICK | {"fallback": False} | SETTINGS[name]
    model = fit(FRAME, model=name, settings=settings, **SITES | {"horizon": 2, "gap": 1})
    model.export(tmp_path / "model.onnx")
    session = onnxruntime.InferenceSession(tmp_path / "model.onnx")
    about = json.loads(session.get_modelmeta().custom_metadata_map["tcn_lightning"])
    rows = [inputs_for(series, about) for _, series in FRAME.groupby("site")]

    latest = FRAME.copy()
    latest.loc[latest.groupby("site").tail(3).index, ["load", "price"]] = np.nan
    expected = (
        model.predict(latest)[["q10", "q50", "q90"]].to_numpy().reshape(3, 2, 2, 3).swapaxes(1, 2)
    )
    for chosen in ([1], [0, 1, 2, 2, 0]):
        feed = {
            key.name: np.stack([rows[row][key.name] for row in chosen])
            for key in session.get_inputs()
        }
        (quantiles,) = session.run(["quantiles"], feed)
        np.testing.assert_allclose(quantiles, expected[chosen], rtol=1e-4, atol=1e-4)


def test_export_command_lists_its_inputs(tmp_path):
    model = fit(load_frame(), model="seasonal_naive", horizon=2, folder=tmp_path / "run")
    printed = run("export", "run=run", "out=model.onnx", cwd=tmp_path)
    assert f"(batch, {model.history}, 1)" in printed.stdout and printed.stderr == ""
    session = onnxruntime.InferenceSession(tmp_path / "model.onnx")
    assert [key.name for key in session.get_inputs()] == ["target", "clock", "series"]


def test_a_missing_extra_names_its_install_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "onnxscript", None)
    with pytest.raises(UserError, match=r'pip install "tcn-lightning\[onnx\]"'):
        fit(load_frame(), model="persistence").export(tmp_path / "model.onnx")

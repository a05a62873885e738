"""ONNX Runtime, fed as docs/export.md says or by `predict`, against the checkpoint."""

import json
import sys
from datetime import date, timedelta
from pathlib import Path

import holidays
import numpy as np
import onnx
import onnxruntime
import pandas as pd
import pytest
from commands import run
from made import QUICK, SITES, load_frame, sites_frame, slow_but

from tcn_lightning import UserError, fit, load
from tcn_lightning.inference.onnx_engine import load_onnx

FRAME = sites_frame().ffill()


def inputs_for(rows, about):
    """One row of the batch, from a series' history and the steps after it."""
    rows = rows.tail(about["history"] + about["gap"] + about["horizon"]).copy()
    for name, labels in about["labels"].items():
        rows[name] = rows[name].map(labels.index, na_action="ignore")
    clock = rows["time"].dt.tz_localize(None)
    off = dict.fromkeys(holidays.DE(years=2024), 1) | {date(2024, 5, 10): 0.5}  # a bridge day
    days = [[off.get(day + timedelta(d), 0) for d in (0, 1, -1, -7)] for day in clock.dt.date]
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


# Exporting takes time for every operation, so only the default model has all the shared parts.
BARE = {"model.decoder": "linear", "model.calendar": False}
SETTINGS = {
    "tcn": {},
    "pretrained": {},
    "tcan": BARE | {"model.dilations": [2]},
    "lstm": BARE | {"model.layers": 1},
    "seasonal_median": {},
}


def assert_predict_writes_the_same(model, latest, folder):
    latest.to_csv(folder / "latest.csv", index=False)
    words = "data=latest.csv", "out=out.parquet", "quantiles=[0.025]", "allow_missing=true"
    run("predict", "run=model.onnx", *words, cwd=folder)
    expected = model.predict(folder / "latest.csv", quantiles=[0.025], allow_missing=True)
    written = pd.read_parquet(folder / "out.parquet")
    pd.testing.assert_frame_equal(written, expected, check_dtype=False, rtol=1e-3, atol=1e-3)


def untidy_morning():
    """Newer rows for the bands to follow, with gaps, a dead feed, a stale series and a new one."""
    latest = sites_frame(800, ("north", "NA", "south", "new"))
    step, site = latest.groupby("site").cumcount(), latest["site"]
    latest.loc[(step >= 790) | ((site == "south") & (step > 750)), ["load", "price"]] = np.nan
    latest.loc[(site == "north") & step.between(780, 785), "load"] = np.nan
    latest.loc[(site == "NA") & (step > 720), ["plan", "temperature"]] = np.nan
    return latest


@pytest.mark.parametrize("name", slow_but(SETTINGS, "lstm", "seasonal_median"))
def test_onnx_agrees_with_pytorch_at_two_batch_sizes_and_on_a_file(name, tmp_path):
    settings = QUICK | SETTINGS[name]
    model = fit(FRAME, model=name, settings=settings, **SITES | {"horizon": 2, "gap": 1})
    model.export(tmp_path / "model.onnx")
    assert_predict_writes_the_same(model, untidy_morning(), tmp_path)
    session = onnxruntime.InferenceSession(tmp_path / "model.onnx")
    about = json.loads(session.get_modelmeta().custom_metadata_map["tcn_lightning"])
    latest = FRAME.copy()
    if name in ("pretrained", "tcn"):  # they read more steps, and take NaN
        latest = sites_frame(1700)
        latest.loc[latest.index % 1700 < 200, ["plan", "tariff"]] = np.nan
        latest.loc[latest.index % 1700 > 1400] = latest.ffill()  # but not in the window
    # On those newer rows `predict` follows the errors, and the graph keeps its band.
    levels = [1] if name == "tcn" else [0, 1, 2]
    rows = [inputs_for(series, about) for _, series in latest.groupby("site")]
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
        np.testing.assert_allclose(
            quantiles[..., levels], expected[chosen][..., levels], rtol=1e-4, atol=1e-4
        )


@pytest.mark.slow
def test_a_day_ahead_forecast_from_onnx_covers_a_day_of_25_hours(tmp_path):
    frame = load_frame(1033, start="2024-09-15", tz="Europe/Berlin")
    frame["plan"] = np.random.default_rng(0).normal(size=len(frame))
    task = {"target": "load", "future": "plan", "issue_at": "12:00", "timezone": "Europe/Berlin"}
    model = fit(frame[:900], model="mlp", settings=QUICK | BARE, **task)
    model.export(tmp_path / "model.onnx")
    for days, hours in ((0, 25), (1, 24)):
        latest = frame[: len(frame) - 25 * days].copy()
        latest.loc[latest.index[-hours - 12 :], "load"] = np.nan
        assert_predict_writes_the_same(model, latest, tmp_path)
        assert len(pd.read_parquet(tmp_path / "out.parquet")) == hours


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    folder = tmp_path_factory.mktemp("desk")
    load_frame().to_csv(folder / "load.csv", index=False)
    fit(folder / "load.csv", model="seasonal_naive", horizon=2, folder=folder / "run")
    return folder, run("export", "run=run", "out=model.onnx", cwd=folder)


def test_export_command_lists_its_inputs(desk):
    folder, printed = desk
    assert f"(batch, {load(folder / 'run').history}, 1)" in printed.stdout and printed.stderr == ""
    session = onnxruntime.InferenceSession(folder / "model.onnx")
    assert [key.name for key in session.get_inputs()] == ["target", "clock", "series"]
    assert b"standalone.py" not in (folder / "model.onnx").read_bytes()


def test_predict_from_onnx_imports_nothing_heavy(desk):
    words = "run=model.onnx", "data=load.csv"
    done = run("predict", *words, cwd=desk[0], env={"PYTHONPROFILEIMPORTTIME": "1"})
    modules = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "onnxruntime.capi" in modules and len(done.stdout.splitlines()) == 3
    assert not modules & {"torch", "lightning", "matplotlib", "hydra"}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("predict run=cut.onnx", "damaged"),
        ("predict run=empty.onnx", "damaged"),
        ("predict run=altered.onnx", "damaged"),
        ("predict run=older.onnx", "tcn-lightning export run=RUN"),
        ("evaluate run=model.onnx", "Only predict"),
        ("update run=model.onnx out=new", "Only predict"),
    ],
)
def test_what_an_onnx_file_cannot_do_is_named(desk, words, message):
    folder = desk[0]
    content, model = (folder / "model.onnx").read_bytes(), onnx.load(folder / "model.onnx")
    (folder / "cut.onnx").write_bytes(content[:-100])
    (folder / "empty.onnx").touch()
    (packed,) = (entry for entry in model.metadata_props if entry.key == "tcn_lightning_run")
    packed.value = packed.value[:200] + packed.value[200:240].swapcase() + packed.value[240:]
    onnx.save(model, folder / "altered.onnx")
    model.metadata_props.remove(packed)
    onnx.save(model, folder / "older.onnx")
    assert message in run(*words.split(), "data=load.csv", cwd=folder, code=1).stderr


def test_a_missing_extra_names_its_install_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "onnxscript", None)
    with pytest.raises(UserError, match=r'pip install "tcn-lightning\[onnx\]"'):
        fit(load_frame(), model="persistence").export(tmp_path / "model.onnx")


def test_an_onnx_file_keeps_to_the_threads_of_its_shard(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    engine = load_onnx(Path(__file__).parents[1] / "stored/format_2/model.onnx").engine
    assert engine.session.get_session_options().intra_op_num_threads == 3

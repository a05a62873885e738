"""A fleet in parts gives what it gives in one piece, which the data frame stands for."""

import shutil

import numpy as np
import pandas as pd
import pytest
from commands import metrics, run
from hypothesis import given
from hypothesis import strategies as st
from made import QUICK, load_frame
from omegaconf import OmegaConf

from tcn_lightning import UserError, fit, load
from tcn_lightning.api import forecaster
from tcn_lightning.api.arguments import config_for
from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.describe import describe_dataset
from tcn_lightning.inference import recent_rows
from tcn_lightning.predict import main
from tcn_lightning.reading.files import series_index
from tcn_lightning.reading.files.concat import tables_of
from tcn_lightning.reading.files.selection import Recent, Selection
from tcn_lightning.reading.files.series_index import SeriesIndex

METERS, STEPS, KEYS = 12, 500, ["series", "time"]
DATASET = {"target": "load", "series": "meter", "horizon": 6, "window": 12}
SPEC = ReadingSpec(target="load", series="meter")


def fleet(steps=STEPS):
    frames = [load_frame(steps, seed=at).assign(meter=f"m{at:02}") for at in range(METERS)]
    return pd.concat(x.assign(load=x["load"] * (1 + at)) for at, x in enumerate(frames))


def write(rows, folder, layout):
    keys = {"by_meter": rows["meter"].str[1:].astype(int) // 5, "by_day": rows["time"].dt.day // 8}
    folder.mkdir()
    for key, part in rows.groupby(keys.get(layout.removesuffix(".csv"), rows["meter"]).to_numpy()):
        if layout == "hive":
            (folder / f"meter={key}").mkdir()
            part.drop(columns="meter").to_parquet(folder / f"meter={key}/0.parquet", index=False)
        elif layout.endswith(".csv"):
            part.to_csv(folder / f"{key}.csv", index=False)
        else:
            part.to_parquet(folder / f"{key}.parquet", index=False)
    return folder


def assert_same(found, expected, keys=KEYS):
    found, expected = (x.sort_values(keys, ignore_index=True) for x in (found, expected))
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-4, atol=1e-4)


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """A run that has seen five of the meters."""
    folder = tmp_path_factory.mktemp("fleet")
    data = write(fleet(), folder / "meters", "by_meter")
    fit(data, folder=folder / "run", settings=QUICK, sample=5, **DATASET)
    return folder


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr(series_index, "VALUES_AT_ONCE", 4 * STEPS)


def series_of(folder):
    return set(pd.read_parquet(folder / "forecasts.parquet")["series"])


def test_training_reads_a_seeded_sample_of_as_many_series_as_fit(desk, tmp_path, little_memory):
    data = write(fleet(), tmp_path / "meters", "by_day.csv")
    for seed in (0, 1):
        fit(data, model="persistence", folder=tmp_path / str(seed), sample_seed=seed, **DATASET)
    first, second = series_of(tmp_path / "0"), series_of(tmp_path / "1")
    assert len(first) == len(second) == 4 and first != second
    assert first < series_of(desk / "run")  # the same lots, in another layout
    with pytest.raises(UserError, match="draws from files"):
        fit(fleet(), sample=3, **DATASET)


@pytest.mark.parametrize("sample", ["auto", 3])
def test_the_clean_file_of_describe_holds_every_series(tmp_path, little_memory, sample):
    rows = fleet().assign(kind=lambda x: np.where(x["meter"] == "m00", "7", "shop"))
    keys = {"path": write(rows, tmp_path / "meters", "by_meter.csv"), "sample": sample}
    keys |= {"target": "load", "series": "meter", "static": "kind"}
    config = OmegaConf.create(config_for("tcn", keys, {}))
    describe_dataset(config, {"out": tmp_path / "clean.parquet"})
    clean = pd.read_parquet(tmp_path / "clean.parquet").rename(columns={"series": "meter"})
    assert_same(clean[list(rows)], rows, ["meter", "time"])


@given(sizes=st.lists(st.integers(1, 4_000_000), min_size=1), shards=st.integers(1, 9))
def test_parts_hold_each_series_once_and_fit_into_memory(sizes, shards):
    values = {str(at): size for at, size in enumerate(sizes)}
    parts = SeriesIndex("", values, {}).parts(shards)
    assert [name for part in parts for name in part] == list(values)
    assert max(sum(map(values.get, x)) for x in parts) <= series_index.VALUES_AT_ONCE + max(sizes)


@pytest.mark.parametrize("layout", ["by_meter", "by_day", "by_day.csv", "hive"])
def test_forecasts_and_scores_in_parts_are_those_of_one_piece(
    desk, tmp_path, layout, little_memory, monkeypatch
):
    rows, model, sizes = fleet(), load(desk / "run"), []
    data, predict = write(rows, tmp_path / "data", layout), forecaster.predict
    expected, whole = model.predict(rows), model.evaluate(rows, stride=6)
    monkeypatch.setattr(
        forecaster, "predict", lambda *x: sizes.append(len(x[1].series)) or predict(*x)
    )
    forecast = model.predict(data)
    assert_same(forecast, expected)
    assert forecast.dtypes.equals(expected.dtypes)
    assert sizes == [4, 4, 4]
    found = model.evaluate(data, stride=6)
    assert found.metrics == pytest.approx(whole.metrics, rel=1e-4, abs=1e-6)
    assert_same(found.by_series, whole.by_series, ["series"])
    assert_same(found.by_step, whole.by_step, ["step"])
    assert_same(found.by_hour, whole.by_hour, ["hour"])
    assert len(found.forecasts) == whole.metrics["test/points"]


def test_a_part_without_history_is_skipped_like_its_series(desk, tmp_path, little_memory):
    rows = fleet()
    rows.loc[(rows["meter"] >= "m08") & (rows.index < STEPS - 3), "load"] = np.nan
    model = load(desk / "run")
    assert_same(model.predict(write(rows, tmp_path / "data", "by_meter")), model.predict(rows))


def test_a_large_source_is_forecast_from_its_latest_rows(desk, tmp_path, monkeypatch):
    monkeypatch.setattr(recent_rows, "LARGE", 0)
    rows, model = fleet(3000), load(desk / "run")
    rows["time"] -= pd.Timedelta(hours=3000 - STEPS - 30)  # 30 steps are new to the run
    rows = rows[(rows["meter"] != "m01") | (rows.index < 1500)]  # and this meter is stale
    parquet, csv = (model.predict(write(rows, tmp_path / x, x)) for x in ("by_meter", "by_day.csv"))
    assert_same(parquet, csv)
    whole = model.predict(rows)
    known = whole["series"].isin(series_of(desk / "run"))
    assert_same(parquet[known], whole[known])
    np.testing.assert_allclose(parquet["q50"], whole["q50"], rtol=0.01)  # new ones' scales differ
    latest = Selection(tmp_path / "by_meter", recent=Recent(10 * 86_400, 2**60, 0))
    assert sum(map(len, tables_of(latest, SPEC))) == METERS * (12 * 24 + 1)


def test_shards_together_equal_one_pass(desk, tmp_path):
    words = f"run={desk / 'run'}", f"data={desk / 'meters'}"
    for at in (1, 2, 3):
        run("predict", *words, f"shard={at}/3", f"out={at}.parquet", cwd=tmp_path)
    shards = [pd.read_parquet(tmp_path / f"{at}.parquet") for at in (1, 2, 3)]
    assert [x["series"].nunique() for x in shards] == [4, 4, 4]
    assert_same(pd.concat(shards), load(desk / "run").predict(fleet()))
    assert sorted(x.name for x in tmp_path.iterdir()) == ["1.parquet", "2.parquet", "3.parquet"]


def test_a_failed_job_leaves_no_table_and_goes_on_from_its_parts(
    desk, tmp_path, little_memory, monkeypatch
):
    predict = forecaster.predict
    forecast = []

    def failing_once(predictor, panel, *rest):
        forecast.append(panel.series[0])
        if len(forecast) == 2:
            raise MemoryError
        return predict(predictor, panel, *rest)

    monkeypatch.setattr(forecaster, "predict", failing_once)
    words = f"run={desk / 'run'}", f"data={desk / 'meters'}", f"out={tmp_path / 'all.parquet'}"
    monkeypatch.setattr("sys.argv", ["predict", *words])
    with pytest.raises(MemoryError):
        main()
    assert [path.name for path in tmp_path.iterdir()] == ["all.parquet.parts"]
    main()
    assert forecast == ["m00", "m04", "m04", "m08"]
    assert [path.name for path in tmp_path.iterdir()] == ["all.parquet"]
    assert_same(pd.read_parquet(tmp_path / "all.parquet"), load(desk / "run").predict(fleet()))


def test_a_job_takes_up_the_parts_that_are_done_unless_the_data_changed(desk, tmp_path):
    shutil.copytree(desk / "meters", tmp_path / "meters")
    words = f"run={desk / 'run'}", "data=meters", "parts=parts", "stride=6"
    run("evaluate", *words, "shard=2/3", cwd=tmp_path)
    printed = run("evaluate", *words, "out=scores", cwd=tmp_path).stdout
    assert "1 of 3 parts are done" in printed and "Part 2" not in printed
    whole = load(desk / "run").evaluate(fleet(), stride=6)
    for key in ("test/mae", "test/mase", "test/crps", "baseline/persistence/wape"):
        assert metrics(tmp_path / "scores")[key] == pytest.approx(whole.metrics[key], rel=1e-4)
    assert len(pd.read_parquet(tmp_path / "scores/forecasts.parquet")) == len(whole.forecasts)
    (tmp_path / "meters/2.parquet").unlink()
    run("evaluate", *words, "out=fewer", cwd=tmp_path)
    assert len(pd.read_csv(tmp_path / "fewer/by_series.csv")) == 10


@pytest.mark.slow
def test_the_parallel_launcher_runs_all_shards(desk, tmp_path):
    words = f"run={desk / 'run'}", f"data={desk / 'meters'}", "hydra/launcher=parallel"
    done = run("predict", *words, "hydra.launcher.workers=2", "out=all.csv", cwd=tmp_path)
    assert "2 of 2 parts are done" in done.stderr
    found = pd.read_csv(tmp_path / "all.csv", parse_dates=["time", "origin"])
    assert_same(found, load(desk / "run").predict(fleet()))


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("shard=4/3", "from 1/20 to 20/20"),
        ("shard=1/2 total_by=all", "total_by= rules out shard="),
        ("hydra.launcher.workers=2", "needs hydra/launcher"),
        ("hydra/launcher=parallel hydra.launcher.worker=2", "Did you mean 'workers'"),
        ("hydra/launcher=slurm", "Give out= or parts="),
    ],
)
def test_refusals(desk, tmp_path, word, message):
    words = f"run={desk / 'run'}", f"data={desk / 'meters'}", *word.split()
    assert message in run("predict", *words, cwd=tmp_path, code=1).stderr

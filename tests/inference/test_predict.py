"""predict, evaluate and describe."""

import io

import numpy as np
import pandas as pd
import pytest
from commands import metrics, run
from made import QUICK, SITES, load_frame, sites_frame

from tcn_lightning import UserError, fit, load

NAMES = ("north", "NA", "=cmd|' /C calc'!A0 $x^$")
FRAME = sites_frame(names=NAMES)
END = FRAME["time"].max()
# The last six hours hold only what is known in advance.
LATEST = FRAME.copy()
LATEST.loc[LATEST["time"] > END - pd.Timedelta(hours=6), ["load", "price", "temperature"]] = np.nan


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("sites")
    FRAME.to_csv(home / "sites.csv", index=False)
    fit(home / "sites.csv", folder=home / "run", settings=QUICK, **SITES)
    return home


@pytest.fixture(scope="module")
def model(home):
    return load(home / "run")


def test_forecasts_go_by_name_whatever_the_order_or_subset(model):
    expected = model.predict(LATEST)
    assert (
        ",".join(expected) == "series,target,time,forecast,q10,q50,q90,mean,origin,status,model_id"
    )
    assert len(expected) == 3 * 2 * 6 and expected["time"].max() == END
    shuffled = LATEST.sample(frac=1, random_state=0).iloc[:, ::-1].rename(columns=str.upper)
    pd.testing.assert_frame_equal(model.predict(shuffled), expected)
    alone = model.predict(LATEST[LATEST["site"] == "north"].tail(model.history + 30))
    north = expected[expected["series"] == "north"].reset_index(drop=True)
    pd.testing.assert_frame_equal(alone, north, rtol=1e-5)


def test_a_new_series_is_scaled_by_its_own_history(model):
    north = LATEST[LATEST["site"] == "north"]
    forecasts = [model.predict(north.assign(site="new", load=north["load"] * k)) for k in (1, 1000)]
    small, large = (rows[rows["target"] == "load"]["forecast"] for rows in forecasts)
    np.testing.assert_allclose(large, 1000 * small, rtol=1e-4)


def test_an_embedding_goes_by_name_and_refuses_new_series():
    model = fit(FRAME, settings=QUICK | {"model.embedding": 4}, **SITES)
    north = LATEST[LATEST["site"] == "north"]
    np.testing.assert_allclose(
        model.predict(north)["q50"], model.predict(LATEST)["q50"][-12:], rtol=1e-5
    )
    with pytest.raises(UserError, match=r"embedding per series.*'new'"):
        model.predict(north.assign(site="new"))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (FRAME, r"(?s)'tariff' at 2024-04-08 05:00:00\+02:00.*up to 2024-04-08 10:00.*'plan'"),
        (
            LATEST.drop(index=[698, 1398, 2098]),
            r"'plan' at 2024-04-08 03:00:00\+02:00 \(series .*'north'\)",
        ),
        (
            LATEST[:700].assign(tariff=LATEST["tariff"].drop(index=699)),
            "'tariff' at 2024-04-08 04:00",
        ),
        (LATEST.drop(columns="plan"), "no column 'plan'"),
        (LATEST.assign(plan="high"), "'plan' held numbers in training"),
        (LATEST.assign(temperature=np.nan), "'temperature' has no recent value"),
        (LATEST.groupby("site").tail(50), r"reads \d+ steps of 1h, but .* has 44"),
        (LATEST[::2], "step of 2h, but the run was trained on steps of 1h"),
    ],
)
def test_what_is_missing_is_named(model, data, message):
    with pytest.raises(UserError, match=message):
        model.predict(data)


def test_times_keep_their_zone_across_a_clock_change():
    frame = load_frame(6000, start="2024-03-01", tz="Europe/Madrid")
    known = frame[frame["time"] < "2024-10-27 01:00+02:00"]
    model = fit(known.assign(time=known["time"].map(str)), model="seasonal_naive", horizon=4)
    expected = list(map(str, frame["time"][len(known) : len(known) + 4]))
    assert [text[11:] for text in expected[1:3]] == ["02:00:00+02:00", "02:00:00+01:00"]
    for data in (known, known.assign(time=known["time"].dt.tz_localize(None))):
        assert list(map(str, model.predict(data)["time"])) == expected
    in_utc = model.predict(known.assign(time=known["time"].dt.tz_convert("UTC")))
    assert str(in_utc["time"][0]) == "2024-10-26 23:00:00+00:00"


def test_a_gap_skips_steps_and_trading_days_skip_weekends():
    frame = load_frame(200, freq="B")  # ends on a Friday
    forecast = fit(frame, model="persistence", horizon=2, gap=1).predict(frame[-10:])
    assert list(forecast["time"].dt.day_name()) == ["Tuesday", "Wednesday"]
    assert forecast["time"].dt.tz is None
    np.testing.assert_allclose(forecast["forecast"], frame["load"].iloc[-1], rtol=1e-6)


def test_a_wide_file_trains_as_its_long_form_does():
    wide = FRAME.pivot(index="time", columns="site", values="load")
    from_wide = fit(wide, wide=True, horizon=6, settings=QUICK)
    from_long = fit(FRAME, target="load", series="site", horizon=6, settings=QUICK)
    assert from_wide.metrics["test/wape"] == from_long.metrics["test/wape"]
    assert set(from_wide.predict(wide[["north"]])["series"]) == {"north"}


def test_finer_data_is_resampled_on_request():
    fine = load_frame(2000, freq="30min")
    hourly = fine.set_index("time").resample("h").mean()
    model = fit(hourly, model="seasonal_naive", horizon=3)
    with pytest.raises(UserError, match=r"dataset\.resample=1h"):
        model.predict(fine)
    pd.testing.assert_frame_equal(model.predict(fine, resample="1h"), model.predict(hourly))


def test_evaluate_scores_only_unseen_times_and_its_breakdowns_add_up(model):
    result = model.evaluate(FRAME)
    assert result.metrics == {key: model.metrics[key] for key in result.metrics}
    for table in (result.by_step, result.by_series):
        assert table["points"].sum() == result.metrics["test/points"]
        assert np.average(table["mae"], weights=table["points"]) == pytest.approx(
            result.metrics["test/mae"]
        )
    assert list(result.by_step["step"]) == [1, 2, 3, 4, 5, 6]
    complete = FRAME.fillna({"load": 100})
    assert model.evaluate(complete, stride="10h").metrics["test/points"] == 10 * 6 * 3 * 2


def test_predict_command_writes_text_that_stays_text(home, model):
    LATEST.to_csv(home / "latest.csv", index=False, sep=";", decimal=",", encoding="utf-16")
    words = ("run=run/current.ckpt", "data=latest.csv")
    run("predict", *words, "out=out/forecast.csv", "plot=out/forecast.png", cwd=home)
    written = pd.read_csv(home / "out/forecast.csv", keep_default_na=False)
    assert set(written["series"]) == {"north", "NA", "'" + NAMES[2]}
    np.testing.assert_allclose(written["forecast"], model.predict(LATEST)["forecast"], rtol=1e-6)
    assert (home / "out/forecast.png").read_bytes().startswith(b"\x89PNG")
    piped = pd.read_csv(io.StringIO(run("predict", *words, cwd=home).stdout), keep_default_na=False)
    pd.testing.assert_frame_equal(piped, written)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("predict run=run", "data is missing"),
        ("predict run=run data=sites.csv ot=x.csv", "Did you mean 'out'?"),
        ("predict run=nowhere data=sites.csv", "no run at nowhere"),
        ("predict run=run data=sites.csv out=sites.csv", "is an input"),
        ("predict run=run data=sites.csv out=x.doc", ".csv, .tsv or .parquet"),
        ("evaluate run=run out=run", "is an input of this command"),
        ("report sweep=run", "not a sweep folder"),
    ],
)
def test_commands_refuse_mistakes(home, words, message):
    assert message in run(*words.split(), cwd=home, code=1).stderr


def test_evaluate_command_repeats_the_runs_own_test(home):
    printed = run("evaluate", "run=run", "out=scores", cwd=home).stdout
    assert "persistence" in printed and "north" in printed
    assert metrics(home / "scores")["test/wape"] == metrics(home / "run")["test/wape"]
    assert len(pd.read_csv(home / "scores/by_series.csv")) == 6


def test_describe_says_what_it_chose_and_repaired(tmp_path):
    frame = load_frame().drop(index=[50, 51, 52]).rename(columns={"load": "Größe (kW)"})
    pd.concat([frame, frame[:2]]).assign(other=1).to_csv(tmp_path / "a b.csv", index=False)
    words = ("dataset=file", "dataset.path=a b.csv")
    assert "Größe (kW), other" in run("describe", *words, cwd=tmp_path).stdout
    printed = run("describe", *words, "dataset.target=Größe (kW)", cwd=tmp_path).stdout
    for fact in (
        "900 steps, every 1h",
        "24 steps (1d); chosen",
        "3 from 2024-01-03 02:00",
        "2 repeated",
    ):
        assert fact in printed
    assert [path.name for path in tmp_path.iterdir()] == ["a b.csv"]

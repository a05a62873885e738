"""What ML engineers already have: Arrow's tables, a Series, and integer time."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from made import QUICK, load_frame, read, series_of, sites_frame

from tcn_lightning import UserError, fit

FRAME = load_frame(400)
NIXTLA = pd.concat(
    pd.DataFrame({"unique_id": name, "ds": range(1, 401), "y": FRAME["load"] * size})
    for size, name in enumerate(("H1", "H2"), 1)
)


class Streamed:
    """All that is asked of a table, such as one of polars."""

    def __init__(self, table):
        self.__arrow_c_stream__ = table.__arrow_c_stream__


def test_any_arrow_table_reads_as_its_data_frame():
    frame, columns = sites_frame(), {"target": "load", "series": "site", "future": "tariff"}
    table = pa.table(frame)
    table = table.drop_columns("site").append_column("site", table["site"].cast(pa.string_view()))
    assert read(Streamed(table), **columns).fingerprint == read(frame, **columns).fingerprint


def test_fit_and_predict_take_a_series_and_an_arrow_table():
    model = fit(FRAME.set_index("time")["load"], model="persistence", horizon=1)
    assert model.predict(pa.table(FRAME))["forecast"][0] == pytest.approx(FRAME["load"].iloc[-1])


@pytest.mark.parametrize("data", [np.ones(9), [1.5, 2.5], {"load": [1]}, pa.chunked_array([[1]])])
def test_other_objects_are_refused_by_their_type(data):
    with pytest.raises(UserError, match=f"type {type(data).__name__}"):
        fit(data)


@pytest.mark.parametrize(
    "steps",
    [range(1, 241), range(-9, 4000, 10), range(1, 4000), range(40_000), range(0, 72_000, 720)],
    ids=str,
)
def test_whole_numbers_count_steps(steps):
    given = pd.Series(np.sin(steps), steps)
    panel = read(given.drop(steps[5]))
    assert list(panel.extended(1).times(np.arange(len(steps) + 1))) == [
        *steps,
        steps[-1] + steps.step,
    ]
    np.testing.assert_array_equal(series_of(panel), given.mask(given.index == steps[5]))


def test_numbers_that_may_be_dates_are_steps_only_if_said():
    years = pd.DataFrame({"ds": range(1950, 2020), "y": 1.0})
    assert read(years).cadence.step == "1y"
    assert read(years, time_format="steps").time(0) == 1950
    beside = FRAME.assign(step=range(400)).rename(columns={"time": "when"})
    assert read(beside, target="load").time(0) == FRAME["time"][0]


def test_integer_time_can_be_cut_and_joined_but_has_no_calendar(tmp_path):
    pd.DataFrame({"ds": range(500), "plan": range(500)}).to_csv(tmp_path / "plan.csv", index=False)
    panel = read(NIXTLA, start=11, end=21, join=tmp_path / "plan.csv", future="plan")
    assert panel.series == ("H1", "H2")
    assert series_of(panel, role="future").to_dict() == {step: step for step in range(11, 21)}
    for key, value in {
        "holidays": "DE",
        "resample": "1d",
        "timezone": "UTC",
        "horizon": "1d",
    }.items():
        with pytest.raises(UserError, match=rf"dataset\.{key}.* needs dates"):
            fit(NIXTLA, series="unique_id", **{key: value})


def test_nixtlas_columns_train_and_forecast_in_their_own_steps(tmp_path):
    model = fit(NIXTLA, horizon=24, folder=tmp_path, settings=QUICK)
    forecast = model.predict(NIXTLA)
    assert list(forecast["time"]) == [*range(401, 425)] * 2
    assert list(forecast["series"].unique()) == ["H1", "H2"]
    tested = pd.read_parquet(tmp_path / "forecasts.parquet")
    assert tested[["origin", "time"]].agg(["min", "max"]).values.tolist() == [
        [340, 341],
        [376, 400],
    ]
    assert model.evaluate(NIXTLA, start="377").metrics["test/points"] == 48

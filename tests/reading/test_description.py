"""What `describe` says and writes of the data."""

import numpy as np
import pandas as pd
from made import load_frame, read, sites_frame

from tcn_lightning.reports.data_plot import plot_data
from tcn_lightning.reports.data_table import data_table
from tcn_lightning.reports.description import describe


def test_the_table_holds_what_was_read_with_its_gaps():
    frame = sites_frame().drop(index=range(50))  # one series begins late
    roles = {"target": ["load", "price"], "past": ["temperature"], "future": ["tariff"]}
    table = data_table(read(frame, series="site", static=["kind"], **roles))
    columns = ["series", "time", "load", "price", "temperature", "tariff", "kind"]
    expected = frame.rename(columns={"site": "series"}).sort_values(["series", "time"])[columns]
    assert table["load"].isna().any()
    pd.testing.assert_frame_equal(table, expected.reset_index(drop=True), check_dtype=False)


def test_flat_and_dead_series_are_named_but_not_those_that_rest_every_week():
    frame, steps = load_frame(700), np.arange(700)
    load = frame.pop("load")
    frame = frame.assign(
        flat=5.0,
        late=load.where(steps >= 100, 0),
        stuck=load.where(steps < 600, 7),
        weekly=load.where(steps % 168 >= 60, 0),
        alive=load,
    )
    facts = dict(line.split(maxsplit=1) for line in describe(read(frame, wide=True)).splitlines())
    assert facts["flat"] == "flat is always 5"
    assert (
        facts["dead"]
        == "late is 0 up to 2024-01-05 03:00:00, stuck is 7 from 2024-01-26 00:00:00 on"
    )


def test_integer_time_is_described_and_drawn_in_its_numbers(tmp_path):
    panel = read(load_frame(300)["load"])
    assert "range      0 to 299" in describe(panel)
    plot_data(panel, None, tmp_path / "data.svg")
    assert "<!-- 250 -->" in (tmp_path / "data.svg").read_text()

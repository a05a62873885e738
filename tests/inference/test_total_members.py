"""A total holds all its members, and nothing that was faulty."""

import feeds
import numpy as np
import pandas as pd
import pytest
from made import QUICK

from tcn_lightning import UserError, fit

IDS = {"a": 4100001, "b": 4100001, "c": 4100002, "d": 4100003}
BY_REGION = {"total_by": "region", "total_over": "horizon"}


@pytest.fixture(scope="module")
def fleet():
    frame = feeds.sites(dict.fromkeys(IDS, ("2024-01-01", 50)))
    frame["region"] = frame["site"].map(IDS)
    keys = {"target": "y", "series": "site", "static": "region", "horizon": 24}
    return frame, fit(frame, model="seasonal_naive", **keys)


def test_groups_that_are_numbers_keep_their_names(fleet):
    frame, model = fleet
    totals = model.predict(frame, **BY_REGION).set_index("series")["forecast"]
    assert list(totals.index) == ["4100001", "4100002", "4100003"]
    np.testing.assert_allclose(totals, [4800, 2400, 2400], rtol=0.02)


@pytest.mark.parametrize(
    "kept", ["time < '2000'", "time >= '2024-02-19 20:00'", "time < '2024-01-12'"]
)
def test_a_total_that_lacks_a_member_is_refused_or_renamed(fleet, kept):
    frame, model = fleet
    lacking = frame.query(f"site != 'a' or {kept}")
    for by in ("all", "region"):
        with pytest.raises(UserError, match="would lack 'a'"):
            model.predict(lacking, total_by=by)
    totals = model.predict(lacking, allow_missing=True, **BY_REGION)
    assert list(totals["series"]) == ["4100001 (only 1)", "4100002", "4100003"]


def test_a_late_member_is_forecast_with_the_others(fleet):
    frame, model = fleet
    late = frame.query("site != 'a' or time < '2024-02-17'")
    whole, total = (model.predict(x, **BY_REGION).iloc[0] for x in (frame, late))
    assert (total["series"], total["status"]) == ("4100001", "late")
    assert total["forecast"] == pytest.approx(whole["forecast"], rel=0.02)


def test_whole_groups_chosen_series_and_other_fleets_have_totals(fleet):
    frame, model = fleet
    assert list(model.predict(frame.query("site < 'c'"), **BY_REGION)["series"]) == ["4100001"]
    chosen = model.predict(frame, only=["a", "c"], total_by="all", total_over="horizon")
    assert chosen["forecast"].item() == pytest.approx(4800, rel=0.02)
    assert len(model.predict(frame.assign(site=frame["site"] + "2"), **BY_REGION)) == 3


def test_targets_and_files_in_two_units_are_not_passed_off_as_a_sum(tmp_path):
    wide = feeds.load(30).assign(b=lambda rows: 2 * rows["y"], c=lambda rows: 3 * rows["y"])
    model = fit(wide, target=["y", "b", "c"], model="persistence", horizon=3)
    with pytest.raises(UserError, match=r"dataset\.wide=true"):
        model.predict(wide, total_by="all")
    for unit in ("kW", "MW"):
        rows = feeds.load(30).rename(columns={"y": f"y [{unit}]"})
        rows.to_csv(tmp_path / f"{unit}.csv", index=False)
    model = fit(tmp_path, target="y", series="file", model="persistence", horizon=3)
    with pytest.raises(UserError, match="y in MW, kW"):
        model.predict(tmp_path, total_by="all")


@pytest.mark.parametrize("name", ["tcn", "persistence"])
def test_a_faulty_day_that_is_over_changes_no_total(name):
    frame = feeds.load(70)
    model = fit(frame[:-264], model=name, horizon=24, settings=QUICK)
    columns = ["forecast", "q10", "q90", "mean"]
    clean = model.predict(frame, total_over="horizon")[columns]
    for hours, factor in ((24, 1000), (24, 10), (24, 3), (72, 0)):
        faulty = feeds.changed(frame, 144, 145 - hours, lambda y, factor=factor: factor * y)
        total = model.predict(faulty, total_over="horizon")[columns]
        np.testing.assert_allclose(total, clean, rtol=0.025)


def test_a_day_in_watts_changes_no_total_of_a_spiky_series():
    times = feeds.hours(70)
    random = np.random.default_rng(0)
    spikes = (random.random(len(times)) < 0.1) * random.gamma(2, 1, len(times))
    frame = pd.DataFrame({"time": times, "y": random.gamma(4, 0.05, len(times)) + spikes})
    model = fit(frame[:-264], model="persistence", horizon=24)
    faulty = feeds.changed(frame, 150, 127, lambda y: 1000 * y)
    totals = [model.predict(x, total_over="horizon")[["q10", "q90"]] for x in (frame, faulty)]
    np.testing.assert_allclose(*totals, rtol=0.01)


def test_the_band_of_a_region_holds_in_a_large_fleet():
    times = feeds.hours(70)
    random = np.random.default_rng(0)
    weather = random.normal(0, 4, (8, 1, len(times)))
    values = 100 + 20 * feeds.wave(times) + weather + random.normal(0, 2, (8, 25, len(times)))
    index = pd.MultiIndex.from_product([list("abcdefgh"), range(25), times])
    frame = pd.Series(values.ravel(), index.set_names(["region", "meter", "time"]), name="y")
    frame = frame.reset_index().assign(meter=lambda x: x["region"] + x["meter"].astype(str))
    keys = {"target": "y", "series": "meter", "static": "region", "horizon": 24, "stride": "1d"}
    model = fit(frame, model="seasonal_naive", **keys)
    assert (
        0.72
        < model.evaluate(frame, stride="1d", total_by="region").metrics["test/coverage80"]
        < 0.88
    )

"""What happened after an origin changes no forecast, whatever the steps of a joined file."""

import numpy as np
import pandas as pd
import pytest
from made import forecasts_of, read, series_of, stirred_model

from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.data.spec import DatasetSpec
from tcn_lightning.data.task import Origins, define_task
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.reading.read import read_panel

STEPS, ORIGIN = 120, 108
# The data's step, and those that a joined file may have.
JOINED = {
    "15min": ["7min", "10min", "15min", "45min", "h", "62min"],
    "h": ["25min", "h", "90min", "D"],
    "D": ["5h", "D", "3D", "28D", "MS", "ME"],
    "MS": ["7D", "MS", "QE"],
    "ME": ["D", "MS", "YS"],
    "QE": ["MS"],
}


def intervals(freq, start, **extent):
    """Starts, ends and labels. A month's last day stands for that month."""
    edges = pd.date_range(start, freq=freq.replace("E", "S"), **extent)
    return edges[:-1], edges[1:], edges[1:] - pd.Timedelta(days=1) if "E" in freq else edges[:-1]


@pytest.mark.parametrize(("own", "other"), [(own, x) for own in JOINED for x in JOINED[own]])
def test_the_future_of_a_joined_file_changes_no_forecast(tmp_path, own, other):
    random = np.random.default_rng(list(f"{own} {other}".encode()))
    zone = "Europe/Berlin" if own == "h" or other == "MS" else None
    _, ends, times = intervals(own, "2000-10-25", periods=STEPS + 1, tz=zone)
    data = pd.DataFrame({"time": times, "load": random.normal(size=STEPS)})
    model = None
    for stamps in ("start", "end"):
        first = times[0] + pd.Timedelta(minutes=5 * random.integers(12) * ("min" in other))
        _, over, labels = intervals(other, first, end=ends[-1])
        kept = random.random(len(over)) > 0.1
        wind, panels = random.normal(size=len(over)), []
        # Unchanged; changed after the origin; and changed before it, which must show.
        for changed in (False, over > ends[ORIGIN], over <= ends[ORIGIN]):
            joined = {"time": over if stamps == "end" else labels, "wind": wind + 9 * changed}
            pd.DataFrame(joined)[kept].to_parquet(tmp_path / "wind.parquet")
            join = [{"path": tmp_path / "wind.parquet", "stamps": stamps}]
            panels.append(read_panel(data, ReadingSpec(past="wind", join=join, recognise=True)))
        if model is None:
            task = define_task(panels[0], DatasetSpec(window=60, horizon=1, periods=()))
            model = stirred_model(task, "mlp")
        same, later, earlier = (
            forecasts_of(model, TaskData.of(x, task, 80), Origins(ORIGIN, ORIGIN + 2, 1))[
                0
            ].quantiles
            for x in panels
        )
        np.testing.assert_array_equal(later, same)
        assert not np.array_equal(earlier, same)


def test_rows_count_once_they_are_over_though_their_step_changes_or_differs_by_series(tmp_path):
    quarters = pd.date_range("2024-01-01", periods=1200, freq="15min")
    data = pd.concat(pd.DataFrame({"time": quarters, "site": x, "load": 1.0}) for x in "abc")
    rows = {"a": quarters, "b": quarters[::4], "c": quarters[:600:4].append(quarters[600:])}
    ends = {site: quarters.get_indexer(times)[1:] for site, times in rows.items()}
    pd.concat(
        pd.DataFrame({"time": times[:-1], "site": site, "end": ends[site]})
        for site, times in rows.items()
    ).to_parquet(tmp_path / "ends.parquet")
    panel = read(data, series="site", past="end", join=tmp_path / "ends.parquet")
    for site in rows:
        ahead = series_of(panel, site, "past") - np.arange(1, 1201)
        assert ahead.max() == 0

"""Choices, scaling and batches."""

import numpy as np
import pandas as pd
import pytest
import torch
from made import SITES, batch_at, data_of, load_frame, sites_frame

from tcn_lightning.config.defaults import default_config
from tcn_lightning.data.cadence import Cadence
from tcn_lightning.data.holidays import holiday_flags
from tcn_lightning.data.loaders import BatchNeeds, ScoringLoader
from tcn_lightning.data.module import TrainingLoader
from tcn_lightning.data.plan import TrainingPlan
from tcn_lightning.data.spec import DatasetSpec


def test_yaml_and_class_agree_on_the_defaults():
    listed = default_config({"dataset": "file"}, {})["dataset"]
    assert DatasetSpec.parse(listed) == DatasetSpec()
    assert set(listed) == set(DatasetSpec.model_fields)


def test_periods_are_found_where_they_exist():
    daily = load_frame(3000)
    weekly = daily.assign(load=daily["load"] - 20 * (daily["time"].dt.day_of_week > 4))
    walk = daily.assign(load=np.random.default_rng(0).normal(size=3000).cumsum())
    months = load_frame(120, freq="MS")
    months["load"] = np.tile(np.random.default_rng(0).normal(size=12), 10)
    found = [data_of(frame).task.periods for frame in (daily, weekly, walk, months)]
    assert found == [(24,), (24, 168), (), (12,)]


@pytest.mark.parametrize("test", [0.2, 180, "180h", "2024-01-31"])
def test_a_part_is_a_share_a_length_or_a_first_time(test):
    assert data_of(load_frame(900), test=test, val=0.25).task.split == (540, 720, 900)


@pytest.mark.parametrize(("part", "robust"), [("test", True), ("val", False)])
def test_scaling_and_choices_see_no_later_part(part, robust):
    """Robust scaling may look at the validation part, for a series that grows tenfold there."""
    frame = sites_frame()
    dataset = SITES | {"periods": "auto", "window": "auto", "robust_scaling": robust}
    before = data_of(frame, **dataset)
    later = frame["time"] >= before.panel.time(getattr(before.task.split, part))
    frame.loc[later, ["load", "temperature", "plan"]] *= 50
    frame.loc[later, "tariff"] = "new"
    after = data_of(frame, **dataset)
    assert after.task.model_dump(exclude="fingerprint") == before.task.model_dump(
        exclude="fingerprint"
    )
    north = frame[
        (frame["time"] < before.panel.time(before.task.split.val)) & (frame["site"] == "north")
    ]["load"]
    scaling = after.task.scaling.series["north"]
    assert (scaling.centre[0], scaling.scale[0]) == pytest.approx((north.mean(), north.std(ddof=0)))


def test_a_gap_follows_the_daily_profile_from_the_last_value():
    frame = load_frame()
    truth = data_of(frame).store.target[0, 700:712]
    frame.loc[700:711, "load"] = np.nan
    store = data_of(frame).store
    assert not store.observed[0, 700:712].any()
    assert (store.target[0, 700:712] - truth).abs().mean() < 0.3
    assert (store.target[0, 699] - truth).abs().mean() > 0.6  # as carrying it forward would be


def test_an_event_lasts_only_as_long_as_its_label():
    frame = load_frame()
    events = data_of(frame.assign(promo=np.where(frame.index % 100, None, "sale")), future="promo")
    assert events.task.scaling.future[0].levels == ["", "sale"]
    assert events.store.future[0, :, 1].nonzero().flatten().tolist() == list(range(0, 900, 100))


def test_only_a_target_that_was_never_negative_is_bounded():
    assert data_of(sites_frame(), **SITES).task.bounds == ((0, None), (None, None))


def test_holidays_mark_the_day_and_its_neighbours():
    days = pd.date_range("2024-09-28", "2024-10-12", unit="s")
    flags = holiday_flags("DE", days.asi8, Cadence(seconds=86_400), working_days=False)
    assert [list(days[column > 0].day) for column in flags.T] == [[3], [2], [4], [10]]


def points_of(batches):
    """(series, origin) of each valid origin."""
    return [
        (int(batch.row[b]), int(batch.position[b]) + batch.spacing * int(m))
        for batch in batches
        for b, m in batch.valid.nonzero()
    ]


@pytest.mark.parametrize("needs", [BatchNeeds(24, True, True), BatchNeeds(300, False, False)])
@pytest.mark.parametrize("stride", [1, 5])
def test_every_model_gets_every_test_origin_once(needs, stride):
    sites = data_of(sites_frame(), **SITES, stride=stride)
    loader = ScoringLoader(sites, sites.stretches(sites.task.origins("test")), needs)
    assert points_of(loader) == [(row, at) for row in range(3) for at in range(594, 694, stride)]


@pytest.mark.parametrize("shares_passes", [True, False])
def test_training_batches_hold_nothing_of_the_later_parts(shares_passes):
    sites = data_of(sites_frame(), **SITES, steps_per_epoch="all")
    end = sites.task.split.val
    for values in (sites.store.target, sites.store.past, sites.store.future):
        values[:, end:] = torch.nan
    data = TrainingPlan(sites, BatchNeeds(24, shares_passes, shares_passes))
    batches = list(TrainingLoader(data, 0, lambda: 0))
    for batch in [*batches, data.sample()]:
        assert all(x.isfinite().all() for x in (batch.target, batch.past, batch.future))
    assert sorted(points_of(batches)) == [(r, at) for r in range(3) for at in range(23, end - 6)]


@pytest.mark.parametrize("origins", [9, 64, 120, 128])
def test_thinned_stretches_give_every_origin_its_turn(origins):
    sites = data_of(sites_frame(), **SITES, origins_per_pass=origins)
    data = TrainingPlan(sites, BatchNeeds(24, True, True))
    batches = data.batches(data.stretches, lambda batch: batch)
    assert data.thinning == 24
    seen = {origin for _, origin in points_of(batches)}
    assert seen >= set(range(23 + origins, sites.task.split.val - 6 - origins))


def test_ranks_share_an_epoch_and_epochs_differ():
    sites = data_of(sites_frame(), **SITES, batch_size=8, steps_per_epoch=3, origins_per_pass=1)
    plan = TrainingPlan(sites, BatchNeeds(24, False, False))

    def epoch(number, rank, ranks):
        return points_of(TrainingLoader(plan, 0, lambda: number, rank, ranks))

    shares = [epoch(0, rank, 3) for rank in range(3)]
    assert len({point for share in shares for point in share}) == 3 * 3 * 8
    assert epoch(0, 0, 1) == epoch(0, 0, 1) != epoch(1, 0, 1)


def test_parts_grow_to_hold_a_forecast_and_two_years_show_their_period():
    months = load_frame(39, freq="MS")
    months["load"] = 50 + 10 * np.sin(np.arange(39) * np.pi / 6) + np.arange(39) % 2
    task = data_of(months, horizon=6).task
    assert (task.split, task.periods) == ((27, 33, 39), (12,))


def test_a_short_history_is_filled_with_its_first_cycle_whatever_the_other_series():
    frame = sites_frame().ffill().drop(index=range(240))
    sites = data_of(frame, **SITES, short_history=True)
    first = int(sites.store.first[1])
    batch = batch_at(sites, first + 30, 1, history=100)
    torch.testing.assert_close(batch.target[1, :69], batch.target[1, 24:93])
    assert batch.observed[1, :100, 0].sum() == 31
    assert batch_at(sites, first + 21, 3, history=100).valid[1].tolist() == [False, False, True]


@pytest.mark.parametrize("origins", ["auto", 128])
def test_focus_moves_its_share_of_stretches_to_the_hour_that_is_scored(origins):
    one = data_of(load_frame(6000), horizon=24, stride=24, origins_per_pass=origins)
    stretches = TrainingPlan(one, BatchNeeds(48, True, True)).stretches
    hours = (stretches.starts + stretches.origins - 1) % 24
    assert (hours == one.task.origins("test").first % 24).mean() == pytest.approx(0.76, abs=0.04)
    assert len(set(hours)) > 1


def test_a_covariate_is_overdue_only_beyond_its_own_spacing():
    frame = load_frame().assign(coarse=np.where(np.arange(900) % 6, np.nan, 1.0 * np.arange(900)))
    frame.loc[700:799, "coarse"] = np.nan
    missing = data_of(frame, target="load", future="coarse").store.future_missing[0, :, 0]
    assert missing.nonzero().flatten().tolist() == list(range(696 + 6 + 2, 804))

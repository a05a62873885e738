"""The pretrained network's own mechanisms. tests/models has what holds for every model."""

from statistics import NormalDist

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from made import SITES, batch_at, data_of, forecasts_of, load_frame, sites_frame, stirred_model

from tcn_lightning.data.cadence import DAY, HOUR, MONTH, WEEK
from tcn_lightning.data.chains import chains_of
from tcn_lightning.data.cycle import cycle_of
from tcn_lightning.data.stretches import Stretches
from tcn_lightning.data.task import Origins
from tcn_lightning.levels import LEARNT_LEVELS
from tcn_lightning.postprocess.own_distribution import OwnDistribution

FRAME = sites_frame(5700, ("north", "south"))  # the clock changes at the steps 506 and 5,546


@pytest.mark.parametrize(
    ("dataset", "first"),
    [
        ({}, 2500),
        ({"horizon": 50, "gap": 30}, 2500),
        ({"periods": [10]}, 900),
        ({}, 30),
        ({"horizon": 30}, 470),
        ({"horizon": 30}, 600),
        ({"horizon": 30}, 5500),
    ],
    ids=["usual", "far", "other period", "young", "into summer", "in summer", "into winter"],
)
def test_origins_that_share_a_pass_get_what_each_gets_alone(dataset, first):
    data = data_of(FRAME, **SITES | dataset)
    model = stirred_model(data.task, "pretrained")
    shared = forecasts_of(model, data, Origins(first, first + 80 + data.task.lead, 1))
    origins, rows, quantiles = (
        np.concatenate([getattr(part, name) for part in shared])
        for name in ("origins", "rows", "quantiles")
    )
    for origin in range(first, first + 80, 13):
        (alone,) = forecasts_of(model, data, Origins(origin, origin + data.task.lead + 1, 1))
        assert list(rows[origins == origin]) == list(alone.rows)
        np.testing.assert_allclose(quantiles[origins == origin], alone.quantiles, 1e-4, 1e-3)


def test_a_backtest_of_ten_days_takes_one_pass_for_each_hour():
    data = data_of(load_frame(), horizon=6, periods=[24])
    model = stirred_model(data.task, "pretrained")
    passes = []
    model.network.register_forward_hook(lambda _, inputs, __: passes.append(len(inputs[0].target)))
    forecasts_of(model, data, Origins(500, 500 + 240 + 6, 1))
    assert sum(passes) == 24


@pytest.fixture(scope="module")
def sites():
    return data_of(FRAME, **SITES)


@settings(max_examples=60)
@given(st.lists(st.tuples(st.integers(0, 1), st.integers(0, 45), st.integers(0, 1)), min_size=1))
def test_chains_hold_each_origin_once(sites, drawn):
    rows, days, hours = np.array(drawn).T
    starts = 100 + 24 * days + hours
    found = []
    for chains in chains_of(Stretches(rows, starts, 1, len(sites.panel)), sites, 24):
        own = chains.stretches
        steps = own.starts[:, None] + np.arange(0, own.origins, chains.spacing)
        assert list(steps.ravel()) == list(starts[chains.places])
        assert list(own.rows.repeat(steps.shape[1])) == list(rows[chains.places])
        found += list(chains.places)
    assert sorted(found) == list(range(len(drawn)))


@pytest.mark.parametrize(
    ("step", "periods", "expected"),
    [
        (HOUR, (), (24, 7)),
        (HOUR, (168,), (24, 7)),
        (HOUR, (10, 50), (10, 5)),
        (HOUR, (2,), (4, 1)),
        (300, (288, 2016), (288, 7)),
        (10, (), (360, 24)),
        (DAY, (7,), (7, 52)),
        (WEEK, (), (52, 1)),
        (MONTH, (12,), (12, 1)),
        (3 * MONTH, (4,), (4, 1)),
        (12 * MONTH, (), (4, 1)),
    ],
)
def test_the_cycle_is_the_calendars_unless_the_periods_name_another(step, periods, expected):
    assert cycle_of(step, periods) == expected


def test_the_attention_of_each_point_adds_up_to_one_and_skips_a_lost_day():
    frame = load_frame()
    frame.loc[800 - 3 * 24 + 1 : 800 - 2 * 24, "load"] = np.nan
    data = data_of(frame, horizon=30, periods=[24])
    model = stirred_model(data.task, "pretrained")
    with torch.no_grad():
        weights = model.attention_of(batch_at(data, 800, 1, model.history)).of_cycles[0, :, 0]
    torch.testing.assert_close(weights.sum(1), torch.ones(30))
    assert (weights[:, 2] == 0).all() and (weights[:, [0, 1, 3]] > 0).all()


def test_a_split_normal_distribution_is_recovered_from_its_learnt_levels():
    def multipliers(levels):
        return np.array([NormalDist().inv_cdf(level) for level in levels]) / 1.2815516

    own = OwnDistribution(multipliers(LEARNT_LEVELS).reshape(1, 1, 1, -1))
    levels = [0.0001, 0.01, 0.3, 0.5, 0.72, 0.999]
    assert own.multipliers(levels).ravel() == pytest.approx(multipliers(levels), abs=1e-5)
    below, above = np.full((1, 1, 1), 1.0), np.full((1, 1, 1), 3.0)
    assert own.mean(below, above).item() == pytest.approx(2 / 1.2815516 / 2.5066283, rel=0.01)
    for level, distance in zip(levels, multipliers(levels), strict=True):
        error = distance * (above if distance > 0 else below)
        assert own.level_of(error, below, above).item() == pytest.approx(level, abs=1e-3)

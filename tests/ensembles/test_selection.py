"""Weights from errors whose best mixture is known, intervals, and the spending of a budget."""

import numpy as np
import pandas as pd
import pytest

from tcn_lightning.ensembles import budget
from tcn_lightning.ensembles.selection import select_in_two_rounds, select_weights
from tcn_lightning.reports.bootstrap import gap_interval


def test_independent_errors_get_weights_by_inverse_variance_and_a_bad_run_none():
    errors = np.random.default_rng(0).normal(size=(3, 40_000)) * [[1], [2**0.5], [20]]
    np.testing.assert_allclose(select_weights(errors, 1e6), [2 / 3, 1 / 3, 0], atol=0.03)


def test_with_few_origins_the_weights_stay_near_equal():
    shared = np.random.default_rng(0).normal(size=500)
    errors = shared * np.array([[1], [1.03], [1.06]])
    assert select_weights(errors, 1e6)[0] > 0.99
    np.testing.assert_allclose(select_weights(errors, 2), 1 / 3, atol=0.05)


def test_a_pretrained_model_is_not_outvoted_by_many_runs_that_err_alike():
    shared, own = np.random.default_rng(0).normal(size=(2, 5000))
    errors = np.vstack([shared * np.linspace(1, 1.02, 23)[:, None], 1.05 * own])
    weights = select_in_two_rounds(errors, 2, np.arange(24) == 23)
    assert weights[-1] == pytest.approx(0.5, abs=0.02) and weights.sum() == pytest.approx(1)


def test_an_interval_holds_the_true_gap_and_pairing_makes_it_narrow():
    random, held, widths = np.random.default_rng(0), [], []
    for _ in range(200):
        weather = random.lognormal(0, 0.5, 30)
        own, best = (
            pd.DataFrame({"error": x * weather * random.normal(1, 0.03, 30)}) for x in (1.05, 1)
        )
        low, high = gap_interval(own, best)
        held.append(low < 0.05 < high)
        widths.append(high - low)
    assert 0.88 < np.mean(held) < 0.99 and np.mean(widths) < 0.05
    assert np.isnan(gap_interval(own[:4], best[:4])).all()


@pytest.mark.parametrize("workers", [1, 2, 8])
def test_a_budget_is_nearly_used_up_and_a_larger_one_goes_on(monkeypatch, workers):
    clock, done, costs = [0.0], {}, [1, 1, 3, 0.9, 1.5, 2.5] * 40
    monkeypatch.setattr(budget.time, "monotonic", lambda: clock[0])

    def run(wave):
        loads = [0.0] * workers
        for at in wave:
            assert at not in done
            done[at] = 20 * costs[at] * (0.8, 1.2)[at % 2]
            loads[loads.index(min(loads))] += done[at]
        clock[0] += max(loads)

    budget.spend(300, list(enumerate(costs)), workers, run, done.get)
    assert 180 < clock[0] < 300 and 0 in done
    before = len(done)
    budget.spend(clock[0] + 300, list(enumerate(costs)), workers, run, done.get)
    assert len(done) > 1.5 * before

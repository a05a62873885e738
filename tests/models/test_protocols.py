"""The settings that follow the papers' code: initial weights, shuffling, spreads and splits."""

import numpy as np
import pandas as pd
import pytest
import torch
from made import QUICK, batch_at, data_of, load_frame, model_for, read

from tcn_lightning import UserError, fit
from tcn_lightning.backtest.scores import Scores
from tcn_lightning.data.module import through_buffer
from tcn_lightning.data.store import shapes_of
from tcn_lightning.models.network import Network
from tcn_lightning.nn.heads import Z90, GaussianHead
from tcn_lightning.reports.autocorrelation import partial_autocorrelation

TASK = {"window": 24, "horizon": 6, "periods": [24]}


@pytest.fixture(scope="module")
def data():
    return data_of(load_frame(), **TASK)


def test_keras_gives_convolutions_hes_weights_and_dense_layers_glorots(data):
    model = model_for(shapes_of(data.task), "tcn", init="keras", filters=128, decoder="linear")
    shortcut, conv = model.stack.shortcuts[0].weight, model.stack.branches[0].first.weight
    for weights, fan_in in ((shortcut, 128), (conv, 3 * 128)):
        deviation = (2 / fan_in) ** 0.5
        assert weights.std().item() == pytest.approx(deviation, rel=0.02)
        assert weights.abs().max() < 2.28 * deviation  # Keras cuts its normal off
    dense = model.decoder.layers.dense[0].weight
    assert dense.abs().max().item() == pytest.approx((6 / sum(dense.shape)) ** 0.5, rel=0.01)
    assert not any(x.any() for name, x in model.named_parameters() if name.endswith("bias"))


def test_xavier_gives_solars_embedding_the_deviation_that_the_authors_has():
    frame = pd.concat(load_frame(200).assign(plant=n) for n in range(137))
    shapes = shapes_of(data_of(frame, series="plant", **TASK).task)
    model = model_for(shapes, "tcan", init="xavier", embedding=15)
    assert model.inputs.embedding.weight.std().item() == pytest.approx(0.11, abs=0.01)


@pytest.mark.parametrize("init", ["keras", "xavier"])
@pytest.mark.parametrize("name", ["tcnn", "tcna", "tcn_shifted", "deepar", "logsparse", "mlp"])
def test_any_model_takes_other_initial_weights(data, name, init):
    own, other = (
        model_for(shapes_of(data.task), name, init=x, decoder="linear") for x in ("own", init)
    )
    batch = batch_at(data, 700, 1, own.history)
    assert other(batch).point.isfinite().all()
    assert not torch.allclose(own(batch).point, other(batch).point)


def test_a_buffer_moves_no_window_further_forward_than_its_size():
    order = through_buffer(np.arange(20_000), 1000, np.random.default_rng(0))
    assert sorted(order) == list(range(20_000))
    ahead = order - np.arange(20_000)
    assert 990 < ahead.max() < 1000
    assert (999 - ahead[5000:15000]).mean() == pytest.approx(999, rel=0.05)  # a geometric wait
    assert sorted(through_buffer(np.arange(5), 1000, np.random.default_rng(0))) == list(range(5))


@pytest.mark.parametrize(("spread", "deviation"), [("variance", 2), ("deviation", 4)])
def test_the_softplus_is_a_variance_or_a_deviation(spread, deviation):
    gives_4 = torch.tensor([[4.0]]).expm1().log()
    forecast = GaussianHead(spread)(torch.zeros(1), gives_4, torch.ones(1))
    assert forecast.above.item() / Z90 == pytest.approx(deviation, rel=1e-3)


def test_the_authors_stop_on_the_error_plus_half_the_likelihood_of_what_is_not_zero():
    frame = load_frame().assign(load=lambda rows: (rows["load"] - 100).clip(lower=0))
    data = data_of(frame, **TASK)
    model = model_for(
        shapes_of(data.task), "tcan", head="gaussian", val_loss="likelihood", calibrate=False
    )
    batch = batch_at(data, 700, 24, model.history)
    actual = torch.tensor(data.panel.target.values[0, 701:]).unfold(0, batch.horizon, 1)[:24].mT
    point, _, above = (x[0] * data.store.scale for x in model(batch))
    point = point + data.store.centre
    likelihood = -torch.distributions.Normal(point, above / Z90).log_prob(actual)
    expected = (point - actual).abs().mean() + likelihood[actual > 0].mean() / 2
    assert model.validate([batch]).scores["val/loss"].item() == pytest.approx(
        expected.item(), rel=1e-4
    )


def test_scores_without_zeros_are_those_of_the_other_points():
    random = torch.Generator().manual_seed(0)
    actual = torch.randn(50, 1, 1, generator=random).double().clamp_min(0)
    quantiles = torch.rand(50, 1, 1, 3, generator=random).double().sort().values

    def scores(kept):
        scores = Scores(torch.ones(1, 1), 1)
        scores.update(quantiles[kept], actual[kept], torch.zeros(50, dtype=torch.int64)[kept])
        return scores.compute()

    whole, others = scores(slice(None)), scores(actual.flatten() > 0)
    for key in ("ql50", "ql90"):
        assert whole[key] > whole[f"{key}_nonzero"] == pytest.approx(others[key])


def test_a_nested_split_is_the_same_split_of_the_training_part_and_reads_nothing_later():
    frame, parts = load_frame(), {"val": 100, "test": 60}
    assert data_of(frame, nested=True, **parts, **TASK).task.split == (580, 680, 740)
    changed = frame.assign(load=frame["load"].mask(frame.index >= 740, 0))
    one, other = (fit(x, nested=True, **parts, **TASK, settings=QUICK) for x in (frame, changed))
    assert one.metrics["test/mae"] == other.metrics["test/mae"]
    with pytest.raises(UserError, match=r"Shorten dataset\.val"):
        data_of(frame, nested=True, val=300, test=200, **TASK)


@pytest.mark.parametrize(("part", "highest"), [("training", 699), ("all", 899)])
def test_scaling_takes_the_range_of_the_training_part_or_of_all(part, highest):
    frame = load_frame().assign(load=np.arange(900))
    task = data_of(frame, scaling="minmax", scale_on=part, val=100, test=100, **TASK).task
    assert task.scaling.series["series"].scale == [highest]


@pytest.mark.parametrize(("test", "true_steps"), [("2024-01-31", 720), (0.2, 0)])
def test_weather_is_true_until_the_test_part_if_that_has_a_date(test, true_steps):
    frame = load_frame().assign(sun=10.0)
    panel = read(frame, target="load", past="sun", noisy="sun", noise_in="test", test=test)
    forecast = panel.future.values[0, :, 0]
    assert (forecast[:true_steps] == 10).all() and (forecast[true_steps:] != 10).all()
    assert forecast[true_steps:].std() == pytest.approx(2, rel=0.15)


@pytest.mark.peers
def test_partial_autocorrelation_is_that_of_statsmodels():
    from statsmodels.tsa.stattools import pacf

    values = load_frame()["load"].to_numpy()
    expected = pacf(values, 60, method="ldb")[1:]
    np.testing.assert_allclose(partial_autocorrelation(values, 60), expected, atol=1e-8)


def test_training_with_a_buffer_of_one_goes_through_the_windows_in_order(monkeypatch):
    seen, step = [], Network.training_step
    monkeypatch.setattr(Network, "training_step", lambda *x: seen.append(x[1].position) or step(*x))
    plain = {"trainer.max_epochs": 1, "dataset.steps_per_epoch": "all", "catch_up": 0}
    fit(load_frame(), shuffle_buffer=1, **TASK, settings=plain | {"learn_all": False})
    origins = torch.cat(seen).tolist()
    assert len(origins) > 5 and origins == sorted(origins)

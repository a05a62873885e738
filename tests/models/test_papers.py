"""The networks against what their papers say."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from commands import history
from made import (
    QUICK,
    SITES,
    batch_at,
    data_of,
    forecasts_of,
    load_frame,
    model_for,
    sites_frame,
    stirred_model,
)

from tcn_lightning import fit
from tcn_lightning.batch import Shapes
from tcn_lightning.config.defaults import CONF, _load
from tcn_lightning.nn.attention import entmax

PAPER = (
    _load(CONF / "experiment/_plain.yaml")["model"]
    | _load(CONF / "experiment/_demand.yaml")["model"]
)
BIG = {"filters": 128, "kernel_size": 6, "blocks": 2}
SECOND_BIAS = 512  # PyTorch's LSTM has two bias vectors a layer, and Keras's one


@pytest.mark.parametrize(
    ("name", "settings", "published"),
    [
        ("tcn", BIG | {"dilations": [1, 3, 6, 12]}, 1_694_448),
        ("tcn", BIG | {"dilations": [1, 3, 6, 12, 24]}, 2_121_200),
        ("lstm", {"units": 128, "layers": 2}, 201_240 + 2 * SECOND_BIAS),
        ("lstm", {"units": 128, "layers": 3}, 332_824 + 3 * SECOND_BIAS),
    ],
)
def test_parameter_counts_of_table_4(name, settings, published):
    model = model_for(Shapes(window=144, horizon=24, periods=(144,)), name, **PAPER, **settings)
    assert sum(weights.numel() for weights in model.parameters()) == published
    assert model.history == 144


def test_the_fast_path_follows_from_the_receptive_field():
    shapes = Shapes(window=144, horizon=24)
    assert "field 141 fits the window: many origins" in model_for(shapes, "tcn").summary()
    wide = model_for(shapes, "tcn", dilations=[1, 3, 6, 12], kernel_size=6, blocks=2)
    assert "field 441 exceeds the window: one pruned pass" in wide.summary()


def test_one_pass_tcan_equals_a_loop_over_steps_in_outputs_and_gradients():
    model = model_for(Shapes(window=10, horizon=4), "tcan", filters=6).double()
    x = torch.randn(2, model.context + 7, model.input_size, dtype=torch.float64)
    joined = []
    for step in range(model.context, x.shape[1]):
        states = model.stack(x[:, : step + 1], outputs=step + 1)
        state, earlier = states[:, -1], states[:, -11:-1]
        weights = entmax((earlier * state[:, None]).sum(-1) / 6**0.5, 1.5)
        joined.append(torch.cat([(weights[..., None] * earlier).sum(1), state], -1))
    fast, slow = model.teacher_forcing(x), torch.stack(joined, 1)
    close = {"atol": 1e-5, "rtol": 1e-4}  # entmax works in single precision
    torch.testing.assert_close(fast, slow, **close)
    leaves, direction = list(model.stack.parameters()), torch.randn_like(slow)
    gradients = [torch.autograd.grad(output, leaves, direction) for output in (fast, slow)]
    torch.testing.assert_close(*gradients, **close)


@pytest.mark.parametrize(
    ("name", "settings"),
    [(name, {"sliding": sliding}) for name in ("tcan", "tcnn_ar") for sliding in (False, True)]
    + [("deepar", {}), ("logsparse", {})],
    ids=str,
)
@pytest.mark.parametrize("window", [24, 4])  # a short window runs out of history while decoding
def test_decoding_equals_teacher_forcing_with_its_own_forecasts(name, settings, window):
    sites = data_of(sites_frame(), **SITES | {"window": window})
    model = stirred_model(sites.task, name, decoder="linear", head="gaussian", **settings)
    batch = batch_at(sites, 600, 1, model.history)
    with torch.no_grad():
        decoded = model(batch)
        fed = replace(batch, target=batch.target.clone(), observed=batch.observed.clone())
        fed.target[:, -6:], fed.observed[:, -6:] = decoded.point[:, 0], True
        forced, _ = model.teacher_forced(fed)
    for one, other in zip(decoded, forced, strict=True):
        torch.testing.assert_close(one[:, 0], other[:, :, 0], atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "settings", "expected"),
    [
        ("persistence", {}, lambda y, t, h: y[t]),
        ("seasonal_naive", {}, lambda y, t, h: y[t + h - (24 if h <= 24 else 48)]),
        (
            "seasonal_naive",
            {"level": True, "period": 48},
            lambda y, t, h: y[t + h - 48] + y[t] - y[t - 48],
        ),
        (
            "seasonal_median",
            {"period": 48},
            lambda y, t, h: sum(sorted(y[t + h - 48 * k] for k in (1, 2, 3, 4))[1:3]) / 2,
        ),
    ],
)
def test_naive_forecasts_follow_their_formulas(name, settings, expected):
    frame = load_frame()
    data = data_of(frame, horizon=30, periods=[24])
    model = stirred_model(data.task, name, **settings)
    chunk = forecasts_of(model, data, data.task.origins("test"))[0]
    for row in (0, 17):
        by_hand = [expected(frame["load"], int(chunk.origins[row]), h) for h in range(1, 31)]
        assert chunk.quantiles[row, :, 0, 1].tolist() == pytest.approx(by_hand, rel=1e-5)


@pytest.mark.parametrize(("window", "kernel", "base"), [(365, 7, 2), (60, 3, 2), (100, 4, 3)])
@pytest.mark.peers
def test_shifted_tcn_has_the_depth_of_darts_and_with_its_weights_its_outputs(window, kernel, base):
    from darts.models.forecasting.tcn_model import ModuleStage, PLModuleInput, _TCNModule

    torch.manual_seed(0)
    theirs = _TCNModule(
        input_size=3,
        target_size=1,
        nr_params=1,
        target_length=7,
        kernel_size=kernel,
        num_filters=4,
        num_layers=None,
        dilation_base=base,
        weight_norm=True,
        dropout=0,
        input_chunk_length=window,
        output_chunk_length=7,
    ).eval()
    frame = load_frame(2000).assign(a=np.arange(2000) % 5, b=np.arange(2000) % 3)
    data = data_of(frame, target="load", past=["a", "b"], window=window, horizon=7)
    sizes = {"kernel_size": kernel, "dilation_base": base, "filters": 4, "head": "point"}
    plain = _load(CONF / "experiment/_plain.yaml")["model"]
    ours = stirred_model(data.task, "tcn_shifted", **plain, **sizes)
    for block, original in zip(ours.stack.blocks, theirs.res_blocks, strict=True):
        block.branch.first.load_state_dict(original.conv1.state_dict())
        block.branch.second.load_state_dict(original.conv2.state_dict())
        if isinstance(block.shortcut, torch.nn.Linear):
            shortcut = original.conv3
            block.shortcut.load_state_dict(
                {"weight": shortcut.weight[..., 0], "bias": shortcut.bias}
            )
    batch = batch_at(data, 1500, 1, window)
    given = PLModuleInput(batch.target[:, :window], batch.past[:, :window], stage=ModuleStage.TRAIN)
    expected = theirs(given).prediction
    torch.testing.assert_close(ours._shifted(batch, window).point[:, :, 0], expected[..., 0])
    torch.testing.assert_close(ours(batch).point[:, 0], expected[:, -7:, :, 0])


def test_tcna_embeds_each_input_apart():
    model = model_for(Shapes(window=12, horizon=1, past=2), "tcna", **PAPER, filters=4)
    x = torch.randn(2, 12, 3)
    change = model.stack(x + torch.tensor([0, 1, 0]), 12) - model.stack(x, 12)
    assert change.abs().sum((0, 1)).nonzero().flatten().tolist() == [4, 5, 6, 7]


def test_the_rate_falls_by_its_factor_every_few_epochs(tmp_path):
    decay = {"schedule": "decay", "decay_epochs": 2, "decay_factor": 0.5, "learning_rate": 0.01}
    settings = QUICK | {"trainer.max_epochs": 5, "patience": None}
    settings |= {f"model.{key}": value for key, value in decay.items()}
    fit(load_frame(), model="mlp", horizon=2, folder=tmp_path, settings=settings)
    # The history holds the rate after each epoch.
    assert history(tmp_path)["learning_rate"].tolist() == [0.01, 0.005, 0.005, 0.0025, 0.0025]


@pytest.mark.slow
def test_the_width_of_four_channels_learns_from_every_seed():
    frame, plain = load_frame(400), _load(CONF / "experiment/_plain.yaml")["model"]
    sizes = {"filters": [12, 6, 4], "scaled_attention": False, "learning_rate": 0.005}
    settings = {f"model.{key}": value for key, value in (plain | sizes).items()}
    settings |= {"trainer.max_epochs": 1, "dataset.steps_per_epoch": 60}
    for seed in range(10):
        model = fit(frame, model="tcan", horizon=2, window=12, settings=settings | {"seed": seed})
        assert model.metrics["test/r2"] > 0.5, seed  # a collapsed network gives the mean

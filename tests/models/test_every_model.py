"""What must hold for any model, on many series, two targets, gaps and all kinds of covariates."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from made import (
    MODELS,
    QUICK,
    SITES,
    batch_at,
    data_of,
    forecasts_of,
    load_frame,
    sites_frame,
    slow_but,
    stirred_model,
)

import tcn_lightning
from tcn_lightning.config.defaults import default_config
from tcn_lightning.data.covariate_scaling import FILL_REACH
from tcn_lightning.data.task import Origins

PLAIN = {"decoder": "linear", "level": False, "calendar": False}
FED_BACK = {"decoder": "linear", "head": "gaussian"}
VARIANTS = [(name, {}) for name in MODELS] + [
    ("tcn", {"dilations": [1, 3, 6, 12]}),
    ("tcn", PLAIN | {"head": "point"}),
    ("tcn", {"level": False, "head": "gaussian", "embedding": 3}),
    ("tcan", FED_BACK | {"sliding": True, "filters": [12, 6, 4]}),
    ("tcan", PLAIN | {"alpha": 2}),
    ("tcnn", {"known_future": "window", "calendar": ["hour", "age"]}),
    ("tcnn_ar", FED_BACK),
    ("tcn_shifted", {"decoder": "linear"}),
    ("nhits", PLAIN),
    ("deepar", FED_BACK),
    ("logsparse", FED_BACK),
    ("seasonal_naive", {"level": True}),
]
every_variant = pytest.mark.parametrize(("name", "settings"), VARIANTS, ids=str)
ORIGIN = 620


@pytest.fixture(scope="module", params=slow_but([0, 5], 5), ids=["no gap", "gap"])
def sites(request):
    return data_of(sites_frame(), **SITES, gap=request.param)


def forecast_from(data, model, first=ORIGIN - 3):
    """The forecasts from ORIGIN, made in one pass with those of its neighbours."""
    chunks = forecasts_of(model, data, Origins(first, ORIGIN + data.task.lead + 5, 1))
    return torch.cat([torch.tensor(chunk.quantiles[chunk.origins == ORIGIN]) for chunk in chunks])


def disturbed(sites, steps, columns):
    frame = sites_frame()
    rows = frame["time"].isin(sites.panel.cadence.index(sites.panel.seconds[steps]))
    frame.loc[rows, columns] = np.random.default_rng(0).normal(50, 90, (rows.sum(), len(columns)))
    frame.loc[rows & (frame.index % 7 == 0), columns] = np.nan
    return data_of(frame, sites.task)


@every_variant
def test_nothing_after_the_origin_changes_a_forecast(sites, name, settings):
    model = stirred_model(sites.task, name, **settings)
    expected = forecast_from(sites, model)
    later = disturbed(sites, slice(ORIGIN + 1, None), ["load", "price", "temperature"])
    torch.testing.assert_close(forecast_from(later, model), expected)
    beyond = disturbed(sites, slice(ORIGIN + 1 + sites.task.lead, None), ["plan"])
    torch.testing.assert_close(forecast_from(beyond, model), expected)
    recent = disturbed(sites, slice(ORIGIN - 23, ORIGIN + 1), ["load"])
    assert torch.allclose(forecast_from(recent, model), expected) == (name == "constant")


@every_variant
def test_nothing_before_the_declared_history_changes_a_forecast(sites, name, settings):
    model = stirred_model(sites.task, name, **settings)
    batch = batch_at(sites, ORIGIN, 1, model.history + 50)
    changed = {key: getattr(batch, key).clone() for key in ("target", "past", "future", "clock")}
    for values in changed.values():
        values[:, :50] += 1234
    with torch.no_grad():
        torch.testing.assert_close(model(replace(batch, **changed)), model(batch))
    # In the raw data, a gap at the start of the history may be filled from a little before it.
    start = max(ORIGIN + 1 - model.history - FILL_REACH, 0)
    # The same values in another order, since new ones could change the bound or the unit.
    frame = sites_frame()
    columns = ["load", "price", "temperature", "plan"]
    for _, old in frame.groupby("site").head(start).groupby("site"):
        frame.loc[old.index, columns] = old[columns].to_numpy()[::-1]
    earlier = data_of(frame, sites.task)
    torch.testing.assert_close(forecast_from(earlier, model), forecast_from(sites, model))


@every_variant
def test_a_stretch_equals_its_origins_one_by_one(sites, name, settings):
    model = stirred_model(sites.task, name, **settings)
    with torch.no_grad():
        together = model(batch_at(sites, ORIGIN, 9, model.history))
        apart = [model(batch_at(sites, ORIGIN + at, 1, model.history)) for at in range(9)]
    for joint, *single in zip(together, *apart, strict=True):
        torch.testing.assert_close(joint, torch.cat(single, 1), atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("name", ["tcn", "tcnn", "tcan", "tcn_shifted", "mlp", "nhits"])
@pytest.mark.parametrize("spacing", [2, 8, 24])
def test_a_thinned_stretch_gives_every_nth_origin_of_the_whole(sites, name, spacing):
    model = stirred_model(sites.task, name, **{"dilations": [1, 2]} if "tcn" in name else {})
    whole = batch_at(sites, ORIGIN, 30, model.history)
    thinned, kept = whole.thinned(spacing), sorted(range(29, -1, -spacing))
    assert model.skips_origins
    assert torch.equal(thinned.actual, whole.actual[:, kept])
    assert torch.equal(thinned.scored, whole.scored[:, kept])
    with torch.no_grad():
        for some, every in zip(model(thinned), model(whole), strict=True):
            torch.testing.assert_close(some, every[:, kept], atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("name", ["tcn", "tcn_shifted"])
@pytest.mark.parametrize("every", [2, 3])
def test_a_sampled_horizon_is_every_nth_step_of_the_whole(name, every):
    """Nearly: a step also reads the mean effect of the covariates on the others."""
    days = data_of(load_frame(1500), horizon=20, gap=2, periods=[24])
    model = stirred_model(days.task, name)
    whole = batch_at(days, 24 * 40 - 1, 49, model.history).thinned(24)
    with torch.no_grad():
        expected = model(whole).point
        for first in range(every):
            sampled = whole.sampled(first, every)
            assert torch.equal(sampled.actual, whole.actual[:, :, first::every])
            torch.testing.assert_close(
                model(sampled).point, expected[:, :, first::every], atol=0.02, rtol=0
            )


@pytest.mark.parametrize("name", ["tcn", "tcna", "tcan", "nhits"])
def test_steps_prepared_together_have_the_losses_of_separate_ones(sites, name):
    model = stirred_model(sites.task, name)
    together = model.prepare_step(batch_at(sites, ORIGIN, 5, model.history)).split(2)
    assert [len(part.target) for part in together] == [2, 1]
    for part in together:
        alone = sites.store.gather(part.row, part.position, 5, model.history, len(sites.panel))
        torch.testing.assert_close(model.loss(part), model.loss(alone))


@pytest.mark.parametrize("name", ["tcn", "tcnn", "tcan", "tcna"])
def test_a_training_step_never_waits_for_the_device(sites, name):
    model = stirred_model(sites.task, name).train().to("meta")  # where reading a value raises
    batch = batch_at(sites, ORIGIN, 4, model.history)
    tensors = {key: x.to("meta") for key, x in vars(batch).items() if torch.is_tensor(x)}
    loss = model.loss(replace(batch, **tensors))
    loss.backward()
    assert loss.is_meta and loss.shape == ()


@pytest.mark.parametrize("name", slow_but(MODELS, "tcn", "tcan", "lstm", "pretrained"))
def test_trains_under_bf16_and_predict_equals_the_backtest(name, tmp_path):
    frame = sites_frame()
    settings = QUICK | {"trainer.precision": "bf16-mixed"}
    trained = tcn_lightning.fit(
        frame, model=name, folder=tmp_path, settings=settings, gap=2, **SITES
    )
    assert 0 < trained.metrics["test/wape"] < 1
    backtest = pd.read_parquet(tmp_path / "forecasts.parquet")
    assert (backtest["q10"] <= backtest["q50"]).all() and (backtest["q50"] <= backtest["q90"]).all()
    assert (backtest["q10"] < backtest["q90"]).mean() > 0.9

    origin = backtest["origin"].iloc[500]
    cut = frame[frame["time"] <= origin + pd.Timedelta(hours=8)].copy()
    cut.loc[cut["time"] > origin, ["load", "price", "temperature"]] = np.nan
    expected = backtest[backtest["origin"] == origin].drop(columns=["actual", "pit"])
    assert torch.load(tmp_path / "last.ckpt", weights_only=True)["tcn_lightning"]["format"] == 4
    alone = (tmp_path / "best.ckpt").rename(tmp_path / "lr=0.1.ckpt")
    pd.testing.assert_frame_equal(
        tcn_lightning.load(alone).predict(cut)[expected.columns],
        expected.reset_index(drop=True),
        check_dtype=False,
        atol=1e-3,
        rtol=1e-4,
    )


@pytest.mark.parametrize("name", ["tcn", "tcan", "lstm"])
def test_unmeasured_points_count_in_no_loss(sites, name):
    model = stirred_model(sites.task, name)
    batch = batch_at(sites, ORIGIN, 1, model.history)
    batch.observed[:, -1] = False
    wrong = replace(batch, target=batch.target.clone())
    wrong.target[:, -1] += 90  # beyond 100, a value counts in no loss either
    assert model.loss(wrong) == model.loss(batch)
    wrong.observed = torch.ones_like(batch.observed)
    assert model.loss(wrong) > model.loss(batch) + 1


def a_day_later(batch):
    return replace(batch, clock=batch.clock + 24 * 3600)


def as_other_series(batch):
    return replace(batch, series=batch.series.roll(1))


def with_other_plans(batch):
    future = batch.future.clone()
    future[:, batch.first_origin + 1 :] += 1
    return replace(batch, future=future)


def with_another_past(batch):
    """Before the window, and the one step that its first change reads."""
    target = batch.target.clone()
    target[:, : batch.first_origin - SITES["window"]] += 1
    return replace(batch, target=target)


@pytest.mark.parametrize(
    ("key", "value", "change"),
    [
        ("calendar", True, a_day_later),
        ("embedding", 2, as_other_series),
        ("known_future", "decoder", with_other_plans),
        ("known_future", "window", with_other_plans),
        ("decoder", "steps", with_another_past),
    ],
)
@pytest.mark.parametrize("name", ["tcn", "lstm"])
def test_a_network_reads_an_input_only_if_its_key_says_so(sites, name, key, value, change):
    def is_read(**settings):
        model = stirred_model(sites.task, name, **settings)
        batch = batch_at(sites, ORIGIN, 1, model.history + 30)
        with torch.no_grad():
            return not torch.equal(model(change(batch)).point, model(batch).point)

    off = PLAIN | {"embedding": 0, "known_future": "none"}
    assert is_read(**off | {key: value}) and not is_read(**off)


@pytest.mark.parametrize("key", ["dropout", "shifts", "outages", "effects"])
def test_noise_is_added_in_training_alone_and_only_by_its_key(sites, key):
    def varies(training, **settings):
        model = stirred_model(sites.task, "tcn", **settings).train(training)
        batch = batch_at(sites, ORIGIN, 4, model.history)
        with torch.no_grad():
            return len({model.loss(batch).item() for _ in range(4)}) > 1

    off = dict.fromkeys(["dropout", "shifts", "outages", "effects", "embedding"], 0)
    assert varies(True, **off | {key: 0.9})
    assert not varies(False, **off | {key: 0.9}) and not varies(True, **off)


ALIASES = ("gru", "rnn", "nbeats_interpretable")
NETWORKS = [
    name
    for name in MODELS
    if "head" in default_config({"model": name}, {})["model"] and name not in ALIASES
]


@pytest.mark.parametrize("name", NETWORKS)
def test_each_size_key_adds_weights(sites, name):
    def count(**settings):
        return sum(x.numel() for x in stirred_model(sites.task, name, **settings).parameters())

    defaults = default_config({"model": name}, {})["model"]
    sizes = defaults.keys() & {"filters", "units", "layers", "blocks"}
    assert sizes and all(count(**{key: 8}) > count(**{key: 4}) for key in sizes)


@pytest.mark.parametrize("name", NETWORKS)
def test_every_weight_gets_a_gradient_as_ddp_requires(sites, name):
    model = stirred_model(sites.task, name).train()
    model.loss(batch_at(sites, ORIGIN, 1, model.history)).backward()
    assert [key for key, x in model.named_parameters() if x.requires_grad and x.grad is None] == []


KINDS = {
    "one series": (load_frame(400), {"horizon": 1, "window": 12}),
    "day vectors": (
        load_frame(24 * 90).assign(cloud=np.arange(24 * 90) // 24 % 5),
        {"target": "load", "past": "cloud", "day_vectors": True, "hours": [7, 12]}
        | {"fill": "nearest_day", "window": 4, "horizon": 2, "periods": [7]},
    ),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", slow_but(MODELS, "tcn", "tcna", "deepar"))
def test_trains_and_predicts_on_the_other_kinds_of_data(name, kind):
    frame, dataset = KINDS[kind]
    settings = {"trainer.max_epochs": 1, "dataset.steps_per_epoch": 2}
    if (name, kind) == ("nbeats_interpretable", "one series"):
        with pytest.raises(tcn_lightning.UserError, match="horizon of one step"):
            tcn_lightning.fit(frame, model=name, settings=settings, **dataset)
        return
    forecast = tcn_lightning.fit(frame, model=name, settings=settings, **dataset).predict(frame)
    hours = [0] if kind == "one series" else [7, 8, 9, 10, 11, 31, 32, 33, 34, 35]
    expected = frame["time"].iloc[-1] + pd.to_timedelta(np.add(hours, 1), unit="h")
    assert forecast["time"].tolist() == expected.tolist()
    truth = 100 + 30 * np.sin(2 * np.pi * forecast["time"].dt.hour / 24)
    if (name, kind) == ("constant", "one series"):
        truth = 100
    assert (forecast["forecast"] - truth).abs().max() < 10

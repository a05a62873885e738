"""Training on every other step of a long horizon."""

import pytest
import torch
from made import SITES, batch_at, data_of, sites_frame, stirred_model


def model_and_batch(horizon, gap=0, spacing=4, **settings):
    sites = data_of(sites_frame(1400), **SITES | {"horizon": horizon}, gap=gap)
    model = stirred_model(sites.task, "tcn", **settings)
    batch = batch_at(sites, 900, 13, model.history)
    model.fit_statistics(batch)
    return model, batch.thinned(spacing)


@pytest.mark.parametrize(("horizon", "gap"), [(100, 0), (101, 5)])
@torch.no_grad()
def test_a_sampled_horizon_is_every_other_step_of_the_whole(horizon, gap):
    model, whole = model_and_batch(horizon, gap)
    decoder = model.decoder.layers
    # Only these read other steps, and so cannot give the same.
    decoder.whole.weight.zero_()
    decoder.second.weight[:, -decoder.passed :] = 0
    for first in (0, 1):
        sampled = whole.sampled(first, every=2)
        assert torch.equal(sampled.actual, whole.actual[:, :, first::2])
        assert torch.equal(sampled.scored, whole.scored[:, :, first::2])
        for some, every in zip(model(sampled), model(whole), strict=True):
            torch.testing.assert_close(some, every[:, :, first::2], rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("horizon", [100, 101])
@torch.no_grad()
def test_where_all_steps_are_alike_a_sample_of_them_reads_the_same_of_the_others(horizon):
    model, whole = model_and_batch(horizon, known_future="none")
    decoder, dense = model.decoder.layers, model.decoder.layers.state[1]
    for part in (dense.weight, dense.bias):
        part.copy_(torch.cat([part[: len(part) // horizon]] * horizon))
    decoder.terms = None
    states = torch.randn(3, whole.origins, model.settings.filters)
    for first in (0, 1):
        some = decoder(states, None, whole.sampled(first, every=2))
        torch.testing.assert_close(some, decoder(states, None, whole)[:, :, first::2])


@pytest.mark.parametrize(
    ("training", "arguments", "firsts"),
    [
        (True, {"horizon": 97}, {0, 1}),
        (False, {"horizon": 97}, {None}),
        (True, {"horizon": 96}, {None}),
        (True, {"horizon": 97, "spacing": 1}, {None}),
        (True, {"horizon": 97, "context": False}, {None}),
    ],
    ids=str,
)
def test_only_thinned_training_samples_and_each_step_has_its_turn(training, arguments, firsts):
    model, batch = model_and_batch(**arguments)
    model.train(training)
    parts = [part for _ in range(12) for part in model.prepare_step(batch).split(2)]
    assert {part.steps.start for part in parts} == firsts
    assert model.loss(parts[0]).isfinite()

"""The default optimiser, against AdamW, eigenvectors and a problem that Adam is slow at."""

from copy import deepcopy

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch.nn import Parameter

from tcn_lightning.errors import UserError
from tcn_lightning.optim.optimizers import build_optimizer, one_cycle
from tcn_lightning.optim.soap import PACE, SOAP, TILE, Tiling, _from_reflectors, orthonormal

SHAPES = st.lists(st.lists(st.integers(1, 70), max_size=3), min_size=1, max_size=4)


def step(optimizer, *gradients):
    weights = [weight for group in optimizer.param_groups for weight in group["params"]]
    for weight, gradient in zip(weights, gradients, strict=True):
        weight.grad = gradient
    optimizer.step()


@settings(max_examples=20)
@given(SHAPES)
def test_tiles_hold_every_value_once(shapes):
    torch.manual_seed(0)
    parts = [1 + torch.rand(shape) for shape in shapes]
    tiling = Tiling(parts)
    tiles = tiling.tiled(parts)
    assert tiles.count_nonzero() == sum(part.numel() for part in parts)
    torch.testing.assert_close(tiling.untiled(tiles), parts)


def test_it_is_adamw_while_the_gradients_lie_along_the_axes():
    torch.manual_seed(0)
    ours = Parameter(torch.randn(40, 40, dtype=torch.float64))
    theirs, keys = deepcopy(ours), {"betas": (0.8, 0.95), "weight_decay": 0.3}
    optimizers = SOAP([ours], 0.01, **keys), torch.optim.AdamW([theirs], 0.01 * PACE, **keys)
    for gradient in torch.randn(35, 40, dtype=torch.float64).diag_embed():
        for optimizer in optimizers:
            step(optimizer, gradient)
    torch.testing.assert_close(ours, theirs)


def test_its_axes_become_the_singular_vectors_of_a_steady_gradient():
    torch.manual_seed(0)
    weight, gradient = Parameter(torch.zeros(5, 7)), torch.randn(5, 7)
    optimizer = SOAP([weight], 0.01)
    for _ in range(400):
        step(optimizer, gradient)
    (rows, columns), (left, _, right) = optimizer.state[weight]["axes"], torch.linalg.svd(gradient)
    for overlaps in (left.T @ rows[:5, :5], right[:5] @ columns[:7, :5]):
        torch.testing.assert_close(overlaps.abs(), torch.eye(5), atol=0.01, rtol=0)


@pytest.mark.parametrize("seed", range(3))
def test_it_fits_inputs_that_are_much_alike_far_sooner_than_adam(seed):
    torch.manual_seed(seed)
    batches = torch.randn(100, 128, 1) + 0.1 * torch.randn(100, 128, 24)
    wanted = 0.3 * torch.randn(24, 8)

    def loss_after(kind, rate):
        weight = Parameter(torch.zeros(24, 8))
        optimizer = kind([weight], rate)
        for at, inputs in enumerate(batches):
            optimizer.param_groups[0]["lr"] = rate * one_cycle((at + 0.5) / 100)
            loss = (inputs @ (weight - wanted)).abs().mean()
            step(optimizer, *torch.autograd.grad(loss, weight))
        return loss.item()

    assert loss_after(SOAP, 0.02) < loss_after(torch.optim.Adam, 0.02 * PACE) / 10


def test_a_frozen_weight_stays_and_an_idle_one_only_shrinks():
    weights = frozen, idle, _ = [Parameter(torch.ones(3, 3)) for _ in range(3)]
    optimizer = SOAP(weights, 0.01, weight_decay=0.5)
    for _ in range(12):
        step(optimizer, None, torch.zeros(3, 3), torch.randn(3, 3))
    assert (frozen == 1).all()
    torch.testing.assert_close(idle, torch.full((3, 3), (1 - 0.005 * PACE) ** 12))


def test_it_goes_on_from_its_state_as_if_unbroken():
    torch.manual_seed(0)
    gradients = [(torch.randn(40, 3, 3), torch.randn(40)) for _ in range(25)]

    def trained(pause):
        weights = [Parameter(torch.ones_like(part)) for part in gradients[0]]
        optimizer = SOAP([{"params": [weight]} for weight in weights], 0.01)
        for at, parts in enumerate(gradients):
            if at == pause:
                state = deepcopy(optimizer.state_dict())
                optimizer = SOAP([{"params": [weight]} for weight in weights], 1)
                optimizer.load_state_dict(state)
            step(optimizer, *parts)
        return weights

    torch.testing.assert_close(trained(13), trained(None), atol=0, rtol=0)


@pytest.mark.parametrize("rank", [0, 5, TILE])
def test_the_decomposition_for_cuda_is_torchs_but_for_signs(rank):
    torch.manual_seed(0)
    columns = torch.randn(4, TILE, TILE) * (torch.arange(TILE) < rank)
    overlaps = _from_reflectors(columns).mT @ torch.linalg.qr(columns).Q
    torch.testing.assert_close(overlaps.abs(), torch.eye(TILE).expand(4, -1, -1))


def test_a_device_without_a_qr_decomposition_borrows_the_cpus():
    class OnMps(torch.Tensor):
        @classmethod
        def __torch_function__(cls, function, types, args=(), kwargs=None):
            if function is torch.linalg.qr:
                raise NotImplementedError("aten::linalg_qr is not implemented for MPS")
            result = super().__torch_function__(function, types, args, kwargs)
            return result.as_subclass(torch.Tensor) if function is torch.Tensor.cpu else result

    columns = torch.randn(2, TILE, TILE)
    torch.testing.assert_close(orthonormal(columns.as_subclass(OnMps)), torch.linalg.qr(columns).Q)


@pytest.mark.parametrize("keys", [{"betas": [0.9]}, {"betas": [0.9, 1]}, {"eps": 0}])
def test_impossible_keys_are_refused(keys):
    config = {"_target_": f"{SOAP.__module__}.SOAP", **keys}
    with pytest.raises(UserError, match=next(iter(keys))):
        build_optimizer(config, [Parameter(torch.ones(1))], 0.01, 0, fused=False)

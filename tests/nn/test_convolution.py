"""The fast routes against a plain stack of padded Conv1d calls."""

import pytest
import torch
import torch.nn.functional as F
from hypothesis import given, settings
from hypothesis import strategies as st
from torch.utils.flop_counter import FlopCounterMode

from tcn_lightning.nn.convolution import dilations_within, powers_within, receptive_field
from tcn_lightning.nn.residual import SkipStack, rectified_stack

architectures = {
    "kernel": st.integers(2, 6),
    "dilations": st.lists(
        st.sampled_from([1, 2, 3, 4, 5, 6, 7, 12, 14, 24]), min_size=1, max_size=5
    ),
    "length": st.integers(1, 90),
    "outputs": st.sampled_from([1, 1, 2, 9, 90]),
    "spacing": st.sampled_from([1, 1, 2, 4, 8]),
}


def plain_branch(branch, x):
    for conv in (branch.first, branch.second):
        padding = (conv.kernel_size[0] - 1) * conv.dilation[0]
        padded = F.pad(x.transpose(1, 2), (padding, 0))
        x = F.conv1d(padded, conv.weight, conv.bias, dilation=conv.dilation).relu().transpose(1, 2)
    return x


def plain_skip_stack(stack, x):
    x, skips = stack.entry(x), 0
    for branch, shortcut in zip(stack.branches, [*stack.shortcuts, torch.zeros_like], strict=True):
        output = plain_branch(branch, x)
        skips, x = skips + output, output + shortcut(x)
    return skips


def plain_residual_stack(stack, x):
    for block in stack.blocks:
        x = (plain_branch(block.branch, x) + block.shortcut(x)).relu()
    return x


def assert_same_with_gradients(stack, plain, length, outputs, spacing):
    stack.double()
    with torch.no_grad():
        for weights in stack.parameters():
            weights += 0.1 * torch.randn_like(weights)
    outputs = min(outputs, (length - 1) // spacing + 1)
    x = torch.randn(2, length, 3, dtype=torch.float64, requires_grad=True)
    fast = stack(x, outputs, spacing)
    slow = plain(stack, x)[:, length - 1 - (outputs - 1) * spacing :: spacing]
    torch.testing.assert_close(fast, slow)
    direction, leaves = torch.randn_like(slow), [x, *stack.parameters()]
    torch.testing.assert_close(
        torch.autograd.grad(fast, leaves, direction), torch.autograd.grad(slow, leaves, direction)
    )


@settings(max_examples=80)
@pytest.mark.parametrize("training", [True, False], ids=["by taps", "by convolutions"])
@given(**architectures)
def test_skip_stack_equals_plain_convolutions(
    training, kernel, dilations, length, outputs, spacing
):
    torch.manual_seed(0)
    stack = SkipStack(3, 4, kernel, dilations, dropout=0).train(training)
    assert_same_with_gradients(stack, plain_skip_stack, length, outputs, spacing)


@settings(max_examples=50)
@given(**architectures)
def test_residual_stack_equals_plain_convolutions(kernel, dilations, length, outputs, spacing):
    torch.manual_seed(0)
    stack = rectified_stack(3, [5, 5, 4, 3, 3][: len(dilations)], kernel, dilations, dropout=0)
    assert_same_with_gradients(stack, plain_residual_stack, length, outputs, spacing)


def test_taps_drop_the_same_values_as_convolutions(monkeypatch):
    stack, x = SkipStack(3, 4, 3, [1, 2, 4], dropout=0.3), torch.randn(5, 40, 3)
    outputs = []
    for by_taps in (True, False):
        monkeypatch.setattr("tcn_lightning.nn.residual.suits_taps", lambda _, on=by_taps: on)
        torch.manual_seed(0)
        outputs.append(stack(x, 4, 2))
    torch.testing.assert_close(*outputs, atol=1e-4, rtol=1e-4)


def test_one_pass_over_many_origins_equals_separate_windows():
    torch.manual_seed(0)
    window, origins = 48, 20
    stack = SkipStack(3, 8, 3, dilations_within(window, 3, 1), dropout=0).double()
    x = torch.randn(2, window + origins - 1, 3, dtype=torch.float64)
    apart = [plain_skip_stack(stack, x[:, at : at + window])[:, -1] for at in range(origins)]
    torch.testing.assert_close(stack(x, origins), torch.stack(apart, 1))


def steps_with_gradient(stack, length):
    """Steps before the last, counted from 0, on which the last output depends."""
    x = torch.randn(32, length, 3, dtype=torch.float64, requires_grad=True)
    plain = plain_skip_stack if isinstance(stack, SkipStack) else plain_residual_stack
    plain(stack.double(), x)[:, -1].sum().backward()
    return (length - 1 - x.grad.abs().sum((0, 2)).nonzero().flatten()).tolist()


@pytest.mark.parametrize(
    ("kernel", "dilations"), [(2, [1]), (3, [1, 2, 4]), (6, [1, 3, 6, 12] * 2)]
)
def test_stated_receptive_field_is_the_measured_one(kernel, dilations):
    torch.manual_seed(0)
    for stack in (
        SkipStack(3, 16, kernel, dilations, dropout=0),
        rectified_stack(3, [16] * len(dilations), kernel, dilations, dropout=0),
    ):
        assert max(steps_with_gradient(stack, 500)) + 1 == receptive_field(stack)


@settings(max_examples=25)
@given(window=st.integers(21, 300), kernel=st.integers(2, 6), blocks=st.integers(1, 2))
def test_automatic_dilations_fill_the_window_without_holes(window, kernel, blocks):
    torch.manual_seed(0)
    stack = SkipStack(3, 16, kernel, dilations_within(window, kernel, blocks) * blocks, dropout=0)
    seen = sorted(steps_with_gradient(stack, 320))
    assert seen == list(range(len(seen)))
    assert window - 2 * (kernel - 1) * blocks < len(seen) <= window


@settings(max_examples=25)
@given(window=st.integers(21, 300), kernel=st.integers(2, 6))
def test_powers_of_two_see_most_of_the_window_without_holes(window, kernel):
    torch.manual_seed(0)
    stack = SkipStack(3, 16, kernel, powers_within(window, kernel, 1), dropout=0)
    seen = sorted(steps_with_gradient(stack, 320))
    assert seen == list(range(len(seen)))
    assert 0.75 * window - 2 * (kernel - 1) < len(seen) <= window


def test_powers_of_two_save_a_third_of_the_products_at_a_window_of_a_week():
    def products(dilations):
        with FlopCounterMode(display=False) as counter:
            SkipStack(32, 32, 3, dilations, dropout=0).eval()(torch.zeros(1, 168 + 96, 32), 4, 32)
        return counter.get_total_flops()

    assert powers_within(168, 3, 1) == [1, 2, 4, 8, 8, 16]
    assert products(powers_within(168, 3, 1)) < 2 / 3 * products(dilations_within(168, 3, 1))


@pytest.mark.parametrize("seed", range(10))
def test_narrow_residual_stack_starts_alive(seed):
    torch.manual_seed(seed)
    output = rectified_stack(5, [12, 6, 4], 3, [1, 2, 4], dropout=0)(torch.randn(16, 48, 5), 24)
    assert (output > 0).float().mean() > 0.4

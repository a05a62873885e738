import pytest
import torch
from entmax import entmax15
from hypothesis import given
from hypothesis import strategies as st

from tcn_lightning.nn.attention import band_scores, band_sum, entmax


def entmax_by_definition(scores, alpha):
    """Equation 8 of the TCAN paper, with its threshold found by bisection."""
    scaled = scores.double() * (alpha - 1)
    high = scaled.max(-1, keepdim=True).values
    low = high - 1
    for _ in range(60):
        middle = (low + high) / 2
        weights = (scaled - middle).relu() ** (1 / (alpha - 1))
        heavy = weights.sum(-1, keepdim=True) > 1
        low, high = torch.where(heavy, middle, low), torch.where(heavy, high, middle)
    return weights.float()


@pytest.mark.parametrize("alpha", [1.25, 1.5, 2])
@pytest.mark.parametrize("spread", [0.01, 3])
def test_entmax_follows_its_definition(alpha, spread):
    scores = spread * torch.randn(20, 150, generator=torch.Generator().manual_seed(0))
    expected = entmax_by_definition(scores, alpha)
    torch.testing.assert_close(entmax(scores, alpha), expected, atol=1e-5, rtol=1e-3)


@given(
    width=st.integers(1, 2000),
    spread=st.sampled_from([0, 0.001, 0.05, 1, 30]),
    lead=st.sampled_from([0, 1, 1.9]),  # one score far above a flat crowd converges slowest
)
def test_newtons_entmax_equals_the_sorting_one_with_gradients(width, spread, lead):
    torch.manual_seed(0)
    scores = spread * torch.randn(4, width) + lead * (torch.arange(width) == 0)
    direction = torch.randn_like(scores.requires_grad_())
    ours, theirs = entmax(scores, 1.5), entmax15(scores.double()).float()
    torch.testing.assert_close(ours, theirs, atol=2e-5, rtol=1e-3)
    gradients = [torch.autograd.grad(weights, scores, direction) for weights in (ours, theirs)]
    torch.testing.assert_close(*gradients, atol=2e-4, rtol=1e-3)


def test_alpha_one_is_softmax():
    scores = torch.tensor([0.0, 1.0, 2.0])
    torch.testing.assert_close(entmax(scores, 1), scores.exp() / scores.exp().sum())


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
@pytest.mark.parametrize("alpha", [1, 1.5, 2])
def test_entmax_is_finite_on_16_bit_scores(dtype, alpha):
    scores = 5000 * torch.randn(50, 144, generator=torch.Generator().manual_seed(0))
    torch.testing.assert_close(entmax(scores.to(dtype), alpha).sum(-1), torch.ones(50))


@pytest.mark.parametrize(("count", "width"), [(1, 5), (7, 1), (6, 4), (3, 9)])
def test_band_products_equal_a_loop(count, width):
    torch.manual_seed(0)
    queries, keys = torch.randn(2, count, 3), torch.randn(2, count + width - 1, 3)
    weights = torch.rand(2, count, width)
    bands = torch.stack([keys[:, at : at + width] for at in range(count)], 1)
    torch.testing.assert_close(band_scores(queries, keys), (bands * queries[:, :, None]).sum(-1))
    torch.testing.assert_close(band_sum(weights, keys), (bands * weights[..., None]).sum(2))

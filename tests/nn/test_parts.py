import numpy as np
import pytest
import torch

from tcn_lightning.nn.dropout import Dropout
from tcn_lightning.nn.embedding import SeriesEmbedding
from tcn_lightning.nn.heads import GaussianHead, QuantileHead
from tcn_lightning.nn.ridge import solve
from tcn_lightning.nn.transformer import log_sparse_mask


def test_gaussian_loss_is_half_the_negative_log_likelihood():
    mean, raw, actual = (
        torch.tensor([1.0, -2]),
        torch.tensor([[0.3], [-1.0]]),
        torch.tensor([2.0, 0]),
    )
    head = GaussianHead()
    forecast = head(mean, raw, torch.ones(2))
    normal = torch.distributions.Normal(mean, torch.nn.functional.softplus(raw[:, 0]).sqrt())
    expected = -0.5 * normal.log_prob(actual)
    torch.testing.assert_close(head.loss(actual - mean, *forecast[1:]), expected, atol=2e-3, rtol=0)
    torch.testing.assert_close(
        mean + forecast.above, normal.icdf(torch.tensor(0.9)), atol=1e-3, rtol=0
    )


def test_quantile_head_learns_the_quantiles_of_a_skewed_sample():
    sample = torch.empty(4000).exponential_(generator=torch.Generator().manual_seed(0))
    outputs = torch.zeros(3, requires_grad=True)
    head, optimizer = QuantileHead(), torch.optim.Adam([outputs], lr=0.02)
    for _ in range(600):
        forecast = head(outputs[0], outputs[1:], torch.ones(()))
        optimizer.zero_grad()
        error = sample - forecast.point
        (error.abs() + head.loss(error, *forecast[1:])).mean().backward()
        optimizer.step()
    point, below, above = (float(part.detach()) for part in forecast)
    expected = np.quantile(sample, [0.1, 0.5, 0.9])
    assert [point - below, point, point + above] == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize("rate", [0.1, 0.5, 0.9])
def test_dropout_drops_its_share_independently_and_keeps_the_mean(rate):
    torch.manual_seed(0)
    ones = torch.ones(100_001, 4)[1:-1, :3]
    output = Dropout(rate)(ones)
    assert (output == 0).float().mean(0).tolist() == pytest.approx([rate] * 3, abs=0.005)
    assert float(output.mean()) == pytest.approx(1, abs=0.02)
    torch.testing.assert_close(output.T.corrcoef(), torch.eye(3), atol=0.015, rtol=0)
    assert Dropout(rate).eval()(ones).equal(ones)


def test_log_sparse_attention_sees_near_steps_and_then_doubling_gaps():
    seen = log_sparse_mask(20, local=2)[-1].flip(0).nonzero().flatten()
    assert seen.tolist() == [0, 1, 2, 3, 4, 6, 10, 18]


def test_an_optional_embedding_gives_zeros_for_a_stranger():
    vectors = SeriesEmbedding(2, 4, optional=True).eval()(torch.tensor([1, -1, 2]))
    assert vectors.abs().sum(1).gt(0).tolist() == [True, False, False]


def test_the_solver_of_exports_and_of_apples_gpus_keeps_its_device_and_its_gradient(monkeypatch):
    torch.manual_seed(0)
    rows, moments = torch.randn(5, 9, 4, requires_grad=True), torch.randn(5, 4, 2)

    def solved():
        result = solve(rows.mT @ rows, moments)
        return result, torch.autograd.grad(result.sum(), rows)

    expected = solved()
    monkeypatch.setattr(torch.compiler, "is_compiling", lambda: True)
    torch.testing.assert_close(solved(), expected, rtol=1e-3, atol=1e-3)
    assert solve(torch.eye(4, device="meta"), moments[0].to("meta")).is_meta


def test_the_solver_of_an_export_agrees_with_torchs(monkeypatch):
    x = torch.randn(5, 40, 18, generator=torch.Generator().manual_seed(0))
    gram, moments = (x.mT @ x)[:, :16].split([16, 2], -1)
    monkeypatch.setattr(torch.compiler, "is_compiling", lambda: True)
    torch.testing.assert_close(solve(gram, moments), torch.linalg.solve(gram, moments))

"""Ridge regressions on a window that slides along a stretch, solved inside the forward pass."""

import math

import torch
from torch import Tensor

from tcn_lightning.batch import Batch

FADING = 2.0  # the oldest step of a window weighs exp(-FADING) of the newest


def window_products(left: Tensor, right: Tensor, length: int, batch: Batch) -> Tensor:
    """For each origin, the fading sum of outer products over the `length` steps that end at it.

    (B, length + span - 1, K) and (B, length + span - 1, J) -> (B, M, K, J). Only the first window
    is summed in full. Each later one differs by the steps that enter it and those that leave.
    """
    count = batch.origins
    spacing = batch.spacing
    rate = FADING / length

    def products(start: int, blocks: int, size: int) -> Tensor:
        ages = torch.arange(size - 1, -1, -1, device=left.device)[:, None]
        a, b = (
            x[:, start:][:, : blocks * size].unflatten(1, (blocks, size)) for x in (left, right)
        )
        return (a * (-rate * ages).exp()).mT @ b

    first = products(0, 1, length)
    if count == 1:
        return first
    entering, leaving = (products(start, count - 1, spacing) for start in (length, 0))
    changes = torch.cat([first, entering.sub(leaving, alpha=math.exp(-FADING))], 1)
    at = torch.arange(count, device=left.device)
    kept = (-rate * spacing * (at[:, None] - at).abs()).exp().tril()
    return (kept @ changes.flatten(2)).view_as(changes)


def solve(gram: Tensor, moments: Tensor) -> Tensor:
    """(..., K, K), positive definite, and (..., K, C) -> the coefficients, (..., K, C)."""
    if not (torch.compiler.is_compiling() or gram.device.type == "mps"):
        return torch.linalg.solve_ex(gram, moments)[0]  # `solve` would wait for the GPU
    # ONNX has no solver, and before torch 2.11 that of Apple's GPUs has no sound gradient.
    # Such a matrix needs no pivoting, so Gauss-Jordan elimination is short.
    size = gram.shape[-1]
    rows = torch.cat([gram, moments], -1)
    for at, unit in enumerate(torch.eye(size, device=gram.device)[:, :, None]):
        pivot = rows[..., at : at + 1, :] / rows[..., at : at + 1, at : at + 1]
        rows = rows - (rows[..., at : at + 1] - unit) * pivot
    return rows[..., size:]

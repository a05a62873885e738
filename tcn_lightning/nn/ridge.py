"""Solving a ridge regression inside the forward pass."""

import torch
from torch import Tensor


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

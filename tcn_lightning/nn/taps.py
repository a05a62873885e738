"""Convolutions as one matrix product per tap, which a CPU trains faster than torch's own.

With time as the outer axis, what a tap reads is one block of rows. So nothing is padded or
unfolded, and no product is spent on the zeros before a window's start.
"""

from typing import Any

import torch
from torch import Tensor, nn

from tcn_lightning.nn.convolution import CausalConv, PrunedRoute


def suits_taps(x: Tensor) -> bool:
    """A GPU, mixed precision and a compiler all do better with torch's own convolution."""
    plain = not (torch.is_autocast_enabled("cpu") or torch.compiler.is_compiling())
    return plain and x.device.type == "cpu"


class TapRoute(PrunedRoute):
    """Between `enter` and `leave`, sequences are (1, T, B, C). It takes no grouped convolution."""

    def enter(self, x: Tensor) -> Tensor:
        return super().enter(x).transpose(0, 1)[None]

    def leave(self, x: Tensor, conv: CausalConv) -> Tensor:
        return super().leave(x, conv).squeeze(0).transpose(0, 1)

    def drop(self, dropout: nn.Module, x: Tensor) -> Tensor:
        return dropout(x.transpose(1, 2)).transpose(1, 2)

    def _convolve(self, conv: CausalConv, weight: Tensor, x: Tensor) -> Tensor:
        given, wanted = self._plan[conv]
        stride, dilation = self._stride_and_dilation(conv)
        reads = []  # the steps that each tap reads, from the latest tap back
        for last in range(given.number - 1, -1, -dilation)[: conv.kernel_size[0]]:
            count = min(wanted.number, last // stride + 1)
            reads.append(slice(last - (count - 1) * stride, last + 1, stride))
        matrices = weight.flip(-1).permute(2, 1, 0)[: len(reads)].contiguous()
        output = _Taps.apply(x.squeeze(0), matrices, conv.bias, reads)  # type: ignore[no-untyped-call]
        return output[None]


class _Taps(torch.autograd.Function):
    """Autograd's own way back would fill a tensor of zeros for every tap."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, matrices: Tensor, bias: Tensor, reads: list[slice]) -> Tensor:
        rows = [x[steps].flatten(0, 1) for steps in reads]
        output = torch.addmm(bias, rows[0], matrices[0])
        for read, matrix in zip(rows[1:], matrices[1:], strict=True):
            output[-len(read) :].addmm_(read, matrix)
        ctx.save_for_backward(matrices, *rows)
        ctx.reads = reads
        ctx.shape = x.shape
        return output.unflatten(0, (-1, x.shape[1]))

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, Tensor, Tensor, None]:
        (matrices, *rows) = ctx.saved_tensors
        gradient = gradient.flatten(0, 1)
        of_matrices = torch.stack([read.T @ gradient[-len(read) :] for read in rows])
        of_x = None
        if ctx.needs_input_grad[0]:
            of_x = gradient.new_zeros(ctx.shape)
            for steps, read, matrix in zip(ctx.reads, rows, matrices, strict=True):
                part = of_x[steps]
                reached = gradient[-len(read) :]
                if part.is_contiguous():
                    part.flatten(0, 1).addmm_(reached, matrix.T)
                else:
                    part += (reached @ matrix.T).view(part.shape)
        return of_x, of_matrices, gradient.sum(0), None

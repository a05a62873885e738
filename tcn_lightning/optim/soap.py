"""SOAP (Vyas et al. 2024): Adam along the principal axes of each layer's gradients.

A forecaster's inputs are much alike, and Adam alone needs many steps to tell them apart.
"""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad
from torch.optim import Optimizer
from torch.optim.optimizer import ParamsT

TILE = 32  # larger ones cost more and learn no faster
PACE = 2  # it bears longer steps than Adam, so one learning rate suits both
EARLY_TURNS = 4  # the axes are turned in each of the first steps,
TURN_EVERY = 10  # and then now and again
RIDGE = 1e-6  # an axis along which no gradient ever came stays where it is


class Tiling:
    """Lays weights of any shape in square tiles, so that one batched product serves them all."""

    def __init__(self, weights: list[Tensor]) -> None:
        self._shapes = [weight.shape for weight in weights]
        self._sizes = [weight.numel() for weight in weights]
        total = sum(self._sizes)
        device = weights[0].device
        # Places count from one, so that padding reads the zero in front.
        places = self._shaped(torch.arange(1, total + 1))
        sources = torch.cat([self._cut(own) for own in places]).flatten()
        self._sources = sources.to(device)
        self._targets = sources.argsort()[-total:].to(device)
        self._zero = weights[0].new_zeros(1)

    @staticmethod
    def _cut(places: Tensor) -> Tensor:
        matrix = places.flatten(1) if places.ndim > 1 else places.view(-1, 1)
        matrix = pad(matrix, (0, -matrix.shape[1] % TILE, 0, -len(matrix) % TILE))
        return matrix.unfold(0, TILE, TILE).unfold(1, TILE, TILE).flatten(0, 1)

    def _shaped(self, values: Tensor) -> list[Tensor]:
        parts = values.split(self._sizes)
        return [part.view(shape) for part, shape in zip(parts, self._shapes, strict=True)]

    def tiled(self, parts: list[Tensor]) -> Tensor:
        joined = torch.cat([self._zero, *(part.flatten() for part in parts)])
        return joined.index_select(0, self._sources).view(-1, TILE, TILE)

    def untiled(self, tiles: Tensor) -> list[Tensor]:
        return self._shaped(tiles.flatten().index_select(0, self._targets))


def orthonormal(columns: Tensor) -> Tensor:
    """Q of each matrix's QR decomposition, but for the signs of its columns."""
    if columns.is_cuda:
        return _from_reflectors(columns)
    try:
        return torch.linalg.qr(columns).Q
    except NotImplementedError:  # older torch has none for MPS
        return torch.linalg.qr(columns.cpu()).Q.to(columns.device)


def _from_reflectors(columns: Tensor) -> Tensor:
    """On CUDA, torch's own QR would multiply the reflectors out for one matrix after another."""
    identity = torch.eye(columns.shape[-1], device=columns.device)
    reflectors = torch.geqrf(columns).a.tril(-1) + identity
    overlaps = (reflectors.mT @ reflectors).triu() * (1 - identity / 2)
    solved: Tensor = torch.linalg.solve_triangular(overlaps, reflectors.mT, upper=True)
    return identity - reflectors @ solved


class SOAP(Optimizer):
    """Each tile has axes for its rows and for its columns, and Adam's moments along them.

    The state of a whole group of weights is kept under its first.
    """

    def __init__(
        self,
        params: ParamsT,
        lr: float,
        betas: tuple[float, float] = (0.8, 0.95),
        eps: float = 1e-8,
        weight_decay: float = 0.0,
    ) -> None:
        if len(betas) != 2 or not all(0 <= beta < 1 for beta in betas):
            raise ValueError(f"betas must be two numbers from 0 to below 1, not {betas}")
        if eps <= 0 or weight_decay < 0:
            raise ValueError("eps must be above 0, and weight_decay at least 0")
        defaults = {"lr": lr, "betas": tuple(betas), "eps": eps, "weight_decay": weight_decay}
        super().__init__(params, defaults)
        self._tilings: dict[int, Tiling] = {}

    @torch.no_grad()
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        with torch.enable_grad():
            loss = closure() if closure else None
        for number, group in enumerate(self.param_groups):
            weights = group["params"]
            trained = [at for at, weight in enumerate(weights) if weight.grad is not None]
            if not trained:
                continue
            if number not in self._tilings:
                self._tilings[number] = Tiling(weights)
            tiling = self._tilings[number]
            gradients = [torch.zeros_like(w) if w.grad is None else w.grad for w in weights]
            moves = tiling.untiled(self._moves(tiling.tiled(gradients), group))
            weights, moves = ([parts[at] for at in trained] for parts in (weights, moves))
            rate = PACE * group["lr"]
            torch._foreach_mul_(weights, 1 - rate * group["weight_decay"])
            torch._foreach_add_(weights, moves, alpha=-rate)
        return loss

    def _moves(self, gradient: Tensor, group: dict[str, Any]) -> Tensor:
        state = self.state[group["params"][0]]
        (first, second) = group["betas"]
        both = torch.cat([gradient, gradient.mT])
        if not state:
            state["mean"] = torch.zeros_like(gradient)
            state["square"] = torch.zeros_like(gradient)
            state["spread"] = torch.zeros_like(both)
            state["axes"] = torch.eye(TILE, device=both.device, dtype=both.dtype).expand_as(both)
        state["step"] = step = state.get("step", 0) + 1
        rows, columns = state["axes"].chunk(2)
        turned = rows.mT @ gradient @ columns
        mean = state["mean"].lerp_(turned, 1 - first)
        square = state["square"].lerp_(turned.square(), 1 - second)
        correction = math.sqrt(1 - second**step)
        moves = rows @ (mean / square.sqrt().add_(group["eps"] * correction)) @ columns.mT
        state["spread"].baddbmm_(both, both.mT, beta=second)
        if step <= EARLY_TURNS or step % TURN_EVERY == 0:
            self._turn(state)
        return moves.mul_(correction / (1 - first**step))

    @staticmethod
    def _turn(state: dict[str, Tensor]) -> None:
        """One round of power iteration, the longest axis first. The moments follow their axes."""
        old = state["axes"]
        spread = state["spread"]
        largest = spread.amax((1, 2), keepdim=True).clamp_min(torch.finfo(spread.dtype).tiny)
        stretched = torch.baddbmm(old, spread / largest, old, beta=RIDGE)
        order = (old * stretched).sum(1, keepdim=True).argsort(dim=2, descending=True, stable=True)
        order = order.expand_as(old)
        state["axes"] = orthonormal(stretched.gather(2, order))
        rows, columns = (old.mT @ state["axes"]).chunk(2)
        state["mean"] = rows.mT @ state["mean"] @ columns
        rows, columns = order.chunk(2)
        state["square"] = state["square"].gather(1, rows.mT).gather(2, columns)

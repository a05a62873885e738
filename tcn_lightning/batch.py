"""What passes between data and models. B stretches, M origins, H horizon steps, C targets."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from torch import Tensor

from tcn_lightning.settings import Strict

WHOLE = slice(None)


class Shapes(Strict):
    """All that a model needs to know about a dataset."""

    window: int
    horizon: int
    gap: int = 0
    targets: int = 1
    past: int = 0
    future: int = 0
    static: int = 0
    series: int = 1
    periods: tuple[int, ...] = ()  # seasonal periods in steps, shortest first
    step_seconds: float = 3600
    train_steps: int = 10_000  # length of the training part, which limits how far lags may reach
    train_days: float = 400
    clock_change: int = 0  # steps by which the local clock changes, if lags are to follow it
    holidays: bool = False  # whether the last future covariates are its flags

    @property
    def lead(self) -> int:
        """Steps from an origin to the end of its horizon."""
        return self.gap + self.horizon


@dataclass
class Batch:
    """B stretches of time, each holding M consecutive origins (an origin is a last known step).

        |<---- history ---->|<- M - 1 ->|<- gap ->|<- horizon ->|
                            ^ first origin        T steps in all

    Values are scaled and their gaps filled. A forecast must read `target`, `observed` and `past`
    only up to its own origin; what follows is there for later origins and for the loss.
    """

    target: Tensor  # (B, T, C)
    observed: Tensor  # (B, T, C), true where the target was measured
    past: Tensor  # (B, T, P), covariates known once they have happened
    future: Tensor  # (B, T, F), covariates known in advance
    past_missing: Tensor  # (B, T, P), true where a covariate is overdue, and its value a guess
    future_missing: Tensor  # (B, T, F), likewise
    clock: Tensor  # (B, T), local wall-clock time in seconds since 1970
    static: Tensor  # (B, N)
    size: Tensor  # (B, C), the scale of each series over the mean scale of all
    unit: Tensor  # (B, C), that scale over the largest of any series and target
    zero: Tensor  # (B, C), the scaled value of zero in the data's units
    median: Tensor  # (B, C), of the series in training
    series: Tensor  # (B,), place among the series of training, for embeddings
    row: Tensor  # (B,), the series' row in the panel
    position: Tensor  # (B,), step of the first origin on the panel's time axis
    valid: Tensor  # (B, M), false for origins that only pad a stretch
    horizon: int
    gap: int
    largest: float = 1  # the scale that `unit` is relative to, in the data's units
    spacing: int = 1  # steps from one origin to the next; see `thinned`
    steps: slice = field(default_factory=lambda: WHOLE)  # of each horizon; see `sampled`
    prepared: tuple[Any, ...] | None = None  # what `prepare_step` has worked out, all (B, ...)

    @property
    def origins(self) -> int:
        return self.valid.shape[1]

    @property
    def span(self) -> int:
        """Steps from the first origin to the last, both included."""
        return (self.origins - 1) * self.spacing + 1

    @property
    def first_origin(self) -> int:
        """Index of the first origin along T."""
        return self.target.shape[1] - self.gap - self.horizon - self.span

    def thinned(self, spacing: int) -> "Batch":
        """The same stretches with only every n-th origin, counted back from the last.

        Neighbouring origins are much alike, so a training step can do without most.
        """
        skipped = (self.origins - 1) % spacing
        valid = self.valid[:, skipped::spacing]
        position = self.position + skipped
        return replace(self, valid=valid, position=position, spacing=spacing)

    def sampled(self, first: int, every: int) -> "Batch":
        """The same with only every n-th step of each horizon. `every` must divide `spacing`."""
        return replace(self, steps=slice(first, None, every))

    def cropped(self, history: int) -> "Batch":
        """The same with only that many steps up to the first origin."""
        timed = "target", "observed", "past", "future", "past_missing", "future_missing", "clock"
        start = self.first_origin + 1 - history
        return replace(self, **{name: getattr(self, name)[:, start:] for name in timed})

    def split(self, size: int) -> list["Batch"]:
        """Batches of `size` stretches, as views."""
        return [self.rows(slice(at, at + size)) for at in range(0, len(self.valid), size)]

    def rows(self, stretches: slice) -> "Batch":
        return Batch(**{key: _rows(part, stretches) for key, part in vars(self).items()})

    def at_origins(self, sequence: Tensor, first: int) -> Tensor:
        """Each origin's step of a sequence in which the first origin is step `first`."""
        return sequence[:, first : first + self.span : self.spacing]

    def horizons(self, sequence: Tensor, layer: Callable[[Tensor], Tensor] | None = None) -> Tensor:
        """Each origin's horizon in a sequence that ends with the batch: (B, M, H, ...), a view.

        A `layer` is applied first, and so only once to a step that several horizons share.
        """
        wanted = range(self.horizon)[self.steps]
        covered = sequence[:, -(self.span + self.horizon - 1) :][:, self.steps]
        covered = layer(covered) if layer else covered
        return covered.unfold(1, len(wanted), self.spacing // wanted.step).movedim(-1, 2)

    @property
    def actual(self) -> Tensor:
        """(B, M, H, C)"""
        return self.horizons(self.target)

    @property
    def scored(self) -> Tensor:
        """(B, M, H, C), the points that count in losses and scores."""
        return self.horizons(self.observed) & self.valid[:, :, None, None]


def _rows(part: Any, rows: slice) -> Any:
    if isinstance(part, tuple):  # a named one
        return type(part)(*(_rows(inner, rows) for inner in part))
    return part[rows] if isinstance(part, Tensor) else part


class Forecast(NamedTuple):
    """A point forecast and its 80% band, each (B, M, H, C).

    The band is held as two distances, never negative, so that quantiles cannot cross.
    """

    point: Tensor
    below: Tensor  # point - q10
    above: Tensor  # q90 - point


class ShapedForecast(Forecast):
    """With a distribution of its own for each point."""

    multipliers: Tensor  # (B, M, H, C, `LEARNT_LEVELS`), of the distance on that level's side


class Attention(NamedTuple):
    """The attention weights behind one origin's forecast. Each last axis sums to 1."""

    of_steps: Tensor | None = None  # (B, lead, W): each forecast step over the W steps before it
    in_time: Tensor | None = None  # (B, W, W): the window's steps over each other
    of_inputs: Tensor | None = None  # (B, F, F): the inputs over each other
    of_cycles: Tensor | None = None  # (B, H, C, cycles): each step over the cycles, the last first

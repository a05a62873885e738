"""Covariates as numbers for a model: scaled or coded, with their gaps filled."""

import warnings
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from tcn_lightning.data.cadence import Mask, Values
from tcn_lightning.data.panel import NO_LABEL, Block
from tcn_lightning.errors import UserError
from tcn_lightning.settings import Strict

Scaled = NDArray[np.float32]
Method = Literal["standard", "minmax"]

FILL_REACH = 24  # how many steps a measured value is carried into a gap
GRACE = 2  # steps by which a covariate may be late before it counts as missing
MOST_LEVELS = 32  # of a one-hot code
FEW = 0.05  # fewer empty cells are gaps; more are a label, as on days without events
# How far a value may lie beyond all others, in their range. Sites differ more than days do.
REACH = 1
STATIC_REACH = 20


def centre_and_scale(values: Values, method: Method) -> tuple[Values, Values]:
    """Per column of (rows, columns). A flat or empty column gets a harmless scale."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # columns without any value
        if method == "standard":
            centre = np.nanmean(values, 0)
            scale = np.nanstd(values, 0)
        else:
            centre = np.nanmin(values, 0)
            scale = np.nanmax(values, 0) - centre
    centre = np.nan_to_num(centre)
    flat = ~(scale > 1e-13 * np.abs(centre))
    return centre, np.where(flat, np.where(centre == 0, 1.0, np.abs(centre)), scale)


def carry_forward(values: Scaled, reach: int = FILL_REACH) -> Scaled:
    """Fill each gap of (time, columns) with the value before it, then with zeros."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    age = _age(missing)
    carried = np.take_along_axis(values, np.maximum(np.arange(len(age))[:, None] - age, 0), axis=0)
    return np.nan_to_num(np.where(age <= reach, carried, np.float32(0)))


def _age(missing: Mask) -> NDArray[np.int32]:
    """(time, columns): the steps since the latest value; very many before the first."""
    steps = np.arange(len(missing), dtype=np.int32)[:, None]
    return steps - np.maximum.accumulate(np.where(missing, np.int32(-(2**30)), steps), axis=0)


def _usual_spacing(values: Values) -> int:
    """Of (series, time): the median steps from one value to the next."""
    distances = np.diff(np.flatnonzero(~np.isnan(values[:100])))
    return int(np.median(distances)) if len(distances) else 1


def _widened(low: float, high: float, values: Values, reach: float) -> tuple[float, float]:
    """The range with all `values` that it can reach one by one, as a season's drift does."""
    while True:
        margin = reach * (high - low)
        near = values[(values >= low - margin) & (values <= high + margin)]
        if low > 0:  # in a larger unit they come close to zero
            near = near[(near <= 0) | (near > low / 100)]
        wider = float(near.min(initial=low)), float(near.max(initial=high))
        if wider == (low, high):
            return wider
        low, high = wider


def _extremes(values: Values) -> tuple[float, float] | None:
    """Of (series, time), without each series' stray values. None if they never vary."""
    found = list[float]()
    for series in values:
        if len(ordered := np.sort(series[~np.isnan(series)])):
            outer = min(-(-len(ordered) // 200), len(ordered) // 3)
            low, high = ordered[[outer, -1 - outer]]
            # Rare events have no usual range to lie outside.
            found += _widened(low, high, ordered, 4 * REACH) if high > low else [*ordered[[0, -1]]]
    return (min(found), max(found)) if len(set(found)) > 1 else None


def _effects(codes: Values, targets: Values, labels: int) -> Values:
    """Target encoding: each label's mean of (rows, C), shrunk by how little evidence it has."""
    effects = np.zeros((labels, targets.shape[1]))
    for column, target in enumerate(targets.T):
        seen = ~np.isnan(codes + target)
        if not seen.any():
            continue
        code = codes[seen].astype(np.int64)
        y = target[seen] - target[seen].mean()
        count = np.bincount(code, minlength=labels)
        mean = np.bincount(code, y, labels) / count.clip(min=1)
        within = np.square(y - mean[code]).sum() / max(len(y) - np.count_nonzero(count), 1)
        between = max(y.var() - within, 0) if within else 0
        effects[:, column] = mean * count * between / (count * between + within + 1e-12)
    return effects


class ColumnScaling(Strict):
    """One covariate, over all series: a centre and scale, or the code of its labels."""

    name: str
    centre: float = 0
    scale: float = 1
    levels: list[str] | None = None  # the labels of its one-hot code
    effects: dict[str, list[float]] = {}  # noqa: RUF012
    spacing: int = 1  # steps between its values, such as 3 for coarser weather
    extremes: tuple[float, float] | None = None  # of its numbers; an old run lacks them

    @property
    def size(self) -> int:
        return 1 if self.levels is None else self.codes.shape[1]

    @property
    def labels(self) -> list[str]:
        """Those that the model can tell apart."""
        return list(self.effects or self.levels or ())

    @property
    def codes(self) -> Values:
        """(labels, size): one-hot, and then the label's effect on each target if there are many."""
        hot = np.array(self.labels, object)[:, None] == np.array(self.levels, object)
        return np.hstack([hot, list(self.effects.values())] if self.effects else [hot], dtype=float)

    @classmethod
    def fit(
        cls, block: Block, method: Method, targets: Values | None, robust: bool = False
    ) -> list["ColumnScaling"]:
        """Without scaled `targets`, the labels beyond `MOST_LEVELS` share the all-zero code."""
        scalings = []
        for column, name in enumerate(block.names):
            values = block.values[..., column].reshape(-1, 1)
            if name in block.labels:
                counts = np.bincount(values[~np.isnan(values)].astype(np.int64))
                if block.labels[name][0] == NO_LABEL and counts[:1].sum() < FEW * counts.sum():
                    counts[0] = 0
                labels = block.labels[name]
                effects = {}
                if targets is not None and np.count_nonzero(counts) > MOST_LEVELS:
                    codes = np.broadcast_to(block.values[..., column], targets.shape[:2]).ravel()
                    found = _effects(codes, targets.reshape(len(codes), -1), len(labels))
                    effects = {labels[code]: found[code].tolist() for code in counts.nonzero()[0]}
                    counts *= counts * MOST_LEVELS >= counts.sum()
                frequent = np.argsort(-counts, kind="stable")[:MOST_LEVELS]
                levels = sorted(labels[code] for code in frequent if counts[code])
                scalings.append(cls(name=name, levels=levels, effects=effects))
            else:
                extremes = _extremes(block.values[..., column])
                if robust and extremes:
                    values = np.where(values.clip(*extremes) == values, values, np.nan)
                (centre,), (scale,) = centre_and_scale(values, method)
                spacing = _usual_spacing(block.values[..., column])
                scalings.append(
                    cls(name=name, centre=centre, scale=scale, spacing=spacing, extremes=extremes)
                )
        return scalings

    def believed(self, values: Values, method: Method, reach: float) -> tuple[float, float]:
        """The range of training, widened by those of `values` that are not far from it."""
        if self.extremes:
            return _widened(*self.extremes, values, reach)
        if method == "minmax":
            return _widened(self.centre, self.centre + self.scale, values, reach)
        # A rare event, such as a promotion, lies about scale / centre deviations out.
        half = self.scale * np.clip(self.scale / (abs(self.centre) or 1e-9), 4, 15)
        return _widened(self.centre - half, self.centre + half, values, reach)

    def known_values(self, block: Block) -> Values:
        """(series, time), with NaN wherever the value is missing."""
        values = block.values[..., block.names.index(self.name)]
        if (
            self.levels is None
            or NO_LABEL in self.labels
            or NO_LABEL not in block.labels[self.name]
        ):
            return values
        return np.where(values == block.labels[self.name].index(NO_LABEL), np.nan, values)

    def apply(self, block: Block) -> Scaled:
        """(series, time, size)"""
        values = self.known_values(block)[..., None]
        if self.levels is None and self.name in block.labels:
            raise UserError(f"Column {self.name!r} held numbers in training, but now holds text.")
        if self.levels is None:
            scaled = (values - self.centre) / self.scale
        else:
            codes = dict(zip(self.labels, self.codes, strict=True))
            size = self.size
            table = [codes.get(label, np.zeros(size)) for label in block.labels[self.name]]
            places = np.nan_to_num(values[..., 0], nan=-1).astype(np.int64)
            scaled = np.array([*table, np.full(size, np.nan)])[places]
        reach = max(FILL_REACH, self.spacing + GRACE)
        return np.stack([carry_forward(series, reach) for series in scaled.astype(np.float32)])

    def unseen_labels(self, block: Block) -> list[str]:
        """Those that get no code of their own. Empty cells are gaps, not labels."""
        capped = not self.effects and len(self.labels) == MOST_LEVELS  # then rare ones are usual
        if self.levels is None or capped:
            return []
        return sorted(set(block.labels.get(self.name, ())) - {NO_LABEL, *self.labels})

    def overdue(self, block: Block, grace: int = GRACE) -> Mask:
        """(series, time): where its latest value is too old to stand for the step."""
        missing = np.isnan(self.known_values(block))
        return self.spacing + grace <= _age(missing.T).T if missing.any() else missing


def scale_block(block: Block, scalings: list[ColumnScaling]) -> Scaled:
    nothing = np.zeros((*block.values.shape[:2], 0), dtype=np.float32)
    return np.concatenate([nothing, *(scaling.apply(block) for scaling in scalings)], -1)


def overdue_in(block: Block, scalings: list[ColumnScaling]) -> Mask:
    """For each column of `scale_block`."""
    nothing = np.zeros((*block.values.shape[:2], 0), dtype=bool)
    columns = (one.overdue(block)[..., None].repeat(one.size, -1) for one in scalings)
    return np.concatenate([nothing, *columns], -1)

"""A meter's register, which only counts up, as the use in each step."""

import numpy as np

from tcn_lightning.data.cadence import Mask, Seconds, Values

IMPLAUSIBLE = 1000  # times the rate that 99% of readings stay below


def only_rises(values: Values) -> bool:
    """Of (series, time). Resets are rare, and no load rises at nearly every step."""
    changes = np.diff(values[:20, :100_000])
    rises = int((changes > 0).sum())
    falls = int((changes < 0).sum())
    return rises >= 50 and falls <= 0.02 * rises


def use_per_step(seconds: Seconds, readings: Values, edges: Seconds) -> tuple[Values, int]:
    """From one series' sorted readings: the use between `edges`, and how often the count broke.

    An edge between two close readings is interpolated. One in a longer gap makes gaps of both its
    steps, since nothing tells when the energy was used.
    """
    read = ~np.isnan(readings)
    seconds = seconds[read]
    readings = readings[read]
    kept = ~_dips(readings)
    seconds = seconds[kept]
    readings = readings[kept]
    if len(seconds) < 2:
        return np.full(len(edges) - 1, np.nan), 0
    spans = np.diff(seconds)
    use, broken = _increments(readings, np.maximum(spans, 1))
    total, unknown = (
        np.interp(edges, seconds, np.append(0, x.cumsum()))
        for x in (np.nan_to_num(use), np.isnan(use))
    )
    after = np.searchsorted(seconds, edges).clip(1, len(seconds) - 1)
    close = spans[after - 1] <= 1.5 * max(np.median(spans), np.median(np.diff(edges)) / 2)
    sure = np.isin(edges, seconds) | (close & (seconds[0] < edges) & (edges < seconds[-1]))
    valid = sure[:-1] & sure[1:] & (np.diff(unknown) == 0)
    return np.where(valid, np.diff(total), np.nan), int(broken.sum() + (~kept).sum())


def _dips(readings: Values) -> Mask:
    """A logger's stray zero: the count falls, and at once goes on from where it was."""
    dips = np.zeros(len(readings), dtype=bool)
    dips[1:-1] = (readings[1:-1] < readings[:-2]) & (readings[2:] >= readings[:-2])
    return dips


def _increments(readings: Values, spans: Seconds) -> tuple[Values, Mask]:
    """The use from each reading to the next, NaN if it is unknown; and where the count broke."""
    use = np.diff(readings)
    before = readings[:-1]
    now = readings[1:]
    rates = (use / spans)[use > 0]
    usual = np.quantile(rates, 0.99, method="lower") * spans if len(rates) else 0 * use
    broken = (use < 0) | (use > IMPLAUSIBLE * usual)
    # Dials roll over at a power of ten and digital counters at one of two. A reset starts at 0.
    size = np.maximum(before, 1e-9)
    ends = [base ** np.ceil(np.log(size) / np.log(base) - 1e-12) for base in (10.0, 2.0)]
    mended = np.full(len(use), np.nan)
    large = before > 1000 * usual  # a count that is reset daily passes round numbers by chance
    for fits, candidate in ((True, now), (large, use + ends[1]), (before > 99, use + ends[0])):
        plausible = fits & (use < 0) & (candidate >= 0) & (candidate <= 2 * usual)
        mended = np.where(plausible, candidate, mended)
    return np.where(broken, mended, use), broken

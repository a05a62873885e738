"""A folder of datasets, as the sources that pretraining draws from."""

import hashlib
import json
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from fnmatch import fnmatch
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from tcn_lightning.config.pretraining import CorpusSettings
from tcn_lightning.data.cadence import DAY, HOUR, MONTH, WEEK, Seconds, Values, wall_clock
from tcn_lightning.data.covariate_scaling import ColumnScaling, overdue_in, scale_block
from tcn_lightning.data.cycle import cycle_of
from tcn_lightning.data.holidays import holiday_flags
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.errors import UserError, listing
from tcn_lightning.reading.read import read_panel

# The longer steps that a source is also averaged to, and how much it then counts.
COARSER_STEPS = {HOUR // 2: 0.3, HOUR: 0.5, 3 * HOUR: 0.05, DAY: 0.4, WEEK: 0.4, 3 * MONTH: 0.2}
FEWEST_CYCLES = 2
SUFFIXES = (".parquet", ".csv", ".tsv", ".xlsx", ".gz", ".zip")
OWN_KEYS = ("target", "future", "timezone")  # that index.json may give for a file


@dataclass(frozen=True)
class Source:
    """One file at one step. Each target of each series is a series of its own."""

    name: str
    step: int  # seconds
    period: int
    long: int
    target: Values  # (series, T), in the file's units; NaN in gaps
    covariates: Values  # (series, T, covariates), scaled; NaN in gaps
    clock: Seconds
    holiday: Values
    coarsened: bool = False

    @cached_property
    def spans(self) -> Seconds:
        """(series, 2): from the first value to after the last."""
        seen = ~np.isnan(self.target)
        return np.stack([seen.argmax(1), seen.shape[1] - seen[:, ::-1].argmax(1)], 1)

    @cached_property
    def values(self) -> Seconds:
        return (~np.isnan(self.target)).sum(1)

    @property
    def weight(self) -> float:
        """A large file counts for more, but not by its size: its series are much alike."""
        cycles = min(self.values.sum() / min(self.period, 24), 6000)
        return math.sqrt(cycles) * (COARSER_STEPS[self.step] if self.coarsened else 1)

    def coarser(self) -> Iterator["Source"]:
        """Its means over longer steps."""
        for step in COARSER_STEPS:
            factor, rest = divmod(step, self.step)
            period, long = cycle_of(step)
            count = len(self.clock) // max(factor, 1)
            if rest or factor < 2 or count < max(8 * period, 100 if step < MONTH else 0):
                continue

            def mean(values: Values, factor: int = factor, count: int = count) -> Values:
                blocks = values[:, : count * factor].reshape(
                    len(values), count, factor, *values.shape[2:]
                )
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", RuntimeWarning)  # steps without any value
                    return np.nanmean(blocks, 2)

            middles = slice(factor // 2, count * factor, factor)
            means = mean(self.target), mean(self.covariates)
            times = self.clock[middles], self.holiday[middles]
            yield Source(self.name, step, period, long, *means, *times, coarsened=True)


def corpus_files(settings: CorpusSettings) -> list[Path]:
    folder = settings.path
    files = sorted(x for x in folder.glob("[!.]*") if x.suffix.lower() in SUFFIXES)
    if not files:
        raise UserError(f"dataset.path={folder} is no folder with files such as CSV or Parquet.")
    return files


def _index_of(folder: Path) -> dict[str, dict[str, Any]]:
    path = folder / "index.json"
    try:
        entries = json.loads(path.read_bytes()) if path.exists() else []
        return {x["name"]: {key: x[key] for key in OWN_KEYS if key in x} for x in entries}
    except (ValueError, TypeError, KeyError):
        raise UserError(
            f'{path} must be a list such as [{{"name": "a", "future": ["x"]}}].'
        ) from None


def _source_of(name: str, panel: Panel, region: str | None) -> Source:
    scalings = ColumnScaling.fit(panel.future, "standard", None)
    covariates = np.where(
        overdue_in(panel.future, scalings), np.nan, scale_block(panel.future, scalings)
    )
    cadence = panel.cadence
    holiday = np.zeros(len(panel))
    if region and cadence.step_seconds <= DAY:
        holiday = holiday_flags(region, panel.seconds, cadence, working_days=True)[:, 0].astype(
            float
        )
    skips = cadence.weekdays or cadence.times_of_day
    periods = (round(cadence.per_day), round(cadence.per_week)) if skips else ()
    targets = len(panel.target.names)
    return Source(
        name,
        cadence.step_seconds,
        *cycle_of(cadence.step_seconds, tuple(x for x in periods if x > 1)),
        panel.target.values.swapaxes(1, 2).reshape(-1, len(panel)).astype(np.float32),
        covariates.repeat(targets, 0),
        wall_clock(panel.seconds, cadence.timezone),
        holiday,
    )


def read_corpus(settings: CorpusSettings) -> tuple[list[Source], str]:
    """The sources, and a fingerprint of their values."""
    index = _index_of(settings.path)
    sources, fingerprints = [], []
    for path in corpus_files(settings):
        name = path.name.partition(".")[0]
        spec = ReadingSpec.parse(settings.reading | index.get(name, {}), "dataset.")
        panel = read_panel(path, spec).trimmed()
        regions = [
            x
            for x, patterns in settings.holidays.items()
            if any(fnmatch(name, p) for p in patterns)
        ]
        source = _source_of(name, panel, regions[0] if regions else None)
        if source.values.max() < FEWEST_CYCLES * source.period:
            raise UserError(
                f"{path} is too short to pretrain on: no series has {FEWEST_CYCLES} cycles of "
                f"{source.period:,} steps. Move it out of the folder."
            )
        sources.append(source)
        fingerprints.append(panel.fingerprint)
    return sources, hashlib.sha256("".join(fingerprints).encode()).hexdigest()[:16]


def split_corpus(
    sources: list[Source], settings: CorpusSettings
) -> tuple[list[Source], list[Source]]:
    """Those to train on, with their coarser means; and the whole files that are held out."""
    names = [source.name for source in sources]
    held_out = set(
        names[len(names) // 2 % 5 :: 5] if settings.held_out == "auto" else settings.held_out
    )
    if unknown := sorted(held_out - set(names)):
        raise UserError(f"dataset.held_out names {listing(unknown)}, which {settings.path} lacks.")
    training = [source for source in sources if source.name not in held_out]
    if not training or not held_out:
        raise UserError(
            "Pretraining needs a file to train on, and another that it holds out. Split your "
            "data into several files, or change dataset.held_out."
        )
    coarser = [one for source in training for one in source.coarser()]
    return training + coarser, [source for source in sources if source.name in held_out]

"""The folds of one setting, pooled, and the link to the final model that they choose."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from tcn_lightning.config.run import Config
from tcn_lightning.errors import UserError
from tcn_lightning.reports.bootstrap import read_blocks
from tcn_lightning.runs.folder import Metrics, RunFolder

FINAL = "final"
SUMMED = ("steps", "origins", "fit_seconds")
OF_THE_LAST = ("parameters", "receptive_field", "epochs", "predict_ms")


def fold_configs(config: Config, folds: int) -> list[Config]:
    return [config | {"folds": folds, "fold": fold} for fold in range(1, folds + 1)]


def named_for_a_fold(metrics: Metrics) -> Metrics:
    """Beside other runs, its scores must not pass for those of the test part."""
    return {re.sub(r"^test/|^(?=baseline/)", "cv/", key): x for key, x in metrics.items()}


@dataclass(frozen=True)
class Folds:
    runs: Sequence[RunFolder]  # the earliest first

    @property
    def finished(self) -> bool:
        return all(run.finished for run in self.runs)

    @cached_property
    def blocks(self) -> pd.DataFrame:
        """The errors and sizes by fold and origin."""
        each = [read_blocks(run.path) for run in self.runs]
        return pd.concat(each, keys=range(len(each)), names=["fold", "origin"])

    @property
    def error(self) -> float:
        """What ranks it. Infinite if it is unfinished, or has nothing to score."""
        wape = self.scores["cv/wape"] if self.finished else None
        return math.inf if wape is None else wape

    @cached_property
    def scores(self) -> Metrics:
        """As if the folds were one backtest. It must be finished."""
        each = [named_for_a_fold(run.metrics()) for run in self.runs]
        points = [one["cv/points"] for one in each]
        size = float(self.blocks["size"].sum()) if len(self.blocks) else 0

        def total(key: str, over: float) -> float | None:
            values = [(one.get(key), count) for one, count in zip(each, points, strict=True)]
            if not over or any(value is None for value, count in values if count):
                return None
            return sum((value or 0) * count for value, count in values) / over

        scores: Metrics = {"cv/wape": total("cv/mae", size), "cv/points": sum(points)}
        scores |= {key: total(key, sum(points)) for key in ("cv/mae", "cv/coverage80", "cv/crps")}
        scores |= {f"cv/fold{at}": one["cv/wape"] for at, one in enumerate(each, 1)}
        for key in each[-1]:
            if naive := re.fullmatch(r"(cv/baseline/\w+/)mae", key):
                scores[f"{naive[1]}wape"] = total(key, size)
        scores |= {key: sum(one[key] for one in each) for key in SUMMED if key in each[-1]}
        return scores | {key: each[-1][key] for key in OF_THE_LAST if key in each[-1]}


def refuse_a_run(folder: Path) -> None:
    """Its model would pass for the final one."""
    if RunFolder(folder).is_run:
        raise UserError(f"{folder} holds a single run. Give the folds another folder.")


def link_final(run: Path, name: str = FINAL) -> Path:
    """A lasting name beside the run; or its own, if that is taken or there can be no links."""
    link = run.with_name(name)
    with suppress(OSError):
        if link.is_symlink() and link.readlink() != Path(run.name):
            link.unlink()
        link.symlink_to(run.name, target_is_directory=True)
    return link if link.resolve() == run.resolve() else run

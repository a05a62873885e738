"""The finished runs that an ensemble can choose from."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from tcn_lightning.config.run import Config
from tcn_lightning.console import log
from tcn_lightning.data.task import Task
from tcn_lightning.errors import UserError, listing
from tcn_lightning.models.base import Model
from tcn_lightning.models.network import Network
from tcn_lightning.runs.checkpoints import TrainedModel
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.runs.folds import Folds

MOST_CANDIDATES = 24
NAME = "ensemble"
# Members read one batch, so they must agree on what is in it, and on what is scored.
SHARED = ("fingerprint", "targets", "horizon", "gap", "split", "own_splits", "scaling")
SHARED_KEYS = ("holidays", "working_days", "delay", "issue_at", "exclude", "stride", "fill")


@dataclass
class Candidate:
    folder: RunFolder
    config: Config
    folds: Folds | None = None  # if they, and not its validation part, judge it

    @property
    def held_out(self) -> tuple[str | None, ...]:
        runs = [self.folder, *(self.folds.runs if self.folds else ())]
        return tuple(run.held_out() for run in runs)

    @property
    def score(self) -> tuple[str, float]:
        if self.folds:
            return "cv/wape", self.folds.error
        return "val/wape", self.folder.metrics()["val/wape"]

    @cached_property
    def scored(self) -> TrainedModel:
        return TrainedModel.load(self.folder.best)

    @cached_property
    def unseen(self) -> Model:
        """Its model from before it learnt from the validation part."""
        if not self.config.get("catch_up") or not self.scored.model.trainable:
            return self.scored.model
        model = TrainedModel.load(self.folder.last).model
        model.load_postprocessing(self.scored.model.postprocessing())
        if isinstance(model, Network):
            model.decoder.draw_back(model.decoder.trust)
        return model

    @property
    def caught_up(self) -> Model:
        return self.scored.model

    @property
    def latest(self) -> Model:
        """Its model after it has learnt from the test part too, if it has."""
        current = self.folder.current
        return TrainedModel.load(current).model if current.exists() else self.scored.model


def _differences(one: Task, other: Task) -> list[str]:
    keys = [f"dataset.{x}" for x in SHARED_KEYS if getattr(one.spec, x) != getattr(other.spec, x)]
    fields = [name for name in SHARED if getattr(one, name) != getattr(other, name)]
    return [name.replace("fingerprint", "data") for name in (*keys, *fields)]


def candidates_among(
    paths: Sequence[Path], folds: Mapping[str, Folds] | None = None
) -> list[Candidate]:
    """Those with the best scores, and the best of each model. The best comes first.

    With `folds`, by the names of the runs, those judge in place of validation.
    """
    found = []
    for folder in map(RunFolder, paths):
        config = folder.stored_config() if folder.finished else None
        own = folds.get(folder.path.name) if folds else None
        if not config or "dataset" not in config or config["model"]["name"] == NAME:
            log.warning(f"Left out {folder.path}, which is not the folder of a finished training.")
        elif folds and not (own and own.error < math.inf):
            log.warning(f"Left out {folder.path}, which lacks the scores of its folds.")
        else:
            found.append(Candidate(folder, config, own))
    if len(found) < 2:
        raise UserError(f"An ensemble needs two finished runs or more, and has {len(found)}.")
    if len({one.held_out for one in found}) > 1:
        datasets = listing(dict.fromkeys(one.config["dataset"]["name"] for one in found))
        raise UserError(
            f"These runs were scored on different data or parts ({datasets}). Name those of one "
            "task, with runs=[...] or dataset=NAME."
        )
    found.sort(key=lambda one: (one.score[1] or 0, one.folder.path.name))
    kept = []
    models = [one.config["model"]["name"] for one in found]
    for at, one in enumerate(found):
        if at >= MOST_CANDIDATES and models.index(models[at]) < at:
            continue
        if differences := _differences(one.scored.task, found[0].scored.task):
            log.warning(
                f"Left out {one.folder.path.name}, which differs from the best run in its "
                f"{listing(differences)}."
            )
        else:
            kept.append(one)
    return kept

"""The Optuna study in a sweep folder, which the search and its jobs both open."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tcn_lightning.errors import UserError, import_extra

if TYPE_CHECKING:
    import optuna as optuna
else:
    optuna = import_extra("optuna", "search")

TRIALS_BEFORE_PRUNING = 4


def open_storage(sweep: Path) -> "optuna.storages.BaseStorage":
    """A journal file, unlike SQLite, is safe on a cluster's shared file system."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    journal = import_extra("optuna.storages.journal", "search")
    path = str(sweep / "optuna.log")
    with suppress(FileNotFoundError), Path(path).open("rb") as stored:
        if not b'{"op_code"'.startswith(stored.read(10)):
            raise UserError(f"{path} is no journal of a search. Move it, or use another folder.")
    return optuna.storages.JournalStorage(
        journal.JournalFileBackend(path, lock_obj=journal.JournalFileOpenLock(path))
    )


def reopen(study: "optuna.Study", storage: Any, number: int) -> "optuna.Trial":
    study_id = storage.get_study_id_from_name(study.study_name)
    return optuna.Trial(study, storage.get_trial_id_from_study_id_trial_number(study_id, number))


def pruner_for(sweep: Path, mark: str) -> Callable[[dict[str, float]], bool]:
    """Inside a job: report each epoch to the study, and learn whether to stop."""
    name, number = mark.split()
    storage = open_storage(sweep)
    study = optuna.load_study(study_name=name, storage=storage)
    study.pruner = optuna.pruners.MedianPruner(
        TRIALS_BEFORE_PRUNING, study.user_attrs["min_epochs"]
    )
    trial = reopen(study, storage, int(number))

    def prune(epoch: dict[str, float]) -> bool:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a resumed job may report an epoch twice
            trial.report(epoch["val/wape"], int(epoch["epoch"]))
        return trial.should_prune()

    return prune

"""Optuna's TPE search, with pruning. The study lives in the sweep folder, so it resumes."""

import hashlib

from filelock import FileLock, Timeout

from tcn_lightning.config.overrides import quoted
from tcn_lightning.config.run import INCIDENTAL
from tcn_lightning.console import log
from tcn_lightning.errors import UserError
from tcn_lightning.sweeps.dispatch import Dispatcher, with_override
from tcn_lightning.sweeps.job import TRIAL
from tcn_lightning.sweeps.planning import Job, Planner, trials_of
from tcn_lightning.sweeps.space import Axis, Grid, Option, Setting, SweepSettings, varied_keys
from tcn_lightning.sweeps.study import open_storage, optuna, reopen

RANDOM_TRIALS = 8  # before TPE takes over


def search(
    space: list[Grid], planner: Planner, dispatcher: Dispatcher, settings: SweepSettings
) -> list[Job]:
    dispatcher.require_waiting("tpe")
    varied = varied_keys(space)
    if not varied or {"dataset", "folds"} & set(varied):
        raise UserError(
            "A search needs one dataset and something to vary, such as model.filters=16,32 or "
            "'model.learning_rate=tag(log,interval(1e-4,1e-2))'."
        )
    path = dispatcher.folder.path
    path.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(path / ".search.lock", timeout=0):
            return _search(space, planner, dispatcher, settings)
    except Timeout:
        raise UserError(f"Another search is running in {path}. Wait for it to end.") from None


def _search(
    space: list[Grid], planner: Planner, dispatcher: Dispatcher, settings: SweepSettings
) -> list[Job]:
    folder = dispatcher.folder
    states = optuna.trial.TrialState
    storage = open_storage(folder.path)
    # Another space starts another study, so that old trials cannot mislead it.
    deciding = [[a for a in grid if not _incidental(a)] for grid in space]
    name = hashlib.sha256(repr(deciding).encode()).hexdigest()[:10]
    study = optuna.create_study(storage=storage, study_name=name, load_if_exists=True)
    study.set_user_attr("min_epochs", settings.min_epochs)
    jobs: dict[int, Job] = {}
    while True:
        trials = study.get_trials(deepcopy=False)
        # Trials that an earlier launch left open come first, with the settings they had.
        numbers = [t.number for t in trials if t.state == states.RUNNING and t.number not in jobs]
        if not numbers:
            wanted = min(settings.parallel, settings.trials - len(trials))
            numbers = [study.ask().number for _ in range(wanted)]
        if not numbers:
            break
        distinct = {}
        for number in numbers:
            study.sampler = optuna.samplers.TPESampler(n_startup_trials=RANDOM_TRIALS, seed=number)
            job = jobs[number] = planner.job(_suggest(reopen(study, storage, number), space))
            mark = f"+hydra.job.env_set.{TRIAL}={quoted(f'{name} {number}')}"
            distinct[job.entry.name] = (
                with_override(job, mark) if settings.prune and not job.folds else job
            )
        log.info(f"\nTrial {numbers[-1] + 1} of {settings.trials}")
        dispatcher.run(trials_of(distinct.values()))
        for number in numbers:
            job = jobs[number]
            runs = folder.folds(trial.entry for trial in job.trials)
            if not runs.finished:  # stays open, to be tried again by the next launch
                continue
            metrics = runs.scores if job.folds else folder.run(job.entry).metrics()
            error = metrics["cv/wape" if job.folds else "val/wape"]
            if error is None:
                study.tell(number, state=states.FAIL)
            elif metrics.get("pruned"):
                study.tell(number, state=states.PRUNED)
            else:
                study.tell(number, error)
    for trial in study.get_trials(deepcopy=False):
        if trial.number not in jobs:
            jobs[trial.number] = planner.job(_suggest(optuna.trial.FixedTrial(trial.params), space))
    return list({job.entry.name: job for job in jobs.values()}.values())


def _incidental(axis: Axis) -> bool:
    return all(key.split(".")[0] in INCIDENTAL for key in axis.keys)


def _suggest(trial: "optuna.trial.BaseTrial", space: list[Grid]) -> Option:
    number = trial.suggest_categorical("grid", range(len(space))) if len(space) > 1 else 0
    settings: list[Setting] = []
    for axis in space[number]:
        name = ",".join(axis.keys) + (f" (grid {number})" if len(space) > 1 else "")
        if interval := axis.interval:
            low = interval.start
            high = interval.end
            log_scale = "log" in interval.tags
            assert low is not None and high is not None
            try:
                if isinstance(low, int) and isinstance(high, int):
                    value: float = trial.suggest_int(name, low, high, log=log_scale)
                else:
                    value = float(f"{trial.suggest_float(name, low, high, log=log_scale):.4g}")
            except ValueError as error:
                raise UserError(f"The interval of {name} is not valid: {error}") from None
            settings.append(Setting(axis.keys[0], value, axis.prefix))
        elif len(axis.options) > 1:
            options = {" ".join(map(str, option)): option for option in axis.options}
            settings += options[trial.suggest_categorical(name, list(options))]
        else:
            settings += axis.options[0]
    return tuple(settings)

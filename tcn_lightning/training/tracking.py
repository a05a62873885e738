"""Weights & Biases. The run folder is the record: a failure here only ever costs a warning."""

import hashlib
import os
import secrets
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import wandb
from lightning.pytorch.loggers import WandbLogger

from tcn_lightning.atomic import write_text
from tcn_lightning.config.run import Config, LoggerSettings, flatten
from tcn_lightning.console import forgiving, log
from tcn_lightning.training.forgiving_logger import forgive

START_TIMEOUT = 45  # seconds
FINISH_TIMEOUT = 30
UNREACHABLE = ".wandb-unreachable"  # in a sweep folder, so that not every job waits to find it out
RETRY_AFTER = 3600  # seconds
LONGEST_NAME = 128
# Probing the machine takes longer than many a job; offline, nobody watches it.
OFFLINE: Config = dict.fromkeys(
    ("x_disable_stats", "x_disable_meta", "x_disable_machine_info", "disable_git"), True
) | {"x_save_requirements": False}

_forgiving = partial(forgiving, "W&B")


def logged_in() -> bool:
    """W&B itself knows where `wandb login` keeps its key, and for which host."""
    session = wandb.setup().settings
    chosen = session.mode
    session.mode = "online"  # offline, it would not look
    try:
        return bool(wandb.login(prompt=False, verify=False))
    finally:
        session.mode = chosen


def choose_mode(settings: LoggerSettings) -> str:
    """`auto` follows `wandb offline` and WANDB_MODE."""
    mode = wandb.setup().settings.mode if settings.mode == "auto" else settings.mode
    if mode != "online" or logged_in():
        return str(mode)
    if "online" in (settings.mode, os.environ.get("WANDB_MODE")):
        log.warning("W&B is not logged in, so this run is offline. `wandb login` changes that.")
    return "offline"


def within_limit(name: str) -> str:
    """Long names end in a hash, so that they still differ."""
    if len(name) <= LONGEST_NAME:
        return name
    return f"{name[: LONGEST_NAME - 10]}~{hashlib.sha256(name.encode()).hexdigest()[:9]}"


class Tracker(WandbLogger):
    """Lightning's W&B logger, which warns where that one would raise."""

    def __init__(self, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._wandb_init.pop("anonymous", None)  # Lightning passes it, and W&B warns of it
        forgive(self, "W&B")

    def finalize(self, status: str) -> None:
        """Training is over, but the run goes on to be scored."""

    def summarise(self, metrics: Mapping[str, Any], plot: Path, checkpoint: Path | None) -> None:
        with _forgiving("store the results"):
            if plot.exists():
                self.experiment.log({"forecast": wandb.Image(str(plot))})
            self.experiment.summary.update(dict(metrics))
            if checkpoint:
                self.experiment.log_artifact(checkpoint, name=f"model-{self.version}", type="model")

    def show(self, pictures: Mapping[str, Path], tables: Mapping[str, pd.DataFrame]) -> None:
        with _forgiving("store the pictures and tables"):
            self.experiment.log(
                {name: wandb.Image(str(path)) for name, path in pictures.items()}
                | {name: _wandb_table(table) for name, table in tables.items()}
            )


def _wandb_table(frame: pd.DataFrame) -> Any:
    # A column may mix numbers with lists or words, which a W&B table refuses.
    mixed = [name for name in frame if frame[name].dropna().map(type).nunique() > 1]
    times = frame.select_dtypes(["datetime", "datetimetz"])
    uniform = frame.astype(dict.fromkeys([*mixed, *times], "string")).astype(object)
    rows = uniform.where(uniform.notna(), None).to_numpy().tolist()
    return wandb.Table(columns=list(frame), data=rows)


@contextmanager
def wandb_run(
    settings: LoggerSettings, folder: Path, config: Config, name: str, group: str | None, kind: str
) -> Iterator[Tracker | None]:
    """One W&B run for the block, finished with its outcome; or the caller's, which stays open."""
    if os.environ.get("WANDB_SWEEP_ID"):  # an agent locks `model` to its choice, keys and all
        config = config | flatten(config)
    if wandb.run is not None:
        with _forgiving("store the config"):
            wandb.run.config.setdefaults(config)  # type: ignore[no-untyped-call]
        yield Tracker(experiment=wandb.run)
        return
    tracker = _start(
        settings, folder, config, within_limit(name), group and within_limit(group), kind
    )
    exit_code = 1
    try:
        yield tracker
        exit_code = 0
    finally:
        if tracker:
            with _forgiving("finish the run"):
                tracker.experiment.finish(exit_code=exit_code)


def _start(
    settings: LoggerSettings, folder: Path, config: Config, name: str, group: str | None, kind: str
) -> Tracker | None:
    first = "offline"
    with _forgiving("read its settings"):
        first = choose_mode(settings)
    # The launcher's own run has no part in this: its machine may well be online.
    outage = folder.parent / UNREACHABLE if group and kind == "train" else None
    if first == "online" and outage and _is_recent(outage):
        log.warning(f"W&B did not answer an earlier job. To try again at once, delete {outage}.")
        first = "offline"
    started = time.monotonic()
    for mode in dict.fromkeys([first, "offline" if first == "online" else first]):
        with _forgiving(f"start {mode}"):
            online = mode == "online"
            timeout = float(os.environ.get("WANDB_INIT_TIMEOUT", START_TIMEOUT))
            # A quick refusal may concern this run alone.
            if outage and mode != first and time.monotonic() - started >= timeout:
                outage.touch()
            tracker = Tracker(
                name=name,
                save_dir=folder.absolute(),
                id=_run_id(folder) if online else None,  # offline runs cannot resume
                project=settings.project,
                entity=settings.entity,
                group=group,
                job_type=kind,
                tags=list(settings.tags) or None,
                config=config,
                mode=mode,
                resume="allow" if online else None,
                settings=wandb.Settings(
                    console="off",
                    silent=True,
                    init_timeout=timeout,
                    finish_timeout=FINISH_TIMEOUT,
                    finish_timeout_raises=True,
                    **{} if online else OFFLINE,
                ),
            )
            url = tracker.experiment.url if online else None
            tracker.experiment.define_metric("*", step_metric="epoch")
            log.info(f"W&B: {url}" if url else f"W&B: {mode}, in {folder / 'wandb'}")
            return tracker
    return None


def _is_recent(note: Path) -> bool:
    try:
        return time.time() - note.stat().st_mtime < RETRY_AFTER
    except FileNotFoundError:
        return False


def _run_id(folder: Path) -> str:
    """The same for every resume of a folder, unless `wandb agent` has named the run."""
    if given := os.environ.get("WANDB_RUN_ID"):
        return given
    note = folder / ".wandb-id"
    if not note.exists():
        write_text(note, secrets.token_hex(6))
    return note.read_text().strip()

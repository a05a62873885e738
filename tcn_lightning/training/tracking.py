"""Weights & Biases. The run folder is the record: a failure here only ever costs a warning."""

import netrc
import os
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import urlparse

import pandas as pd
from lightning.pytorch.loggers import WandbLogger

from tcn_lightning.config.run import Config, LoggerSettings
from tcn_lightning.console import log

START_TIMEOUT = 45


def logged_in() -> bool:
    if os.environ.get("WANDB_API_KEY") or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"):
        return True
    host = urlparse(os.environ.get("WANDB_BASE_URL", "https://api.wandb.ai")).netloc
    try:
        return host in netrc.netrc(os.environ.get("NETRC")).hosts
    except (OSError, netrc.NetrcParseError):
        return False


def choose_mode(settings: LoggerSettings) -> str:
    mode = os.environ.get("WANDB_MODE", "auto") if settings.mode == "auto" else settings.mode
    if mode in ("auto", "online"):
        if mode == "online" and not logged_in():
            log.warning("W&B is not logged in, so this run is offline. `wandb login` changes that.")
        return "online" if logged_in() else "offline"
    return mode


@contextmanager
def _forgiving(action: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        log.warning(
            f"W&B could not {action} ({type(error).__name__}). The local files are complete."
        )


class Tracker(WandbLogger):
    """Lightning's W&B logger, which warns where that one would raise."""

    def __init__(self, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._wandb_init.pop("anonymous", None)  # Lightning passes it, and W&B warns of it

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        with _forgiving("log"):
            super().log_metrics(metrics, step)

    def finalize(self, status: str) -> None:
        """Training is over, but the run goes on to be scored."""

    def summarise(self, metrics: Mapping[str, Any], plot: Path, checkpoint: Path | None) -> None:
        import wandb

        with _forgiving("store the results"):
            if plot.exists():
                self.experiment.log({"forecast": wandb.Image(str(plot))})
            self.experiment.summary.update(dict(metrics))
            if checkpoint:
                self.experiment.log_artifact(checkpoint, name=f"model-{self.version}", type="model")

    def show(self, pictures: Mapping[str, Path], tables: Mapping[str, pd.DataFrame]) -> None:
        import wandb

        with _forgiving("store the pictures and tables"):
            self.experiment.log(
                {name: wandb.Image(str(path)) for name, path in pictures.items()}
                | {name: _wandb_table(table) for name, table in tables.items()}
            )


def _wandb_table(frame: pd.DataFrame) -> Any:
    import wandb

    # A column may mix numbers with lists or words, which a W&B table refuses.
    mixed = [name for name in frame if frame[name].dropna().map(type).nunique() > 1]
    times = frame.select_dtypes(["datetime", "datetimetz"])
    uniform = frame.astype(dict.fromkeys([*mixed, *times], "string")).astype(object)
    rows = uniform.where(uniform.notna(), None).to_numpy().tolist()
    return wandb.Table(columns=list(frame), data=rows)


@contextmanager
def tracked(
    settings: LoggerSettings, folder: Path, config: Config, name: str, group: str | None, kind: str
) -> Iterator[Tracker | None]:
    """One W&B run for the block, finished with the block's outcome."""
    tracker = (
        _start(settings, folder, config, name, group, kind) if settings.name == "wandb" else None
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
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    os.environ.setdefault("WANDB_SILENT", "true")
    first = choose_mode(settings)
    for mode in dict.fromkeys([first, "offline" if first == "online" else first]):
        with _forgiving(f"start {mode}"):
            import wandb

            online = mode == "online"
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
                    init_timeout=START_TIMEOUT,
                    # Probing the machine takes longer than many a job; offline, nobody watches it.
                    x_disable_stats=not online,
                    x_disable_meta=not online,
                    x_disable_machine_info=not online,
                    x_save_requirements=online,
                    disable_git=not online,
                ),
            )
            url = tracker.experiment.url if online else None
            tracker.experiment.define_metric("*", step_metric="epoch")
            log.info(f"W&B: {url}" if url else f"W&B: {mode}, in {folder / 'wandb'}")
            return tracker
    return None


def _run_id(folder: Path) -> str:
    """The same for every resume of a folder, unless `wandb agent` has named the run."""
    if given := os.environ.get("WANDB_RUN_ID"):
        return given
    note = folder / ".wandb-id"
    if not note.exists():
        note.write_text(secrets.token_hex(6))
    return note.read_text().strip()


def log_table(settings: LoggerSettings, sweep: Path, results: pd.DataFrame) -> None:
    """A sweep's results, as one more run in its group."""
    name = sweep.absolute().name
    with tracked(settings, sweep, {}, f"{name} results", name, "results") as tracker:
        if tracker:
            tracker.show({}, {"results": results})

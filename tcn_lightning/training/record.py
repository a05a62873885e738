"""Where a run is written down: its folder, its log, W&B and the other loggers."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from lightning.pytorch.loggers import Logger

from tcn_lightning.config.run import Config, LoggerSettings, RunSettings
from tcn_lightning.console import log, log_to_file
from tcn_lightning.reports.tables import score_table
from tcn_lightning.runs.folder import Metrics, RunFolder
from tcn_lightning.runs.folds import named_for_a_fold
from tcn_lightning.training.loggers import log_results, logging_to, tracked
from tcn_lightning.training.prepare import Run


@dataclass(frozen=True)
class Launch:
    """Who started a run, for its record and its W&B name."""

    command: str | None = None
    label: str | None = None
    sweep: str | None = None
    prune: Callable[[dict[str, float]], bool] | None = None
    typed: Sequence[str] = ()  # the user's overrides, or their keys

    def about(self, config: Config, folder: RunFolder) -> tuple[Path, Config, str]:
        name = self.label or f"{config['model']['name']} {config['dataset']['name']}"
        return folder.path, {key: value for key, value in config.items() if key != "sweep"}, name


class Record(NamedTuple):
    loggers: list[Logger]
    finish: Callable[[Metrics, int], None]  # with the number of training steps


@contextmanager
def tracking_refusals(config: Config, folder: RunFolder, launch: Launch) -> Iterator[None]:
    """A dashboard should show every job of its sweep, also one that could not start."""
    try:
        yield
    except Exception:
        if launch.sweep:
            wandb = RunSettings.of(config).logger
            with tracked(wandb, *launch.about(config, folder), launch.sweep, "train"):
                raise
        raise


def write_config(run: Run, config: Config, launch: Launch) -> None:
    """From then on the folder is a run's."""
    task = run.task
    chosen = {"window": task.window, "horizon": task.horizon, "periods": list(task.periods)}
    record = {"command": launch.command, "fingerprint": task.fingerprint, "chosen": chosen}
    held_out = run.panel.between(task.split.val, task.split.end)
    run.folder.write_config(config, record | {"held_out": held_out.hash_of(held_out.target)})


@contextmanager
def recording(
    settings: LoggerSettings, folder: RunFolder, config: Config, launch: Launch, summary: str
) -> Iterator[Record]:
    about = launch.about(config, folder)

    def finish(metrics: Metrics, steps: int) -> None:
        folder.finish(metrics)
        logged = named_for_a_fold(metrics) if config.get("fold") else metrics
        log_results(tracker, loggers, settings, folder, logged, steps)
        if "test/points" in metrics:
            log.info(f"\n{score_table(config['model']['name'], metrics)}")
        log.info(f"\nSaved in {folder.path}")

    with log_to_file(folder.path / "train.log"):
        log.info(summary)
        with (
            tracked(settings, *about, launch.sweep, "train") as tracker,
            logging_to(settings.others, *about) as loggers,
        ):
            folder.error.unlink(missing_ok=True)
            yield Record([tracker, *loggers] if tracker else loggers, finish)

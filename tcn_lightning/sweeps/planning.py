"""From settings to jobs, each with its full config, without composing each through Hydra."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

from hydra.core.config_loader import ConfigLoader
from omegaconf import DictConfig, OmegaConf

from tcn_lightning.compat.format_1 import as_planned, needs_format_2, with_room_to_score
from tcn_lightning.compat.format_2 import needs_format_3, of_format_2
from tcn_lightning.config.defaults import assign
from tcn_lightning.config.overrides import command_line, config_dirs, parse_override, plain, spelled
from tcn_lightning.config.run import INCIDENTAL, Config, RunSettings, run_name
from tcn_lightning.sweeps.folder import Entry, SweepFolder
from tcn_lightning.sweeps.space import Axis, Option, Setting


@dataclass(frozen=True)
class Job:
    entry: Entry
    config: Config
    overrides: list[str]
    label: str


class Planner:
    """Hydra takes a tenth of a second per config, so it composes only each choice of groups."""

    def __init__(
        self,
        loader: ConfigLoader,
        master: DictConfig,
        varied: Sequence[str] = (),
        folder: SweepFolder | None = None,
    ) -> None:
        """Jobs for a `folder` that was begun in an older format keep its defaults."""
        self._older = bool(folder and folder.defaults() < 3)
        begun = folder.entries() if folder and folder.defaults() == 1 else []
        self._of_format_1 = {entry.name for entry in begun}
        # A named sweep's own overrides are defaults too.
        self._added = [word for word in master.sweep.fixed if needs_format_2([word])]
        self._loader = loader
        self._master = master
        self._varied = varied
        self._is_group = cache(lambda key: bool(loader.get_group_options(key.partition("@")[0])))
        self._composed: dict[tuple[str, ...], str] = {}
        self._config_dirs = config_dirs(master.hydra)

    def config(self, settings: Option) -> Config:
        by_hydra = [s for s in settings if s.prefix == "~" or self._is_group(s.key)]
        choice = tuple(map(str, by_hydra))
        if choice not in self._composed:
            composed = self._loader.load_sweep_config(self._master, list(choice))
            self._composed[choice] = json.dumps(plain(composed, resolve=False))
        config: Config = json.loads(self._composed[choice])
        for setting in settings:
            if setting not in by_hydra:
                assign(config, setting.key, setting.value, may_add=bool(setting.prefix))
        text = json.dumps(config)
        return plain(OmegaConf.create(config)) if "${" in text or '"???"' in text else config

    def job(self, settings: Option) -> Job:
        config = with_room_to_score(self.config(settings), map(str, settings))
        checked = RunSettings.of(config)
        older_settings = tuple(setting for setting in settings if str(setting) not in self._added)
        words = list(map(str, older_settings))
        if self._older and not needs_format_3(words):
            config = of_format_2(config)
            if self._of_format_1 and not needs_format_2(words):
                settings = older_settings
                config = as_planned(config, words, self._of_format_1)
        model = config["model"]["name"]
        dataset = checked.dataset.name
        deciding = [s for s in settings if s.key.split(".")[0] not in INCIDENTAL]
        shown = {s.key: s.value for s in deciding if s.prefix != "~" and s.key != "score_at"}
        entry = Entry(
            name=run_name(config),
            settings=shown | {"model": model, "dataset": dataset, "seed": checked.seed},
            commands=self._commands(deciding, checked.score_at),
        )
        details = [
            f"{key.rpartition('.')[2]}={spelled(shown[key])}"
            for key in self._varied
            if key in shown and key not in ("model", "dataset", "experiment")
        ]
        return Job(entry, config, list(map(str, settings)), " ".join([model, dataset, *details]))

    def _commands(self, settings: list[Setting], score_at: tuple[int, ...]) -> dict[int, str]:
        """The command that gives each of a job's results on its own."""
        if not score_at:
            return {0: command_line(map(str, settings), self._config_dirs)}
        rest = [str(s) for s in settings if s.key not in ("score_at", "trainer.max_epochs")]
        return {
            epoch: command_line([*rest, f"trainer.max_epochs={epoch}"], self._config_dirs)
            for epoch in sorted(set(score_at))
        }


def sampled(jobs: Sequence[Job], varied: Sequence[str], count: int, seed: int) -> list[Job]:
    """A random part, in the jobs' order. A larger part holds every smaller one.

    A job's lot depends on the `varied` keys alone, so no default or device changes the draw.
    """

    def lot(job: Job) -> bytes:
        settings = {key: job.entry.settings.get(key) for key in varied}
        return hashlib.sha256(json.dumps([seed, settings], sort_keys=True).encode()).digest()

    drawn = {job.entry.name for job in sorted(jobs, key=lot)[:count]}
    return [job for job in jobs if job.entry.name in drawn]


def settings_of(overrides: Sequence[str], group: str) -> Option:
    """The overrides of a launched job that can bear on one group of its config."""
    relevant = [
        word for word in overrides if word.lstrip("+~").startswith(group) or _is_choice(word)
    ]
    return tuple(_setting(word) for word in relevant)


def _is_choice(word: str) -> bool:
    return "." not in word.partition("=")[0]


@cache  # jobs share most of their overrides, and Hydra parses slowly
def _setting(word: str) -> Setting:
    return Axis.of(parse_override(word)).options[0][0]

"""From settings to jobs, each with its full config, without composing each through Hydra."""

import hashlib
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache

from hydra.core.config_loader import ConfigLoader
from omegaconf import DictConfig, OmegaConf

from tcn_lightning.config.defaults import assign, winds_down_by_default
from tcn_lightning.config.overrides import command_line, config_dirs, parse_override, plain, spelled
from tcn_lightning.config.pretraining import job_settings
from tcn_lightning.config.run import INCIDENTAL, Config, run_name
from tcn_lightning.runs.folds import fold_configs
from tcn_lightning.storage.formats import FORMAT
from tcn_lightning.storage.migration import migrated_settings
from tcn_lightning.sweeps.folder import Entry, SweepFolder
from tcn_lightning.sweeps.space import Axis, Option, Setting


@dataclass(frozen=True)
class Job:
    entry: Entry
    config: Config
    overrides: list[str]
    label: str
    folds: tuple["Job", ...] = ()  # with them, the job itself is the final model of its setting

    @property
    def trials(self) -> tuple["Job", ...]:
        """The trainings that judge its setting."""
        return self.folds or (self,)


class Planner:
    """Hydra takes a tenth of a second per config, so it composes only each choice of groups."""

    def __init__(
        self,
        loader: ConfigLoader,
        master: DictConfig,
        varied: Sequence[str] = (),
        folder: SweepFolder | None = None,
    ) -> None:
        """A job that an earlier release planned in `folder` keeps its run's name."""
        begun = folder.entries() if folder and folder.plan.exists() else []
        self._earlier = {
            _job_key(x.settings, list(x.commands)): x for x in begun if x.format < FORMAT
        }
        self._loader = loader
        self._master = master
        self._varied = varied
        self._compares = master.sweep.search != "auto"  # which would rather save its time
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
        config = self.config(settings)
        checked = job_settings(config)
        folds = None if config.get("fold") else config.get("folds")
        if folds:
            settings = tuple(s for s in settings if s.key != "folds")
            config = self.config(settings)
        shown = {s.key: s.value for s in _deciding(settings) if s.prefix != "~"}
        shown.pop("score_at", None)
        names = {"model": config["model"]["name"], "dataset": checked.dataset.name}
        shown |= names | {"seed": checked.seed}
        earlier = self._earlier.get(_job_key(shown, sorted(set(config.get("score_at") or [0]))))
        if folds and config["folds"]:  # a config file has them
            settings = (*settings, Setting("folds", None))
            config["folds"] = None
        typed = any(s.key == "min_gain" for s in settings)
        if self._compares and not (typed or earlier) and winds_down_by_default(config):
            settings = (*settings, Setting("min_gain", None))
            config["min_gain"] = None
        job = self._job(config, settings, shown)
        if earlier:
            job = replace(job, entry=earlier.model_copy(update={"eliminated": False}))
        if not folds:
            return job
        trials = []
        for own in fold_configs(config, folds):
            keys = {key: own[key] for key in ("folds", "fold")}
            added = map(Setting, keys, keys.values())
            trials.append(self._job(own, (*settings, *added), shown | keys, job.entry.name))
        return replace(job, folds=tuple(trials))

    def _job(
        self, config: Config, settings: Option, shown: Config, fold_of: str | None = None
    ) -> Job:
        commands = self._commands(_deciding(settings), config.get("score_at", []))
        entry = Entry(name=run_name(config), settings=shown, commands=commands, fold_of=fold_of)
        details = [
            f"{key.rpartition('.')[2]}={spelled(shown[key])}"
            for key in dict.fromkeys([*self._varied, "fold"])
            if key in shown and key not in ("model", "dataset", "experiment")
        ]
        label = " ".join([shown["model"], shown["dataset"], *details])
        return Job(entry, config, list(map(str, settings)), label)

    def _commands(self, settings: list[Setting], score_at: list[int]) -> dict[int, str]:
        """The command that gives each of a job's results on its own."""
        if not score_at:
            return {0: command_line(map(str, settings), self._config_dirs, self._master.get("job"))}
        rest = [str(s) for s in settings if s.key not in ("score_at", "trainer.max_epochs")]
        return {
            epoch: command_line([*rest, f"trainer.max_epochs={epoch}"], self._config_dirs)
            for epoch in sorted(set(score_at))
        }


def _deciding(settings: Option) -> list[Setting]:
    return [s for s in settings if s.key.split(".")[0] not in INCIDENTAL]


def _job_key(settings: Config, epochs: list[int]) -> str:
    """What the user asked of a job. Unlike its name, that is the same under any defaults."""
    return json.dumps([migrated_settings(settings), epochs], sort_keys=True)


def trials_of(jobs: Iterable[Job]) -> list[Job]:
    return [trial for job in jobs for trial in job.trials]


def sampled(jobs: Sequence[Job], varied: Sequence[str], count: int, seed: int) -> list[Job]:
    """A random part, in the jobs' order. A larger part holds every smaller one.

    The draw depends on the `varied` keys alone, so no default or device changes it.
    """

    def draw(job: Job) -> bytes:
        settings = {key: job.entry.settings.get(key) for key in varied}
        return hashlib.sha256(json.dumps([seed, settings], sort_keys=True).encode()).digest()

    drawn = {job.entry.name for job in sorted(jobs, key=draw)[:count]}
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

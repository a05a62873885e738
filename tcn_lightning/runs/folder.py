"""A run folder: its files, its state, and who may write to it."""

import errno
import json
import platform
import re
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock, Timeout

from tcn_lightning.atomic import remove_leftovers, write_text
from tcn_lightning.config.run import Config
from tcn_lightning.errors import UserError, listing
from tcn_lightning.storage.formats import FORMAT, check_format
from tcn_lightning.storage.migration import migrated_config

PACKAGES = ("tcn-lightning", "torch", "lightning", "numpy", "pandas", "entmax", "holidays")
Metrics = dict[str, Any]
# What a run replaces or deletes in its folder, and what it and its loggers only add to.
REPLACED = re.compile(
    r"config\.yaml|metrics\.json|(best|last|refit|current|epoch-\d+)\.ckpt(\.rows)?|refit"
    r"|(history|validation)\.csv|forecasts\.parquet|forecast\.png|train\.log|error\.txt",
    re.IGNORECASE,  # as some file systems are
)
ADDED_TO = re.compile(
    r"fast_dev_run|checkpoints|wandb|csv|tensorboard|\.lock|\.(wandb|mlflow)-id|\.slurm-job"
)
OUR_CONFIG = re.compile(rb"^record:\r?\n(  .*\n)*?  format: (?P<format>\d+)", re.MULTILINE)


def is_part(name: str) -> bool:
    """Whether a file or folder of this name in a run's folder belongs to the run."""
    return bool(REPLACED.fullmatch(name) or ADDED_TO.fullmatch(name))


def refuse_inputs(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """By the files themselves, whatever paths or links lead to them."""
    present = {_file_id(path): path for path in outputs if path.exists()}
    for source in inputs if present else ():
        if source.exists() and (path := present.get(_file_id(source))):
            raise UserError(f"{path} is an input of this command. Write to another place.")


def _file_id(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


class BusyError(UserError):
    """Another process is working in the folder."""


def read_json(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_text(encoding="utf-8")))
    except (ValueError, TypeError) as error:
        raise UserError(
            f"{path} is damaged ({error}). Delete it and run the command again."
        ) from None


def require_flock(folder: Path) -> None:
    """Without it filelock leaves a marker file, and a killed job's folder stays busy for ever."""
    if sys.platform == "win32":
        return
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_EX)
        except OSError as error:
            if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
                raise
            raise UserError(
                f"The file system of {folder} has no file locks (flock), which a sweep needs. "
                "Choose another hydra.sweep.dir, or have it mounted with the option flock."
            ) from None


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in PACKAGES:
        try:
            versions[package] = version(package)
        except PackageNotFoundError:  # run from a checkout that is not installed
            versions[package] = "unknown"
    return versions


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.best = path / "best.ckpt"
        self.last = path / "last.ckpt"
        self.refit = path / "refit.ckpt"
        self.current = path / "current.ckpt"
        self.history = path / "history.csv"
        self.plot = path / "forecast.png"
        self.error = path / "error.txt"

    @classmethod
    def at(cls, absolute: str) -> "RunFolder":
        """By its shortest name, which messages show."""
        path = Path(absolute)
        here = Path.cwd()
        return cls(path.relative_to(here) if path.is_relative_to(here) else path)

    @property
    def dev_run(self) -> "RunFolder":
        """Apart from the run's own files, so that the real run can follow in the same folder."""
        return RunFolder(self.path / "fast_dev_run")

    @property
    def refitting(self) -> "RunFolder":
        """Where `refit=true` trains."""
        return RunFolder(self.path / "refit")

    @property
    def is_run(self) -> bool:
        """A run writes its config before all else. Parsing a large sweep's YAML would be slow."""
        return self.format is not None

    @property
    def format(self) -> int | None:
        """Of the release that began it."""
        path = self.path / "config.yaml"
        found = OUR_CONFIG.search(path.read_bytes()) if path.is_file() else None
        return int(found["format"]) if found else None

    @property
    def finished(self) -> bool:
        return (self.path / "metrics.json").exists() and self.is_run

    def files(self) -> list[Path]:
        """Whatever is there under a name that a run would replace."""
        return sorted(path for path in self.path.glob("*") if REPLACED.fullmatch(path.name))

    def check_free(self, inputs: Iterable[Path] = ()) -> None:
        """Refuse a folder in which a run would write over the user's files."""
        if self.path.exists() and not self.path.is_dir():
            raise UserError(f"{self.path} is a file, and a run needs a folder. Name another.")
        found = self.files()
        refuse_inputs(found, inputs)
        if (self.path.parent / "sweep.json").exists():  # a job may fail before it has begun
            found = [path for path in found if path != self.error]
        if found and not self.is_run:
            raise UserError(
                f"{self.path} is not a run's folder, but holds {listing(x.name for x in found)}, "
                "which a run would replace. Move that away, or train in another folder."
            )

    def remove_weights(self) -> None:
        """Of a training that is not kept."""
        for path in (self.best, self.last, self.history):
            path.unlink(missing_ok=True)

    def snapshot(self, epoch: int) -> Path:
        return self.path / f"epoch-{epoch}.ckpt"

    def metrics(self) -> Metrics:
        return read_json(self.path / "metrics.json")

    def finish(self, metrics: Metrics) -> None:
        text = json.dumps(metrics, indent=2, allow_nan=False)
        write_text(self.path / "metrics.json", text + "\n")

    @property
    def busy(self) -> bool:
        try:
            if (self.path / ".lock").exists():
                with FileLock(self.path / ".lock", timeout=0):
                    pass
        except Timeout:
            return True
        except OSError:  # someone else's folder, which we may read but not lock
            pass
        return False

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Hold the folder. The system frees the lock however its process dies."""
        self.path.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.path / ".lock")
        try:
            lock.acquire(timeout=0.5)  # long enough for a look by `busy` to pass
        except Timeout:
            raise BusyError(
                f"Another process is training in {self.path}. Wait for it, or use another folder. "
                "If it was killed on a file system without flock, delete .lock there."
            ) from None
        try:
            remove_leftovers(self.path, sole_writer=True)
            yield
        finally:
            lock.release()

    def stored_config(self) -> Config | None:
        """Read as plain YAML: nothing in it is resolved or imported."""
        path = self.path / "config.yaml"
        if not path.exists():
            return None
        try:
            stored = yaml.safe_load(path.read_bytes())
            check_format(stored["record"]["format"], path)
            return migrated_config(stored)
        except (yaml.YAMLError, KeyError, TypeError):
            raise UserError(f"{path} is not the config of a run. Use another folder.") from None

    def held_out(self) -> str | None:
        """A hash of the validation and test values."""
        path = self.path / "config.yaml"
        found = re.search(rb"held_out: '?(\w+)", path.read_bytes()) if path.exists() else None
        return found[1].decode() if found else None

    def write_config(self, config: Mapping[str, Any], record: Mapping[str, Any]) -> None:
        kept = {key: value for key, value in config.items() if key != "sweep"}
        stored = {**kept, "record": {"format": FORMAT, **record, "versions": _versions()}}
        text = yaml.safe_dump(stored, sort_keys=False, allow_unicode=True)
        write_text(self.path / "config.yaml", text)

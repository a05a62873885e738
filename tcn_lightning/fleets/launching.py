"""Running the shards of `predict` or `evaluate` in workers or as SLURM jobs."""

import runpy
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from tcn_lightning.atomic import write_text
from tcn_lightning.config.defaults import CONF
from tcn_lightning.console import log
from tcn_lightning.errors import UserError, listing, suggest
from tcn_lightning.fleets.parts import PartsFolder
from tcn_lightning.launchers.pool import Pool
from tcn_lightning.launchers.sbatch import Resources
from tcn_lightning.launchers.slurm import Slurm, Submission
from tcn_lightning.launchers.workers import Environment, Parallel

NOT_PASSED = ("out=", "skipped=", "parts=", "hydra/launcher=", "hydra.launcher.")


class ShardJob(NamedTuple):
    words: list[str]  # the command's name and arguments
    log: Path


def launcher(
    name: str, given: Mapping[str, Any], device: str
) -> tuple[int, Callable[[PartsFolder, Sequence[str]], None]]:
    """The fewest parts that keep it busy, and what runs the pending ones."""
    keys = yaml.safe_load((CONF / f"hydra/launcher/{name}.yaml").read_text())
    del keys["_target_"]
    for key in given:
        if key not in keys:
            raise UserError(f"Unknown key hydra.launcher.{key}. {suggest(key, keys)}")
    keys.update(given)
    if name == "parallel":
        on_gpus = device in ("gpu", "cuda", "auto")
        environments = Parallel.parse(keys, "hydra.launcher.").environments(1, on_gpus)
        return len(environments), partial(_in_workers, environments)
    slurm = Slurm.parse(keys, "hydra.launcher.")
    resources = Resources(1, 1, None if device in ("cpu", "auto") else 1)
    return min(slurm.max_running, 2), partial(_on_slurm, slurm, resources)


def _pending_shards(folder: PartsFolder, words: Sequence[str], most: int) -> list[ShardJob]:
    # A lone shard would be the whole job, and write the result. One of two serves as well.
    count = max(min(most, len(folder.parts)), 2)
    kept = [word for word in words if not word.startswith(NOT_PASSED)]
    kept.append(f"parts={folder.path.parent}")
    return [
        ShardJob([*kept, f"shard={number}/{count}"], folder.path / f"shard{number}.log")
        for number in range(1, count + 1)
        if folder.pending((number, count))
    ]


def _in_workers(environments: list[Environment], folder: PartsFolder, words: Sequence[str]) -> None:
    if len(environments) > 1:  # or else this process is the one worker
        shards = _pending_shards(folder, words, len(environments))
        log.info(f"Running {len(shards):,} shards; each logs to a file in {folder.path}")
        _run_shards(shards, environments)
        _check_done(folder)


def _on_slurm(
    slurm: Slurm, resources: Resources, folder: PartsFolder, words: Sequence[str]
) -> None:
    shards = _pending_shards(folder, words, slurm.max_running)
    runs = [Submission(shard, resources, shard.log.with_suffix(".job")) for shard in shards]
    slurm.submit(_run_shards, runs, folder.path)
    if not shards:
        return
    if not slurm.wait:
        log.info("Once the jobs have ended, the same command joins their results.")
        sys.exit(0)
    for name, _ in slurm.follow({note.stem: note for note in folder.path.glob("*.job")}):
        log.info(f"{name} has ended.")
    _check_done(folder)


def _run_shards(shards: list[ShardJob], environments: list[Environment]) -> None:
    with closing(Pool(_run_shard)) as pool:
        for shard, death in pool.run(shards, environments):
            if death:
                write_text(shard.log.with_suffix(".error"), death)


def _run_shard(shard: ShardJob) -> bool:
    """In a worker, as `python -m` would. The reason for a failure is kept beside the log."""
    error = shard.log.with_suffix(".error")
    error.unlink(missing_ok=True)
    sys.argv = shard.words
    with shard.log.open("w", 1, "utf-8") as file, redirect_stdout(file), redirect_stderr(file):
        try:
            runpy.run_module(f"tcn_lightning.{shard.words[0]}", run_name="__main__")
        except SystemExit as refusal:
            write_text(error, str(refusal))
    return not error.exists()


def _check_done(folder: PartsFolder) -> None:
    if pending := folder.pending():
        causes = [path.read_text(encoding="utf-8") for path in folder.path.glob("*.error")]
        problem = (
            f"The parts {listing(at + 1 for at in pending)} did not finish. The logs are in "
            f"{folder.path}, and the same command goes on."
        )
        raise UserError("\n".join([problem, *causes[:1]]))

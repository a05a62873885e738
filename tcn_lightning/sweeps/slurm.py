"""hydra/launcher=slurm: a sweep's jobs on a cluster."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from tcn_lightning.launched import Environment, among_slurm_tasks
from tcn_lightning.launchers.pool import Pool
from tcn_lightning.launchers.sbatch import Resources, has_gpus
from tcn_lightning.launchers.slurm import Slurm, Submission
from tcn_lightning.launchers.slurm import lanes as lanes
from tcn_lightning.launchers.slurm_queue import ask
from tcn_lightning.sweeps.dispatch import Overrides, announce, job_folder
from tcn_lightning.sweeps.parallel import Application, run_in_pool
from tcn_lightning.sweeps.slurm_jobs import LOGS, NOTE, why_lost
from tcn_lightning.sweeps.states import record_death


def launch(application: Application, keys: Mapping[str, Any], jobs: Sequence[Overrides]) -> None:
    slurm = Slurm.parse(keys, "hydra.launcher.")
    partitions = ask("sinfo", "--all", "--noheader", "--format=%P %G") or ""
    gpus = has_gpus(partitions, keys["partition"])
    runs = [
        Submission(job, Resources.of(trainer, gpus), job_folder(job).path / NOTE)
        for job, trainer in zip(jobs, application.trainers(jobs), strict=True)
    ]
    logs = Path(application.config.hydra.sweep.dir) / LOGS / "%j"
    slurm.submit(partial(_on_node, application), runs, logs)
    if not slurm.wait:
        return
    ended = slurm.follow({tuple(one.run): one.note for one in runs})
    for done, (job, job_id) in enumerate(ended, 1):
        run = job_folder(job)
        if job_id and not run.finished and (reason := why_lost(run, job_id)):
            record_death(run, reason)
        announce(job, done, len(jobs))


def _on_node(
    application: Application, pack: list[Overrides], environments: list[Environment]
) -> None:
    """The unfinished runs of one SLURM job."""
    pack = [job for job in pack if not job_folder(job).finished]
    for job in pack:  # after a requeue, an error may be that of a rank that lost its peers
        job_folder(job).error.unlink(missing_ok=True)
    died = run_in_pool(Pool(application.run), pack, environments)
    if died and among_slurm_tasks():
        raise RuntimeError("a rank died")  # and SLURM ends the others, which would wait for it

"""What a job asks of SLURM: its resources, and options that hold under any site's defaults."""

import math
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from tcn_lightning.errors import UserError, import_extra

# Preemption with a grace time ends the tasks but not the batch script, and SLURM does not requeue
# a job that has ended. The bare id of an array's last job would mean the whole array.
REQUEUE_IF_PREEMPTED = """\
requeue_if_preempted() {
  local job=$SLURM_JOB_ID
  if [ -n "${SLURM_ARRAY_JOB_ID:-}" ]; then job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID; fi
  local shown=$(SLURM_TIME_FORMAT=standard scontrol --all show job "$job")
  if [[ $shown == *JobState=RUNNING*PreemptTime=[0-9]* ]]; then scontrol requeue "$job"; fi
}
trap requeue_if_preempted ERR"""
NO_LIMIT = ("infinite", "unlimited", "-1")


class Resources(NamedTuple):
    nodes: int
    ntasks_per_node: int
    gpus_per_node: int | None

    @classmethod
    def of(cls, trainer: Mapping[str, Any], partition_has_gpus: bool) -> "Resources":
        """One task per device: any other number would hang DDP."""
        devices = trainer["devices"]
        if not isinstance(devices, int) or devices < 1:
            raise UserError(
                f"SLURM needs a count of devices per node, not trainer.devices={devices}."
            )
        on_gpus = ("gpu", "cuda", "auto") if partition_has_gpus else ("gpu", "cuda")
        gpus = devices if trainer["accelerator"] in on_gpus else None
        return cls(trainer["num_nodes"], devices, gpus)

    def __str__(self) -> str:
        count = self.gpus_per_node
        gpus = f"{count} GPU(s) a node" if count else "no GPU (see trainer=gpu)"
        return f"{self.nodes} node(s), {self.ntasks_per_node} task(s) a node, {gpus}"


def has_gpus(partitions: str, wanted: str | None) -> bool:
    """`partitions` is sinfo's list of names and resources, where a star marks the default."""
    for line in partitions.splitlines():
        name, _, resources = line.partition(" ")
        chosen = name.rstrip("*") in str(wanted).split(",") if wanted else name.endswith("*")
        if chosen and "gpu" in resources:
            return True
    return False


def minutes(limit: object) -> int:
    """A time limit in any spelling of sbatch; 0 is none. Submitit computes with it."""
    if str(limit).lower() in NO_LIMIT:
        return 0
    found = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", str(limit))
    if not found:
        raise UserError(
            f"hydra.launcher.time={limit} is no time limit. Give minutes, HH:MM:SS or D-HH:MM:SS."
        )
    days = found[1]
    clock = found[2].split(":")
    units = (3600, 60, 1) if days or len(clock) == 3 else (60, 1)
    seconds = sum(int(count) * unit for count, unit in zip(clock, units, strict=False))
    return int(days or 0) * 24 * 60 + math.ceil(seconds / 60)


def job_options(given: Mapping[str, Any], resources: Resources) -> dict[str, Any]:
    """The parameters of submitit's executor, from those that the user has `given`."""
    cores = given["cpus_per_task"]
    others = given["additional_parameters"]
    elsewhere = [name for name in ("SBATCH_CLUSTERS", "SLURM_CLUSTERS") if os.environ.get(name)]
    elsewhere += [key for key in others if key in ("clusters", "cluster")]
    if elsewhere:
        raise UserError(
            f"{elsewhere[0]} names a cluster, but jobs can be followed only on the local one. "
            "Unset it, and run this on that cluster's login node."
        )
    declined = {"no-requeue", "no_requeue"} & set(others)
    gpus = None if "gres" in given else resources.gpus_per_node
    return {
        **given,
        "nodes": resources.nodes,
        "ntasks_per_node": resources.ntasks_per_node,
        "gpus_per_node": gpus or given.get("gpus_per_node"),
        "time": minutes(given.get("time", others.get("time"))),
        "stderr_to_stdout": True,
        # A site's WaitTime would end rank 0, which scores after the other ranks have left.
        "srun_args": ["--kill-on-bad-exit=1", "--wait=0", f"--cpus-per-task={cores}"],
        "setup": [f"export OMP_NUM_THREADS={cores}", *given["setup"], REQUEUE_IF_PREEMPTED],
        "additional_parameters": others if declined else {"requeue": True, **others},
    }


@contextmanager
def outside_allocation() -> Iterator[None]:
    """Jobs that are submitted from within a job would inherit its nodes, tasks and memory."""
    # These are the user's own, not an allocation's.
    kept = {k: v for k, v in os.environ.items() if k.startswith(("SLURM_CONF", "SBATCH_"))}
    with import_extra("submitit", "slurm").helpers.clean_env():
        os.environ.update(kept)
        yield

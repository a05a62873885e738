"""hydra/launcher=slurm: hydra-submitit-launcher, with arrays in chunks and failures kept apart."""

import getpass
import os
import re
import shutil
import subprocess
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import submitit
from hydra.core.singleton import Singleton
from hydra.core.utils import JobReturn, setup_globals
from hydra_plugins.hydra_submitit_launcher.submitit_launcher import SlurmLauncher
from submitit.core.utils import FailedJobError

from tcn_lightning.atomic import write_text
from tcn_lightning.console import log, log_to_console
from tcn_lightning.errors import UserError
from tcn_lightning.sweeps.dispatch import announce, job_folder, outcome
from tcn_lightning.sweeps.parallel import ParallelLaunch, check_count
from tcn_lightning.sweeps.planning import Planner, settings_of

Overrides = Sequence[str]
Item = TypeVar("Item")
JOB_ID = ".slurm-job"  # in a run folder
DEFAULT_ARRAY_LIMIT = 1001
PACKING = ("runs_per_gpu", "runs_per_job")
OURS = ("max_running", "max_array_size", "wait", "poll_seconds", "max_requeues", *PACKING)
SUBMIT_LIMIT = re.compile(r"MaxSubmit|job submit limit", re.IGNORECASE)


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


def in_groups(items: list[Item], size: int) -> list[list[Item]]:
    return [items[start : start + size] for start in range(0, len(items), size)]


@contextmanager
def outside_allocation() -> Iterator[None]:
    """Jobs that are submitted from within a job would inherit its nodes, tasks and memory."""
    # These are the user's own, not an allocation's.
    kept = {k: v for k, v in os.environ.items() if k == "SLURM_CONF" or k.startswith("SBATCH_")}
    with submitit.helpers.clean_env():
        os.environ.update(kept)
        yield


def lanes(chunks: int, max_running: int) -> list[int]:
    """SLURM caps each array alone. So arrays queue in lanes, whose caps add up to the whole."""
    count = min(chunks, max_running)
    return [max_running // count + (lane < max_running % count) for lane in range(count)]


def _output(*command: str) -> str | None:
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    return done.stdout if done.returncode == 0 else None


def has_gpus(partitions: str, wanted: str | None) -> bool:
    """`partitions` is sinfo's list of names and resources, where a star marks the default."""
    for line in partitions.splitlines():
        name, _, resources = line.partition(" ")
        chosen = name.rstrip("*") in str(wanted).split(",") if wanted else name.endswith("*")
        if chosen and "gpu" in resources:
            return True
    return False


def _queued() -> set[str] | None:
    """Our jobs that are waiting or running; None if SLURM does not answer. Needs no accounting."""
    listed = _output(
        "squeue", "--noheader", "--array", "--format=%i", f"--user={getpass.getuser()}"
    )
    return None if listed is None else set(listed.split())


class SlurmLaunch(SlurmLauncher):  # type: ignore[misc]
    """The base class runs a job on its node, and requeues it when SLURM signals the time limit."""

    def __call__(self, pack: list[list[str]], number: int, state: Any) -> None:
        """On the node: the runs of one SLURM job. After a requeue, finished ones are skipped."""
        Singleton.set_state(state)
        if (workers := min(self.params["runs_per_gpu"], len(pack))) == 1:
            for overrides in pack:
                super().__call__(overrides, "hydra.sweep.dir", number, str(number), state)
            return
        setup_globals()
        log_to_console()
        application = self.hydra_context, self.task_function, self.config
        ParallelLaunch(*application, workers, cores=self.params["cpus_per_task"]).launch(pack)

    def launch(
        self, job_overrides: Sequence[Overrides], initial_job_idx: int = 0
    ) -> list[JobReturn]:
        for key in PACKING:
            check_count(key, self.params[key])
        queue = _queued() if shutil.which("sbatch") and shutil.which("squeue") else None
        if queue is None:
            raise UserError(
                "SLURM does not answer here (sbatch, squeue). Run this on a cluster's login node, "
                "or use hydra/launcher=parallel."
            )
        notes = [job_folder(job).path / JOB_ID for job in job_overrides]
        ids = {n: note.read_text().strip() for n, note in enumerate(notes) if note.exists()}
        ids = {number: job_id for number, job_id in ids.items() if job_id in queue}
        if ids:
            log.info(f"{len(ids):,} jobs are in the queue already.")
        ids |= self._submit({n: job for n, job in enumerate(job_overrides) if n not in ids})
        problems = self._wait(job_overrides, ids) if self.params["wait"] else {}
        return [outcome(job, problems.get(number)) for number, job in enumerate(job_overrides)]

    def _array_limit(self) -> int:
        found = re.search(r"MaxArraySize\s*=\s*(\d+)", _output("scontrol", "show", "config") or "")
        limit = max(int(found[1]), 1) if found else DEFAULT_ARRAY_LIMIT
        return int(min(self.params["max_array_size"] or limit, limit))

    def _submit(self, jobs: Mapping[int, Overrides]) -> dict[int, str]:
        planner = Planner(self.hydra_context.config_loader, self.config)
        alike: dict[Resources, list[int]] = defaultdict(list)
        partitions = _output("sinfo", "--noheader", "--format=%P %G") or ""
        gpus = has_gpus(partitions, self.params["partition"])
        for number, job in jobs.items():
            trainer = planner.config(settings_of(job, "trainer"))["trainer"]
            alike[Resources.of(trainer, gpus)].append(number)
        size = self._array_limit()
        chunks = [
            (resources, packs)
            for resources, numbers in alike.items()
            for packs in in_groups(in_groups(numbers, self._pack_size(resources)), size)
        ]
        caps = lanes(len(chunks), self.params["max_running"])
        arrays: list[str] = []
        ids: dict[int, str] = {}
        for place, (resources, packs) in enumerate(chunks):
            after = arrays[place - len(caps)] if place >= len(caps) else None
            executor = self._executor(resources, caps[place % len(caps)], after)
            state = Singleton.get_state()
            calls = [([list(jobs[n]) for n in pack], pack[0], state) for pack in packs]
            try:
                with outside_allocation():
                    submitted = executor.map_array(self, *zip(*calls, strict=True))
            except FailedJobError as error:
                raise _refusal(str(error), len(ids), len(jobs)) from None
            for pack, queued in zip(packs, submitted, strict=True):
                for number in pack:
                    ids[number] = queued.job_id
                    write_text(job_folder(jobs[number]).path / JOB_ID, f"{queued.job_id}\n")
            arrays.append(submitted[0].job_id.partition("_")[0])
            log.info(
                f"Submitted {sum(map(len, packs)):,} runs in {len(packs):,} jobs as {arrays[-1]}, "
                f"each with {resources}"
            )
        return ids

    def _pack_size(self, resources: Resources) -> int:
        """The tasks of a DDP job meet only once, so it holds one run."""
        alone = resources.nodes * resources.ntasks_per_node > 1
        return 1 if alone else int(max(self.params[key] for key in PACKING))

    def _executor(
        self, resources: Resources, cap: int, after: str | None
    ) -> submitit.SlurmExecutor:
        given = {k: v for k, v in self.params.items() if k not in OURS and v is not None}
        cores = given["cpus_per_task"]
        derived = {
            **resources._asdict(),
            "gpus_per_node": None if "gres" in given else resources.gpus_per_node,
            "array_parallelism": cap,
            "dependency": after and f"afterany:{after}",
            "stderr_to_stdout": True,
            "srun_args": ["--kill-on-bad-exit=1", f"--cpus-per-task={cores}"],
            "setup": [f"export OMP_NUM_THREADS={cores}", *given["setup"]],
        }
        executor = submitit.SlurmExecutor(self._logs / "%j", self.params["max_requeues"])
        try:
            executor.update_parameters(**given | {k: v for k, v in derived.items() if v})
        except ValueError as error:
            raise UserError(f"hydra.launcher: {str(error).splitlines()[0]}") from None
        return executor

    @property
    def _logs(self) -> Path:
        return Path(self.config.hydra.sweep.dir) / ".slurm"

    def _wait(self, jobs: Sequence[Overrides], ids: Mapping[int, str]) -> dict[int, str]:
        log.info("Waiting. Ctrl-C leaves the jobs running.")
        remaining, problems = dict(ids), {}
        while remaining:
            time.sleep(self.params["poll_seconds"])
            if (queue := _queued()) is None:
                continue
            for number in [n for n, job_id in remaining.items() if job_id not in queue]:
                job_id, run = remaining.pop(number), job_folder(jobs[number])
                logs = self._logs / job_id
                if not run.finished and not _ended_well(logs):
                    problems[number] = f"SLURM job {job_id} was cancelled or lost; see {logs}"
                announce(jobs[number], len(ids) - len(remaining), len(ids), problems.get(number))
        return problems


def _refusal(reason: str, submitted: int, total: int) -> UserError:
    if SUBMIT_LIMIT.search(reason):
        return UserError(
            f"SLURM took {submitted:,} of {total:,} runs, and then met the site's limit on "
            "submitted jobs (MaxSubmitJobs; `sacctmgr show qos` lists it). Pack more runs into "
            "each job, as with hydra.launcher.runs_per_job=10. The same hydra.sweep.dir keeps "
            "what is submitted."
        )
    return UserError(
        f"SLURM refused an array after {submitted:,} runs were submitted: {reason}"
        "Check hydra.launcher.*; the same command then submits the rest."
    )


def _ended_well(logs: Path) -> bool:
    """Submitit stores a result when the job's function returns, as it does for a paused run."""
    return any(logs.glob("*_0_result.pkl"))

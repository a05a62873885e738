"""The environment in which this process was started, and in which it starts others."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

Environment = dict[str, str]


@contextmanager
def variables_set(environment: Environment) -> Iterator[None]:
    """After the block, all variables are as they were before it."""
    before = dict(os.environ)
    os.environ.update(environment)
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)


def among_slurm_tasks() -> bool:
    """Whether srun started several tasks that all run this command.

    A batch script has SLURM_NTASKS too, and a shell from `srun --pty` all the variables of a task.
    """
    shell = os.environ.get("SLURM_JOB_NAME") in ("bash", "interactive")  # as Lightning has it
    if shell or "SLURM_PTY_PORT" in os.environ:
        return False
    return int(os.environ.get("SLURM_STEP_NUM_TASKS", 1)) > 1

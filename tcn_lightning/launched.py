"""What the environment says of how this process was started."""

import os


def among_slurm_tasks() -> bool:
    """Whether srun started several tasks that all run this command.

    A batch script has SLURM_NTASKS too, and a shell from `srun --pty` all the variables of a task.
    """
    shell = os.environ.get("SLURM_JOB_NAME") in ("bash", "interactive")  # as Lightning has it
    if shell or "SLURM_PTY_PORT" in os.environ:
        return False
    return int(os.environ.get("SLURM_STEP_NUM_TASKS", 1)) > 1

"""What a sweep says of its jobs, and what it makes sure of before it launches them."""

import errno
import fcntl
import pickle

import pytest
from commands import TINY, results, run

from tcn_lightning import UserError
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.sweeps.folder import SweepFolder
from tcn_lightning.sweeps.states import why_lost

SWEEP = ("-m", *TINY, "hydra.sweep.dir=sweep")
FORGETFUL = """
from hydra.core.utils import JobReturn, JobStatus
from hydra.plugins.launcher import Launcher


class Forgetful(Launcher):
    def setup(self, **application):
        pass

    def launch(self, jobs, initial_job_idx):
        return [JobReturn(status=JobStatus.COMPLETED) for _ in jobs]
"""


def launch_nothing(home, *words):
    """With a launcher that claims to have run its jobs."""
    (home / "hydra_plugins").mkdir()
    (home / "hydra_plugins/forgetful.py").write_text(FORGETFUL)
    launcher = "hydra.launcher._target_=hydra_plugins.forgetful.Forgetful"
    own = "hydra/launcher=parallel", launcher, "~hydra.launcher.workers"
    return run(
        "train", *SWEEP, *own, "~hydra.launcher.runs_per_gpu", *words, cwd=home, code=1, env={}
    )


def test_a_job_that_never_ran_is_no_success(tmp_path):
    assert "1 of 1 jobs failed or did not finish" in launch_nothing(tmp_path).stderr


def test_a_job_that_paused_as_asked_is_no_failure(tmp_path):
    run("train", *SWEEP, "model=mlp", "pause_at=1", cwd=tmp_path)
    assert list(results(tmp_path / "sweep")["status"]) == ["interrupted"]


@pytest.mark.peers
def test_mlflows_store_is_made_before_any_job_starts(tmp_path):
    from mlflow import MlflowClient

    launch_nothing(tmp_path, "logger=mlflow")
    assert MlflowClient(f"sqlite:///{tmp_path}/mlflow.db").get_experiment_by_name("tcn-lightning")


def test_a_file_system_without_flock_is_refused(tmp_path, monkeypatch):
    def unsupported(*args):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    with pytest.raises(UserError, match=r"no file locks.*another hydra\.sweep\.dir"):
        SweepFolder(tmp_path).record([])


def test_the_result_of_a_slurm_job_is_read_without_being_loaded(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "ran").mkdir, ()

    (tmp_path / ".slurm/7_1").mkdir(parents=True)
    (tmp_path / ".slurm/7_1/7_1_0_result.pkl").write_bytes(pickle.dumps(("success", Trap())))
    assert why_lost(RunFolder(tmp_path / "run"), "7_1") is None
    assert not (tmp_path / "ran").exists()

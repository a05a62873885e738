"""The workers that sweeps and fleets share."""

import os
from contextlib import closing
from types import SimpleNamespace

import pytest

from tcn_lightning import UserError
from tcn_lightning.fleets.launching import launcher
from tcn_lightning.launchers.pool import Pool


def test_a_worker_takes_job_after_job_until_one_fails_or_kills_it(tmp_path):
    def work(job):
        (tmp_path / job).write_text(f"{os.getpid()} {os.environ['TCN_WORKER']}")
        if job == "dies":
            os._exit(7)
        return job != "fails"

    jobs = ["first", "fails", "dies", "last"]
    with closing(Pool(work)) as pool:
        deaths = dict(pool.run(jobs, [{"TCN_WORKER": "own"}]))
    assert [job for job in jobs if deaths[job]] == ["dies"] and "code 7" in deaths["dies"]
    pids, values = zip(*((tmp_path / job).read_text().split() for job in jobs), strict=True)
    assert pids[0] == pids[1] and len(set(pids)) == 3
    assert set(values) == {"own"} and "TCN_WORKER" not in os.environ


def test_the_error_of_a_fleet_gives_the_reason_of_a_failed_shard(tmp_path):
    folder = SimpleNamespace(path=tmp_path, parts=[1, 2], pending=lambda *shard: [0, 1])
    _, launch = launcher("parallel", {"workers": "2"}, "cpu")
    with pytest.raises(UserError, match=r"parts 1, 2 did not finish.*\n.*nonesuch"):
        launch(folder, ["predict", "run=a", "data=b", "nonesuch=1"])

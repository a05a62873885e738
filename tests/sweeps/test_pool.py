"""The workers that sweeps and fleets share."""

import os
from contextlib import closing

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

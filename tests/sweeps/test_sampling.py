"""Parts of a grid, what they would cost, and grids that an earlier release began."""

import json
import re

import pytest
from commands import TINY, results, run


def names(folder, *words):
    *lines, _ = run("train", *words, "dry_run=true", cwd=folder).stdout.splitlines()
    return {line.split()[1]: set(line.split()[2:]) for line in lines}


def test_a_sample_is_seeded_and_spread_and_a_larger_one_holds_it(tmp_path):
    def sample(*words):
        return names(tmp_path, "sweep=demand_grid", *words)

    small, large = sample("sweep.sample=20"), sample("sweep.sample=200")
    assert (len(small), len(large)) == (20, 200) and small.keys() < large.keys()
    assert len(sample("sweep.sample=20", "sweep.sample_seed=1").keys() & small.keys()) < 5
    on_cpu = sample("sweep.sample=20", "trainer=cpu").values()
    assert [words - {"trainer=cpu"} for words in on_cpu] == list(small.values())
    share = sum("dataset=ev_demand" in words for words in large.values()) / 200
    assert share == pytest.approx(252 / 639, abs=0.08)


def test_a_larger_sample_keeps_what_is_done_and_an_estimate_counts_the_rest(tmp_path):
    sweep = ("train", "-m", *TINY, "seed=range(9)", "save_forecasts=false", "hydra.sweep.dir=s")
    run(*sweep, "sweep.sample=1", cwd=tmp_path)
    (first,) = results(tmp_path / "s")["run"]
    files = sorted(tmp_path.rglob("*"))
    printed = run(*sweep, "sweep.sample=4", "sweep.estimate=true", "dry_run=true", cwd=tmp_path)
    assert re.search(r"About [\d.]+ minutes for the 3 unfinished", printed.stdout)
    assert sorted(tmp_path.rglob("*")) == files
    assert "Skipping 1 jobs" in run(*sweep, "sweep.sample=2", cwd=tmp_path).stdout
    table = results(tmp_path / "s")
    assert first in set(table["run"]) and list(table["status"]) == ["finished"] * 2
    assert (table["predict_ms"] > 0).all()


def test_a_search_takes_no_sample(tmp_path):
    refused = run("train", "sweep=tcna_search", "sweep.sample=2", cwd=tmp_path, code=1)
    assert "set sweep.trials" in refused.stderr


def test_a_job_that_an_earlier_release_planned_keeps_its_folder(tmp_path):
    settings = {"experiment": "tcan_solar", "model": "tcan", "dataset": "solar", "seed": 0}
    job = {"name": "tcan-solar-4661567b5e", "settings": settings, "commands": {"0": ""}}
    (tmp_path / "sweep.json").write_text(json.dumps({"format": 1, "jobs": [job]}))
    found = names(tmp_path, "-m", "experiment=tcan_solar", "seed=0,1", "hydra.sweep.dir=.")
    assert len(found) == 2 and "seed=0" in found[job["name"]]

"""Parts of a grid, what they would cost, and grids that an earlier release began."""

import json
import re

import pytest
from commands import TINY, results, run

# Commands, and the folder that format 1 gave their job.
OLD_NAMES = [
    (
        "sweep=demand_grid dataset=ev_demand model.units=32 model.layers=1 "
        "dataset.window=168 dataset.batch_size=64",
        "lstm-ev_demand-6be0a35cc4",
    ),
    ("-m experiment=tcan_solar", "tcan-solar-4661567b5e"),
    ("-m experiment=tcnn_pv", "tcnn-pv_sample-44c248fc0c"),
    ("-m experiment=tcna_volatility", "tcna-volatility-9987ab8b7f"),
    (
        "sweep=tcan_search sweep.search=grid model.dropout=0.1 "
        "model.kernel_size=3 model.filters=[6,4]",
        "tcan-solar-91a49bb689",
    ),
]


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


@pytest.mark.parametrize(("words", "name"), OLD_NAMES)
def test_a_papers_sweep_of_format_1_keeps_its_own_settings(tmp_path, words, name):
    words = [*words.split(), "hydra.sweep.dir=."]
    assert list(names(tmp_path, *words)) != [name]
    plan = {"format": 1, "jobs": [{"name": name, "settings": {}, "commands": {"0": ""}}]}
    (tmp_path / "sweep.json").write_text(json.dumps(plan))
    assert list(names(tmp_path, *words)) == [name]

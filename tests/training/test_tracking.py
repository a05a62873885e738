"""W&B, offline. tests/sweeps/test_running.py reads a whole sweep's runs back."""

import runpy
from pathlib import Path

import pytest
import wandb
import yaml
from commands import TINY, metrics, run
from made import QUICK, load_frame
from wandb_files import offline_runs

from tcn_lightning import fit
from tcn_lightning.training.tracking import within_limit

SCRIPTS = Path(__file__).parents[2] / "scripts"


def test_a_run_that_the_caller_opened_gets_the_curves_and_stays_open(tmp_path):
    with wandb.init(dir=tmp_path) as own:
        scores = fit(load_frame(), settings=QUICK | {"logger": "wandb"}).metrics
        assert wandb.run is own
        own.log({"mine": 1})
    (logged,) = offline_runs(tmp_path)
    assert logged["summary"]["test/wape"] == scores["test/wape"]
    assert logged["history"][-1]["mine"] == 1


def test_long_names_are_cut_to_the_limit_and_still_differ():
    names = {within_limit("x" * 200 + end) for end in "ab"}
    assert [len(name) for name in names] == [128, 128] and within_limit("tcn") == "tcn"


@pytest.mark.parametrize("broken", ["wandb.init", "wandb.Run.log"])
def test_a_wandb_failure_warns_and_costs_no_result(broken, monkeypatch, caplog, tmp_path):
    def fail(*args, **kwargs):
        raise wandb.errors.CommError("down")

    monkeypatch.setattr(broken, fail)
    assert (
        fit(load_frame(), folder=tmp_path, settings=QUICK | {"logger": "wandb"}).metrics[
            "test/wape"
        ]
        > 0
    )
    assert "W&B could not" in caplog.text


@pytest.mark.slow
def test_the_sweep_file_drives_a_run_as_an_agent_would(tmp_path):
    from wandb.sdk.launch.sweeps.utils import create_sweep_command_args

    sweep = yaml.safe_load((SCRIPTS / "wandb_sweep.yaml").read_text())
    chosen = {
        key: {"value": axis.get("value") or axis.get("values", [axis.get("max")])[0]}
        for key, axis in sweep["parameters"].items()
    }
    *start, arguments = sweep["command"]
    assert start[2:] == ["-m", "tcn_lightning.train", "dataset=ree_demand"]
    words = create_sweep_command_args({"args": chosen})[arguments.strip("${}")]
    agent = {"WANDB_RUN_ID": "agents1", "WANDB_SWEEP_ID": "search1"}
    small = ("dataset=pv_sample", *TINY[:-1], "hydra.run.dir=run")
    printed = run("train", *words, *small, cwd=tmp_path, env=agent)
    assert printed.stderr == ""
    (logged,) = offline_runs(tmp_path)
    assert (logged["id"], logged["config"]["model"]["filters"]) == ("agents1", 16)
    # An agent locks its parameters, so one called `dataset` would hide that group's keys.
    assert logged["config"]["dataset.horizon"] == logged["config"]["dataset"]["horizon"] == 4
    assert not {"model", "dataset"} & set(sweep["parameters"])
    assert logged["summary"][sweep["metric"]["name"]] == metrics(tmp_path / "run")["val/wape"]


@pytest.mark.peers
def test_the_dashboard_is_a_valid_workspace():
    dashboard = runpy.run_path(str(SCRIPTS / "wandb_dashboard.py"))["dashboard"]
    view = dashboard("team", "project", "demand_grid")._to_model().model_dump_json()
    for part in (
        "Parallel Coordinates Plot",
        "dataset.value.window",
        "model.value.name",
        "demand_grid",
    ):
        assert part in view

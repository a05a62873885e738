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
from tcn_lightning.config.run import LoggerSettings
from tcn_lightning.training.tracking import choose_mode

SCRIPTS = Path(__file__).parents[2] / "scripts"


def test_online_only_when_logged_in(tmp_path, monkeypatch):
    monkeypatch.delenv("WANDB_MODE")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    auto = LoggerSettings(name="wandb")
    assert (
        choose_mode(auto) == choose_mode(LoggerSettings(name="wandb", mode="online")) == "offline"
    )
    (tmp_path / "netrc").write_text("machine api.wandb.ai login user password made-up")
    assert choose_mode(auto) == "online"
    monkeypatch.setenv("WANDB_MODE", "offline")
    assert choose_mode(auto) == "offline"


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


def test_the_sweep_file_drives_a_run_as_an_agent_would(tmp_path):
    from wandb.sdk.launch.sweeps.utils import create_sweep_command_args

    sweep = yaml.safe_load((SCRIPTS / "wandb_sweep.yaml").read_text())
    chosen = {
        key: {"value": axis.get("value") or axis.get("values", [axis.get("max")])[0]}
        for key, axis in sweep["parameters"].items()
    }
    *start, arguments = sweep["command"]
    assert start[-2:] == ["-m", "tcn_lightning.train"]
    words = create_sweep_command_args({"args": chosen})[arguments.strip("${}")]
    small = ("dataset=pv_sample", *TINY[:-1], "hydra.run.dir=run")
    printed = run("train", *words, *small, cwd=tmp_path, env={"WANDB_RUN_ID": "agents1"})
    assert printed.stderr == ""
    (logged,) = offline_runs(tmp_path)
    assert (logged["id"], logged["config"]["model"]["filters"]) == ("agents1", 16)
    assert logged["summary"][sweep["metric"]["name"]] == metrics(tmp_path / "run")["val/wape"]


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

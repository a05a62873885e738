"""What a sweep would run. These use dry runs, and train nothing."""

import shlex
from collections import Counter

import pandas as pd
import pytest
from commands import run
from hydra import compose, initialize_config_dir
from hypothesis import given
from hypothesis import strategies as st

from tcn_lightning import UserError
from tcn_lightning.config.defaults import CONF, default_config, options
from tcn_lightning.config.overrides import forgiving, parse_override, plain, spelled
from tcn_lightning.config.run import run_name
from tcn_lightning.launchers.sbatch import Resources, has_gpus, job_options, minutes
from tcn_lightning.launchers.slurm import lanes
from tcn_lightning.launchers.workers import worker_environments


def planned(folder, words):
    """Folder name -> settings, and the closing line."""
    *lines, totals = run("train", *words.split(), "dry_run=true", cwd=folder).stdout.splitlines()
    return {
        line.split()[1]: dict(w.split("=", 1) for w in line.split()[2:]) for line in lines
    }, totals


def composed(*overrides):
    with initialize_config_dir(str(CONF), version_base="1.3"):
        return plain(compose("config", list(overrides)))


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    return planned(tmp_path_factory.mktemp("grid"), "-m sweep=demand_grid hydra/launcher=slurm")


def test_the_papers_experiments_keep_their_optimiser_unless_one_is_named():
    assert composed("experiment=tcan_solar")["optimizer"] == {"_target_": "torch.optim.AdamW"}
    assert composed("experiment=tcn_ev", "optimizer=soap")["optimizer"] == composed()["optimizer"]


def test_the_grid_has_the_papers_size(grid):
    jobs, totals = grid
    assert totals == "1,917 results from 639 trainings"
    assert len(jobs) == 639
    twins = [job for job in jobs.values() if job["seed"] == "1"]
    assert len(twins) == 6 * 9 and {job["model.dilations"] for job in twins} == {"[1,3,6,12,24]"}


def test_the_grid_has_the_published_architectures_and_every_published_set_up(grid, data_dir):
    published = pd.read_csv(data_dir / "published/demand_grid.csv", dtype=str).fillna("")
    published["dilations"] = published["dilations"].map(lambda d: d and f"[{d.replace(' ', ',')}]")
    keys = ["dataset", "model", "dataset.window", "model.kernel_size", "model.blocks"]
    keys += [
        "model.dilations",
        "model.filters",
        "model.layers",
        "model.units",
        "dataset.batch_size",
    ]
    ours = Counter(
        (*(job.get(key, "") for key in keys), epochs)
        for job in grid[0].values()
        for epochs in job["score_at"].strip("[]").split(",")
    )
    theirs = Counter(map(tuple, published.iloc[:, :11].to_numpy()))
    assert len(ours) == 1755
    assert {set_up[:6] for set_up in ours} == {set_up[:6] for set_up in theirs}
    assert theirs <= ours


def test_planned_configs_are_the_ones_that_hydra_composes(grid):
    for name, settings in list(grid[0].items())[::90]:
        config = composed(*(f"{key}={value}" for key, value in settings.items()))
        assert run_name(config) == name
        assert (config["patience"], config["model"]["schedule"]) == (None, "constant")


@pytest.mark.parametrize("model", options("model"))
def test_the_api_and_the_commands_have_the_same_defaults(model):
    assert default_config({"model": model}, {}) == composed(f"model={model}")


def test_the_command_line_narrows_a_named_sweep_to_the_same_folders(grid, tmp_path):
    jobs, totals = planned(
        tmp_path, "sweep=demand_grid dataset=ev_demand model.filters=32 logger=none"
    )
    assert totals == "171 results from 57 trainings"
    assert set(jobs) < set(grid[0])
    assert planned(tmp_path, "sweep=demand_grid model.units=32 ++dataset.batch_size=7,8")[
        1
    ].endswith(" 36 trainings")
    assert not list(tmp_path.iterdir())
    refused = run("train", "sweep=demand_grid", "model.filters=33", cwd=tmp_path, code=1)
    assert "32, 64, 128" in refused.stderr and "++model.filters=33" in refused.stderr


def test_hydras_own_syntax_works(tmp_path):
    jobs, _ = planned(
        tmp_path, "-m model.dilations=[1,2,4],[1,3,9] seed=range(2) dataset=glob(*_demand)"
    )
    assert len(jobs) == 8
    assert {job["model.dilations"] for job in jobs.values()} == {"[1,2,4]", "[1,3,9]"}
    assert len(planned(tmp_path, "-m model=lstm,gru model.units=8 +trainer.benchmark=true")[0]) == 2


@given(
    value=st.text(min_size=1).filter(lambda text: text.isprintable() and "${" not in text)
    | st.floats(allow_nan=False, allow_infinity=False)
    | st.lists(st.integers())
    | st.none()
)
def test_any_value_survives_being_written_as_an_override(value):
    assert parse_override(shlex.split(shlex.quote(f"key={spelled(value)}"))[0]).value() == value


@pytest.mark.parametrize(
    ("word", "value"),
    [
        ("dataset.target=Größe (kW)", "Größe (kW)"),
        ("dataset.past=[Temp (°C),wind]", ["Temp (°C)", "wind"]),
        ("dataset.path=runs/lr=0.1/a.csv", "runs/lr=0.1/a.csv"),
        ("dataset.delimiter=;", ";"),
        ("dataset.time_format=%b %d, %Y", "%b %d, %Y"),
    ],
)
def test_names_need_no_quotes_beyond_the_shells(word, value):
    assert parse_override(forgiving(word)).value() == value


def test_workers_get_their_own_gpus_or_their_share_of_the_cores():
    assert worker_environments("auto", 1, [], 4) == [{"OMP_NUM_THREADS": "1"}] * 4
    pairs = worker_environments("auto", 2, ["4", "5", "6", "7"], 16)
    assert [(w["CUDA_VISIBLE_DEVICES"], w["OMP_NUM_THREADS"]) for w in pairs] == [
        ("4,5", "8"),
        ("6,7", "8"),
    ]
    assert [w["CUDA_VISIBLE_DEVICES"] for w in worker_environments(3, 1, ["0", "1"], 3)] == [
        "0",
        "1",
        "0",
    ]


def test_slurm_resources_follow_from_the_trainer():
    expected = {
        "cpu": (1, 1, None),
        "gpu": (1, 1, 1),
        "multi_gpu": (1, 2, 2),
        "multi_node": (2, 4, 4),
    }
    assert {
        t: Resources.of(default_config({"trainer": t}, {})["trainer"], True) for t in expected
    } == expected


@given(chunks=st.integers(1, 50), cap=st.integers(1, 100))
def test_the_caps_of_arrays_add_up_to_the_cap_on_running_jobs(chunks, cap):
    caps = lanes(chunks, cap)
    assert sum(caps) == cap and min(caps) >= 1 and len(caps) <= chunks


def test_the_default_trainer_asks_for_a_gpu_where_the_partition_has_some():
    sinfo = "short* (null)\nbig gpu:a100:4(S:0-1)\n"
    trainer = default_config({}, {})["trainer"]
    asked = [Resources.of(trainer, has_gpus(sinfo, name)).gpus_per_node for name in (None, "big")]
    assert asked == [None, 1]
    assert has_gpus("gpu* gpu:2\n", None)


def test_every_spelling_of_a_time_limit_is_read_as_sbatch_does():
    spelled = {240: 240, "90:30": 91, "04:00:00": 240, "1-12": 2160, "1-0:30": 1470}
    spelled |= {"2-01:00:01": 2941, "UNLIMITED": 0}
    assert {limit: minutes(limit) for limit in spelled} == spelled
    with pytest.raises(UserError, match="time=4h is no time limit"):
        minutes("4h")


@pytest.mark.parametrize("variable", ["SBATCH_CLUSTERS", "SLURM_CLUSTERS", None])
def test_jobs_go_to_no_cluster_on_which_they_would_look_lost(monkeypatch, variable):
    if variable:
        monkeypatch.setenv(variable, "other")
    others = {} if variable else {"clusters": "other"}
    given = {"cpus_per_task": 1, "additional_parameters": others, "time": 5, "setup": []}
    with pytest.raises(UserError, match="only on the local one"):
        job_options(given, Resources(1, 1, None))

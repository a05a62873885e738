"""The manual's examples work."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from commands import TINY, metrics, results, run
from made import load_frame

from tcn_lightning.config.defaults import default_config, options
from tcn_lightning.config.run import flatten

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def test_links_lead_somewhere():
    links = [
        (p, link) for p in PAGES for link in re.findall(r"\]\((?!http)([^)]+)\)", p.read_text())
    ]
    assert links
    for page, link in links:
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [title.lower().replace(" ", "-") for title in titles], link


def test_every_key_is_explained():
    manual = " ".join(page.read_text() for page in PAGES)
    keys = {key for m in options("model") for key in flatten(default_config({"model": m}, {}))}
    pretraining = yaml.safe_load((ROOT / "conf/pretrain.yaml").read_text())
    keys |= set(flatten({group: pretraining[group] for group in ("model", "dataset")}))
    internal = ("trainer.", "model._target_", "model.cell", "dataset.files", "dataset.name")
    names = {key.rpartition(".")[2] for key in keys if not key.startswith(internal)}
    assert [name for name in names if not re.search(rf"[`. ]{name}[`=:]", manual)] == []


def shortened(words):
    """A command of the manual on little data, for a few steps."""
    words = [re.sub(r"trials=\d+", "trials=2", word) for word in words]
    if words[0] == "pretrain":
        return [*words, "dataset.steps_per_epoch=2", "trainer.max_epochs=1", "logger=none"]
    if words[0] != "train" or "dry_run=true" in words:
        return words
    words = [re.sub(r"=(\d+,\d+),\d+$", r"=\1", word) for word in words]  # fewer jobs
    words = [re.sub(r"^folds=4$", "folds=2", word) for word in words]
    brief = ["dataset.steps_per_epoch=2", "dataset.val_origins=64", "trainer.max_epochs=2"]
    if "sweep.search=halving" in words:
        brief.append("sweep.min_epochs=1")
    return words + brief + ([] if "dataset=file" in words else list(TINY[:3]))


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """A folder with the files and the RUN that the manual speaks of."""
    folder = tmp_path_factory.mktemp("desk")
    for name, steps in {"load.csv": 900, "latest.csv": 950, "newer.csv": 1200}.items():
        load_frame(steps).to_csv(folder / name, index=False)
    (folder / "fleet").mkdir()
    for seed in range(2):
        load_frame(seed=seed).assign(meter="a").to_csv(folder / f"fleet/{seed}.csv", index=False)
    train = shlex.split(blocks("your-data.md", "sh")[0].splitlines()[1])
    run(*shortened(["train", *train[3:], "hydra.run.dir=RUN"]), cwd=folder)
    return folder


def run_page(page, folder):
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        name, *words = shlex.split(re.sub(r"^(python -m tcn_lightning\.|tcn-lightning )", "", line))
        done = run(*shortened([name, *words]), cwd=folder)
        assert "Warning" not in done.stderr, line
        for written in re.findall(r" (?:out|plot|autocorrelation|hydra\.\w+\.dir)=(\S+)", line):
            assert (folder / written).exists(), line


# These pages need files of their own, and have their own tests.
APART = ("development.md", "tutorial.md")
RUNNABLE = [
    page.name for page in PAGES[1:] if "```sh" in page.read_text() and page.name not in APART
]


@pytest.mark.parametrize("page", RUNNABLE)
@pytest.mark.slow
def test_the_commands_of_a_page_run_and_write_what_they_name(page, desk):
    run_page(page, desk)


@pytest.mark.slow
def test_the_daily_script_updates_and_forecasts(desk, tmp_path):
    shutil.copytree(desk / "RUN", tmp_path / "models/first")
    shutil.copy(desk / "newer.csv", tmp_path)
    (tmp_path / "models/latest").symlink_to("first")
    (tmp_path / "daily.sh").write_text(blocks("daily-job.md", "bash")[0])
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(["bash", tmp_path / "daily.sh"], env=os.environ | {"PATH": path}, check=True)
    (forecast,) = (tmp_path / "forecasts").iterdir()
    assert (tmp_path / "models/latest").readlink().name == forecast.stem
    assert len(forecast.read_text().splitlines()) == 1 + 24


@pytest.mark.slow
def test_the_python_and_onnx_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, steps in {"load.csv": 900, "latest.csv": 900, "newer.csv": 950}.items():
        load_frame(steps).to_csv(name, index=False)
    (api,), (onnx,) = blocks("forecasting.md", "python"), blocks("export.md", "python")
    names = {}
    exec(api.replace('"model.filters": 16', '"trainer.max_epochs": 1'), names)
    names["model"].export("model.onnx")
    exec(onnx, names)
    assert names["quantiles"][0, :, 0, 1] == pytest.approx(names["forecast"]["q50"], rel=1e-3)


def test_the_example_with_no_training_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    load_frame(48).to_csv("load.csv", index=False)
    names = {}
    exec(blocks("pretrained.md", "python")[0], names)
    assert (names["forecast"]["q99"] > names["forecast"]["q90"]).sum() == 24


@pytest.mark.slow
def test_the_example_of_folds_in_python_runs_as_a_script(desk, tmp_path):
    (code,) = blocks("cross-validation.md", "python")
    brief = {"trainer.max_epochs": 1, "dataset.steps_per_epoch": 1}
    (tmp_path / "choose.py").write_text(code.replace("folds=4", f"folds=2, settings={brief}"))
    script = [sys.executable, tmp_path / "choose.py"]
    printed = subprocess.run(script, cwd=desk, check=True, capture_output=True, text=True).stdout
    assert "Flat" in printed and "cv/wape" in printed


@pytest.mark.slow
def test_the_notebook_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    cells, names = json.loads((ROOT / "docs/api.ipynb").read_text())["cells"], {}
    for cell in (cell for cell in cells if cell["cell_type"] == "code"):
        exec(
            "".join(cell["source"]).replace('"trainer.max_epochs": 8', '"trainer.max_epochs": 1'),
            names,
        )
    assert len(names["forecast"]) == 48 and len(names["evaluation"].by_hour) == 24


@pytest.mark.slow
def test_the_tutorial_runs_from_its_first_file_to_its_last(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(blocks("tutorial.md", "python")[0], {})
    run_page("tutorial.md", tmp_path)
    assert len((tmp_path / "tomorrow.csv").read_text().splitlines()) == 1 + 48


def test_a_model_is_one_python_file_and_one_yaml_file(tmp_path):
    (tmp_path / "my_conf/model").mkdir(parents=True)
    (tmp_path / "my_models.py").write_text(blocks("development.md", "python")[0])
    (tmp_path / "my_conf/model/flat.yaml").write_text(blocks("development.md", "yaml")[0])
    train, evaluate = (
        shlex.split(line)[3:] for line in blocks("development.md", "sh")[0].splitlines()
    )
    run("train", *train, *TINY, cwd=tmp_path)
    run("evaluate", *evaluate, "out=again", cwd=tmp_path)
    assert metrics(tmp_path / "again")["test/mae"] == metrics(tmp_path / "outputs/flat")["test/mae"]


def test_a_loss_is_ten_lines(tmp_path):
    (tmp_path / "my_parts.py").write_text(blocks("development.md", "python")[1])
    train, evaluate = (
        shlex.split(line)[3:] for line in blocks("development.md", "sh")[1].splitlines()
    )
    run("train", *train, *TINY, cwd=tmp_path)
    run("evaluate", *evaluate, "out=again", cwd=tmp_path)
    assert (
        metrics(tmp_path / "again")["test/mae"] == metrics(tmp_path / "outputs/huber")["test/mae"]
    )
    refusal = run("evaluate", evaluate[0], cwd=tmp_path, code=1).stderr
    assert "module=my_parts" in refusal
    jobs = (
        "-m",
        train[0],
        "+model.loss.delta=0.01,5",
        "model.decoder=linear",
        "hydra.sweep.dir=sweep",
    )
    run("train", *jobs, *TINY, cwd=tmp_path)
    assert results(tmp_path / "sweep")["test/mae"].nunique() == 2


def test_a_named_sweep_of_ones_own(tmp_path):
    (tmp_path / "sweep").mkdir()
    (tmp_path / "sweep/my_grid.yaml").write_text(blocks("sweeps.md", "yaml")[0])
    printed = run("train", "--config-dir", ".", "sweep=my_grid", "dry_run=true", cwd=tmp_path)
    assert printed.stdout.endswith("4 results from 4 trainings\n")

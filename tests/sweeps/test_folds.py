"""Cross-validation, from the cut of a fold to the final model."""

import json
from itertools import pairwise

import numpy as np
import optuna
import pandas as pd
import pytest
import yaml
from commands import metrics, refusal, results, run, started, wait_until
from hypothesis import given, settings
from hypothesis import strategies as st
from made import data_of, load_frame
from wandb_files import offline_runs

from tcn_lightning import UserError, fit, load
from tcn_lightning.data.folds import fold_of
from tcn_lightning.reports.bootstrap import gap_interval

DATA = ("dataset=file", "dataset.path=load.csv", "dataset.target=load", "dataset.horizon=4")
DATA += ("logger=none", "hydra.sweep.dir=sweep")
BARE = {"model.decoder": "linear"}
BARE |= {"dataset.window": 8, "dataset.steps_per_epoch": 12, "trainer.max_epochs": 2}
BARE |= {"catch_up": 0, "learn_all": False, "optimizer": "adamw"}
BARE |= {"model.learning_rate": 0.03, "model.averaging": 0, "dataset.batch_size": 8}
MLP = ("model=mlp", *(f"{key}={value}" for key, value in BARE.items()))
# The load's cycle has 24 steps, so that period is the best, and half of it the worst.
NAIVE = ("model=seasonal_naive", "model.period=12,22,23,24", "save_forecasts=false")


def planned_load(steps=1000):
    """Only a model that reads the plan can know most of the load."""
    frame = load_frame(steps)
    plan = np.random.default_rng(1).normal(size=steps).round(2)
    return frame.assign(plan=plan, load=frame["load"] + 200 + 60 * plan)


@pytest.fixture
def home(tmp_path):
    load_frame(1000).to_csv(tmp_path / "load.csv", index=False)
    return tmp_path


@settings(max_examples=20)
@given(st.integers(900, 2000), st.integers(2, 6), st.sampled_from([1, 5, 24]), st.booleans())
def test_blocks_lie_end_to_end_up_to_the_test_part(steps, folds, stride, as_length):
    parts = {"val": 100, "test": 120} if as_length else {}
    data = data_of(load_frame(steps), horizon=6, stride=stride, **parts)
    cuts = [fold_of(data.panel, data.task, fold, folds) for fold in range(1, folds + 1)]
    splits = [task.split for _, task in cuts]
    assert [len(panel) for panel, _ in cuts] == [split.end for split in splits]
    assert all(one.end == later.test for one, later in pairwise([*splits, data.task.split]))
    assert {(data.task.split.test - split.test) % stride for split in splits} == {0}
    assert len({split.end - split.test for split in splits}) == 1


def test_no_fold_sees_a_series_own_test_part():
    spans = {"early": ("2023-01-01", 40), "late": ("2023-02-15", 200)}
    frames = [load_frame(24 * n, start=start).assign(site=x) for x, (start, n) in spans.items()]
    data = data_of(pd.concat(frames), series="site", horizon=24)
    own = data.task.own_splits["early"]
    panel, _ = fold_of(data.panel, data.task, 2, 2)
    assert panel.measured[0, : own.test].all() and not panel.measured[0, own.test :].any()


def test_an_interval_over_folds_counts_the_luck_of_each_training():
    """Blocks alone would take that luck for a real gap in most of these cases."""
    random = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(4), range(20)], names=["fold", "origin"])

    def training(weather, skill):
        luck = random.normal(1, 0.02, 4).repeat(20)
        return pd.DataFrame({"error": skill * weather * luck * random.normal(1, 0.02, 80)}, index)

    def share_called_worse(skill):
        weathers = random.lognormal(0, 0.5, (150, 80))
        ends = np.array([gap_interval(training(x, skill), training(x, 1)) for x in weathers])
        return np.mean((ends[:, 0] > 0) | (ends[:, 1] < 0))

    assert share_called_worse(1) < 0.09 and share_called_worse(1.15) > 0.95


@pytest.fixture(scope="module")
def known(tmp_path_factory):
    folder = tmp_path_factory.mktemp("known")
    planned_load().to_csv(folder / "load.csv", index=False)
    words = "model.known_future=none,decoder", "seed=0,1", "dataset.future=plan", "folds=4"
    return folder, run("train", *DATA, *MLP, *words, "sweep.finals=3", cwd=folder).stdout


def test_folds_find_the_better_model_and_call_its_seeds_a_tie(known):
    folder, printed = known
    table = results(folder / "sweep").sort_values("cv/wape")
    assert list(table["model.known_future"]) == ["decoder"] * 2 + ["none"] * 2
    assert list(table["cv/gap_low"] > 0) == [False, False, True, True]
    assert printed.count(", a tie") == 1
    assert printed.split("matters\n")[1].split("\n")[0].split()[1::4] == ["decoder", "yes"]
    assert list(table["test/wape"].notna()) == [True, True, True, False]
    assert (folder / "sweep/final").resolve().name == table["run"].iloc[0]
    page = (folder / "sweep/report.html").read_text()
    assert all(x in page for x in ("Which keys matter", "Forecasts of the best", "Error by fold"))


def test_an_ensemble_is_weighted_by_the_folds(known):
    folder, _ = known
    table = results(folder / "sweep").sort_values("cv/wape")
    worst = folder / "sweep" / table["run"].iloc[2]
    for name in table["run"][:3]:  # the weights that validation would choose by
        (folder / "sweep" / name / "last.ckpt").unlink()
    printed = run("ensemble", "sweep=sweep", "out=mean", cwd=folder).stdout
    members = yaml.safe_load((folder / "mean/config.yaml").read_text())["model"]["members"]
    assert members[0]["run"] in set(table["run"][:2]) and "weight  cv/wape" in printed
    assert sum(one["weight"] for one in members if one["run"] == worst.name) < 0.1


def test_one_setting_gives_its_pooled_error_and_one_final_model(home):
    words = *DATA[:-1], "model=persistence", "folds=3", "dataset.val=100", "dataset.test=200"
    run("train", *words, "hydra.run.dir=sweep", "logger=wandb", cwd=home)
    values = load_frame(1000)["load"].to_numpy()
    origins = np.concatenate([np.arange(start - 1, start + 96) for start in (500, 600, 700)])
    actual = values[origins[:, None] + np.arange(1, 5)]
    (row,) = results(home / "sweep").to_dict("records")
    errors = np.abs(actual - values[origins, None])
    assert row["cv/wape"] == pytest.approx(errors.sum() / actual.sum(), rel=1e-5)
    assert row["cv/baseline/persistence/wape"] == pytest.approx(row["cv/wape"], rel=1e-5)
    assert len(list(home.glob("sweep/persistence-*/current.ckpt"))) == 1
    run("predict", "run=sweep", "data=load.csv", "out=f.csv", cwd=home)
    assert pd.read_csv(home / "f.csv")["forecast"][0] == pytest.approx(values[-1], rel=0.1)

    jobs = pd.read_csv(home / "sweep/folds.csv")
    summaries = [offline_runs(home / "sweep" / name)[0]["summary"] for name in jobs["run"]]
    assert ["test/wape" in one for one in summaries] == [False, False, False, True]
    (logged,) = offline_runs(home / "sweep/wandb")[0]["files"].rglob("results*.table.json")
    table = json.loads(logged.read_text())
    assert table["data"][0][table["columns"].index("cv/wape")] == pytest.approx(row["cv/wape"])


def test_the_test_part_changes_no_score_and_no_rank():
    frame = load_frame(1000)
    # There the last value is a perfect forecast, and the values are of another size and sign.
    other = frame.assign(load=frame["load"].where(frame.index < 850, -5000.0))
    boards = []
    for rows in (frame, other):
        models = ["persistence", "seasonal_median"]
        chosen = fit(rows, model=models, horizon=4, folds=3, scale_on="all")
        boards.append(pd.DataFrame(chosen.metrics["leaderboard"]).drop(columns="fit_seconds"))
        assert chosen.predictor.name == "seasonal_median"
        assert chosen.metrics["cv/wape"] == boards[-1]["cv/wape"][0]
    pd.testing.assert_frame_equal(*boards, check_exact=True)
    assert chosen.metrics["test/mae"] > chosen.metrics["baseline/persistence/mae"]


def test_halving_gives_only_the_best_their_other_folds(home):
    run("train", *DATA, *NAIVE, "folds=3", "sweep.search=halving", "sweep.factor=2", cwd=home)
    jobs = pd.read_csv(home / "sweep/folds.csv").query("status == 'finished'").dropna(subset="fold")
    trained = jobs.groupby("model.period")["fold"].agg(list).to_dict()
    assert trained == {12: [3], 22: [3], 23: [2, 3], 24: [1, 2, 3]}
    assert list(results(home / "sweep")["status"]) == ["eliminated"] * 3 + ["finished"]
    assert "sweep.finals" in run("ensemble", "sweep=sweep", cwd=home, code=1).stderr


@pytest.mark.slow
def test_tpe_is_told_the_pooled_error(home):
    run("train", *DATA, *NAIVE, "folds=2", "sweep.search=tpe", "sweep.trials=3", cwd=home)
    table = results(home / "sweep")
    journal = optuna.storages.journal.JournalFileBackend(str(home / "sweep/optuna.log"))
    study = optuna.load_study(study_name=None, storage=optuna.storages.JournalStorage(journal))
    told = sorted({trial.value for trial in study.trials})
    assert told == pytest.approx(sorted(table["cv/wape"]))
    assert (home / "sweep/final").resolve().name == table["run"][table["cv/wape"].idxmin()]


@pytest.mark.slow
def test_a_budget_with_folds_ends_in_an_ensemble(home):
    brief = {"dataset.steps_per_epoch": 1, "trainer.max_epochs": 1}
    words = "sweep=auto", "sweep.budget=1s", "hydra/launcher=basic", "folds=2"
    printed = run("train", *DATA, *words, *(f"{k}={v}" for k, v in brief.items()), cwd=home).stdout
    assert "weight  cv/wape" in printed
    own = fit(home / "load.csv", horizon=4, budget="1s", folds=2, settings=brief)
    assert own.metrics["test/mae"] == pytest.approx(metrics(home / "sweep/ensemble")["test/mae"])


@pytest.mark.slow
def test_a_killed_sweep_ends_as_an_unbroken_one(home):
    words = *DATA[:-1], *MLP, "seed=0,1", "folds=2"
    with started("train", *words, "hydra.sweep.dir=sweep", cwd=home):
        wait_until(lambda: len(list(home.glob("sweep/*/last.ckpt"))) >= 3)
    assert "1 finished" in run("report", "sweep=sweep", cwd=home).stdout
    assert not (home / "sweep/final").exists()
    assert "Skipping" in run("train", *words, "hydra.sweep.dir=sweep", cwd=home).stdout
    run("train", *words, "hydra.sweep.dir=unbroken", cwd=home)
    columns = ["run", "status", "cv/wape", "cv/gap_high", "test/wape"]
    tables = (results(home / name)[columns] for name in ("sweep", "unbroken"))
    pd.testing.assert_frame_equal(*tables, rtol=1e-4)
    assert load(home / "sweep/final").metrics["test/points"]


def test_a_file_of_the_users_that_is_called_final_stays(tmp_path):
    (tmp_path / "final").write_text("mine")
    assert fit(load_frame(), model="persistence", folds=2, folder=tmp_path).metrics["cv/wape"]
    assert (tmp_path / "final").read_text() == "mine"
    taken = next(tmp_path.glob("persistence-*"))
    assert "holds a single run" in refusal("train", "folds=2", f"hydra.run.dir={taken}")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["folds=1"], "folds=1"),
        (["fold=2"], "needs folds=2"),
        (["folds=2", "fold=3"], "needs folds=3"),
        (["folds=2", "experiment=tcn_ev", "score_at=[1]"], "score_at"),
    ],
)
def test_wrong_folds_are_refused(words, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert message in refusal("train", *words)


def test_fit_says_when_it_cannot_choose():
    with pytest.raises(UserError, match="fold 1 of 30; fewer folds"):
        fit(load_frame(600), horizon=24, folds=30)
    with pytest.raises(UserError, match="add folds=4"):
        fit(load_frame(), model=["tcn", "mlp"])

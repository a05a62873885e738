import optuna
import pytest
from commands import TINY, history, metrics, results, run, started, wait_until

SWEEP = ("-m", *TINY, "hydra.sweep.dir=sweep", "save_forecasts=false", "patience=null")


def trials_in(sweep):
    backend = optuna.storages.journal.JournalFileBackend(str(sweep / "optuna.log"))
    return optuna.load_study(
        study_name=None, storage=optuna.storages.JournalStorage(backend)
    ).trials


@pytest.mark.slow
def test_a_killed_tpe_search_resumes_prunes_and_reports_validation_scores(tmp_path):
    rate = "model.learning_rate=tag(log,interval(1e-6,3e-2))"
    words = (*SWEEP, "sweep.search=tpe", "sweep.trials=10", "sweep.min_epochs=1", rate)
    words += (
        "model.dilations=[1],[1,2]",
        "model.filters=int(interval(2,9))",
        "trainer.max_epochs=4",
    )
    sweep = tmp_path / "sweep"
    with started("train", *words, cwd=tmp_path):
        wait_until(lambda: len(list(sweep.glob("*/last.ckpt"))) >= 3)
    before = [trial.params for trial in trials_in(sweep)]
    run("train", *words, cwd=tmp_path)

    trials, table = trials_in(sweep), results(sweep)
    assert len(trials) == len(table) == 10
    assert [trial.params for trial in trials[:3]] == before[:3]
    assert set(table["status"]) == {"finished", "pruned"}
    for trial, row in zip(trials, table.to_dict("records"), strict=True):
        assert trial.params["model.filters"] == row["model.filters"]
        if row["status"] == "pruned":
            assert trial.state.name == "PRUNED" and row["epochs"] < 4
        else:
            assert trial.value == metrics(sweep / row["run"])["val/wape"]


def test_halving_trains_only_the_best_on_and_ends_as_a_plain_run_would(tmp_path):
    words = (*SWEEP, "sweep.search=halving", "sweep.min_epochs=1", "sweep.factor=2")
    words += ("trainer.max_epochs=4", "model.learning_rate=1e-6,1e-4,1e-3,1e-2")
    run("train", *words, cwd=tmp_path)
    table = results(tmp_path / "sweep")
    curves = [history(tmp_path / "sweep" / name)["val/wape"] for name in table["run"]]
    by_first_epoch = sorted(curves, key=lambda curve: curve[0])
    assert sorted(map(len, by_first_epoch[:2])) == [2, 4]
    assert list(map(len, by_first_epoch[2:])) == [1, 1]
    assert sorted(table["status"]) == ["eliminated"] * 3 + ["finished"]

    assert "epoch  " not in run("train", *words, cwd=tmp_path).stdout
    assert results(tmp_path / "sweep").equals(table)
    winner = table[table["status"] == "finished"].iloc[0]
    plain = (*TINY, "patience=null", "trainer.max_epochs=4", "hydra.run.dir=plain")
    run("train", *plain, f"model.learning_rate={winner['model.learning_rate']}", cwd=tmp_path)
    assert (
        metrics(tmp_path / "plain")["test/wape"]
        == metrics(tmp_path / "sweep" / winner["run"])["test/wape"]
    )

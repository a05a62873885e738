"""Reports of a sweep folder whose numbers are made up here."""

import re

import numpy as np
import pandas as pd
import pytest
from commands import results, run

from tcn_lightning.reports.effects import effects
from tcn_lightning.reports.leaderboard import summary
from tcn_lightning.reports.sweep_plots import error_by_key
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.sweeps.folder import Entry, SweepFolder
from tcn_lightning.sweeps.results import collect

HOSTILE = "=<script>alert(1)</script>"
# window, seed, validation WAPE, test WAPE. The best on validation is the worst on test.
RUNS = [(24, 0, 0.10, 0.50), (24, 1, 0.20, 0.30), (48, 0, 0.30, 0.10), (48, 1, 0.25, 0.20)]


def entry(name, window, seed):
    settings = {"dataset": "file", "model": "tcn", "seed": seed, "dataset.window": window}
    return Entry(
        name=name, settings=settings | {"dataset.target": HOSTILE}, commands={0: f"train {name}"}
    )


@pytest.fixture
def sweep(tmp_path):
    folder = SweepFolder(tmp_path / "sweep")
    for number, (window, seed, val, test) in enumerate(RUNS):
        finished = entry(f"run{number}", window, seed)
        folder.record([finished])
        folder.run(finished).write_config({}, {})
        folder.run(finished).finish(
            {"val/wape": val, "test/wape": test, "test/mae": 1.0, "parameters": 10 * window}
            | {
                "fit_seconds": 2.5,
                "epochs": 2,
                "baseline/persistence/wape": 0.4,
                "baseline/persistence/mae": 2.0,
            }
        )
        folder.run(finished).history.write_text("epoch,train/loss,val/loss\n1,2,3\n2,1,2\n")
    folder.record(entry(name, 96, 0) for name in ("busy", "broken", "waiting"))
    (folder.path / "broken").mkdir()
    (folder.path / "broken/error.txt").write_text(f"{HOSTILE}\n\nTraceback")
    return folder


def test_every_choice_is_made_on_validation(sweep):
    (board,) = collect(sweep).boards()
    assert list(board.rows["run"]) == ["run0", "run1", "run3", "run2"]
    assert list(board.best_per("model", "dataset.window")["run"]) == ["run0", "run3"]
    spread = board.over_seeds().iloc[0]
    assert (spread["test/wape mean"], spread["test/wape sd"]) == pytest.approx((0.4, 0.02**0.5))


def test_a_running_sweep_gives_a_self_contained_page_in_which_text_stays_text(sweep):
    with sweep.run(entry("busy", 96, 0)).claimed():
        printed = run("report", "sweep=sweep", cwd=sweep.path.parent).stdout
    assert "4 finished, 1 running, 1 failed, 1 pending" in printed
    assert set(results(sweep.path)["dataset.target"]) == {"'" + HOSTILE}
    page = (sweep.path / "report.html").read_text()
    assert "<script>alert" not in page and "&lt;script&gt;alert" in page
    assert [source[:10] for source in re.findall(r'(?:src|href)="([^"]*)', page)] == [
        "data:image"
    ] * 2
    assert page.index("train run0") < page.index("train run3") < page.index("train run2")


def test_a_sweep_with_nothing_finished_has_a_report(tmp_path):
    SweepFolder(tmp_path).record([entry("waiting", 24, 0)])
    assert "1 pending" in run("report", "sweep=.", cwd=tmp_path).stdout


def test_runs_scored_on_different_data_are_ranked_apart(sweep):
    for number in range(4):
        RunFolder(sweep.path / f"run{number}").write_config({}, {"held_out": f"a{number // 3}"})
    assert [len(board.rows) for board in collect(sweep).boards()] == [3, 1]


def test_the_plots_show_the_score_of_the_ranking_at_its_own_scale(sweep):
    (board,) = collect(sweep).boards()
    for axes in error_by_key(board).axes:
        drawn = sorted(y for dots in axes.collections for _, y in dots.get_offsets())
        assert drawn == [0.10, 0.20, 0.25, 0.30]
        assert axes.get_ylim()[1] < 0.35  # the naive forecast has 0.4


def test_a_key_matters_only_beyond_the_noise_of_seeds():
    random = np.random.default_rng(0)
    grid = pd.MultiIndex.from_product(
        [[8, 16], [2, 3, 4], range(3)], names=["real", "idle", "seed"]
    )
    rows = grid.to_frame(index=False)
    verdicts = []
    for _ in range(60):
        rows["error"] = np.where(rows["real"] == 8, 1.1, 1) * random.lognormal(0, 0.02, len(rows))
        found = effects(rows, ["real", "idle", "seed"], "error").set_index("key")
        assert found.loc["real", ["best", "matters"]].tolist() == ["16", "yes"]
        verdicts.append(found.loc["idle", "matters"])
    assert verdicts.count("yes") <= 7
    assert "matters" not in effects(rows[rows["seed"] == 0], ["real", "idle"], "error")


def test_unequal_training_is_pointed_out(sweep):
    for number in range(4):
        folder = RunFolder(sweep.path / f"run{number}")
        folder.finish(folder.metrics() | {"steps": 10 + number // 3, "origins": 640})
    assert "differ in their steps," in summary(collect(sweep))

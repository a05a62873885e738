"""A sweep beside other results: a file's, another sweep's, and the published grid's."""

import numpy as np
import pandas as pd
import pytest
from commands import run

from tcn_lightning.config.defaults import default_config
from tcn_lightning.sweeps.folder import Entry, SweepFolder
from tcn_lightning.sweeps.matching import PUBLISHED

OURS = {8: 0.30, 16: 0.20, 32: 0.25, 64: 0.10}  # test WAPE by filters


def made_sweep(path, errors, dataset="file", epochs=(0,), experiment=None, **fixed):
    listed = {"experiment": experiment} if experiment else {}
    folder = SweepFolder(path)
    for filters, error in errors.items():
        swept = {"model.filters": filters} | fixed
        settings = swept | listed | {"dataset": dataset, "model": "tcn", "seed": 0}
        entry = Entry(name=f"run{filters}", settings=settings, commands=dict.fromkeys(epochs, "x"))
        folder.record([entry])
        one = folder.run(entry)
        one.write_config(default_config({"dataset": dataset}, swept), {})
        scores = {"val/wape": 0.1, "test/wape": error, "test/mae": 1, "fit_seconds": 2}
        at_epochs = {f"epoch{n}/{key}": x for n in epochs if n for key, x in scores.items()}
        naive = {"baseline/persistence/wape": 0.4, "baseline/persistence/mae": 2.0}
        one.finish(scores | at_epochs | naive | {"epochs": filters, "parameters": 1})
    return path


def compared(folder, *words):
    printed = run("report", "sweep=ours", *words, cwd=folder).stdout
    return printed, pd.read_csv(folder / "ours/comparison.csv")


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_a_files_rows_are_matched_by_their_settings_however_they_are_named(tmp_path, separator):
    made_sweep(tmp_path / "ours", OURS, **{"model.dilations": [1, 2]})
    theirs = pd.DataFrame(
        [
            (64, "1 2", 3, None, 0.20, 10),
            (16.0, "[1,2]", 3, None, 0.10, 10),
            (16, "1 2", 3, None, 0.22, 30),  # a second run of one set-up
            (8, "1 2", None, None, 0.50, 10),
            (32, "1 2", 5, None, 0.90, 10),  # our kernel, which was not swept, is 3
            (32, "1 2 4", 3, None, 0.90, 10),
        ],
        columns=["filters", "model.dilations", "Kernel Size", "remark", "test_wape", "gpu_seconds"],
    )
    theirs.to_csv(tmp_path / "theirs.csv", index=False, sep=separator)
    printed, pairs = compared(tmp_path, "against=theirs.csv")
    assert dict(zip(pairs["model.filters"], pairs["their_wape"], strict=True)) == pytest.approx(
        {8: 0.50, 16: 0.16, 64: 0.20}
    )
    row = next(line for line in printed.split("Against")[1].splitlines() if line.startswith("file"))
    rank = np.corrcoef([3, 2, 1], [3, 1, 2])[0, 1]  # the ranks of ours and of theirs
    assert list(map(float, row.split()[2:])) == pytest.approx([3, 0.6, rank, 6, 40])
    assert "Against theirs.csv" in (tmp_path / "ours/report.html").read_text()
    assert (tmp_path / "ours/comparison.png").stat().st_size


@pytest.mark.parametrize("against", ["theirs", "theirs/results.csv"])
def test_two_sweeps_are_compared_across_the_setting_in_which_they_differ(tmp_path, against):
    made_sweep(tmp_path / "ours", OURS, **{"model.init": "own"})
    made_sweep(tmp_path / "theirs", {n: 2 * x for n, x in OURS.items()}, **{"model.init": "keras"})
    run("report", "sweep=theirs", cwd=tmp_path)
    printed, pairs = compared(tmp_path, f"against={against}")
    np.testing.assert_allclose(pairs["ratio"], [0.5] * 4)
    assert "They differ in model.init" in printed


def test_the_published_grid_meets_its_authors_results_unasked(tmp_path):
    winner = {"model.kernel_size": 6, "model.blocks": 2, "model.dilations": [1, 5, 7, 14, 28]}
    winner |= {"dataset.window": 336, "dataset.batch_size": 64}
    made_sweep(tmp_path / "ours", {128: 0.4}, "ev_demand", (25, 50, 100), "tcn_ev", **winner)
    _, pairs = compared(tmp_path)
    assert list(pairs["epochs"]) == [25, 50, 100] and pairs["their_wape"].nunique() == 3
    assert pairs["their_wape"].iloc[-1] == pytest.approx(0.4228, abs=1e-4)  # the paper's best


def test_the_packaged_figures_are_the_published_ones(data_dir):
    ours = pd.read_csv(PUBLISHED)
    pd.testing.assert_frame_equal(
        ours, pd.read_csv(data_dir / "published/demand_grid.csv")[list(ours)]
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "There is no theirs.csv"),
        (b"", "theirs.csv is empty"),
        (b"filters,mae\n8,1\n", "needs a column test_wape"),
        (b"filters,test_wape\n8,high\n", "is not a usable number. Correct the file."),
        (b"filters,test_wape\n9,0.1\n10,0.1\n", "matched on filters"),
        (b"colour,test_wape\nred,0.1\n", "no column names a setting"),
    ],
)
def test_what_cannot_be_compared_is_refused(tmp_path, content, message):
    made_sweep(tmp_path / "ours", OURS)
    if content is not None:
        (tmp_path / "theirs.csv").write_bytes(content)
    assert message in run("report", "sweep=ours", "against=theirs.csv", cwd=tmp_path, code=1).stderr

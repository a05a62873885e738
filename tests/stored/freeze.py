"""Store what this checkout writes, with the forecasts that it gives: python freeze.py FOLDER

Run it once for each new format, and never again for an old one. It needs TCN_DATA_DIR, and
PYTHONPATH=tests for the classes of own_parts.py.
"""

import importlib
import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from made import TINY_PRETRAINING, write_corpus

from tcn_lightning import fit, load
from tcn_lightning.ensembles.building import build_ensemble
from tcn_lightning.ensembles.candidates import candidates_among
from tcn_lightning.training.record import Launch

BRIEF = {"trainer.max_epochs": 2, "dataset.steps_per_epoch": 6, "save_forecasts": False}
SITES = {
    "target": ["load", "price"],
    "series": "site",
    "holidays": "DE",
    "timezone": "Europe/Berlin",
}
SITES |= {"past": ["temperature"], "future": ["tariff", "plan"], "static": ["size", "kind"]}
SITES |= {"window": 8, "horizon": 3, "gap": 1, "periods": [24]}
NARROW = {"weights": "weights.ckpt"}  # a tiny pretraining keeps the samples small
MODELS = {
    "tcn": NARROW | {"filters": 4},
    "tcnn": NARROW | {"filters": 4},
    "tcna": NARROW | {"filters": 1, "heads": 1, "units": 4, "dilations": [1]},
    "tcan": NARROW | {"filters": 4},
    "tcnn_ar": NARROW | {"filters": 4},
    "tcn_shifted": NARROW | {"filters": 2},
    "lstm": NARROW | {"units": 4},
    "mlp": NARROW | {"units": 4},
    "deepar": NARROW | {"units": 4},
    "logsparse": NARROW | {"units": 4, "heads": 2},
    "nbeats_generic": NARROW | {"units": 2},
    "nhits": NARROW | {"units": 2},
    "tft": NARROW | {"units": 2, "heads": 1, "calendar": False},
    "seasonal_median": {},
}
BEGUN = (
    *("dataset=file", "dataset.path=sites.parquet", "dataset.target=load", "dataset.series=site"),
    *("dataset.future=[plan]", "dataset.horizon=3", "dataset.window=8", "model.filters=4"),
    *("dataset.steps_per_epoch=2", "save_forecasts=false", "logger=none"),
    *("learn_all=false", "min_gain=null"),
)
LOAD = {"target": "load", "series": "site", "window": 8, "horizon": 3}
VARIANT = (
    *("dataset=file", "dataset.path=sites.parquet", "dataset.target=load", "dataset.series=site"),
    *("dataset.future=[plan]", "dataset.horizon=3", "dataset.window=8", "trainer.max_epochs=2"),
    *("dataset.steps_per_epoch=6", "save_forecasts=false", "logger=none", "learn_all=false"),
)
SMALL = "model.filters=4 model.weights=weights.ckpt"
VARIANTS = {
    "plain_tcn": "experiment=_demand model.filters=4",
    "plain_lstm": "experiment=_demand model=lstm model.units=4",
    "plain_tcan": "experiment=_plain model=tcan model.filters=4",
    "plain_steps": f"experiment=_plain {SMALL} model.decoder=steps",
    "linear_decoder": "model.filters=4 model.decoder=linear",
    "day_vectors": "experiment=_tcnn model=tcnn model.filters=4 dataset.hours=[7,12] "
    "dataset.horizon=1 dataset.window=2 dataset.future=[] dataset.past=[temperature]",
    "own_model": "model=flat model.weights=weights.ckpt",
    "own_head": f"{SMALL} +model.head._target_=stored.own_parts.Laplace",
    "own_loss": f"{SMALL} +model.loss._target_=stored.own_parts.Huber +model.loss.delta=0.5",
}
FLAT = "defaults: [_direct, _self_]\n_target_: stored.own_parts.Flat\nname: flat\nunits: 4\n"
WITH_ROWS = "with_rows", "with_rows_updated", "saved.ckpt"
PRETRAINING = *TINY_PRETRAINING, "optimizer=adamw"  # whose state is small
GRID = (
    *("-m", "sweep=demand_grid", "dataset=ev_demand", "dataset.window=168", "model=tcn"),
    *("++model.filters=2", "model.blocks=1", "model.kernel_size=6", "dataset.train_stride=40"),
    *("trainer.max_epochs=3", "score_at=[1,3]", "logger=none", "hydra.sweep.dir=grid"),
)


def sites(steps=560):
    """Three series across a clock change, with gaps. The last day holds only what is planned."""
    times, frames = pd.date_range("2024-03-10", periods=steps, freq="h", tz="Europe/Berlin"), []
    for number, name in enumerate(["north", "east", "south"]):
        random = np.random.default_rng(number)
        plan, cycle = random.normal(size=steps), np.sin(np.arange(steps) * np.pi / 12)
        columns = {
            "load": (100 + 30 * cycle + 5 * plan + random.normal(0, 3, steps)) * (number + 1),
            "price": random.normal(size=steps).cumsum(),
            "noise": random.normal(50, 5, steps) + 2 * cycle,
            "temperature": random.normal(10, 4, steps),
        }
        frame = pd.DataFrame({"time": times, "site": name, **columns, "plan": plan})
        frame.loc[[*random.choice(steps - 60, 9), *range(steps - 36, steps)], list(columns)] = None
        tariff, kind = random.choice(["peak", "base"], steps), ["shop", "farm"][number % 2]
        frames.append(frame.assign(tariff=tariff, size=10.0 * number, kind=kind))
    return pd.concat(frames, ignore_index=True).round(dict.fromkeys([*columns, "plan"], 1))


def command(name, *words, cwd):
    subprocess.run([sys.executable, "-m", f"tcn_lightning.{name}", *words], cwd=cwd, check=True)


def keep_forecast(model, frame, path, **asked):
    forecast = model.predict(frame, quantiles=[0.025, 0.75], **asked)
    forecast.to_csv(path, index=False, float_format="%.7g")


def freeze_model(out, frame, name, model, settings, **dataset):
    settings = BRIEF | {"learn_all": False} | settings
    trained = fit(frame, model=model, settings=settings, **dataset)
    trained.save(out / f"{name}.ckpt")
    keep_forecast(trained, frame, out / f"{name}.csv", samples=2 * (name == "tcan"))


def freeze_forecasts(out, frame):
    def keep(name, model):
        keep_forecast(model, frame, out / f"{name}.csv")

    frozen = partial(freeze_model, out, frame)
    narrow = {name: {f"model.{k}": v for k, v in own.items()} for name, own in MODELS.items()}
    for name in MODELS:
        frozen(name, name, narrow[name], **SITES)
    load(out / "tcn.ckpt").export(out / "tcn.onnx", quantiles=[0.025, 0.75])
    plain = {"series": "site", "window": 8}
    with tempfile.TemporaryDirectory() as scratch:
        runs = [Path(scratch, name) for name in ("tcn", "lstm")]
        for path in runs:
            settings = BRIEF | {"learn_all": False} | narrow[path.name]
            fit(
                frame,
                target="load",
                horizon=3,
                model=path.name,
                folder=path,
                settings=settings,
                **plain,
            )
        build_ensemble(candidates_among(runs), Path(scratch, "mean"), Launch(), frame=frame)
        (ensemble := load(Path(scratch, "mean"))).save(out / "ensemble.ckpt")
    keep("ensemble", ensemble)
    frozen(
        "day_ahead", "tcn", narrow["tcn"], target="load", issue_at="12:00", future="plan", **plain
    )
    with tempfile.TemporaryDirectory() as scratch:
        older, settings = frame[frame["time"] < "2024-03-28"], BRIEF | narrow["tcn"]
        fit(
            older,
            target="load",
            horizon=3,
            settings=settings,
            folder=Path(scratch, "first"),
            **plain,
        )
        frame[frame["time"] < "2024-03-30"].to_parquet(Path(scratch, "newer.parquet"))
        command("update", "run=first", "data=newer.parquet", "out=updated", cwd=scratch)
        shutil.copytree(Path(scratch, "updated"), out / "updated")
    keep("updated", load(out / "updated"))
    keep("updated_again", load(out / "updated").update(frame))


def freeze_variants(out, frame):
    """The papers' plain networks, the linear decoder, day vectors, and a user's own parts."""
    importlib.import_module("stored.own_parts")
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "model").mkdir()
        Path(scratch, "model/flat.yaml").write_text(FLAT)
        for name, own in VARIANTS.items():
            words = *VARIANT, *own.split(), "--config-dir", scratch
            command("train", *words, f"hydra.run.dir={scratch}/{name}", cwd=out)
            shutil.copy(Path(scratch, name, "best.ckpt"), out / f"{name}.ckpt")
            keep_forecast(load(out / f"{name}.ckpt"), frame, out / f"{name}.csv")


def freeze_rows(out, frame):
    """What keeps rows for later updates: a run, its update, and a file of `Forecaster.save`."""
    settings = BRIEF | {"model.filters": 4, "model.weights": "weights.ckpt"}
    with tempfile.TemporaryDirectory() as scratch:
        first = Path(scratch, "first")
        older = fit(frame[frame["time"] < "2024-03-28"], settings=settings, folder=first, **LOAD)
        older.save(out / "saved.ckpt")
        frame[frame["time"] < "2024-03-30"].to_parquet(Path(scratch, "newer.parquet"))
        command("update", "run=first", "data=newer.parquet", "out=next", cwd=scratch)
        shutil.copytree(first, out / "with_rows", ignore=shutil.ignore_patterns("last.ckpt"))
        shutil.copytree(Path(scratch, "next"), out / "with_rows_updated")
    for name in WITH_ROWS:
        model, stem = load(out / name), Path(name).stem
        keep_forecast(model, frame, out / f"{stem}.csv")
        again = model.update(frame[frame["time"] >= "2024-03-30"])
        keep_forecast(again, frame, out / f"{stem}_again.csv")


def freeze_pretrained(out, frame):
    """A paused pretraining, its weights once finished, and a run of those."""
    with tempfile.TemporaryDirectory() as scratch:
        write_corpus(Path(scratch, "corpus"))
        words = *PRETRAINING, "hydra.run.dir=pretraining"
        command("pretrain", *words, "pause_at=2", cwd=scratch)
        shutil.copytree(Path(scratch, "pretraining"), out / "pretraining")
        command("pretrain", *words, cwd=scratch)
        shutil.copy(Path(scratch, "pretraining/best.ckpt"), out / "weights.ckpt")
    with chdir(out):
        freeze_model(
            out, frame, "pretrained", "pretrained", {"model.weights": "weights.ckpt"}, **SITES
        )


def freeze_grid(out):
    """Of the demand paper's grid: a finished job, a paused one and one that never began."""
    command("train", *GRID, "pause_at=2", cwd=out)
    command("train", *GRID, "dataset.batch_size=64", cwd=out)
    jobs = pd.read_csv(out / "grid/results.csv")
    shutil.rmtree(out / "grid" / jobs["run"][jobs["dataset.batch_size"] == 256].iloc[0])
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copytree(out / "grid", Path(scratch, "grid"))
        command("train", *GRID, cwd=scratch)
        shutil.copy(Path(scratch, "grid/results.csv"), out / "grid_finished.csv")


def tidy(out):
    """Without what is made again, or names this machine."""
    names = "*.lock", "*.log", "*.html", "multirun.yaml", "results.csv", "comparison.*"
    for path in [path for name in names for path in out.rglob(name)]:
        path.unlink()


def freeze_unfinished(out):
    """A paused run; and a sweep with a finished job, a paused one and one that never began."""
    sweep = "-m", *BEGUN, "hydra.sweep.dir=unfinished"
    command("train", *BEGUN, "pause_at=7", "hydra.run.dir=paused", cwd=out)
    command("train", *sweep, "seed=0,1,2", "pause_at=7", cwd=out)
    command("train", *sweep, "seed=0", cwd=out)
    shutil.rmtree(
        out / "unfinished" / pd.read_csv(out / "unfinished/results.csv").set_index("seed")["run"][2]
    )
    with tempfile.TemporaryDirectory() as scratch:
        copy = shutil.copytree(out, Path(scratch, "copy"))
        command("train", *sweep, "seed=0,1,2", cwd=copy)
        shutil.copy(copy / "unfinished/results.csv", out / "finished.csv")


if __name__ == "__main__":
    folder = Path(sys.argv[1]).resolve()
    folder.mkdir(parents=True)
    sites().to_parquet(folder / "sites.parquet", compression="zstd")
    freeze_pretrained(folder, sites())
    with chdir(folder):
        freeze_forecasts(folder, sites())
        freeze_variants(folder, sites())
        freeze_rows(folder, sites())
    freeze_unfinished(folder)
    freeze_grid(folder)
    tidy(folder)

"""Made data, and the few steps from it to a model and its batches."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import torch

from tcn_lightning import UserError
from tcn_lightning.api.arguments import config_for
from tcn_lightning.config.defaults import default_config, options
from tcn_lightning.config.overrides import parse_override
from tcn_lightning.data.spec import DatasetSpec
from tcn_lightning.data.store import shapes_of
from tcn_lightning.data.task import define_task
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.inference.predictor import Predictor
from tcn_lightning.inference.torch_engine import TorchEngine
from tcn_lightning.models.base import build_model
from tcn_lightning.reading.read import read_panel

MODELS = [name for name in options("model") if name != "chronos2"]  # which would be downloaded
UNTIMED = {"fit_seconds": 0, "predict_ms": 0}
QUICK = {"trainer.max_epochs": 2, "dataset.steps_per_epoch": 4, "dataset.val_origins": 256}
SITES = {
    "target": ["load", "price"],
    "series": "site",
    "past": ["temperature"],
    "future": ["tariff", "plan"],
    "static": ["size", "kind"],
    "holidays": "DE",
    "window": 24,
    "horizon": 6,
    "periods": [24],
}

TINY_PRETRAINING = (
    *("dataset.path=corpus", "+dataset.reading.target=y", "dataset.batch_size=3", "logger=none"),
    *("dataset.steps_per_epoch=5", "trainer.max_epochs=3", "model.learning_rate=0.01"),
    *("model.width=8", "model.depth=1", "model.filters=4"),
)


def slow_but(cases, *quick):
    return [x if x in quick else pytest.param(x, marks=pytest.mark.slow) for x in cases]


def load_frame(steps=900, freq="h", seed=0, start="2024-01-01", tz=None):
    """One noisy series with a cycle of 24 steps."""
    random = np.random.default_rng(seed)
    cycle = np.sin(2 * np.pi * np.arange(steps) / 24)
    return pd.DataFrame(
        {
            "time": pd.date_range(start, periods=steps, freq=freq, tz=tz),
            "load": (100 + 30 * cycle + random.normal(0, 3, steps)).round(2),
        }
    )


def sites_frame(steps=700, names=("north", "NA", "south")):
    """Three series of two targets, with gaps and every kind of covariate."""
    frames = []
    for number, name in enumerate(names):
        random = np.random.default_rng(number)
        frame = load_frame(steps, seed=number, start="2024-03-10", tz="Europe/Berlin")
        plan = random.normal(size=steps).round(3)
        frame = frame.assign(
            site=name,
            load=(frame["load"] + 5 * plan) * (number + 1),
            price=random.normal(size=steps).cumsum().round(3),
            temperature=random.normal(10, 4, steps).round(1),
            tariff=random.choice(["peak", "base"], steps),
            plan=plan,
            size=10.0 * number,
            kind=["shop", "farm"][number % 2],
        )
        frame.loc[random.choice(np.arange(5, steps - 5), 12), ["load", "temperature"]] = np.nan
        frames.append(frame)
    return pd.concat(frames, ignore_index=True)


def write_corpus(folder):
    """Three files to pretrain on. The first has a covariate, and the last daily steps."""
    folder.mkdir()
    frames = load_frame(2400).assign(wind=np.arange(2400) % 31), load_frame(seed=1)
    for name, frame in zip("abc", (*frames, load_frame(300, "D")), strict=True):
        frame.rename(columns={"load": "y"}).to_csv(folder / f"{name}.csv", index=False)
    (folder / "index.json").write_text(json.dumps([{"name": "a", "future": ["wind"]}]))


def data_of(frame, task=None, **dataset):
    spec = task.spec if task else DatasetSpec.parse(dataset)
    panel = read_panel(frame, spec)
    task = task or define_task(panel, spec)
    return TaskData.of(panel, task, task.split.val)


def forecasts_of(model, data, origins):
    return list(Predictor(data.task, TorchEngine(model)).forecast(data, data.stretches(origins)))


def model_for(shapes, name, **settings):
    config = default_config({"model": name}, {f"model.{k}": v for k, v in settings.items()})
    torch.manual_seed(0)
    return build_model(config["model"], shapes, trusted=True).eval()


def stirred_model(task, name, **settings):
    """An untrained model in which every weight matters."""
    model = model_for(shapes_of(task), name, **settings)
    with torch.no_grad():
        for weights in [x for x in model.parameters() if x.requires_grad]:
            weights += 0.03 * torch.randn_like(weights)
    return model


def tiny_chronos(folder):
    """The settings of a Chronos-2 with random weights."""
    from chronos.chronos2 import Chronos2Model
    from chronos.chronos2.config import Chronos2CoreConfig

    patches = dict.fromkeys(("output_patch_size", "input_patch_size", "input_patch_stride"), 8)
    own = patches | {"context_length": 256, "max_output_patches": 4, "use_reg_token": True}
    own["quantiles"] = [tenths / 10 for tenths in range(1, 10)]
    sizes = {"d_model": 16, "d_kv": 4, "d_ff": 16, "num_layers": 1, "num_heads": 2}
    torch.manual_seed(0)
    config = Chronos2CoreConfig(**sizes, initializer_factor=1.0, chronos_config=own)
    Chronos2Model(config).save_pretrained(folder)
    return {"model.checkpoint": str(folder), "model.context_length": 200}


def batch_at(data, origin, origins, history):
    rows = torch.arange(len(data.panel.series))
    starts = torch.full_like(rows, origin)
    return data.store.gather(rows, starts, origins, history, len(data.panel))


def read(source, **dataset):
    """As the commands read it, with the defaults of `dataset=file`."""
    return read_panel(source, DatasetSpec.parse(config_for("tcn", dataset, {})["dataset"]))


def series_of(panel, name=None, role="target"):
    values = getattr(panel, role).values[panel.series.index(name) if name else 0, :, 0]
    return pd.Series(values, panel.cadence.index(panel.seconds))


def advised(source, number=0, **dataset):
    """The panel that results from one of the options which a refusal names."""
    try:
        read(source, **dataset)
    except UserError as error:
        key, value = re.findall(r"dataset\.(\w+)=(\[.*?\]|'.*?'|\S*[^\s.,;])", str(error))[number]
        return read(source, **dataset | {key: parse_override(f"{key}={value}").value()})
    raise AssertionError("it was not refused")

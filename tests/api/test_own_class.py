"""fit(model=MyClass), as in a notebook."""

import sys
from types import ModuleType

import pandas as pd
import pytest
from made import QUICK, load_frame

from tcn_lightning import UserError, fit, load
from tcn_lightning.models.direct import DirectNetwork

CELL = """
from torch import nn

from tcn_lightning.models.direct import DirectNetwork
from tcn_lightning.models.tcn import TCN


class Flat(DirectNetwork):
    class Settings(DirectNetwork.Settings):
        units: int
        learning_rate: float = 0.02

    def __init__(self, shapes, settings):
        super().__init__(shapes, settings, state_size=settings.units)
        self.layer = nn.Linear(shapes.window * self.input_size, settings.units)

    def encode(self, windows):
        return self.layer(windows.flatten(1)).relu()


class Mine(TCN):
    pass
"""
BRIEF = QUICK | {"catch_up": 0}


@pytest.fixture
def notebook(monkeypatch):
    """Its cells run in a __main__ that has no file."""
    main = ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", main)
    monkeypatch.setitem(sys.modules, "ipykernel", ModuleType("ipykernel"))
    exec(CELL, vars(main))
    return main


def test_a_class_of_a_notebook_trains_shows_its_progress_and_loads(notebook, tmp_path, capsys):
    frame = load_frame()
    model = fit(frame, horizon=6, model=notebook.Flat, settings=BRIEF | {"model.units": 7})
    network = model.trained.model
    assert isinstance(network, notebook.Flat) and network.layer.out_features == 7
    assert network.settings.learning_rate == 0.02
    bar = capsys.readouterr().out.split("\r")[-1]
    assert bar.startswith("Flat: 100%") and "8/8" in bar and "val/wape" in bar
    model.save(tmp_path / "flat.ckpt")
    pd.testing.assert_frame_equal(load(tmp_path / "flat.ckpt").predict(frame), model.predict(frame))


def test_a_subclass_of_a_built_in_model_has_its_defaults(notebook):
    own, built_in = (fit(load_frame(), model=x, settings=BRIEF) for x in (notebook.Mine, "tcn"))
    assert own.metrics["test/mae"] == built_in.metrics["test/mae"]


def test_what_cannot_be_trained_is_refused_with_its_fix(notebook):
    class Local(DirectNetwork):
        pass

    cases = [
        (Local, {}, "top level"),
        (dict, {}, "subclass of"),
        (notebook.Flat, {}, "model.units is missing"),
        (notebook.Flat, {"model.unit": 4}, "Did you mean 'model.units'"),
        (notebook.Flat, {"model.units": print}, "must be numbers"),
        (notebook.Mine, {"trainer": "cpu", "trainer.devices": 2}, r"\.py file"),
    ]
    for model, settings, message in cases:
        with pytest.raises(UserError, match=message):
            fit(load_frame(), model=model, settings=settings)

"""Our DataModule and models under a user's own Trainer."""

import re
from pathlib import Path

import lightning
import pandas as pd
import pytest
import torch
from made import MODELS, QUICK, UNTIMED, load_frame

from tcn_lightning import DataModule, UserError, fit, load
from tcn_lightning.models.tcan import TCAN
from tcn_lightning.models.tcn import TCN

ROOT = Path(__file__).parents[2]
FRAME = load_frame()
pytestmark = pytest.mark.filterwarnings("ignore")


def test_the_manuals_example_scores_as_the_command_does(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("load.csv", index=False)
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/lightning.md").read_text(), re.S)
    names = {}
    exec(example.replace("max_epochs=8", "max_epochs=3"), names)
    settings = {"model.filters": 16, "trainer.max_epochs": 3, "epoch_margin": 0}
    expected = fit("load.csv", target="load", horizon="1d", settings=settings)
    own = names["forecaster"]
    assert own.metrics | UNTIMED == expected.metrics | UNTIMED
    pd.testing.assert_frame_equal(own.predict(FRAME), expected.predict(FRAME))
    assert isinstance(names["best"], TCN) and names["best"].settings.filters == 16


def test_without_checkpoints_the_model_ends_as_it_was_validated(tmp_path):
    data = DataModule(FRAME, horizon=6, steps_per_epoch=4)
    trainer = lightning.Trainer(max_epochs=2, enable_checkpointing=False, default_root_dir=tmp_path)
    with pytest.raises(UserError, match="Nothing is trained"):
        data.forecaster(trainer)
    trainer.fit(data.model("tcan", init="own"), data)  # which is not drawn back
    validated = float(trainer.callback_metrics["val/wape"])
    assert data.forecaster(trainer).metrics["val/wape"] == pytest.approx(validated, rel=1e-3)


def test_a_model_never_trains_without_adapting_to_its_own_data(tmp_path):
    data, trainer = DataModule(FRAME, horizon=6), lightning.Trainer(default_root_dir=tmp_path)
    with pytest.raises(UserError, match=r"trainer.fit\(model, data\)"):
        trainer.fit(data.model(), data.val_dataloader())
    with pytest.raises(UserError, match="not made for this data"):
        trainer.fit(data.model(), DataModule(FRAME, horizon=3))


@pytest.mark.parametrize("name", MODELS)
def test_every_model_loads_from_a_checkpoint(name, tmp_path):
    model = DataModule(FRAME[:400], horizon=3, window=12).model(name)
    trainer = lightning.Trainer(logger=False)
    trainer.strategy.connect(model)
    trainer.save_checkpoint(tmp_path / "model.ckpt")
    loaded = type(model).load_from_checkpoint(tmp_path / "model.ckpt")
    assert loaded.settings == model.settings
    torch.testing.assert_close(loaded.state_dict(), model.state_dict())


def test_a_runs_checkpoints_load_as_lightnings_do_also_in_format_1(tmp_path):
    fit(FRAME, horizon=6, folder=tmp_path, settings=QUICK | {"save_forecasts": False})
    (old,) = ROOT.glob("tests/stored/format_1/sweep/tcn-*/best.ckpt")
    for path in (tmp_path / "best.ckpt", tmp_path / "last.ckpt", old):
        model = TCN.load_from_checkpoint(path, map_location="cpu", learning_rate=1e-5)
        assert model.settings.learning_rate == 1e-5
        torch.testing.assert_close(model.state_dict(), load(path)._trained.model.state_dict())
    with pytest.raises(UserError, match="not a TCAN"):
        TCAN.load_from_checkpoint(old)

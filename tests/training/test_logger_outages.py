"""A logger that fails costs a warning and no result."""

import pytest
from lightning.pytorch.loggers import CSVLogger
from made import QUICK, load_frame

from tcn_lightning import UserError, fit
from tcn_lightning.training.forgiving_logger import ACTIONS, MOST_FAILURES
from tcn_lightning.training.loggers import logging_to


def down(*args, **kwargs):
    raise ConnectionError("down")


def train(**settings):
    return fit(load_frame(), horizon=6, window=24, model="mlp", settings=QUICK | settings).metrics


def test_an_outage_during_training_costs_no_result_and_few_attempts(monkeypatch, caplog):
    def start_and_go_down(*args):
        monkeypatch.setattr(CSVLogger, "log_hyperparams", down)

    for method in ACTIONS:
        monkeypatch.setattr(CSVLogger, method, down)
    monkeypatch.setattr(CSVLogger, "log_hyperparams", start_and_go_down)
    stock = {"callbacks": ["lr_monitor", "model_checkpoint"], "trainer.log_every_n_steps": 1}
    assert train(logger="csv", **stock)["epochs"] == 2
    assert caplog.text.count("CSVLogger could not") == MOST_FAILURES


def test_an_outage_after_the_last_epoch_costs_no_result(monkeypatch, caplog):
    monkeypatch.setattr(CSVLogger, "finalize", down)
    assert train(logger="csv")["epochs"] == 2
    assert "CSVLogger could not finish the run" in caplog.text


@pytest.mark.peers
def test_a_store_that_cannot_be_opened_warns_but_a_wrong_key_is_refused(tmp_path, caplog):
    (tmp_path / "mlflow.db").write_text("no database")
    mlflow = {"_target_": "lightning.pytorch.loggers.MLFlowLogger"}
    mlflow["tracking_uri"] = f"sqlite:///{tmp_path}/mlflow.db"
    with logging_to({"mlflow": mlflow}, tmp_path, {}, "run") as loggers:
        assert loggers == [] and "MLFlowLogger could not start" in caplog.text
    wrong = logging_to({"mlflow": mlflow | {"experiment": "x"}}, tmp_path, {}, "run")
    with pytest.raises(UserError, match=r"Cannot build logger\.mlflow"), wrong:
        pass

"""`Scores` under a Trainer of the user's own, with two ranks."""

import json
import os
import socket

import lightning
import pytest
import torch
from torch.utils.data import DataLoader, TensorDataset

from tcn_lightning import Scores

# Four forecasts of one step. Each rank gets one of each series.
ROWS = torch.tensor([0, 0, 1, 1])
ACTUAL = torch.tensor([10.0, 20.0, 40.0, 30.0]).view(4, 1, 1)
MEDIAN = torch.tensor([9.0, 23.0, 34.0, 30.0]).view(4, 1, 1, 1)
SCALE = torch.tensor([[2.0], [6.0]])


class Scoring(lightning.LightningModule):
    def __init__(self):
        super().__init__()
        self.scores = Scores(SCALE, horizon=1)
        self.own = Scores(SCALE, horizon=1, sync_on_compute=False)

    def validation_step(self, batch):
        median, actual, rows = batch
        quantiles = median + torch.tensor([-2.0, 0.0, 2.0])
        self.scores.update(quantiles, actual, rows)
        self.own.update(quantiles, actual, rows)

    def on_validation_epoch_end(self):
        self.found = dict(self.scores.compute())
        with self.scores.sync_context():
            self.found["second"] = self.scores.of_series(1, 0)["mae"]
        if self.global_rank == 0:
            self.found["own"] = self.own.compute()["mae"]


def validate(rank, port, folder):
    os.environ.update(MASTER_ADDR="127.0.0.1", MASTER_PORT=str(port), LOCAL_RANK=str(rank))
    os.environ["GLOO_SOCKET_IFNAME"] = socket.if_indextoname(1)  # the loopback
    trainer = lightning.Trainer(accelerator="cpu", devices=2, strategy="ddp", barebones=True)
    model = Scoring()
    trainer.validate(model, DataLoader(TensorDataset(MEDIAN, ACTUAL, ROWS)), verbose=False)
    (folder / f"{rank}.json").write_text(json.dumps(model.found))
    torch.distributed.destroy_process_group()


@pytest.mark.slow
def test_each_rank_gets_the_scores_of_all(tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    torch.multiprocessing.spawn(validate, (port, tmp_path), nprocs=2)
    # The errors are 1, 3, 6 and 0, and the band reaches 2 to each side.
    by_hand = {"points": 4, "mae": 10 / 4, "wape": 10 / 100, "mse": 46 / 4, "coverage80": 2 / 4}
    by_hand |= {"mase": (2 / 2 + 3 / 6) / 2, "second": 3}
    first, second = (json.loads((tmp_path / f"{rank}.json").read_text()) for rank in (0, 1))
    for found in (first, second):
        assert {key: found[key] for key in by_hand} == pytest.approx(by_hand)
    assert first["own"] == (1 + 6) / 2

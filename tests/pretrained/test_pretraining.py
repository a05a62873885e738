"""`pretrain` as users run it, and what it learns from."""

import numpy as np
import pytest
import torch
from commands import history, metrics, refusal, results, run, started, wait_until
from feeds import load
from hypothesis import given, settings
from hypothesis import strategies as st
from made import TINY_PRETRAINING, write_corpus
from wandb_files import offline_runs

from tcn_lightning import fit, forecast
from tcn_lightning import load as load_run
from tcn_lightning.config.pretraining import CorpusSettings
from tcn_lightning.pretrained.network import CycleNetwork, Outputs, Sizes
from tcn_lightning.pretrained.weights import read_weights
from tcn_lightning.pretraining.batches import TrainingExamples, validation_examples
from tcn_lightning.pretraining.corpus import read_corpus, split_corpus
from tcn_lightning.pretraining.module import LEVELS, stretch_losses

TINY = (*TINY_PRETRAINING, "trainer=cpu")


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pretraining")
    write_corpus(folder / "corpus")
    return folder


@pytest.fixture(scope="module")
def own(home):
    run("pretrain", *TINY, "logger=wandb", "hydra.run.dir=own", cwd=home)
    return home / "own"


@pytest.fixture(scope="module")
def corpus(home):
    keys = {"reading": {"target": "y"}, "holidays": {"DE": ["a*"]}, "held_out": ["b"], "made": 0}
    sizes = {"batch_size": 1, "steps_per_epoch": 1}
    spec = CorpusSettings.parse({"name": "c", "path": str(home / "corpus")} | keys | sizes, "")
    return split_corpus(read_corpus(spec)[0], spec)


def weights_of(folder):
    return read_weights(str(folder), "weights")


def test_a_held_out_file_is_trained_on_at_no_step(corpus):
    training, held_out = corpus
    assert [x.name for x in held_out] == ["b"] and {x.name for x in training} == {"a", "c"}
    hourly, *coarser = (x for x in training if x.name == "a")
    (daily,) = (x for x in coarser if x.period == 7)
    np.testing.assert_allclose(daily.target[0], hourly.target.reshape(-1, 24).mean(1), rtol=1e-5)
    assert hourly.covariates.shape[-1] == 1 and hourly.holiday[:24].all()  # New Year's Day


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_any_drawn_batch_has_a_finite_loss_and_gradients(corpus, seed):
    examples = TrainingExamples(corpus[0], 2, 0.75).draw(np.random.default_rng(seed))
    torch.manual_seed(0)
    network = CycleNetwork(Sizes(width=8, depth=1, filters=4, convolutions=True))
    losses, _ = stretch_losses(network(examples.cycles, examples.queries), examples.actual)
    losses.sum().backward()
    assert losses.isfinite().all() and all(x.grad.isfinite().all() for x in network.parameters())


def test_no_query_of_a_pretraining_reads_its_outcome(corpus):
    cycles, queries, actual = validation_examples(corpus[0][0], 4)
    network = CycleNetwork(Sizes(width=8, depth=1, filters=4, convolutions=True))
    later = torch.arange(cycles.target.shape[1])[:, None] > queries.origins[:, 9, None, None]
    changed = cycles._replace(
        target=cycles.target + 9 * later * torch.randn(later.shape),
        observed=cycles.observed * ~(later & (torch.rand(cycles.target.shape) < 0.3)),
    )
    one, other = (network(x, queries).quantiles for x in (cycles, changed))
    torch.testing.assert_close(other[:, :10], one[:, :10])
    assert not torch.allclose(other[:, -1], one[:, -1]) and actual[:, :10].isfinite().any()


def test_the_loss_is_least_at_the_true_quantiles():
    actual = torch.randn(1, 1, 20_000, generator=torch.Generator().manual_seed(0))
    true = torch.distributions.Normal(0, 1).icdf(LEVELS)

    def loss(quantiles):
        return stretch_losses(Outputs(quantiles, torch.ones(1, 1, 1), None, None, None), actual)[0]

    moves = torch.cat([torch.eye(len(LEVELS)), -torch.eye(len(LEVELS))]) * 0.25
    assert all(loss(true + move) > loss(true) for move in moves)


def test_it_learns_and_logs_its_curves(own):
    curve = list(history(own)["val/loss"])
    assert curve[-1] < curve[0] and metrics(own)["val/loss"] == pytest.approx(curve[-1])
    (logged,) = offline_runs(own)
    assert [x["val/loss"] for x in logged["history"] if "val/loss" in x] == pytest.approx(curve)
    assert logged["config"]["model"]["width"] == 8


def test_its_weights_forecast_and_a_run_keeps_its_own_copy(own, tmp_path):
    frame = load(30)
    copy = tmp_path / "weights.ckpt"
    copy.write_bytes((own / "best.ckpt").read_bytes())
    assert torch.load(copy, weights_only=True)["state_dict"]
    fit(frame, model="pretrained", folder=tmp_path / "run", settings={"model.weights": copy})
    copy.unlink()
    found = load_run(tmp_path / "run").predict(frame)["q50"]
    np.testing.assert_allclose(found, forecast(frame, weights=own)["q50"], rtol=1e-3)
    assert not np.allclose(found, forecast(frame)["q50"], rtol=1e-3)


@pytest.mark.slow
def test_a_killed_pretraining_ends_where_an_unbroken_one_does(home):
    words = *TINY, "trainer.max_epochs=8"
    with started("pretrain", *words, "hydra.run.dir=killed", cwd=home):
        wait_until((home / "killed/last.ckpt").exists)
    assert "Resuming after" in run("pretrain", *words, "hydra.run.dir=killed", cwd=home).stdout
    run("pretrain", *words, "hydra.run.dir=whole", cwd=home)
    resumed, whole = (weights_of(home / name) for name in ("killed", "whole"))
    torch.testing.assert_close(resumed, whole, rtol=0, atol=0)


WITNESS = """
from pathlib import Path

import lightning


class Witness(lightning.Callback):
    def on_train_batch_start(self, trainer, module, batch, index):
        self.seen = batch.actual.nansum().item()

    def on_train_end(self, trainer, module):
        total = sum(weights.sum().item() for weights in module.parameters())
        Path(f"rank{trainer.global_rank}").write_text(f"{self.seen} {total}")
"""


@pytest.mark.slow
def test_two_ranks_learn_one_network_from_different_batches(home):
    (home / "witness.py").write_text(WITNESS)
    words = "trainer.devices=2", "+callbacks.witness._target_=witness.Witness", "optimizer=sgd"
    run("pretrain", *TINY, *words, "hydra.run.dir=ranks", cwd=home)
    seen, totals = zip(*((home / f"rank{at}").read_text().split() for at in (0, 1)), strict=True)
    assert seen[0] != seen[1] and totals[0] == totals[1]
    stored = sum(x.sum().item() for x in weights_of(home / "ranks").values())
    assert stored == pytest.approx(float(totals[0]))


@pytest.mark.slow
def test_a_sweep_over_sizes_is_ranked_on_the_held_out_files(home):
    words = "-m", *TINY, "model.width=8,12", "model.convolutions=false", "hydra.sweep.dir=sweep"
    assert "val/wape" in run("pretrain", *words, cwd=home).stdout
    table = results(home / "sweep")
    assert list(table["status"]) == ["finished"] * 2 and table["val/wape"].nunique() == 2
    assert [len(weights_of(home / "sweep" / x)["of_step.weight"]) for x in table["run"]] == [8, 12]
    assert "Skipping 2" in run("pretrain", *words, cwd=home).stdout


@pytest.mark.slow
def test_it_goes_on_from_the_shipped_weights(home):
    words = [word for word in TINY if not word.startswith("model.")]
    words += ["model.init_from=shipped", "model.learning_rate=1e-6", "hydra.run.dir=further"]
    run("pretrain", *words, cwd=home)
    found, shipped = weights_of(home / "further"), weights_of("shipped")
    torch.testing.assert_close(found, shipped, rtol=0, atol=1e-3)
    assert not torch.equal(found["output.weight"], shipped["output.weight"])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("dataset.path=nowhere", "no folder with files"),
        ("dataset.path=null", "dataset.path=FOLDER"),
        ("dataset.path=short", "too short"),
        ("dataset.path=lone", "another that it holds out"),
        ("dataset.held_out=[z]", "lacks"),
        ("model.init_from=shipped", "model.width=128"),
        ("model.width=0", "model.width"),
        ("hydra.run.dir=own model.depth=2", "model.depth"),
    ],
)
def test_mistakes_are_named(home, own, words, message, monkeypatch):
    monkeypatch.chdir(home)
    for name, days in {"short": 1, "lone": 9}.items():
        (home / name).mkdir(exist_ok=True)
        load(days).to_csv(home / name / "one.csv", index=False)
    assert message in run("pretrain", *TINY, *words.split(), cwd=home, code=1).stderr


def test_a_pretraining_is_no_run(own, tmp_path):
    load(9).to_csv(tmp_path / "load.csv", index=False)
    assert "weights=" in refusal("predict", f"run={own}", f"data={tmp_path / 'load.csv'}")

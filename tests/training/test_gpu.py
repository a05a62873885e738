"""The code paths of a GPU, on a pretend one."""

import json
import math

import pytest
from commands import TIMEOUT, history
from forked import run_module
from made import TINY_PRETRAINING, slow_but, write_corpus

from tcn_lightning.data.plan import STEPS_TOGETHER

# As in the papers: nothing draws an outlier in before the network meets it.
PLAIN = {"model.decoder": "linear", "model.level": False}
PLAIN |= {"catch_up": 0, "model.follow_errors": False}
FAMILIES = {
    "tcn": {},
    "tcan": PLAIN | {"model.scaled_attention": False},
    "tcna": PLAIN,
    "lstm": PLAIN,
    "logsparse": PLAIN,
    "nhits": PLAIN | {"model.units": 16},
    "seasonal_median": {},
    "pretrained": {},
}
UNTRAINED = "seasonal_median", "pretrained"


@pytest.mark.parametrize(("trainer", "bits"), [("gpu", "bfloat16"), ("gpu_fp16", "float16")])
@pytest.mark.parametrize("model", slow_but(FAMILIES, "tcn"))
def test_a_model_fits_resumes_and_forecasts_past_outliers(model, trainer, bits, tmp_path):
    words = [model, trainer, json.dumps(FAMILIES[model])]
    done = run_module("on_pretend_gpu", words, tmp_path, TIMEOUT)
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout.splitlines()[-1])
    assert len(result["forecast"]) == 2 and all(map(math.isfinite, result["forecast"]))
    types = {kernel.rpartition(".")[2] for kernel in result["ran"]}
    # Apple's GPUs lack float64. Only torch's own gradient scaler uses it.
    assert "float32" in types and ("float64" not in types or bits == "float16")
    if model not in UNTRAINED:
        assert list(history(tmp_path / "run")["epoch"]) == [1, 2]
        # fp16 without a gradient scaler would lose small gradients.
        assert types & {"bfloat16", "float16"} == {bits}
    if model not in (*UNTRAINED, "lstm"):  # the pretend device runs an LSTM on the CPU
        # A step waits for the device only at its end: three times in Lightning's weight averaging,
        # and where that scaler looks for an overflow.
        most = max(map(len, result["waits"]))
        assert most > 3 if bits == "float16" else most == 3, result["waits"]


@pytest.mark.slow
@pytest.mark.parametrize(("trainer", "bits"), [("gpu", "bfloat16"), ("gpu_fp16", "float16")])
def test_a_pretraining_learns_and_resumes(trainer, bits, tmp_path):
    write_corpus(tmp_path / "corpus")
    words = [*TINY_PRETRAINING, f"trainer={trainer}", "hydra.run.dir=run"]
    done = run_module("pretraining_on_pretend_gpu", words, tmp_path, TIMEOUT)
    assert done.returncode == 0, done.stderr
    assert f"torch.{bits}" in json.loads(done.stdout.splitlines()[-1])
    first, _, last = history(tmp_path / "run")["val/loss"]
    assert last < first


@pytest.mark.slow
def test_preparing_steps_together_saves_a_fifth_of_a_plain_networks_kernels(tmp_path):
    def kernels(together):
        done = run_module("kernels_of_a_step", [str(together)], tmp_path, TIMEOUT)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout.splitlines()[-1])

    alone, together = kernels(1), kernels(STEPS_TOGETHER)
    print(f"{together:.0f} kernels in a step, and {alone:.0f} if each prepares its own inputs")
    assert together <= 4 / 5 * alone

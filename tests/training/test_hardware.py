"""Choosing devices and ranks, on machines that are only described."""

import pytest
import torch
from made import data_of, load_frame

from tcn_lightning import UserError
from tcn_lightning.config.defaults import default_config
from tcn_lightning.data.loaders import BatchNeeds
from tcn_lightning.data.plan import TrainingPlan
from tcn_lightning.devices import device_named, full_precision
from tcn_lightning.launchers.workers import worker_environments
from tcn_lightning.training.hardware import Hardware


def hardware(trainer="auto", **keys):
    return Hardware.of(default_config({"trainer": trainer}, {})["trainer"] | keys)


def with_gpu(monkeypatch, driver_fits, capability, *others, later=("compute_120",)):
    answers = {"device_count": 1 + len(others), "is_available": driver_fits}
    answers["get_arch_list"] = ["sm_75", "sm_90a", "sm_120", *later]
    monkeypatch.setattr(torch.cuda, "get_device_capability", [capability, *others].__getitem__)
    for name, answer in answers.items():
        monkeypatch.setattr(torch.cuda, name, lambda *_, answer=answer: answer)


@pytest.mark.parametrize(
    ("driver_fits", "capability", "cause"),
    [(False, (8, 0), "driver"), (True, (7, 0), "compute capability 7.0")],
)
def test_a_gpu_that_this_build_cannot_use_is_explained(
    monkeypatch, caplog, driver_fits, capability, cause
):
    with_gpu(monkeypatch, driver_fits, capability)
    with pytest.raises(UserError, match=f"{cause}.*pip install.*cu126"):
        hardware("gpu")
    assert hardware().accelerator == "cpu" and cause in caplog.text


def test_only_the_gpus_of_a_run_must_fit_the_build(monkeypatch):
    with_gpu(monkeypatch, True, (8, 0), (5, 2))
    assert hardware().accelerator == "cuda" and str(device_named("auto")) == "cuda:0"
    for uses_the_old_one in (lambda: hardware("multi_gpu"), lambda: device_named("cuda:1")):
        with pytest.raises(UserError, match=r"capability 5\.2"):
            uses_the_old_one()


def test_a_gpu_that_is_newer_than_the_build_needs_kernels_to_compile(monkeypatch):
    with_gpu(monkeypatch, True, (13, 0))
    assert hardware("gpu").accelerator == "cuda"
    with_gpu(monkeypatch, True, (13, 0), later=())
    with pytest.raises(UserError, match=r"13\.0.*--upgrade torch"):
        hardware("gpu")


@pytest.mark.parametrize(
    ("name", "message"), [("gpu", "PyTorch sees 0"), ("cuda:3", "needs 4"), ("tpu", "not valid")]
)
def test_a_device_that_is_not_there_is_refused(name, message):
    with pytest.raises(UserError, match=message):
        device_named(name)
    assert device_named("auto").type == "cpu"


def test_a_gpu_scores_without_tf32_and_trains_with_it_again():
    layers = torch.backends.cudnn.conv, torch.backends.cudnn.rnn
    with full_precision(torch.device("cuda")):
        assert [layer.fp32_precision for layer in layers] == ["ieee", "ieee"]
    assert torch.backends.cudnn.allow_tf32


def test_on_a_gpu_a_kernel_with_no_deterministic_form_only_warns(monkeypatch):
    with_gpu(monkeypatch, True, (8, 6))
    assert hardware().trainer_arguments(True)["deterministic"] == "warn"
    assert hardware("cpu").trainer_arguments(True)["deterministic"] is True


def test_fp16_on_a_cpu_is_not_changed_in_silence(caplog):
    hardware("cpu", precision="16-mixed")
    assert "uses bf16-mixed" in caplog.text


@pytest.mark.parametrize("shell", [{"SLURM_JOB_NAME": "bash"}, {"SLURM_PTY_PORT": "4000"}])
def test_an_interactive_shell_is_no_set_of_ranks(monkeypatch, shell):
    for name in ("SLURM_STEP_NUM_TASKS", "SLURM_NTASKS", "SLURM_NTASKS_PER_NODE"):
        monkeypatch.setenv(name, "4")
    with pytest.raises(UserError, match="there are 4 tasks"):
        hardware()
    for name, value in shell.items():
        monkeypatch.setenv(name, value)
    assert hardware().ranks == 1


def test_ranks_share_the_automatic_steps_of_an_epoch():
    def steps(ranks, **dataset):
        backtest = data_of(load_frame(42_000), horizon=6, **dataset)
        return TrainingPlan(backtest, BatchNeeds(48, True, True)).steps_on(ranks)

    assert [steps(ranks) for ranks in (1, 2, 8)] == [25, 13, 12]
    assert steps(2, steps_per_epoch=30) == 30


def test_several_runs_share_each_gpu():
    workers = worker_environments("auto", 1, ["0", "1"], cores=12, runs_per_gpu=3)
    assert sorted(worker["CUDA_VISIBLE_DEVICES"] for worker in workers) == list("000111")
    assert {worker["OMP_NUM_THREADS"] for worker in workers} == {"2"}

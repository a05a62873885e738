import os
import re
import socket
from pathlib import Path

import pytest
import torch
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="also the tests marked slow or peers")
    parser.addoption("--rest", action="store_true", help="only those that --all adds")
    parser.addoption("--gpu", action="store_true", help="only the tests that need a real GPU")


def group_of(item):
    marks = {mark.name for mark in item.iter_markers()}
    if "gpu" in marks:
        return "gpu"
    of_neuralforecast = re.search(r"\[.*(nbeats|nhits|tft)", item.name)
    return "rest" if of_neuralforecast or marks & {"slow", "peers"} else "quick"


def pytest_collection_modifyitems(config, items):
    groups = {"gpu": {"gpu"}, "rest": {"rest"}, "all": {"quick", "rest"}}
    wanted = next((groups[name] for name in groups if config.getoption(name)), {"quick"})
    config.hook.pytest_deselected(items=[x for x in items if group_of(x) not in wanted])
    items[:] = [item for item in items if group_of(item) in wanted]


def pytest_runtest_setup(item):
    # Counting starts no CUDA context, which a forked command could not use.
    if group_of(item) == "gpu" and not torch.cuda.device_count():
        pytest.skip("PyTorch sees no GPU")


@pytest.fixture(scope="session", autouse=True)
def private_home(tmp_path_factory, request):
    """No login, cache or W&B setting of the developer's reaches a test, or a command it starts."""
    home = tmp_path_factory.mktemp("home")
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("WANDB_")]:
            patch.delenv(name)
        patch.setenv("NETRC", str(home / "netrc"))
        for name in ("XDG_CACHE_HOME", "WANDB_CONFIG_DIR", "WANDB_CACHE_DIR", "WANDB_DATA_DIR"):
            patch.setenv(name, str(home))
        patch.setenv("WANDB_MODE", "offline")
        patch.setenv("WANDB_ERROR_REPORTING", "false")
        for probe in ("STATS", "MACHINE_INFO", "META"):
            patch.setenv(f"WANDB_X_DISABLE_{probe}", "true")
        patch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
        patch.delenv("MLFLOW_TRACKING_URI", raising=False)
        # A worker with several threads must not spin on the cores that other tests need.
        patch.setenv("OMP_WAIT_POLICY", "PASSIVE")
        patch.setenv("HF_HUB_OFFLINE", "1")
        patch.setenv("no_proxy", "*")
        if not request.config.getoption("gpu"):  # the others expect the CPU of trainer=auto
            patch.setenv("CUDA_VISIBLE_DEVICES", "")
        yield


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch):
    resolve = socket.getaddrinfo

    def guarded(host, *args, **kwargs):
        if host not in ("127.0.0.1", "localhost", "::1", None):
            raise socket.gaierror(f"tests may not reach {host}")
        return resolve(host, *args, **kwargs)

    monkeypatch.setattr(socket, "getaddrinfo", guarded)


@pytest.fixture(scope="session")
def data_dir():
    if not os.environ.get("TCN_DATA_DIR"):
        pytest.skip("needs the full datasets: set TCN_DATA_DIR")
    return Path(os.environ["TCN_DATA_DIR"])

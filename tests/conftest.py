import os
import re
import socket
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="also the tests marked slow or peers")


def pytest_collection_modifyitems(config, items):
    for item in items:
        if re.search(r"\[.*(nbeats|nhits|tft)", item.name):  # NeuralForecast's networks
            item.add_marker(pytest.mark.peers)
    if not config.getoption("--all"):
        left_out = [x for x in items if {"slow", "peers"} & {m.name for m in x.iter_markers()}]
        config.hook.pytest_deselected(items=left_out)
        items[:] = [item for item in items if item not in left_out]


@pytest.fixture(scope="session", autouse=True)
def private_home(tmp_path_factory):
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

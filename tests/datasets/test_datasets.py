"""The named datasets, and how they are fetched."""

import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
from made import load_frame

from tcn_lightning.backtest.baselines import naive_models, score_model
from tcn_lightning.config.defaults import default_config
from tcn_lightning.data.spec import DatasetSpec
from tcn_lightning.data.store import shapes_of
from tcn_lightning.data.task import define_task
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.datasets.download import SAMPLES
from tcn_lightning.datasets.loading import _verify, load_panel
from tcn_lightning.errors import UserError

CONTENT = load_frame(100).to_csv(index=False).encode()


def named(name):
    return DatasetSpec.parse(default_config({"dataset": name}, {})["dataset"])


@pytest.mark.parametrize(
    ("name", "origins", "expected"),
    [
        (
            "ree_demand",
            61_320,
            {"persistence": 0.0701, "seasonal_naive": 0.0429, "seasonal_shifted": 0.0152},
        ),
        ("ev_demand", 2_161, {"seasonal_naive": 0.354, "seasonal_median": 0.295}),
        ("solar", 145, {"seasonal_naive": 0.256}),  # the paper's persistence, on every 24th origin
    ],
)
def test_naive_scores_on_the_papers_test_periods(data_dir, name, origins, expected):
    spec = named(name).model_copy(update={"local_lags": False})  # those figures count steps
    panel = load_panel(spec)
    task = define_task(panel, spec)
    test = task.origins("test")
    assert test.end - task.lead - test.first == origins
    data = TaskData.of(panel, task, task.split.val)
    models = naive_models(shapes_of(task))
    scores = {model: score_model(models[model], data, test)["wape"] for model in expected}
    assert scores == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize("name", ["ree_demand", "ev_demand"])
def test_real_files_pass_the_checks_of_a_download(data_dir, name):
    spec = named(name)
    for file in spec.files:
        path = data_dir / name / file.name
        assert file.sha256 in (None, hashlib.sha256(path.read_bytes()).hexdigest())
        _verify(file, spec.reading(), path)


def test_pv_sample_is_small_and_keeps_to_the_sun_all_year():
    assert sum(path.stat().st_size for path in (SAMPLES / "pv_sample").iterdir()) < 1_000_000
    panel = load_panel(named("pv_sample"))
    times = panel.cadence.index(panel.seconds)
    hours, producing = times.hour + times.minute / 60, panel.target.values[0, :, 0] > 0.02
    noon = [np.mean(hours[producing & (times.month == month)]) for month in (1, 7)]
    assert abs(noon[0] - noon[1]) < 0.4  # the logger's summer time would make it an hour


class Publisher(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        self.send_response(404 if self.path == "/gone" else 200)
        self.send_header("Content-Length", str(len(CONTENT)))
        self.end_headers()
        self.wfile.write(CONTENT[:500] if self.path == "/cut" else CONTENT)

    def log_message(self, *args):
        pass


@pytest.fixture
def publisher(tmp_path, monkeypatch):
    monkeypatch.setenv("TCN_DATA_DIR", str(tmp_path / "data"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    with HTTPServer(("127.0.0.1", 0), Publisher) as server:
        server.requests = 0
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def published(server, path="/ok", **changes):
    file = {
        "name": "load.csv",
        "url": f"http://127.0.0.1:{server.server_port}{path}",
        "sha256": hashlib.sha256(CONTENT).hexdigest(),
        "rows": 100,
        "first": "2024-01-01T00:00",
        "last": "2024-01-05T03:00",
    }
    return DatasetSpec(name="made", files=[file | changes])


def test_a_dataset_is_downloaded_once(publisher, tmp_path, capsys):
    assert len(load_panel(published(publisher))) == len(load_panel(published(publisher))) == 100
    assert publisher.requests == 1
    assert (tmp_path / "data/made/load.csv").read_bytes() == CONTENT
    assert "100%" in capsys.readouterr().err


def test_a_read_only_data_folder_sends_downloads_to_the_cache(publisher, tmp_path):
    (tmp_path / "data").mkdir(mode=0o555)
    load_panel(published(publisher))
    assert [path.relative_to(tmp_path).parts[0] for path in tmp_path.rglob("load.csv")] == ["cache"]


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"path": "/gone"}, "Not Found"),
        ({"path": "/cut"}, "ended after 500"),
        ({"sha256": "0" * 64}, "its sha256 is"),
        ({"rows": 101}, "100 rows, not 101"),
        ({"last": "2025-01-01"}, "it runs from"),
    ],
)
def test_a_bad_download_leaves_nothing_and_says_what_to_do(publisher, tmp_path, changes, reason):
    spec = published(publisher, **changes)
    with pytest.raises(UserError, match=reason) as refusal:
        load_panel(spec)
    assert spec.files[0].url in str(refusal.value)
    assert str(tmp_path / "data/made/load.csv") in str(refusal.value)
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == []


def test_offline_the_message_names_the_file_its_address_and_its_place(tmp_path, monkeypatch):
    def offline(*args, **kwargs):
        raise OSError("Network is unreachable")

    monkeypatch.setattr("urllib.request.urlopen", offline)
    monkeypatch.setenv("TCN_DATA_DIR", str(tmp_path))
    message = rf"(?s)CECOVEL_train.csv \(Network.*https://raw.*put it at {tmp_path}/ev_demand/CECO"
    with pytest.raises(UserError, match=message):
        load_panel(named("ev_demand"))

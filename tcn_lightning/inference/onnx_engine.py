"""A run as an ONNX file carries it, to forecast from files without torch."""

import base64
import hashlib
import io
import json
import os
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tcn_lightning.data.stretches import Stretches
from tcn_lightning.data.task import Task
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.errors import UserError, import_extra
from tcn_lightning.inference.predictor import Predictor
from tcn_lightning.postprocess.forecasts import ScaledForecast
from tcn_lightning.postprocess.residuals import ResidualHistogram
from tcn_lightning.storage.formats import FORMAT, check_format
from tcn_lightning.storage.migration import migrated_export

KEY = "tcn_lightning_run"  # in the file's metadata
ONLY_FATAL = 4  # ONNX Runtime's log level; its errors also come as exceptions


def packed(predictor: Predictor, network: bytes) -> str:
    """The run as text: a zip archive, since that has checksums, in base 64."""
    about = {
        "format": FORMAT,
        "name": predictor.name,
        "task": predictor.task.model_dump(mode="json"),
        "history": predictor.engine.history,
        "knows_series": predictor.engine.knows_series,
        "fingerprint": predictor.engine.fingerprint,
        "traits": {"screens": predictor.screens, "point_is_median": predictor.point_is_median},
        "errors": predictor.residuals and predictor.residuals.stored(lambda array: array.tolist()),
        "quantiles": predictor.quantiles,
    }
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("run.json", json.dumps(about))
        archive.writestr("network.onnx", network)
    return base64.b64encode(content.getvalue()).decode()


@dataclass
class OnnxEngine:
    session: Any  # from the arrays of a `ScaledPanel`, rows and starts
    history: int
    knows_series: bool
    fingerprint: str

    def run(self, data: TaskData, stretches: Stretches) -> Iterator[ScaledForecast]:
        """Each stretch holds one origin."""
        names = [one.name for one in self.session.get_inputs()]
        size = stretches.per_batch(data.scaled, self.history, data.task.window)
        for at in range(0, len(stretches), size):
            asked = stretches[at : at + size]
            arrays = vars(data.scaled) | vars(asked)
            outputs = self.session.run(None, {name: arrays[name] for name in names})
            yield ScaledForecast(asked.rows, asked.starts, *outputs)


def load_onnx(path: Path) -> Predictor:
    runtime = import_extra("onnxruntime", "onnx")
    content = path.read_bytes()
    runtime.disable_telemetry_events()

    def session(graph: bytes, to_run: bool) -> Any:
        options = runtime.SessionOptions()
        options.log_severity_level = ONLY_FATAL
        # It has a pool of its own, which would take all cores in each of several shards.
        threads = os.environ.get("OMP_NUM_THREADS", "")
        options.intra_op_num_threads = int(threads) if threads.isdigit() else 0
        if not to_run:
            options.graph_optimization_level = runtime.GraphOptimizationLevel.ORT_DISABLE_ALL
        return runtime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])

    try:
        metadata = session(content, to_run=False).get_modelmeta().custom_metadata_map
        if KEY not in metadata:
            raise UserError(
                f"{path} lacks what predict needs: it is an older export, or not ours. "
                "Make it with: tcn-lightning export run=RUN out=model.onnx"
            )
        with zipfile.ZipFile(io.BytesIO(base64.b64decode(metadata[KEY]))) as archive:
            about = json.loads(archive.read("run.json"))
            check_format(about["format"], path)
            about = migrated_export(about)
            graph = archive.read("network.onnx")
        fingerprint = about.get("fingerprint") or hashlib.sha256(graph).hexdigest()
        network = session(graph, to_run=True)
        engine = OnnxEngine(network, about["history"], about["knows_series"], fingerprint)
        residuals = about["errors"] and ResidualHistogram.restored(about["errors"])
        task = Task.model_validate(about["task"])
        quantiles = tuple(about["quantiles"])
        return Predictor(task, engine, residuals, quantiles, about["name"], **about["traits"])
    except UserError:
        raise
    except Exception as error:  # what is raised depends on where the damage is
        raise UserError(
            f"{path} is damaged, or is not an ONNX model. Export the run again."
        ) from error

"""A run as an ONNX file carries it, to forecast from files without torch."""

import base64
import io
import json
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tcn_lightning.data.panel import Panel
from tcn_lightning.data.scaled_panel import Array, scale_panel
from tcn_lightning.data.stretches import Stretches
from tcn_lightning.data.task import Task
from tcn_lightning.errors import UserError, import_extra
from tcn_lightning.evaluation.applied import Answers, Applied
from tcn_lightning.evaluation.bands import ErrorRecord
from tcn_lightning.evaluation.units import Units
from tcn_lightning.forecasting.predictor import Predictor
from tcn_lightning.formats import FORMAT, check_format

KEY = "tcn_lightning_run"  # in the file's metadata
ONLY_FATAL = 4  # ONNX Runtime's log level; its errors also come as exceptions


def packed(trained: Predictor, network: bytes) -> str:
    """The run as text: a zip archive, since that has checksums, in base 64."""
    about = {
        "format": FORMAT,
        "name": trained.name,
        "task": trained.task.model_dump(mode="json"),
        "history": trained.history,
        "knows_series": trained.knows_series,
        "errors": trained.errors and trained.errors.stored(lambda array: array.tolist()),
        "quantiles": trained.quantiles,
    }
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("run.json", json.dumps(about))
        archive.writestr("network.onnx", network)
    return base64.b64encode(content.getvalue()).decode()


@dataclass(frozen=True)
class Exported:
    name: str
    task: Task
    history: int
    knows_series: bool
    errors: ErrorRecord | None
    quantiles: tuple[float, ...]
    network: Any  # a session: the arrays of a `ScaledPanel`, rows and starts -> `Answers`

    @classmethod
    def load(cls, path: Path) -> "Exported":
        runtime, content = import_extra("onnxruntime", "onnx"), path.read_bytes()
        runtime.disable_telemetry_events()

        def session(graph: bytes, to_run: bool) -> Any:
            options = runtime.SessionOptions()
            options.log_severity_level = ONLY_FATAL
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
                return cls(
                    about["name"],
                    Task.model_validate(about["task"]),
                    about["history"],
                    about["knows_series"],
                    about["errors"] and ErrorRecord.restored(about["errors"]),
                    tuple(about["quantiles"]),
                    session(archive.read("network.onnx"), to_run=True),
                )
        except UserError:
            raise
        except Exception as error:  # what is raised depends on where the damage is
            raise UserError(
                f"{path} is damaged, or is not an ONNX model. Export the run again."
            ) from error

    def applied_to(self, panel: Panel, known_until: int) -> Applied:
        scaled = scale_panel(panel, self.task, known_until)
        names = [one.name for one in self.network.get_inputs()]

        def answer(stretches: Stretches) -> Answers:
            arrays: dict[str, Array] = vars(scaled) | vars(stretches)
            return Answers(*self.network.run(None, {name: arrays[name] for name in names}))

        return Applied(Units(panel, scaled, self.task), self.history, answer)

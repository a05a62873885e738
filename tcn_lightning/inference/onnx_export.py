"""Writing a run as an ONNX file."""

import json
import logging
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from tcn_lightning.atomic import behind_links, replacing
from tcn_lightning.data.holidays import DAY_OFFSETS
from tcn_lightning.data.scaled_panel import FOR_UNITS, ScaledPanel
from tcn_lightning.data.store import Store
from tcn_lightning.data.task import Task
from tcn_lightning.errors import UserError, import_extra
from tcn_lightning.inference.onnx_engine import KEY, packed
from tcn_lightning.inference.predictor import Predictor
from tcn_lightning.inference.standalone import Standalone
from tcn_lightning.inference.torch_engine import TorchEngine
from tcn_lightning.models.base import Model
from tcn_lightning.postprocess.forecasts import ScaledForecast

BY_TARGET = ("size", "unit", "zero", "median")
FREE = torch.export.Dim.DYNAMIC
Sizes = dict[str, dict[int, Any]]  # of each input, the axes whose size is free


class EngineGraph(nn.Module):
    """The graph that `predict` runs. Unlike `Standalone`, it knows of gaps and new series."""

    def __init__(self, model: Model, task: Task) -> None:
        super().__init__()
        self.model = model
        self.task = task
        shapes = self.model.shapes
        holidays = len(DAY_OFFSETS) * bool(task.spec.common_holidays)
        by_step = (2, self.model.history + shapes.lead + 1)
        by_series = (2, shapes.targets)
        past = (*by_step, shapes.past)
        future = (*by_step, shapes.future - holidays)
        self.blank = Store.of(
            ScaledPanel(
                target=np.zeros((*by_step, shapes.targets), np.float32),
                observed=np.ones((*by_step, shapes.targets), bool),
                past=np.zeros(past, np.float32),
                future=np.zeros(future, np.float32),
                past_missing=np.zeros(past, bool),
                future_missing=np.zeros(future, bool),
                holidays=np.zeros((1, by_step[1], holidays), np.float32),
                clock=np.zeros(by_step[1], np.int64),
                static=np.zeros((2, shapes.static), np.float32),
                identity=np.zeros(2, np.int64),
                first=np.zeros(2, np.int64),
                **{name: np.ones(by_series, np.float32) for name in (*BY_TARGET, *FOR_UNITS)},
                horizon=shapes.horizon,
                gap=shapes.gap,
                day_ahead=self.task.day_ahead,
                cycle=self.task.filling_cycle,
            )
        )

    def example(self) -> tuple[dict[str, Tensor], Sizes]:
        inputs = {
            name: value
            for name, value in vars(self.blank).items()
            if isinstance(value, Tensor) and name not in FOR_UNITS
        }
        inputs |= {name: torch.zeros(3, dtype=torch.int64) for name in ("rows", "starts")}
        sizes = {
            name: {0: FREE, 1: FREE} if x.ndim == 3 else {0: FREE} for name, x in inputs.items()
        }
        return inputs, sizes | {"holidays": {1: FREE}}

    def forward(self, inputs: dict[str, Tensor]) -> list[Tensor]:
        fields: dict[str, Any] = dict(inputs)
        rows = fields.pop("rows")
        starts = fields.pop("starts")
        end = fields["clock"].shape[0]
        batch = replace(self.blank, **fields).gather(rows, starts, 1, self.model.history, end)
        return TorchEngine(self.model).outputs(batch)


def _simplify(model: Any) -> None:
    """As torch would, less its search for patterns: that takes minutes, and runtimes repeat it."""
    passes = import_extra("onnx_ir.passes.common", "onnx")
    for step in (
        passes.InlinePass(),
        import_extra("onnxscript.optimizer", "onnx").fold_constants,
        passes.RemoveUnusedNodesPass(),
        passes.LiftConstantsToInitializersPass(lift_all_constants=True, size_limit=0),
        passes.DeduplicateInitializersPass(),
        passes.CommonSubexpressionEliminationPass(),
        passes.OutputFixPass(),
        passes.NameFixPass(),
        # Torch notes a stack trace on every node: most of the file, and full of local paths.
        passes.ClearMetadataAndDocStringPass(),
    ):
        step(model)


def _traced(
    graph: nn.Module, example: dict[str, Tensor], sizes: Sizes, outputs: Sequence[str]
) -> "torch.onnx.ONNXProgram":
    for library in ("torch.onnx", "onnxscript"):
        logging.getLogger(library).setLevel(logging.ERROR)
    with warnings.catch_warnings(), torch.no_grad():
        warnings.simplefilter("ignore")
        program = torch.onnx.export(
            graph.eval(),
            (),
            kwargs={"inputs": example},
            input_names=list(example),
            output_names=outputs,
            dynamic_shapes={"inputs": sizes},
            optimize=False,
            verbose=False,
        )
    assert program is not None
    _simplify(program.model)
    return program


def export_onnx(model: Model, predictor: Predictor, path: Path) -> dict[str, Any]:
    """Write the model, and return the description that is also in the file's metadata."""
    if model.external:
        raise UserError(
            "Another library's model, such as chronos2, cannot be exported, even in an ensemble. "
            "Forecast from the run itself, or build an ensemble without it."
        )
    if behind_links(path).suffix.lower() in (".ckpt", ".rows"):
        raise UserError(f"{path} is named like a checkpoint's file. End the name in .onnx.")
    import_extra("onnxscript", "onnx")
    standalone = Standalone(model, predictor)
    graph = EngineGraph(model, predictor.task)
    example = standalone.example(rows=3)
    rows = torch.export.Dim("batch")
    outputs = ScaledForecast._fields[2:][: len(graph(graph.example()[0]))]
    try:
        program = _traced(standalone, example, {name: {0: rows} for name in example}, ["quantiles"])
        network = _traced(graph, *graph.example(), outputs).model_proto
    except torch.onnx.OnnxExporterError as error:
        raise UserError(
            f"PyTorch cannot export model={predictor.name} with these settings to ONNX. "
            "TCN_TRACEBACK=1 shows why."
        ) from error
    description = standalone.description()
    metadata = program.model.metadata_props
    metadata["tcn_lightning"] = json.dumps(description)
    metadata[KEY] = packed(predictor, network.SerializeToString())
    with replacing(path) as scratch:
        program.save(scratch, external_data=False)
    return description | {"inputs": {name: list(x.shape[1:]) for name, x in example.items()}}

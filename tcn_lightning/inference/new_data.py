"""What new data holds that a trained run has not seen."""

from tcn_lightning.console import log
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.task import Task
from tcn_lightning.errors import UserError, listing
from tcn_lightning.inference.predictor import Predictor


def check_series(predictor: Predictor, panel: Panel) -> None:
    unseen = [repr(name) for name in panel.series if name not in predictor.task.scaling.series]
    if unseen and predictor.engine.knows_series:
        raise UserError(
            f"The model has an embedding per series, and none for {listing(unseen)}. "
            "Remove them from the data, or train with model.embedding=0."
        )
    if unseen:
        log.info(f"New series, scaled by their own history: {listing(unseen)}")


def note_surprises(task: Task, panel: Panel) -> None:
    """Say what the data holds that training never saw."""
    blocks = (panel.past, panel.future, panel.static)
    scalings = (task.scaling.past, task.scaling.future, task.scaling.static)
    for block, columns in zip(blocks, scalings, strict=True):
        for column in columns:
            if unseen := column.unseen_labels(block):
                log.warning(
                    f"{column.name!r} has labels that the model did not learn: "
                    f"{listing(map(repr, unseen))}. "
                    f"It knows {listing(map(repr, column.labels))}."
                )
    for role, name, far in task.scaling.far_out(panel):
        block = getattr(panel, role)
        example = block.values[far, block.names.index(name)][-1]
        log.warning(
            f"{name!r} has {far.sum():,} values far outside all that training saw, such as "
            f"{example:g}. A forecast treats those as missing."
        )
    factors = task.scaling.factors(panel, len(panel))
    if rescaled := [
        f"{name!r} {own[own != 1][0]:.3g} times"
        for name, own in zip(panel.series, factors, strict=True)
        if (own != 1).any()
    ]:
        log.warning(f"Forecast at their new scale, compared with training: {listing(rescaled)}")
    for place, (name, (lowest, _)) in enumerate(zip(task.targets, task.bounds, strict=True)):
        if lowest is None or not (panel.target.values[..., place] < lowest).any():
            continue
        if task.spec.bounds == "auto":
            log.warning(
                f"{name!r} goes below 0, which it never did in training. From a series' first such "
                "value on, its forecasts may too. dataset.bounds=null allows that from the start."
            )
        else:
            log.warning(
                f"{name!r} has values below {lowest:g}, the bound that its forecasts keep to."
            )

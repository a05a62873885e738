"""Fitting the stages that follow a network's decoder, on the validation part."""

from functools import cache

from tcn_lightning.data.task_data import TaskData
from tcn_lightning.models.network import Network
from tcn_lightning.models.validation import Validation
from tcn_lightning.postprocess.fallback import select_fallback
from tcn_lightning.postprocess.shrinkage import select_shrinkage


def fit_corrections(model: Network, data: TaskData) -> None:
    """The shrinkage, the fallback and the conformal scaling, each given those before it."""

    @cache
    def validated(shrinkage: float) -> Validation:
        model.shrink(shrinkage)
        return model.validate(data)

    def loss(shrinkage: float) -> float:
        return validated(shrinkage).mean(model.point_loss(validated(shrinkage).error))

    fair = validated(model.shrinkage).informed  # not if the covariates were missing
    if fair and model.decoder.has_baseline:
        horizons = data.task.validation_horizons if model.settings.in_context else None
        model.shrink(select_shrinkage(loss, model.shrinkage, horizons))
    validation = validated(model.shrinkage)
    if fair and (fallback := select_fallback(validation, data, model.shapes, model.point_loss)):
        model.fall_back_on(fallback)
        validation = model.validate(data)
    model.calibrate(validation)

"""Starting a run from another run's weights."""

from tcn_lightning.config.run import Config
from tcn_lightning.data.spec import DatasetSpec
from tcn_lightning.data.task import Task
from tcn_lightning.errors import UserError, listing
from tcn_lightning.runs.checkpoints import TrainedModel

TRAINING_KEYS = (
    *("name", "learning_rate", "schedule", "weight_decay", "averaging", "dropout", "loss"),
    *("calibrate", "follow_errors", "shifts", "outages", "effects"),
    *("weigh_series", "decay_epochs", "decay_factor", "init", "val_loss", "weights"),
)
COLUMN_KEYS = ("past", "future", "static", "daily", "noisy")


def inherit_spec(spec: DatasetSpec, parent: Task) -> DatasetSpec:
    """Choices left open are the parent's."""
    inherited = {key: getattr(parent, key) for key in ("window", "horizon", "periods")}
    open_choices = {key: value for key, value in inherited.items() if getattr(spec, key) == "auto"}
    return spec.model_copy(update=open_choices)


def inherit_model(model: Config, parent: TrainedModel) -> Config:
    """No override can name the structure of a frozen network, so it is the parent's."""
    if "frozen" not in parent.config or "decoder" not in model:
        return model
    usual = {"decoder": "steps", "head": "quantile", "loss": "mae"}
    left_open = [key for key, value in usual.items() if model[key] == value]
    return model | {key: parent.config[key] for key in ("frozen", *left_open)}


def inherit_task(task: Task, model: Config, parent: TrainedModel) -> Task:
    """The task with the parent's scaling, which its weights expect. New series get their own."""
    old = _layout(parent.task, parent.config)
    new = _layout(task, model)
    changes = [f"{key}={old[key]}" for key in old if old[key] != new.get(key)]
    if changes:
        raise UserError(
            f"init_from needs the model and inputs of its run, which has {listing(changes, 8)}. "
            "Give the same here."
        )
    scaling = parent.task.scaling
    unseen = [name for name in task.scaling.series if name not in scaling.series]
    if unseen and parent.model.knows_series:
        raise UserError(
            f"The run of init_from has an embedding per series, and none for {listing(unseen)}. "
            "Train without init_from."
        )
    # A lone series has no name to tell it from the parent's, so it is scaled afresh.
    lone = len(task.scaling.series) == len(scaling.series) == 1
    series = scaling.series | {n: s for n, s in task.scaling.series.items() if lone or n in unseen}
    scaling = scaling.model_copy(update={"series": series})
    return task.model_copy(update={"scaling": scaling, "inherited": parent.task.learnt_spans})


def _layout(task: Task, model: Config) -> Config:
    layout = {"model": model["_target_"].rpartition(".")[2]}
    layout |= {f"model.{k}": v for k, v in model.items() if k not in (*TRAINING_KEYS, "_target_")}
    layout |= {f"dataset.{k}": getattr(task, k) for k in ("window", "horizon", "gap")}
    layout |= {f"dataset.{k}": list(getattr(task.spec, k)) for k in COLUMN_KEYS}
    return layout | {
        "dataset.periods": list(task.periods),
        "number of targets": len(task.targets),
        "step": task.cadence.step,
        "holidays": bool(task.spec.holidays),
    }

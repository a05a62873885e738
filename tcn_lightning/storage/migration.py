"""What earlier releases stored, in today's format. Every reader of a stored file passes here.

Only this file knows what those releases lacked. It turns plain data into plain data.
"""

import re
from collections.abc import Mapping
from typing import Any

from tcn_lightning.storage.formats import FORMAT, STAMP

Stored = dict[str, Any]

# What a release that lacked a key did. Keys whose default has always been that need no entry.
LACKING_IN_RUNS: Stored = {
    "min_gain": None,
    "epoch_margin": 0,
    "catch_up": 0,
    "learn_all": False,
    "update_every": None,
    "quantiles": [],
    "callbacks": {},
    "optimizer": {"_target_": "torch.optim.AdamW"},
}
LACKING_IN_NETWORKS: Stored = {
    **dict.fromkeys(("relative", "context", "in_context"), False),
    **dict.fromkeys(("effects", "shifts", "outages", "slow_cycles"), 0),
    "init": "own",
    "spread": "variance",
    "val_loss": "point",
}
LACKING_IN_DATASETS: Stored = {
    **dict.fromkeys(("recognise", "screen", "own_spans", "robust_scaling"), False),
    **dict.fromkeys(("label_effects", "working_days", "short_history", "local_lags"), False),
    "sample": None,
}
ENGINEERED = ("seasonal", "relative", "context", "in_context")
FROZEN_KEYS = (*ENGINEERED, "seasonal_cycles", "slow_cycles", "decoder_width")
REMOVED_KEYS = (
    *(f"model.{key}" for key in FROZEN_KEYS),  # a stored network keeps them in `model.frozen`
    # These bear on training alone, so an old run goes on with today's behaviour.
    *("fallback", "dataset.share_steps", "dataset.focus", "dataset.window_cycles"),
)
REPLACED_VALUES: dict[str, dict[Any, Any]] = {
    "model.weigh_series": {True: "auto", "balanced": "auto"},
    "dataset.thinning": {"auto": "cycle", "horizon": "cycle"},
    "optimizer._target_": {"tcn_lightning.models.soap.SOAP": "tcn_lightning.optim.soap.SOAP"},
}
RENAMED_WEIGHTS = {  # by how their names begin, within one network
    "anchor.": "decoder.",
    "linear_baseline.": "decoder.",
    "decoder.planned.": "decoder.layers.future.",
    "decoder.": "decoder.layers.",
    "in_context.": "inputs.in_context.",
    "inputs.locality.": "inputs.rolling_stats.",
}
NOT_IN_PLAIN_NETWORKS = ("decoder.weights", "decoder.term_unit", "inputs.deviation_unit")


def migrated_settings(values: Mapping[str, Any], prefix: str = "") -> Stored:
    """Of one group of a config; or dotted keys, as a sweep keeps them for each job."""
    kept = {key: value for key, value in values.items() if prefix + key not in REMOVED_KEYS}
    for key in kept:
        if prefix + key in REPLACED_VALUES:
            kept[key] = REPLACED_VALUES[prefix + key].get(kept[key], kept[key])
    return kept


def _network(config: Stored) -> Stored:
    """The papers' plain networks are still today's. Any other is frozen."""
    frozen = {key: config.pop(key) for key in FROZEN_KEYS if key in config}
    config = {"decoder": "linear", "weights": "shipped"} | config
    plain = config["decoder"] == "linear" and not (
        config["level"] or any(map(frozen.get, ENGINEERED))
    )
    return config if plain else config | {"frozen": frozen}


def _model(config: Stored) -> Stored:
    config = {"follow_errors": False} | config
    if "head" in config:
        config = migrated_settings(_network(LACKING_IN_NETWORKS | config), "model.")
    if "members" in config:
        config["members"] = [one | {"model": _model(one["model"])} for one in config["members"]]
    return config


def _dataset(config: Stored) -> Stored:
    # Any run now bridges late data, but for the backtests of the papers' experiments.
    as_published = config.get("steps_per_epoch") == "all" and config.get("bounds") is None
    lacking = LACKING_IN_DATASETS | {"bridge": not as_published}
    return lacking | migrated_settings(config, "dataset.")


def migrated_config(config: Stored) -> Stored:
    """Of a run's config.yaml. Its record still says which format began the run."""
    if config["record"]["format"] == FORMAT:
        return config
    config = LACKING_IN_RUNS | migrated_settings(config)
    config["model"] = _model(config["model"])
    config["optimizer"] = migrated_settings(config["optimizer"], "optimizer.")
    if "dataset" in config:  # the result of an update has none
        config["dataset"] = _dataset(config["dataset"])
    return config


def migrated_jobs(plan: Stored) -> list[Stored]:
    """Of sweep.json. Each job says which format planned it."""
    return [{"format": plan["format"]} | job for job in plan["jobs"]]


def _task(task: Stored) -> Stored:
    kept = {key: value for key, value in task.items() if key != "habits"}
    return kept | {"spec": _dataset(task["spec"]), "thresholds": task.get("habits", {})}


def migrated_export(about: Stored) -> Stored:
    """Of what an ONNX file says of its run."""
    if about["format"] == FORMAT:
        return about
    return {"traits": {}} | about | {"task": _task(about["task"])}


def _weights(weights: Stored, model: Stored) -> Stored:
    renamed = {}
    for name, value in weights.items():
        found = re.fullmatch(r"((?:members\.(\d+)\.)?(?:readout\.)?)(.*)", name)
        assert found
        network, member, own = found.groups()
        if old := next((start for start in RENAMED_WEIGHTS if own.startswith(start)), None):
            own = RENAMED_WEIGHTS[old] + own.removeprefix(old)
        settings = model["members"][int(member)]["model"] if member else model
        plain = not any(map(settings.get("frozen", {}).get, ENGINEERED))
        if not (plain and own in NOT_IN_PLAIN_NETWORKS):
            renamed[network + own] = value
    return renamed


def _fitted_stages(stored: Stored) -> Stored:
    """What a model, or a member of an ensemble, keeps beside its weights."""
    stored = {"trust": 1.0, "optimizer_config": LACKING_IN_RUNS["optimizer"]} | stored
    stored["optimizer_config"] = migrated_settings(stored["optimizer_config"], "optimizer.")
    if "members" in stored:
        stored["members"] = list(map(_fitted_stages, stored["members"]))
    return stored


def migrated_checkpoint(checkpoint: Stored) -> Stored:
    stamp = checkpoint[STAMP]
    if stamp["format"] == FORMAT:
        return checkpoint
    model = _model(stamp["model"])
    checkpoint = _fitted_stages(checkpoint)
    checkpoint[STAMP] = stamp | {"format": FORMAT, "model": model, "task": _task(stamp["task"])}
    checkpoint["state_dict"] = _weights(checkpoint["state_dict"], model)
    if "current_model_state" in checkpoint:  # from which a training with an EMA goes on
        checkpoint["current_model_state"] = _weights(checkpoint["current_model_state"], model)
        any_tensor = next(iter(checkpoint["state_dict"].values()))  # torch may not be imported here
        steps = any_tensor.new_tensor(checkpoint["global_step"]).long()
        checkpoint["averaging_state"] = {"n_averaged": steps}
    if checkpoint.get("scored"):
        checkpoint["scored"] = migrated_checkpoint(checkpoint["scored"])
    return checkpoint

"""Every experiment and named sweep composes, and is what its name says."""

import pytest
from commands import run
from hydra import compose, initialize_config_dir

from tcn_lightning.batch import Shapes
from tcn_lightning.components.decoder import PlainDecoder
from tcn_lightning.components.inputs import Inputs
from tcn_lightning.config.defaults import CONF, options
from tcn_lightning.config.overrides import plain
from tcn_lightning.config.run import RunSettings
from tcn_lightning.models.base import build_model

OUR_ADDITIONS = {
    "": "min_gain epoch_margin catch_up learn_all update_every",
    "model": "follow_errors effects shifts outages weigh_series level averaging",
    "dataset": "sample screen own_spans robust_scaling label_effects working_days short_history "
    "local_lags bridge",
}
SHORT_NAMES = {"tcn_best": "tcn", "tcnn3": "tcnn_ar", "tcnn4": "tcnn_ar"}
SHARED_AXES = 2 * 2 * 2 * 7  # rates, dropouts, clippings and lengths


def composed(*overrides):
    with initialize_config_dir(str(CONF), version_base="1.3"):
        return RunSettings.of(plain(compose("config", list(overrides))))


@pytest.mark.parametrize("name", options("experiment"))
def test_an_experiment_builds_its_model_without_our_additions(name):
    settings, (model, _, dataset) = composed(f"experiment={name}"), name.rpartition("_")
    assert dataset in settings.dataset.name
    assert settings.model["name"].startswith(SHORT_NAMES.get(model, model))
    network = build_model(settings.model, Shapes(window=24, horizon=4, periods=(24,)), True)
    assert (type(network.inputs), type(network.decoder)) == (Inputs, PlainDecoder)
    groups = {"model": settings.model, "dataset": vars(settings.dataset), "": vars(settings)}
    assert [
        x for group, keys in OUR_ADDITIONS.items() for x in keys.split() if groups[group][x]
    ] == []
    assert settings.model["calibrate"] != "auto"
    assert settings.model["embedding"] != "auto"


@pytest.mark.parametrize("name", options("dataset"))
def test_a_dataset_composes(name):
    assert composed(f"dataset={name}").dataset.name == name


TOTALS = {
    "tcnn_grid": 3 * SHARED_AXES * (2 * 3 * 3 + 4 * 8),
    "tcnn_lengths": 3 * 5 * 7,
    "tcnn_table": 3 * 5,
    "tcan_search": 20,
    "tcan_table": 3 * 7,
    "tcna_search": 30,
    "tcna_table": 4 * 5 * 5,
}


@pytest.mark.parametrize("name", sorted(set(options("sweep")) - {"demand_grid", "auto"}))
@pytest.mark.slow
def test_a_named_sweep_has_the_papers_number_of_jobs(name, tmp_path):
    printed = run("train", f"sweep={name}", "dry_run=true", cwd=tmp_path).stdout
    assert printed.splitlines()[-1].startswith(f"{TOTALS[name]:,} results")

"""What a forecaster shows in a notebook."""

import numpy as np
import pytest
from made import QUICK, SITES, load_frame, sites_frame

from tcn_lightning import UserError, fit, load

FRAME = sites_frame()
LATEST = FRAME.copy()
LATEST.loc[FRAME["time"] > FRAME["time"].iloc[-7], ["load", "price", "temperature"]] = np.nan


@pytest.fixture(scope="module")
def forecaster():
    return fit(FRAME, model="tcan", settings=QUICK, **SITES)


def test_it_plots_the_forecast_that_predict_gives(forecaster, tmp_path):
    figure = forecaster.plot(LATEST, tmp_path / "south.png", series="south")
    rows = forecaster.predict(LATEST).query("series == 'south' and target == 'load'")
    np.testing.assert_allclose(figure.axes[0].lines[1].get_ydata(), rows["forecast"], rtol=1e-5)
    assert figure._repr_png_()[:4] == (tmp_path / "south.png").read_bytes()[:4] == b"\x89PNG"
    with pytest.raises(UserError, match="Did you mean 'south'"):
        forecaster.plot(LATEST, series="soutj")


@pytest.mark.slow
def test_it_explains_the_forecast_that_predict_gives(forecaster):
    explanation = forecaster.explain(LATEST, series="south")
    rows = forecaster.predict(LATEST).query("series == 'south'")
    explained = explanation.tables["forecast"]
    assert list(explained["time"]) == list(rows["time"])
    np.testing.assert_allclose(explained["forecast"], rows["forecast"], rtol=1e-4, atol=1e-4)
    assert explanation.plot("attention_map").axes[0].get_title("left").startswith("south")
    assert len(repr(explanation).splitlines()) < 15
    with pytest.raises(UserError, match="no picture 'regimes'"):
        explanation.plot("regimes")


def test_config_and_curves_outlast_the_folder_but_are_not_in_a_checkpoint(forecaster, tmp_path):
    forecaster.config["trainer"].clear()  # only a copy
    assert forecaster.config["trainer"]["max_epochs"] == 2
    assert list(forecaster.curves["epoch"]) == [1, 2]
    drawn = forecaster.plot_curves().axes[0].lines[1].get_ydata()
    assert list(drawn) == list(forecaster.curves["val/loss"])
    forecaster.save(tmp_path / "lone.ckpt")
    lone = load(tmp_path / "lone.ckpt")
    assert (lone.config["model"]["name"], lone.config["dataset"]["window"]) == ("tcan", 24)
    with pytest.raises(UserError, match="no loss curves"):
        lone.plot_curves()


def test_reprs_fit_on_a_screen_however_many_targets_there_are():
    frame = load_frame(400)
    frame = frame.assign(**{f"meter {n}": frame["load"] + n for n in range(40)})
    forecaster = fit(frame, model="persistence", target="*", horizon=24)
    assert len(repr(forecaster)) < 100 and "38 more" in repr(forecaster)
    evaluation = forecaster.evaluate(frame)
    lines = repr(evaluation).splitlines()
    assert len(lines) < 20 and max(map(len, lines)) <= 100
    assert f"{evaluation.metrics['test/mae']:.4g}" in lines[2]

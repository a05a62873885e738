"""report.html: one file, with its pictures inside and nothing fetched."""

import base64
import io
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from matplotlib.figure import Figure

from tcn_lightning.reports.comparison import Comparison
from tcn_lightning.reports.leaderboard import Board, Results, short_names
from tcn_lightning.reports.plots import DPI, house_style
from tcn_lightning.reports.sweep_plots import error_by_key, gaps_to_the_best, loss_curves
from tcn_lightning.reports.tables import show


def _embedded(picture: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(picture).decode()


def _data_address(figure: Figure) -> str:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=DPI)
    return _embedded(content.getvalue())


@house_style()
def render_page(
    results: Results,
    history_of: Callable[[str], pd.DataFrame],
    plot_of: Callable[[str], Path],
    comparison: Comparison | None,
) -> str:
    def forecasts(board: Board) -> str | None:
        path = plot_of(board.rows["run"].iloc[0])
        return _embedded(path.read_bytes()) if path.is_file() else None

    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "show": show,
        "short_names": short_names,
        "data_address": _data_address,
        "error_by_key": error_by_key,
        "gaps_to_the_best": gaps_to_the_best,
        "forecasts": forecasts,
        "loss_curves": partial(loss_curves, history_of=history_of),
    }
    page = environment.get_template("page.html")
    return page.render(results=results, comparison=comparison)

"""report.html: one file, with its pictures inside and nothing fetched."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from tcn_lightning.reports.comparison import Comparison
from tcn_lightning.reports.leaderboard import SCORES, Results, short_names
from tcn_lightning.reports.plots import house_style
from tcn_lightning.reports.sweep_plots import data_address, error_by_key, loss_curves
from tcn_lightning.reports.tables import show


def render_page(
    results: Results,
    history_of: Callable[[str], pd.DataFrame],
    comparison: Comparison | None = None,
) -> str:
    sections = []
    for board in results.boards():
        windows = "dataset.window" in board.keys
        sections.append(
            {
                "task": board.task,
                "ranking": board.ranking(),
                "details": board.rows[["run", "command"]].to_numpy().tolist(),
                "naive": board.naive(),
                "seeds": board.over_seeds(),
                "best_title": "Best per window" if windows else "Best per model",
                "best": board.best_per("model", "dataset.window")[board.keys + SCORES],
                "costs": board.costs(),
                "errors": error_by_key(board),
                "curves": loss_curves(board, history_of),
            }
        )
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "show": show,
        "headings": lambda table: list(short_names(table).columns),
        "cells": lambda table: table.astype(object).to_numpy().tolist(),
    }
    with house_style():
        scatter = data_address(comparison.scatter()) if comparison else None
    return environment.get_template("page.html").render(
        results=results, sections=sections, comparison=comparison, scatter=scatter
    )

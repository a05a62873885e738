"""What a sweep prints and writes when it ends, or when a report is asked for."""

from pathlib import Path

import pandas as pd

from tcn_lightning.atomic import write_text
from tcn_lightning.console import log
from tcn_lightning.errors import UserError, listing
from tcn_lightning.reports.comparison import Comparison
from tcn_lightning.reports.leaderboard import Results, summary
from tcn_lightning.reports.page import render_page
from tcn_lightning.reports.plots import house_style, save_figure
from tcn_lightning.reports.tables import write_table
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.sweeps.folder import SweepFolder
from tcn_lightning.sweeps.matching import PUBLISHED, match, ran_published_grid, read_results
from tcn_lightning.sweeps.results import collect, read_history


def _compared(folder: SweepFolder, results: Results, against: Path | None) -> Comparison | None:
    if against is None and not ran_published_grid(results):
        return None
    if against is None or (against == Path("published") and not against.exists()):
        theirs, name = read_results(PUBLISHED), "Lara-Benítez et al. (2020)"
    else:
        theirs = collect(SweepFolder(against)).table if against.is_dir() else read_results(against)
        name = against.absolute().name
    comparison = match(folder, results, theirs, name)
    if len(comparison.pairs):
        return comparison
    if against:
        raise UserError(
            f"No finished result of {results.name} has the settings of one in {name}. They were "
            f"matched on {listing(comparison.keys, 12) or 'nothing: no column names a setting'}."
        )
    return None


def publish(folder: SweepFolder, out: Path, against: Path | None = None) -> pd.DataFrame:
    """Print the state of a sweep, and write its files."""
    results = collect(folder)
    comparison = _compared(folder, results, against)
    text, files = summary(results), [out / "results.csv", out / "report.html"]
    write_table(results.table, files[0])
    page = render_page(results, lambda run: read_history(RunFolder(folder.path / run)), comparison)
    write_text(files[1], page)
    if comparison:
        text += f"\n\n{comparison.summary()}"
        files += [out / "comparison.csv", out / "comparison.png"]
        write_table(comparison.pairs, files[2])
        with house_style():
            save_figure(comparison.scatter(), files[3])
    log.info(f"\n{text}\n\nWrote {', '.join(map(str, files[:-1]))} and {files[-1]}")
    return results.table

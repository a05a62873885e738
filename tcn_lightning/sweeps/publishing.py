"""What a sweep prints and writes when it ends, or when a report is asked for."""

from contextlib import nullcontext
from pathlib import Path

import pandas as pd

from tcn_lightning.atomic import behind_links, write_text
from tcn_lightning.console import log
from tcn_lightning.errors import UserError, listing
from tcn_lightning.reports.comparison import Comparison
from tcn_lightning.reports.leaderboard import Results, summary
from tcn_lightning.reports.page import render_page
from tcn_lightning.reports.plots import house_style, save_figure
from tcn_lightning.runs.folder import RunFolder, refuse_inputs
from tcn_lightning.runs.outputs import REPORT
from tcn_lightning.sweeps.folder import SweepFolder
from tcn_lightning.sweeps.matching import PUBLISHED, match, ran_published_grid, read_results
from tcn_lightning.sweeps.results import collect, read_history
from tcn_lightning.writing import write_table


def _compared(folder: SweepFolder, results: Results, against: Path | None) -> Comparison | None:
    if against is None and not ran_published_grid(results):
        return None
    if against is None or (against == Path("published") and not against.exists()):
        theirs = read_results(PUBLISHED)
        name = "Lara-Benítez et al. (2020)"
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


def publish(
    folder: SweepFolder, out: Path | None = None, against: Path | None = None
) -> pd.DataFrame:
    """Print the state of a sweep, and write its files to `out` or to its own folder."""
    results = collect(folder)
    out = out or folder.path
    inputs = [against] if against else []
    if own := behind_links(out) == behind_links(folder.path):
        refuse_inputs([out / name for name in REPORT.marks], inputs)
        REPORT.refuse_foreign(out)
    else:
        REPORT.check(out, inputs)
    comparison = _compared(folder, results, against)
    page = render_page(results, lambda run: read_history(RunFolder(folder.path / run)), comparison)
    text = summary(results)
    names = list(REPORT.marks)[: 4 if comparison else 2]
    with nullcontext(out) if own else REPORT.writing(out) as place:
        write_table(results.table, place / "results.csv")
        write_text(place / "report.html", page)
        if comparison:
            text += f"\n\n{comparison.summary()}"
            write_table(comparison.pairs, place / "comparison.csv")
            with house_style():
                save_figure(comparison.scatter(), place / "comparison.png")
    *others, last = (str(out / name) for name in names)
    log.info(f"\n{text}\n\nWrote {', '.join(others)} and {last}")
    return results.table

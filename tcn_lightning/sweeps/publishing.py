"""What a sweep prints and writes when it ends, or when a report is asked for."""

import re
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path

from tcn_lightning.atomic import behind_links, write_text
from tcn_lightning.console import log
from tcn_lightning.errors import UserError, listing
from tcn_lightning.reports.comparison import Comparison
from tcn_lightning.reports.leaderboard import Results, summary
from tcn_lightning.reports.page import render_page
from tcn_lightning.reports.plots import house_style, save_figure
from tcn_lightning.runs.folder import RunFolder, refuse_inputs
from tcn_lightning.runs.folds import FINAL, link_final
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


def _pictured(folder: SweepFolder, results: Results) -> Callable[[str], RunFolder]:
    """Whose curves stand for a result: with folds, those of the latest."""
    found = folder.folds_by_run() if results.folds is not None else {}
    latest = {name: folds.runs[-1] for (name, _), folds in found.items()}
    return lambda run: latest.get(run, RunFolder(folder.path / run))


def _link_finals(folder: SweepFolder, results: Results) -> list[str]:
    """Each task's winner gets a name that stays when a larger sweep finds another."""
    boards = [board for board in results.boards() if board.chosen()]
    lines = []
    for board in boards:
        run = RunFolder(folder.path / board.chosen()[0])
        name = re.sub(r"[^\w.-]+", "_", f"{FINAL}-{board.task}") if len(boards) > 1 else FINAL
        if run.finished:
            lines.append(f"The final model is {link_final(run.path, name[:200])}")
    return lines


def publish(folder: SweepFolder, out: Path | None = None, against: Path | None = None) -> Results:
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
    pictured = _pictured(folder, results)
    page = render_page(
        results,
        lambda run: read_history(pictured(run)),
        lambda run: RunFolder(folder.path / run).plot,
        comparison,
    )
    text = summary(results)
    names = [*(f"{name}.csv" for name in results.tables), "report.html"]
    with nullcontext(out) if own else REPORT.writing(out) as place:
        for name, table in results.tables.items():
            write_table(table, place / f"{name}.csv")
        write_text(place / "report.html", page)
        if comparison:
            text += f"\n\n{comparison.summary()}"
            names += ["comparison.csv", "comparison.png"]
            write_table(comparison.pairs, place / "comparison.csv")
            with house_style():
                save_figure(comparison.scatter(), place / "comparison.png")
    *others, last = (str(out / name) for name in names)
    finals = _link_finals(folder, results) if own else []
    log.info("\n".join([f"\n{text}\n\nWrote {', '.join(others)} and {last}", *finals]))
    return results

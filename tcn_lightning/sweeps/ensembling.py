"""The ensemble of a sweep's runs, and its place in the sweep's folder."""

import re
from pathlib import Path

from tcn_lightning.atomic import write_text
from tcn_lightning.ensembles.building import build_ensemble, check_replaceable
from tcn_lightning.ensembles.candidates import NAME, candidates_among
from tcn_lightning.errors import UserError
from tcn_lightning.reports import bootstrap
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.sweeps.folder import Entry, SweepFolder
from tcn_lightning.sweeps.results import TASK_KEYS
from tcn_lightning.training.record import Launch

SHOWN_FILES = ("config.yaml", bootstrap.FILE, "metrics.json")


def ensemble_of(
    folder: SweepFolder,
    command: str,
    out: Path | None,
    dataset: str | None,
    logs: bool,
    device: str,
) -> None:
    """One that is written elsewhere leaves its scores in the sweep's folder, for the report."""
    entries = [
        entry
        for entry in folder.entries()
        if entry.settings["model"] != NAME
        and not entry.fold_of
        and dataset in (None, entry.settings["dataset"])
        and folder.run(entry).finished
    ]
    folds = {name: pooled for (name, _), pooled in folder.folds_by_run().items()}
    if folds and len(entries) < 2:
        raise UserError(
            f"An ensemble needs two final models or more, and {folder.path} has {len(entries)}. "
            "Repeat the sweep's command with sweep.finals=5."
        )
    candidates = candidates_among([folder.run(entry).path for entry in entries], folds)
    inside = out is not None and out.resolve().parent == folder.path.resolve()
    parts = [NAME, *filter(None, [dataset, out.name if out else None])]
    name = re.sub(r"[^\w.-]", "_", out.name if out and inside else "-".join(parts))
    shown = folder.path / name
    launch = Launch(command, None, folder.path.absolute().name)
    elsewhere = out if out and out.resolve() != shown.resolve() else None
    if elsewhere:
        check_replaceable(RunFolder(shown))
        if RunFolder(shown).best.exists():
            raise UserError(f"The report would show it as {shown}, which is taken. Rename out=.")
    build_ensemble(candidates, out or shown, launch, logs, device=device)
    if elsewhere:
        for path in (elsewhere / file for file in SHOWN_FILES if (elsewhere / file).exists()):
            write_text(shown / path.name, path.read_text(encoding="utf-8"))
    best = next(entry for entry in entries if entry.name == candidates[0].folder.path.name)
    task = {
        k: v
        for k, v in best.settings.items()
        if k.removeprefix("dataset.") in ("dataset", *TASK_KEYS)
    }
    folder.record([Entry(name=name, settings=task | {"model": NAME}, commands={0: command})])

"""The one door for a user's files and frames: from a source and its settings to a Panel."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, cast

import pyarrow as pa

from tcn_lightning.console import log, printable
from tcn_lightning.data.memory import within_memory
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.reading_spec import NewDataSpec, ReadingSpec
from tcn_lightning.data.task import Task
from tcn_lightning.errors import UserError
from tcn_lightning.reading.assembly.assemble import assemble
from tcn_lightning.reading.assembly.days import as_day_vectors, within_hours
from tcn_lightning.reading.assembly.joining import limited_to, with_joined
from tcn_lightning.reading.assembly.noisy_forecasts import with_noisy_forecasts
from tcn_lightning.reading.cells.table import Table, matching
from tcn_lightning.reading.files.concat import Source, tables_of
from tcn_lightning.reading.files.frames import as_frame
from tcn_lightning.reading.files.paths import Location, Locations, paths_present
from tcn_lightning.reading.files.selection import Selection
from tcn_lightning.reading.files.series_index import index_to_sample
from tcn_lightning.reading.files.sources import File, tables_in
from tcn_lightning.reading.times.timeline import Known

ADVICE = dict.fromkeys(("gap", "delay", "issue_at", "exclude"), "Train again with another.")
ADVICE["horizon"] = "predict gives fewer steps with horizon=. For more, train with a longer one."
FIXED_BY_RUN = (
    *("target", "past", "future", "static", "categorical", "wide"),
    *("hours", "day_vectors", "daily", "noisy", "layout", *ADVICE),
)
NEED_DATES = (
    *("timezone", "written_in", "year", "holidays", "resample"),
    *("hours", "day_vectors", "issue_at", "issued"),
)


def read_panel(source: Source, spec: ReadingSpec) -> Panel:
    """Data to train on, rows without a target included. Of a large fleet, `dataset.sample`."""
    if as_frame(source) is None:
        return _read_sample(cast(Locations, source), spec)
    if isinstance(spec.sample, int):
        raise UserError("dataset.sample draws from files. Of a data frame, pass only those rows.")
    return _read(source, spec)


def read_for(
    task: Task, data: "Source | Selection", options: Mapping[str, Any], sample: bool = False
) -> Panel:
    """New data for a run. Of a large fleet, `sample` takes the series that training would."""
    spec = new_data_spec(task, options)
    if sample and not isinstance(data, Selection) and as_frame(data) is None:
        panel = _read_sample(cast(Locations, data), spec, task)
    else:
        panel = _read(data, spec, task)
    for note in panel.notes[1:]:  # the first only names the time column
        log.info(f"note: {printable(note)}")
    return panel


def read_all_series(source: Locations, spec: ReadingSpec, sample: Panel) -> Iterator[Panel]:
    """In parts that fit into memory, where `read_panel` gave only a `sample`."""
    index = index_to_sample(source, spec)
    if not index or len(index.values) <= len(sample.series):
        yield sample
        return
    labelled = [name for x in (sample.past, sample.future, sample.static) for name in x.labels]
    # In one part, such a column may hold only numbers.
    spec = spec.model_copy(update={"categorical": tuple(labelled)})
    for series in index.parts(1):
        yield _read(index.selection(series), spec)


def read_table(path: Path, spec: ReadingSpec) -> Table:
    """A file of one table, with its cells as they stand."""
    first, *others = tables_in(File.at(path), spec)
    if others:
        cause = f"{path.name} has data on several sheets."
        raise UserError(cause, "Choose a dataset.sheet.", key="dataset.sheet")
    return first


def files_read(spec: ReadingSpec, data: Sequence[Location]) -> list[Path]:
    """Those of `data`, and those that are joined to them."""
    return paths_present([*data, *(file.path for file in spec.join)])


def new_data_spec(task: Task, options: Mapping[str, Any]) -> ReadingSpec:
    """The columns and the dialect of a trained run. `options` are the user's own reading keys."""
    scaling = task.scaling
    trained = task.spec.reading()
    if fixed := [key for key in options if key in FIXED_BY_RUN]:
        advice = ADVICE.get(fixed[0], "Rename the file's columns instead.")
        raise UserError(f"dataset.{fixed[0]} is fixed by the run. {advice}")
    covariates = (*scaling.past, *scaling.future, *scaling.static)
    settings = trained.model_dump() | {
        "start": None,
        "end": None,
        "timezone": None,
        "delimiter": trained.delimiter or task.found.delimiter,
        "target": trained.target if trained.wide else (task.day_vectors or task).targets,
        "categorical": [column.name for column in covariates if column.levels is not None],
    }
    given = {key: value for key, value in options.items() if key != "screen"}
    spec = ReadingSpec.parse(settings | given, "dataset.")
    if len(spec.join) == len(trained.join):  # newer files are written as their forerunners were
        pairs = zip(trained.join, spec.join, strict=True)
        join = (old.model_copy(update=new.model_dump(exclude_unset=True)) for old, new in pairs)
        spec = spec.model_copy(update={"join": tuple(join)})
    return NewDataSpec(**dict(spec), given=frozenset(given))


def refuse_keys_that_need_dates(panel: Panel, spec: ReadingSpec) -> None:
    for key in NEED_DATES if panel.cadence.counted else ():
        if getattr(spec, key, None):
            raise UserError(f"dataset.{key} needs dates, but the times count steps. Leave it out.")


def _read_sample(source: Locations, spec: ReadingSpec, task: Task | None = None) -> Panel:
    index = index_to_sample(source, spec)
    count = None if spec.sample == "auto" else spec.sample
    drawn = index.sample(count, spec.sample_seed) if index else []
    if not index or len(drawn) == len(index.values):
        return _read(source, spec, task)
    panel = _read(index.selection(drawn), spec, task)
    note = f"read a sample of {len(drawn):,} of the {len(index.values):,} series (dataset.sample)"
    return replace(panel, notes=(*panel.notes, note))


@within_memory()
def _read(source: "Source | Selection", spec: ReadingSpec, task: Task | None = None) -> Panel:
    days = task.day_vectors if task else None
    known = Known((days or task).cadence, task.found) if task else None
    units = dict(task.found.units) if task else {}
    tables = tables_of(source, spec, units)
    first = next(tables)
    own = spec
    if spec.join:
        own = limited_to(first.names, spec)
    elif task and spec.issued and not matching(spec.issued, first.names):
        own = spec.model_copy(update={"issued": None})  # only the latest forecast is given
    if task and spec.wide:  # any of the series may be absent
        present = [name for name in spec.target if "*" in name or matching(name, first.names)]
        own = own.model_copy(update={"target": tuple(present)})
    tables = chain(iter([first]), tables)  # which lets go of each table once it is read
    del first
    panel = assemble(tables, own, known)
    refuse_keys_that_need_dates(panel, spec)
    if spec.join:
        panel, issued = with_joined(panel, spec, units, new_data=task is not None)
        if spec.issued and not (issued or own.issued or task):
            raise UserError(
                f"No file has a column {spec.issued!r} (dataset.issued). Check its name."
            )
    panel = replace(panel, found=panel.found.model_copy(update={"units": units}))
    if spec.day_vectors:
        panel = as_day_vectors(panel, spec, days.slots if days else None)
    elif spec.daily:
        raise UserError("dataset.daily needs dataset.day_vectors=true.")
    elif spec.hours and not task:  # a run's own axis skips the other hours already
        panel = within_hours(panel, spec.hours)
    pa.default_memory_pool().release_unused()
    return with_noisy_forecasts(panel, spec) if spec.noisy else panel

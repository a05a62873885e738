"""The one door for a user's files and frames: from a source and its settings to a Panel."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar, cast

from tcn_lightning.console import log, printable
from tcn_lightning.data.memory import within_memory
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.reading_spec import Dialect, ReadingSpec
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
from tcn_lightning.reading.files.sampling import sampled
from tcn_lightning.reading.files.selection import Selection
from tcn_lightning.reading.times.timeline import Known

Read = TypeVar("Read")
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
    """Read files or a data frame, rows without a target included."""
    if isinstance(spec.sample, int):
        raise UserError("dataset.sample draws from files. Of a data frame, pass only those rows.")
    return checked(panel_of(tables_of(source, spec), spec), spec)


def checked(panel: Panel, spec: ReadingSpec) -> Panel:
    for key in NEED_DATES if panel.cadence.counted else ():
        if getattr(spec, key, None):
            raise UserError(f"dataset.{key} needs dates, but the times count steps. Leave it out.")
    return panel


@contextmanager
def _advice_on_archives() -> Iterator[None]:
    """A refusal begins with its file, which in an archive may be one of metadata."""
    try:
        yield
    except UserError as error:
        if re.match(r"(?i)[^:,]*\.(zip|tgz|tar[.\w]*)/", str(error)):
            error.args = (f"{error} If that file is no data, name the right ones: dataset.member.",)
        raise


@within_memory()
@_advice_on_archives()
def panel_of(tables: Iterator[Table], spec: ReadingSpec, task: Task | None = None) -> Panel:
    days = task.day_vectors if task else None
    known = Known((days or task).cadence, task.found) if task else None
    first = next(tables)
    own = spec
    if spec.join:
        own = limited_to(first.names, spec)
    elif task and spec.issued and not matching(spec.issued, first.names):
        own = spec.model_copy(update={"issued": None})  # only the latest forecast is given
    if task and spec.wide:  # any of the series may be absent
        present = [name for name in spec.target if "*" in name or matching(name, first.names)]
        own = own.model_copy(update={"target": tuple(present)})
    tables = chain(iter([first]), tables)
    del first
    panel = checked(assemble(tables, own, known), spec)
    if spec.join:
        panel, issued = with_joined(panel, spec, new_data=task is not None)
        if spec.issued and not (issued or own.issued or task):
            raise UserError(
                f"No file has a column {spec.issued!r} (dataset.issued). Check its name."
            )
    if spec.day_vectors:
        panel = as_day_vectors(panel, spec, days.slots if days else None)
    elif spec.daily:
        raise UserError("dataset.daily needs dataset.day_vectors=true.")
    elif spec.hours and not task:  # a run's own axis skips the other hours already
        panel = within_hours(panel, spec.hours)
    return with_noisy_forecasts(panel, spec) if spec.noisy else panel


def new_data_spec(task: Task, options: Mapping[str, Any], dialect: bool = True) -> ReadingSpec:
    """The columns and step of a trained run, and the `dialect` of its file.

    `options` are the user's own reading keys.
    """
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
        "target": trained.target if trained.wide else (task.day_vectors or task).targets,
        "categorical": [column.name for column in covariates if column.levels is not None],
    }
    settings |= {} if dialect else Dialect().model_dump(exclude={"missing"}) | {"time": ()}
    given = {key: value for key, value in options.items() if key != "screen"}
    spec = ReadingSpec.parse(settings | given, "dataset.")
    if len(spec.join) == len(trained.join):  # newer files are written as their forerunners were
        pairs = zip(trained.join, spec.join, strict=True)
        join = (old.model_copy(update=new.model_dump(exclude_unset=True)) for old, new in pairs)
        spec = spec.model_copy(update={"join": tuple(join)})
    return spec


def in_any_dialect(
    task: Task, options: Mapping[str, Any], read: Callable[[ReadingSpec], Read]
) -> Read:
    """How the training file was written is tried first."""
    as_trained, undecided = (new_data_spec(task, options, dialect) for dialect in (True, False))
    try:
        return read(as_trained)
    except UserError:
        if as_trained == undecided:
            raise
        return read(undecided)


def read_new_data(
    source: "Source | Selection", task: Task, options: Mapping[str, Any], sample: bool = False
) -> Panel:
    """For a trained run. Of a large fleet, `sample` takes the series that training would."""

    def read(spec: ReadingSpec) -> Panel:
        if sample and not isinstance(source, Selection) and as_frame(source) is None:
            return sampled_panel(cast(Locations, source), spec, task)
        return panel_of(tables_of(source, spec), spec, task)

    return in_any_dialect(task, options, read)


def read_for(
    task: Task, data: "Source | Selection", options: Mapping[str, Any], sample: bool = False
) -> Panel:
    panel = read_new_data(data, task, options, sample)
    for note in panel.notes[1:]:  # the first only names the time column
        log.info(f"note: {printable(note)}")
    return panel


def sampled_panel(source: Locations, spec: ReadingSpec, task: Task | None = None) -> Panel:
    selection, notes = sampled(source, spec)
    panel = panel_of(tables_of(selection, spec), spec, task)
    return replace(panel, notes=(*panel.notes, *notes))


def files_read(spec: ReadingSpec, data: Sequence[Location]) -> list[Path]:
    """Those of `data`, and those that are joined to them."""
    return paths_present([*data, *(file.path for file in spec.join)])

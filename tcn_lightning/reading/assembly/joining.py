"""Covariates from other files, matched to a panel's times and series."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from tcn_lightning.data.cadence import DAY, HOUR, Cadence, Seconds, Values, spell_duration
from tcn_lightning.data.panel import Block, Panel
from tcn_lightning.data.reading_spec import JoinedFile, ReadingSpec, TimeSpec
from tcn_lightning.errors import UserError, listing, suggest
from tcn_lightning.reading.assembly.assemble import one_per_series, read_chunks, repeated
from tcn_lightning.reading.assembly.chunks import Chunk, rows_of
from tcn_lightning.reading.assembly.rows import Rows
from tcn_lightning.reading.cells.records import read_covariates, read_series
from tcn_lightning.reading.cells.table import Table, matching
from tcn_lightning.reading.files.concat import tables_of
from tcn_lightning.reading.times.infer_frequency import changed_step, commonest_step, usual_step

ROLES = ("past", "future", "static")
ROW = "(a row)"  # stands in for the target, which such a file lacks
FARTHEST = 5000  # steps by which forecasts in a joined file may extend the data
Joined = dict[str, Block]  # one column each, of all series or of one that stands for all


def limited_to(names: list[str], spec: ReadingSpec) -> ReadingSpec:
    """With only those covariates, and issue times, that a table of these columns has."""
    keys = (*ROLES, "categorical")
    present = {key: tuple(n for n in getattr(spec, key) if matching(n, names)) for key in keys}
    issued = spec.issued if spec.issued and matching(spec.issued, names) else None
    return spec.model_copy(update=present | {"issued": issued})


def with_joined(
    panel: Panel, spec: ReadingSpec, units: dict[str, str], new_data: bool
) -> tuple[Panel, bool]:
    """With the covariates that its own source lacks; and whether a file had issue times."""
    columns = {
        name: _column(block, name)
        for block in (panel.past, panel.future, panel.static)
        for name in block.names
    }
    offered = []
    notes = []
    issued = False
    for file in spec.join:
        wanted: dict[str, Any] = {
            role: [n for n in getattr(spec, role) if n not in columns] for role in ROLES
        }
        if new_data and not any(wanted.values()):
            break
        options = {key: getattr(file, key) for key in TimeSpec.model_fields}
        general = {key: getattr(spec, key) for key in ("categorical", "issued", "horizon", "gap")}
        own = ReadingSpec(**options, **wanted, **general, issue_at=spec.issue_at, recognise=True)
        with _keys_of(file):
            tables = tables_of(file.path, own, units)
            first = next(tables)
            keys = file.series or tuple(n for n in spec.series if matching(n, first.names))
            own = limited_to(first.names, own).model_copy(update={"series": keys})
            offered += first.names
            if own.past or own.future:
                panel, found, said = _timed(panel, chain([first], tables), own, spec, new_data)
            elif own.static:
                found = _facts(panel, first, own, spec)
                said = []
            else:
                continue
        columns = columns | found
        issued = issued or bool(own.issued)
        by = ["time", *map(repr, keys)] if own.past or own.future else map(repr, keys)
        notes.append(f"joined {listing(map(repr, found))} from {file.path} by {' and '.join(by)}")
        notes += [f"{first.source}: {note}" for note in said]
        for name, block in found.items():
            _check_matched(name, block, panel, file, notes)
    for role in ROLES:
        for name in (name for name in getattr(spec, role) if name not in columns):
            raise UserError(
                f"Neither the data nor a file of dataset.join has a column {name!r} "
                f"(dataset.{role}). {suggest(name, offered)}"
            )
    if not (notes or new_data):
        raise UserError(
            f"Nothing is taken from dataset.join. Name its columns ({listing(offered, 12)}) in "
            "dataset.past, dataset.future or dataset.static."
        )
    blocks = {role: _block(getattr(spec, role), columns, panel, role) for role in ROLES}
    return replace(panel, **blocks, notes=(*panel.notes, *notes)), issued  # type: ignore[arg-type]


@contextmanager
def _keys_of(file: JoinedFile) -> Iterator[None]:
    """The keys of `dataset` are about the main file, so a refusal must say where this one's go."""
    try:
        yield
    except UserError as error:
        key = error.key.removeprefix("dataset.")
        if key in TimeSpec.model_fields:
            given = file.model_dump(mode="json", exclude_defaults=True, exclude={"path", key})
            kept = "".join(f"{name}:{value!r}," for name, value in given.items())
            entry = f"{{path:{file.path},{kept}{key}:{error.value}}}"
            error.hints.append(
                f"A joined file takes such a key in its entry: dataset.join=[{entry}]."
            )
        raise


def _column(block: Block, name: str) -> Block:
    place = block.names.index(name)
    labels = {name: block.labels[name]} if name in block.labels else {}
    return Block((name,), block.values[..., place : place + 1], labels)


def _block(names: tuple[str, ...], columns: Joined, panel: Panel, role: str) -> Block:
    if not names:
        return getattr(panel, role)
    steps = 1 if role == "static" else len(panel)
    parts = [columns[name] for name in names]
    parts = [part.padded(steps - part.values.shape[1]) for part in parts]
    series = max(len(part.values) for part in parts)
    values = np.concatenate([repeated(part, series).values for part in parts], -1)
    labels = {name: one for part in parts for name, one in part.labels.items()}
    return repeated(Block(names, values, labels), len(panel.series))


def _matched(panel: Panel, names: tuple[str, ...], own: ReadingSpec, spec: ReadingSpec) -> Seconds:
    """For each of the panel's series, its place among `names`, or -1."""
    if not own.series:
        return np.zeros(1, dtype=np.int64)
    wanted = list(panel.series)
    if set(own.series) < set(spec.series):  # such as the region of region/meter
        places = [spec.series.index(key) for key in own.series]
        wanted = ["/".join(name.split("/")[place] for place in places) for name in wanted]
    return np.asarray(pd.Index(names).get_indexer(pd.Index(wanted)))


def _picked(name: str, values: Values, rows: Seconds, labels: dict[str, tuple[str, ...]]) -> Block:
    padded = np.concatenate([values, np.full_like(values[:1], np.nan)])
    return Block((name,), padded[rows, :, None], {name: labels[name]} if name in labels else {})


def _facts(panel: Panel, table: Table, own: ReadingSpec, spec: ReadingSpec) -> Joined:
    if not own.series:
        raise UserError(
            f"{table.source} has no column {listing(map(repr, spec.series)) or 'of series'} to "
            "match its facts by.",
            "Name the one that holds the series' names with dataset.series.",
            key="dataset.series",
        )
    places, names = read_series(table, {key: table.find(key, "series") for key in own.series})
    values, labels = read_covariates(table, {n: table.find(n, "static") for n in own.static}, own)
    rows = _matched(panel, names, own, spec)
    return {
        name: _picked(name, one_per_series(name, column, places, list(names)), rows, labels)
        for name, column in values.items()
    }


def _timed(
    panel: Panel, tables: Iterable[Table], own: ReadingSpec, spec: ReadingSpec, new_data: bool
) -> tuple[Panel, Joined, list[str]]:
    zone = panel.cadence.timezone or ("UTC" if panel.on_utc else None)
    # Asking for a step lets irregular times through, and labels rows by their starts.
    step = spell_duration(panel.cadence.seconds, panel.cadence.months)
    own = own.model_copy(update={"target": (ROW,), "timezone": zone, "resample": step})
    marked = (t.adding(ROW, pa.repeat(1.0, len(t))) for t in tables)
    chunks = read_chunks(marked, own, None, panel.cadence)
    chunk = chunks[0]
    if not zone and (chunk.zone or chunk.on_utc):
        raise UserError(
            f"The times of {chunk.source} have a zone, but those of the data have none. Name the "
            "data's with dataset.timezone."
        )
    rows = rows_of(chunks, 0, len(chunk.series), own)
    beyond = int(rows.seconds.max()) - int(panel.seconds[-1])
    if new_data and own.future and beyond >= 0:
        reach = beyond + (chunk.cadence.step_seconds if chunk.cadence else 0)
        panel = panel.extended(min(reach // panel.cadence.step_seconds, FARTHEST))
    matched = _matched(panel, chunk.series, own, spec)
    notes = list(dict.fromkeys(chunk.notes[1:]))
    found = {}
    for name in own.covariates:
        if name in own.static:
            values = one_per_series(name, rows.values[name], rows.series, list(chunk.series))
        else:
            values = _on_axis(rows, name, chunk, panel, name in own.past, notes)
        found[name] = _picked(name, values, matched, chunk.labels)
    return panel, found, notes


def _on_axis(
    rows: Rows, name: str, chunk: Chunk, panel: Panel, measured: bool, notes: list[str]
) -> Values:
    """(series, time). Finer rows are averaged over each step, and coarser ones held."""
    cadence = panel.cadence
    own = chunk.cadence
    column = rows.values[name]
    values = np.full((len(chunk.series), len(panel)), np.nan)
    rows = Rows(rows.series, rows.seconds, {name: column}).keep(~np.isnan(column))
    if not len(rows.series):
        return values
    step = 0
    if len(rows.series) > len(np.unique(rows.series)):
        step = commonest_step(rows.seconds.astype(float), rows.series)
    if own and own.months:
        step = own.step_seconds + DAY
        rows = rows if measured else Rows(rows.series, own.spans(rows.seconds)[0], rows.values)
    if measured:  # known only once its interval is over, so each row moves to the last second
        parts = [(one, _ends(one, own, cadence) - 1) for one in rows.each_series()]
        rows = Rows.joined([Rows(one.series, last, one.values) for one, last in parts])
    starts, ends = cadence.spans(panel.seconds)
    if step <= cadence.step_seconds:
        steps = np.searchsorted(starts, rows.seconds, "right") - 1
        inside = (steps >= 0) & (rows.seconds < ends[steps])
        binned = Rows(rows.series, steps, rows.values).keep(inside)
        merged = binned.merged(binned.rules("mean", (), chunk.labels))
        values[merged.series, merged.seconds] = merged.values[name]
        return values
    times = ends - 1 if measured else starts
    since = ", from when that is over" if measured else ""
    notes.append(f"{name!r} holds for its longer step{since}")
    for one in rows.each_series():
        latest = np.searchsorted(one.seconds, times, "right") - 1
        followed = latest < len(one.seconds) - 1
        slack = np.where(followed & (step >= DAY), HOUR, 0)  # a day may have 25 hours
        fresh = (latest >= 0) & (times - one.seconds[latest] < step + slack)
        values[one.series[0]] = np.where(fresh, one.values[name][latest], np.nan)
    return values


def _ends(rows: Rows, own: Cadence | None, axis: Cadence) -> Seconds:
    """Of one series, whose values may be rarer than the rows of its file. In doubt, the later."""
    seconds = rows.seconds
    times = (rows.seconds.astype(float), rows.series)
    ends = own.spans(seconds)[1] if own else seconds + 1
    if seconds[0] == seconds[-1]:
        return ends
    if not (step := max(changed_step(*times) or [usual_step(*times, "") or 0])):
        step = commonest_step(*times)
        if step <= axis.step_seconds:  # frequent readings at odd times are instants
            step = 0
    return ends if own and step <= own.step_seconds else np.maximum(ends, seconds + step)


def _check_matched(
    name: str, block: Block, panel: Panel, file: JoinedFile, notes: list[str]
) -> None:
    lacking = np.isnan(block.values).all((1, 2))
    if lacking.all():
        raise UserError(
            f"No row of {file.path} with a value of {name!r} matches the data, which runs from "
            f"{panel.time(0)} to {panel.time(-1)} and has the series {listing(panel.series, 3)}."
        )
    if lacking.any():
        notes.append(f"{file.path} has no {name!r} for {listing(np.array(panel.series)[lacking])}")

"""Which column of a forecast file plays which part."""

import re
from collections.abc import Iterable

from tcn_lightning.data.panel import Panel
from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.errors import UserError, listing, suggest
from tcn_lightning.external.outcomes import Outcomes
from tcn_lightning.external.spec import ForecastSpec
from tcn_lightning.postprocess.quantiles import column_of
from tcn_lightning.reading.cells import time_columns
from tcn_lightning.reading.cells.numbers import looks_numeric
from tcn_lightning.reading.cells.table import UNIT, Table, fold, matching, words_of

SERIES = ("series", "unique_id", "item_id", "series_id")
ORIGIN = re.compile(r"\b(origin|cut ?off)\b")
ISSUED = re.compile(
    r"\b(issue|publi|creat)\w*|\b(generated|made|init|as ?of|run|runtime|reference|vintage)\b"
)
POINT = ("forecast", "yhat", "ypred", "prediction", "predictions", "pred")
FORECAST_WORDS = re.compile(r"forecast|fcst|pred|prognos|previsi|yhat|^fc$")
OUTCOME_WORDS = {"actual", "actuals", "y", "true", "observed", "target", "pit", "error", "residual"}
BAND_WORDS = {"lower", "upper", "lo", "hi", "low", "high"}
KEY_WORDS = {"horizon", "lead", "step", "id", "fold", "index", "unnamed", "sample"}
QUANTILE = re.compile(r"(.*?[\W_])??(?:q|p|quantile|percentile|(?=0\.))[ _-]?(\d+(?:\.\d+)?)", re.I)
INTERVAL = re.compile(r"(.*)-(lo|hi)-(\d\d?(?:\.\d+)?)")  # as Nixtla's libraries write it


def with_keys(table: Table, spec: ForecastSpec, outcomes: Outcomes) -> ForecastSpec:
    """With the columns that say what a row is about, and when it was made."""
    panel = outcomes.panel
    names = table.names
    for key in ("issued", "lower", "upper"):
        _check_present(table, key, [getattr(spec, key)])
    _check_present(table, "value", spec.value)
    found: dict[str, object] = {}
    if not spec.series:
        options = [outcomes.series_columns, *((name,) for name in SERIES)]
        present = (x for x in options if x and all(matching(name, names) for name in x))
        found["series"] = next(present, ())
    if spec.target not in panel.target.names:
        _check_present(table, "target", [spec.target])
    if not spec.target and "target" in names:
        column = table.columns[names.index("target")]
        if not looks_numeric(column, spec) or str(column[0]) in panel.target.names:
            found["target"] = "target"
    if spec.origin != "file":
        _check_present(table, "origin", [spec.origin])
    if not (spec.origin or spec.issued or spec.lead):
        found |= _when_made(table, spec)
    return spec.model_copy(update=found)


def _check_present(table: Table, key: str, names: Iterable[str | None]) -> None:
    for name in filter(None, names):
        if not matching(name, table.names):
            cause = f"{table.source} has no column {name!r} (forecasts.{key})."
            raise UserError(cause, suggest(name, table.names))


def _when_made(table: Table, spec: ForecastSpec) -> dict[str, str]:
    reading = spec.reading()
    taken = table.places((*spec.time, *spec.value))
    for key, pattern in {"origin": ORIGIN, "issued": ISSUED}.items():
        for place, name in enumerate(table.names):
            words = " ".join(words_of(UNIT.sub("", name))).removesuffix(" at")
            # Numbers such as the energy generated could pass for a spreadsheet's days.
            doubtful = not time_columns.is_timely(name) and looks_numeric(
                table.columns[place], spec
            )
            named = place not in taken and (pattern.fullmatch if doubtful else pattern.search)(
                words
            )
            if named and len(time_columns.probe_times(table, place, reading)):
                return {key: name}
    return {}


def time_places(table: Table, spec: ReadingSpec, zoned: bool) -> list[int]:
    """The columns of the time that is forecast, which another must not be mistaken for."""
    if spec.issued and set(table.places([spec.issued])) & set(table.time):
        raise UserError(
            f"{table.source} has a column for each step ahead of {spec.issued!r}. Give each "
            "forecast a row of its own, with the time that it is for."
        )
    if not (spec.time or table.time):
        free = time_columns.free_columns(table, spec)
        names = [table.names[place] for place in time_columns.time_candidates(table, free, spec)]
        # An interval's end, or its start on another clock, is no second time.
        names = [x for x in names if not (time_columns.says_end(x) or time_columns.zone_in_name(x))]
        if len(names) > 1:
            raise UserError(
                f"{table.source} has times in {listing(map(repr, names))}. Name the one that is "
                "forecast with forecasts.time, and any time of issue with forecasts.issued."
            )
    return time_columns.find_time(table, spec, zoned)


def value_columns(
    table: Table, spec: ForecastSpec, panel: Panel, taken: set[int]
) -> list[dict[str, str]]:
    """For each forecast in a row, the file's columns by our names, such as forecast and q10.

    A row has several forecasts if each column is a series or a target.
    """
    names = [name for place, name in enumerate(table.names) if place not in taken]
    names = [x for x in names if looks_numeric(table.columns[table.names.index(x)], spec)]
    owners = {*panel.series} if len(panel.series) > 1 and not spec.series else set()
    owners |= {*panel.target.names} if len(panel.target.names) > 1 and not spec.target else set()
    levels = _levels([name for name in names if name not in owners])
    points = [table.names[place] for place in table.places(spec.value)]
    points = points or _points(table, [x for x in names if x not in levels], levels, owners)
    if len(points) > 1:
        if strangers := [repr(name) for name in points if name not in owners]:
            raise UserError(
                f"forecasts.value names several columns, but {listing(strangers)} is no series or "
                "target of the data. Score one at a time."
            )
        return [{"forecast": name} for name in points]
    columns = {"forecast": points[0]}
    if points[0] in POINT and "mean" in names:
        columns["mean"] = "mean"
    if spec.lower and spec.upper:
        return [columns | {"q10": spec.lower, "q90": spec.upper}]
    for name, (model, level) in sorted(levels.items(), key=lambda item: item[1]):
        if fold(points[0]).startswith(model):
            columns[column_of(level)] = name
    return [columns]


def _levels(names: list[str]) -> dict[str, tuple[str, float]]:
    """The columns of quantiles, each with the start of its name and its level."""
    found = {name: match for name in names if (match := QUANTILE.fullmatch(UNIT.sub("", name)))}
    whole = 1 if all(float(match[2]) < 1 for match in found.values()) else 100
    levels = {name: (fold(x[1] or ""), float(x[2]) / whole) for name, x in found.items()}
    for name in names:
        if side := INTERVAL.fullmatch(name):
            half = float(side[3]) / 200
            levels[name] = fold(side[1]), 0.5 - half if side[2] == "lo" else 0.5 + half
    return {name: found for name, found in levels.items() if 0 < found[1] < 1}


def _points(
    table: Table, names: list[str], levels: dict[str, tuple[str, float]], owners: set[str]
) -> list[str]:
    """By the first rule that fits any column. A column named as the target may be the outcome."""
    plain = [x for x in names if x and not set(words_of(x)) & (BAND_WORDS | KEY_WORDS)]
    wide = [name for name in names if name in owners]
    rules = (
        [name for name in plain if fold(name) in POINT],
        [name for name in plain if any(map(FORECAST_WORDS.search, words_of(name)))],
        [name for name, (_, level) in levels.items() if level == 0.5],
        [name for name in plain if fold(name) in ("median", "mean")][:1],
        wide,
        [name for name in plain if not set(words_of(name)) & OUTCOME_WORDS],
    )
    fitting = next(filter(None, rules), [])
    if len(fitting) == 1 or (fitting and fitting is wide):
        return fitting
    choice = f"has numbers in {listing(map(repr, names), 12)}" if names else "has no numbers"
    raise UserError(f"{table.source} {choice}. Name the column to score with forecasts.value.")

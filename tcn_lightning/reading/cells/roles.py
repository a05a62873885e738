"""Which column plays which part."""

from collections import Counter
from dataclasses import dataclass
from fnmatch import fnmatchcase

from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.errors import UserError, listing
from tcn_lightning.reading.cells.numbers import looks_numeric
from tcn_lightning.reading.cells.table import Table, matching

Columns = dict[str, int]  # the user's name for a column -> its position


class NoTargetError(UserError):
    """The file was read, but it has several columns that could be the target."""


@dataclass(frozen=True)
class Roles:
    series: Columns
    target: Columns
    past: Columns
    future: Columns
    static: Columns


def assign_roles(table: Table, spec: ReadingSpec, time: list[int]) -> Roles:
    if spec.wide and (spec.series or spec.static):
        raise UserError(
            "With dataset.wide=true each target column is a series, so dataset.series and "
            "dataset.static do not apply. Use the long layout for those."
        )
    roles = {
        key: {name: table.find(name, key) for name in getattr(spec, key)}
        for key in ("series", "past", "future", "static")
    }
    taken = {*time, *(place for columns in roles.values() for place in columns.values())}
    taken |= set(matching(spec.issued, table.names) if spec.issued else ())
    roles["target"] = _targets(table, spec, taken)
    used = dict.fromkeys(time, "time")
    for key, columns in roles.items():
        for place in columns.values():
            # A series' name may well be a static category too.
            if place in used and {used[place], key} != {"series", "static"}:
                raise UserError(
                    f"Column {table.names[place]!r} is given as both dataset.{used[place]} and "
                    f"dataset.{key}. Give it one role."
                )
            used[place] = key
    for name in spec.categorical:
        if used.get(table.find(name, "categorical")) not in ("past", "future", "static"):
            raise UserError(
                f"{name!r} is in dataset.categorical but is no covariate. "
                "Add it to dataset.past, dataset.future or dataset.static."
            )
    return Roles(**roles)


def _targets(table: Table, spec: ReadingSpec, taken: set[int]) -> Columns:
    def numeric(pattern: str, with_unit: bool = False) -> Columns:
        places = [
            place
            for place, name in enumerate(table.names)
            if name and place not in taken and name not in table.spent
            if fnmatchcase(name.casefold(), pattern.casefold())
        ]
        places = [p for p in places if looks_numeric(table.columns[p], spec, with_unit)]
        if not (places or with_unit):
            return numeric(pattern, with_unit=True)
        uses = Counter(table.names)
        names = {place: table.names[place] for place in places}
        return {name if uses[name] == 1 else f"column{p + 1}": p for p, name in names.items()}

    targets: Columns = {}
    for name in spec.target:
        several = numeric(name) if "*" in name and name not in table.names else None
        targets |= several or {name: table.find(name, "target")}
    if targets:
        return targets
    targets = numeric("*")
    if not targets:
        cause = f"{table.source} has no column of numbers to forecast."
        raise table.lacking(cause, "Check its cells.", "target")
    if len(targets) > 1 and not spec.wide:
        by_day = "If those are the intervals of a day, set dataset.layout=day_rows."
        raise NoTargetError(
            f"Choose what to forecast with dataset.target. {table.source} has numbers in "
            f"{listing(map(repr, targets), 40)}.",
            by_day if len(targets) >= 24 else "",
        )
    return targets

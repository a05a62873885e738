"""NEM12, Australia's format for interval meters. A 200 record opens a stream; a 300 is its day."""

import csv
import re

import numpy as np
import pyarrow as pa

from tcn_lightning.data.cadence import DAY, MINUTE
from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.errors import UserError, listing
from tcn_lightning.reading.cells.table import Table, TextFile

OPENING = re.compile(rb"(?m)^ *(?:100([,;\t]) *NEM12|200([,;\t]).*\s+300\2 *\d{8})")
MARKET_TIME = "+10:00"  # in every state, all year
NULL = "N"  # the quality of intervals that have no reading
ESTIMATED = ("E", "S", "F")  # and of those that were estimated or substituted
PREFIXES = {"k": 1e3, "m": 1e6}


def recognise(source: TextFile, spec: ReadingSpec) -> str | None:
    """Its delimiter, which a spreadsheet may have changed. Some retailers omit the 100 record."""
    found = OPENING.search(source.content[:500].replace(b'"', b"").replace(b"\r", b"\n"))
    return (found[1] or found[2]).decode() if found else None


def reshape(source: TextFile, found: str, spec: ReadingSpec) -> Table:
    days: list[tuple[int, str, str, str, list[str]]] = []  # line, NMI, suffix, date, values
    stream: list[str] = []
    notes = ["read as NEM12, with a series for each stream"]
    count = 0
    estimated = 0
    factor = 1.0
    units: dict[str, str] = {}  # each stream keeps to its first, though a new meter has another
    records = csv.reader(source.content.decode().splitlines(), delimiter=found)
    for line, record in enumerate(records, 1):
        kind, *fields = [field.strip().removesuffix(".0") for field in record] or [""]
        try:
            if kind == "200":
                stream = fields
                count = DAY // MINUTE // int(fields[7])
                unit = units.setdefault(f"{stream[0]}/{stream[3]}", stream[6])
                factor = PREFIXES.get(stream[6][:1].lower(), 1) / PREFIXES.get(unit[:1].lower(), 1)
                if factor != 1:
                    notes.append(f"converted {stream[6]} to {unit}")
            elif kind == "300":
                nmi = stream[0]
                values = fields[1 : count + 1]
                quality = fields[count + 1]
                if not quality[:1].isalpha():
                    raise ValueError("too many values")
                values = [x and str(float(x) * factor) for x in values] if factor != 1 else values
                if quality.startswith(ESTIMATED):
                    estimated += count
                days.append(
                    (line, nmi, stream[3], fields[0], [""] * count if quality == NULL else values)
                )
            elif kind == "400" and fields[2] == NULL:
                first = int(fields[0])
                last = min(int(fields[1]), count)
                days[-1][4][first - 1 : last] = [""] * (last - first + 1)
            elif kind == "400" and fields[2].startswith(ESTIMATED):
                estimated += int(fields[1]) - int(fields[0]) + 1
        except (IndexError, ValueError, ZeroDivisionError):
            raise UserError(
                f"{source.source}, line {line} is no whole {kind} record of NEM12. Export it again."
            ) from None
    notes.append(f"values are in {listing(dict.fromkeys(units.values()))}")
    if estimated:
        notes.append(f"{estimated:,} values are estimates, and count as measured")
    lines, *keys, readings = zip(*days, strict=True) if days else [()] * 5
    counts = np.array(list(map(len, readings)), dtype=np.int64)
    day = np.arange(len(days)).repeat(counts)
    interval = np.arange(len(day)) - (counts.cumsum() - counts)[day]
    minute = interval * (DAY // MINUTE // counts[day])
    clocks = pa.array([f"{at // 60:02}:{at % 60:02}" for at in range(DAY // MINUTE)]).take(minute)
    columns = [pa.array(key, pa.string()).take(day) for key in keys]
    columns += [clocks, pa.array([value for values in readings for value in values], pa.string())]
    return Table(
        source.source,
        ["nmi", "suffix", "date", "start", spec.value_name],
        columns,
        np.array(lines, dtype=np.int64)[day],
        delimiter=found,
        notes=notes,
        units=units,
        time=(2, 3),
        written_in=MARKET_TIME,
        series=("nmi", "suffix"),
        spent=frozenset({"nmi", "suffix"}),
    )

"""Delimited text: the delimiter, the header, and mending ragged rows."""

import csv
import io
import re
from collections import Counter
from itertools import islice, zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.errors import UserError, about
from tcn_lightning.reading.cells.day_parts import is_named
from tcn_lightning.reading.cells.table import Table, flags, matching
from tcn_lightning.reading.cells.time_columns import TIME_WORDS

DELIMITERS = "\t;|, "  # commas and spaces come last, since numbers and times hold them
SAMPLE_BYTES = 2**22
SAMPLE_ROWS = 300
LONGEST_LINE = 2**23
NUMBER = re.compile(r"[-+]?\d[\d.,]*")
DATE = re.compile(
    r"(\w+,? )?(\d{1,4}[-./ ]+\w+[-./ ,]+\d{2}|\d{4}[-/ ]?[QMW]?\d{1,2}$|\d\d?[/-]\d{4}$"
    r"|[A-Za-z]{3,9}[-. ]+\d{2,4}\b|[A-Za-z]{3,9}\.? \d,|\d{8}[:T ]\d{4}"
    r"|\d{4}[年년\uff0f\uff0d])"
)
SPLIT_AT_SPACES = "It was split at spaces; for another delimiter, set dataset.delimiter."
Row = list[str]


def read_delimited(text: bytes, name: str, spec: ReadingSpec) -> Table:
    delimiter = spec.delimiter_sign
    if delimiter and not (len(delimiter) == 1 and delimiter.isascii() and delimiter not in '"\r\n'):
        raise UserError(f"dataset.delimiter={delimiter} must be one character, or 'tab'.")
    _refuse_long_lines(text, name)
    if not (delimiter and spec.binds("delimiter")):
        delimiter = _sniffed(text, name, spec)
    hints = [SPLIT_AT_SPACES] if delimiter == " " and not spec.delimiter else []
    with about(name, *hints):
        table = split_at(delimiter, text, name, spec)
    table.hints += hints
    return table


def split_at(delimiter: str, text: bytes, name: str, spec: ReadingSpec) -> Table:
    sample = text[:SAMPLE_BYTES].decode(errors="ignore")
    rows, ends = _first_rows(sample, delimiter, name)
    if delimiter == " " and _are_aligned(sample):
        text = re.sub(rb'(?m)("[^"\n]*")|^[# ]+| +(?= |\r|$)', rb"\1", text)
        rows, ends = _first_rows(text[:SAMPLE_BYTES].decode(errors="ignore"), delimiter, name)
    given = _given_header(rows, ends, spec)
    if delimiter == " " and given is None and (full := list(filter(any, rows))):
        usual = _usual_width(full[len(full) // 2 :])  # a title's words are no headings
        rows = [row if usual - 1 <= len(row) <= usual else [] for row in rows]
    header, first = _find_header(rows, ends, name, given, spec)
    width = _usual_width(
        [row for row in rows[first:] if any(map(_has_digit, row[:40]))] or rows[first:]
    )
    skipped = ends[first - 1] if first else 0
    body = _after_lines(text, skipped)
    quoted = delimiter in " \t" and body[:1].to_pybytes() == b'"'
    names = _names(rows[header:first], rows[first], quoted) if header is not None else []
    table = _read_body(body, name, delimiter, width, len(names), skipped)
    if names and any(any(row[len(names) :]) for row in rows[first:] if len(row) == width):
        raise UserError(
            f"{name}, line {ends[first]} has {width} fields but the header has {len(names)}. Name "
            "every column; if numbers hold commas, export with semicolons or with quotes."
        )
    names += [f"column{place + 1}" for place in range(len(names), len(table.columns))]
    table.names = names
    for units in rows[header + 1 : first] if header is not None else ():
        table.units |= {name: unit for name, unit in zip(names, units, strict=False) if unit}
    if header is None:
        table.notes.append("found no header, so the columns are called column1, column2, ...")
    elif extra := sum(any(row) for row in rows[:first]) - 1:
        table.notes.append(
            f"took line {ends[header]} as the header and skipped {extra} other lines"
        )
    table.ends_abruptly = not text.endswith((b"\n", b"\r"))
    return table


def _refuse_long_lines(text: bytes, name: str) -> None:
    for start in range(0, len(text) - LONGEST_LINE, LONGEST_LINE):
        if all(text.find(end, start, start + LONGEST_LINE) < 0 for end in (b"\n", b"\r")):
            line = text.count(b"\n", 0, start) + 1
            most = f"{LONGEST_LINE / 2**20:g} MB"
            raise UserError(f"{name}, line {line} is longer than {most}. Give one row per line.")


def _are_aligned(sample: str) -> bool:
    """Or else two spaces enclose an empty cell, and all lines have as many of them."""
    lines = [re.sub(r'"[^"]*"', "x", line) for line in sample.splitlines()[:SAMPLE_ROWS]]
    lines = [line for line in lines[len(lines) // 2 : -1] if line.strip()]
    return len({len(line.split()) for line in lines}) <= len({line.count(" ") for line in lines})


def _names(heading: list[Row], body: Row, quoted: bool) -> list[str]:
    """From the header and the rows between it and the data."""
    names = [" ".join(cell.split()) for cell in heading[0]]
    for row in (row for row in heading[1:] if any(map(NUMBER.fullmatch, row))):
        uses = Counter(names)
        pairs = zip_longest(names, row[: len(names)], fillvalue="")
        names = [f"{n} {x}".strip() if uses[n] > 1 else n for n, x in pairs]  # wind 10, wind 80
    if len(body) != len(names) + 1 or not body[-1]:
        return names
    # R gives its row names no heading. The times show that, or else the quotes around them.
    at = next((at for at, name in enumerate(names) if is_named(name, TIME_WORDS)), None)
    if at is None:
        return ["", *names] if quoted else names
    own, following = (bool(DATE.match(x)) and not x.isdigit() for x in body[at : at + 2])
    return ["", *names] if following and not own else names


def _first_rows(sample: str, delimiter: str, name: str) -> tuple[list[Row], list[int]]:
    """The first rows, and the number of the line on which each ends."""
    reader = csv.reader(io.StringIO(sample, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        found = [([c.strip() for c in row], reader.line_num) for row in islice(reader, SAMPLE_ROWS)]
    except csv.Error as error:
        raise UserError(
            f"{name}, line {reader.line_num} is not CSV ({error}). Look for an unclosed quote."
        ) from None
    return [row for row, _ in found], [end for _, end in found]


def _has_digit(cell: str) -> bool:
    return cell.lstrip("-+")[:1].isdigit()


def _usual_width(rows: list[Row]) -> int:
    return Counter(len(row) for row in rows if any(row)).most_common(1)[0][0]


def _sniffed(text: bytes, name: str, spec: ReadingSpec) -> str:
    """The delimiter of a typical row. A run's own comes first, if it fits the headings."""
    sample = io.StringIO(text[:SAMPLE_BYTES].decode(errors="ignore"), newline="")
    lines = [line for line in islice(sample, SAMPLE_ROWS) if line.strip()] or [""]
    dated = [line for line in lines if DATE.match(line)]  # a short file may be mostly notes
    rows = dated if len(dated) > 2 else lines
    rows = sorted(rows[len(rows) // 2 :], key=len)
    sniffer = csv.Sniffer()
    sniffer.preferred = list(DELIMITERS)
    if own := spec.delimiter_sign:
        headings = (line.replace('"', "").split(own) for line in lines[:30])
        if own not in DELIMITERS or any(_named(row, spec) for row in headings):
            sniffer.preferred.insert(0, own)
    # Quotes would mislead the sniffer, and can take it minutes.
    row = re.sub(r""""[^"]*"|["']""", "x", rows[len(rows) // 2])
    try:
        return sniffer.sniff(row, "".join(sniffer.preferred)).delimiter
    except csv.Error:
        raise UserError(
            f"{name} has no columns divided by commas, semicolons, tabs or spaces.",
            "It needs a time column and a value column; for another delimiter, set "
            "dataset.delimiter.",
            key="dataset.delimiter",
        ) from None


def _named(row: Row, spec: ReadingSpec) -> int:
    """How many of the columns that the settings name are among these headings."""
    return sum(bool(matching(name, row)) for name in spec.named_columns)


def _given_header(rows: list[Row], ends: list[int], spec: ReadingSpec) -> int | None:
    """A run's line gives way if the columns are named on another."""
    if spec.header is None or spec.binds("header"):
        return spec.header
    naming = [end for row, end in zip(rows, ends, strict=True) if _named(row, spec)]
    return spec.header if spec.header in naming or not naming else None


def _find_header(
    rows: list[Row], ends: list[int], name: str, given: int | None, spec: ReadingSpec
) -> tuple[int | None, int]:
    """The row of the header, if there is one, and the first row of data."""
    header: int | None
    if given is not None:
        header = int(np.searchsorted(ends, given)) if given else None
        first = 0 if header is None else header + 1
        if not any(map(any, rows[first:])):
            cause = f"{name} has no data below line {given}."
            raise UserError(cause, "Check dataset.header.", key="dataset.header")
        return header, first
    first = _first_data_row(rows, name, spec)
    above = [place for place in range(first) if any(rows[place])]
    if not above:
        return None, first

    def merit(place: int) -> tuple[int, ...]:
        row = [cell for cell in rows[place] if cell]
        no_units = sum(not re.fullmatch(r"[\[(].*[\])]", cell) for cell in row)
        # Facts that stand apart may be wider than the data.
        if not all(map(any, rows[place:first])):
            no_units = min(no_units, max(sum(map(bool, one)) for one in rows[first:]))
        words = is_named(row[0], TIME_WORDS) or not any(map(NUMBER.fullmatch, row))
        return _named(row, spec), no_units, words, place

    header = max(above, key=merit)
    if sum(map(bool, rows[header])) == 1 and sum(map(bool, rows[first])) > 3:
        return None, first  # a title alone
    # Units or more headings may stand between the header and the data. A row with a number in it
    # is data, and must be read or refused, unless it has a word or no heading where dates belong.
    at = next((at for at, cell in enumerate(rows[first]) if DATE.match(cell)), 0)
    for place in range(header + 1, first):
        label, heading = ("".join(rows[row][at : at + 1]) for row in (place, header))
        undated = re.search(r"\d", label) or (heading and not label)
        if undated and any(map(NUMBER.fullmatch, rows[place])):
            return header, place
    return header, first


def _first_data_row(rows: list[Row], name: str, spec: ReadingSpec) -> int:
    """The first row of the longest run that has a date (or else a number) in one same column."""
    filled = [place for place, row in enumerate(rows) if any(row)]
    dated = [place for place in filled if DATE.match(rows[place][0])]
    if len(dated) > 2 and filled[-1] - dated[-1] > len(dated) / 4:  # a long footer
        filled = [place for place in filled if dated[0] - 2 <= place <= dated[-1]]
    body = [rows[place] for place in filled[len(filled) // 2 :]]
    for looks_right in (DATE.match, NUMBER.fullmatch):
        for column in range(_usual_width(body) if body else 0):
            hits = [bool(looks_right("".join(rows[p][column : column + 1]))) for p in filled]
            if sum(hits[len(filled) // 2 :]) > 0.5 * len(body):
                # A title may hold a date too, but the header comes between it and the data.
                starts = [at for at in range(len(hits)) if all(hits[at : at + 3])]
                at = starts[0] if starts else hits.index(True)
                return filled[at]
    if spec.static and len(filled) > 1:  # facts about series may be all words
        return filled[1]
    raise UserError(
        f"{name} has no rows with a date or a number.",
        "If its data starts far down, give the header's line as dataset.header.",
        key="dataset.header",
    )


def _after_lines(text: bytes, count: int) -> pa.Buffer:
    breaks = list(islice(re.finditer(rb"\r\n|\n|\r", text), count))
    return pa.py_buffer(text)[breaks[-1].end() if breaks else 0 :]


def _read_body(
    body: pa.Buffer, name: str, delimiter: str, width: int, headings: int, skipped: int
) -> Table:
    ragged: dict[int, str] = {}

    def set_aside(row: arrow_csv.InvalidRow) -> str:
        ragged[row.number] = row.text
        return "skip"

    keys = [str(place) for place in range(width)]
    try:
        parsed = arrow_csv.read_csv(
            pa.BufferReader(body),
            # Rows have numbers only when one thread reads them.
            arrow_csv.ReadOptions(column_names=keys, use_threads=False, block_size=2**24),
            arrow_csv.ParseOptions(
                delimiter=delimiter,
                ignore_empty_lines=False,
                newlines_in_values=True,
                invalid_row_handler=set_aside,
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.large_string())),
        )
    except pa.ArrowInvalid as error:
        raise UserError(f"{name} is not CSV ({error}). Look for an unclosed quote.") from None
    numbers = np.arange(1, parsed.num_rows + len(ragged) + 1)
    lines = np.delete(numbers, np.array(list(ragged), dtype=int) - 1) + skipped
    columns = [column.combine_chunks() for column in parsed.columns]
    columns += [pa.repeat(pa.scalar("", pa.large_string()), len(lines))] * (headings - width)
    table = Table(name, [], columns, lines, delimiter=delimiter)
    if ragged:
        rows = {number + skipped: row for number, row in ragged.items()}
        _mend(table, rows, width, last=len(numbers) + skipped)
    _refuse_swallowed_lines(table)
    return table


def _mend(table: Table, ragged: dict[int, str], usual: int, last: int) -> None:
    """Put rows with too few or too many fields back, or refuse them."""
    width = len(table.columns)
    mended = {}
    short = []
    for line, text in ragged.items():
        if re.search(r"[\r\n].*[\r\n]", text):
            raise UserError(f"{table.source}, line {line} opens a quote that it does not close.")
        row = next(csv.reader([re.sub(r"[\r\n]", " ", text)], delimiter=table.delimiter), [])
        # Among spaces, nothing shows which cell is empty.
        lacking = table.delimiter == " " and len(row) < usual and line != last and _has_digit(text)
        if lacking or any(cell.strip() for cell in row[width:]):
            raise UserError(
                f"{table.source}, line {line} has {len(row)} fields where other lines have "
                f"{width}. Fill each cell, and quote one that holds {table.delimiter!r}."
            )
        if not any(cell.strip() for cell in row):
            continue
        if len(row) < usual and line == last:
            table.notes.append(f"left out line {line}, the last, which is incomplete")
            continue
        if len(row) < usual and any(map(NUMBER.match, row)):
            short.append(line)
        mended[line] = (row + [""] * width)[:width]
    if short:
        table.notes.append(
            f"{len(short):,} lines end early (first: line {short[0]}); their last cells are empty"
        )
    lines = np.append(table.lines, np.array(list(mended), dtype=int))
    order = np.argsort(lines)
    table.lines = lines[order]
    table.columns = [
        pa.concat_arrays(
            [column, pa.array([row[place] for row in mended.values()], column.type)]
        ).take(order)
        for place, column in enumerate(table.columns)
    ]


def _refuse_swallowed_lines(table: Table) -> None:
    """An unclosed quote in a last column takes the following rows into one cell, unnoticed."""
    fields = len(table.columns) - 1
    whole_line = rf"[\r\n]([^\r\n]*\x{{{ord(table.delimiter):x}}}){{{min(max(fields, 1), 500)}}}"
    long = flags(pc.greater(pc.binary_length(table.columns[-1]), 20))
    if long.any():
        swallowed = flags(pc.match_substring_regex(table.columns[-1].filter(long), whole_line))
        if swallowed.any():
            row = int(np.flatnonzero(long)[swallowed.argmax()])
            raise UserError(f"{table.where(row)} opens a quote that it does not close.")

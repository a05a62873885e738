"""Times of day, as clocks show them."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tcn_lightning.data.cadence import DAY, HOUR, MINUTE, Mask, Seconds, Values
from tcn_lightning.reading.cells.table import distinct, flags, labelled

CLOCK = (
    r"(?i)^[\sT]*(?P<hour>\d{1,2})(?P<inner>[AB])?"
    r"(?::(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?)?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<star>\*|\([A-Z]{1,4}\))?"
    "(?:(?P<until>\\s+(?:-|\u2013|to|bis|a|\u00e0)\\s+.*|\\s*[~/\u2013\u301c]\\s*\\d.*)"
    r"|\s*(?P<zone>[A-Z]{1,4})?\s*(?:(?P<sign>[-+])(?P<hours>\d{1,2}):?(?P<minutes>\d\d)?)?)$"
)
# Only abbreviations that mean one thing in energy data. In hours east of UTC.
ZONE_NAMES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2}
ZONE_NAMES |= {"MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11}
ZONE_NAMES |= {"NZST": 12, "NZDT": 13, "EST": -5, "EDT": -4, "MST": -7, "MDT": -6}
ZONE_NAMES |= {"PST": -8, "PDT": -7}
# These name no offset, but tell the two passes of a repeated hour apart.
MARKS = ("", "A", "B", "X", "R", "S", "D", "DST", "STD", "CST", "CDT")


class Clocks(NamedTuple):
    seconds: Values  # since midnight; 24:00 ends its day; NaN if unreadable
    offset: Values  # seconds east of UTC; NaN if not given
    marks: Seconds  # equal for equal marks, in their alphabetical order
    intervals: bool  # each gives its start and its end, of which the start counts


def parse_clocks(texts: pa.Array, latest: int = DAY) -> Clocks:
    parts = pc.extract_regex(texts, CLOCK)

    def word(name: str) -> pa.Array:
        return pc.ascii_upper(pc.fill_null(pc.struct_field(parts, name), "").cast(pa.string()))

    def number(name: str) -> Values:
        digits = pc.replace_substring(word(name), ",", ".")
        return np.array(pc.if_else(pc.equal(digits, ""), "0", digits).cast(pa.float64()))

    def says(name: str, value: str) -> Mask:
        return flags(pc.equal(word(name), value))

    hour = number("hour")
    twelve = ~says("half", "")
    readable = flags(parts.is_valid()) & ~(twelve & (hour > 12))
    hour = np.where(twelve, hour % 12 + 12 * says("half", "P"), hour)
    clock = hour * HOUR + number("minute") * MINUTE + number("second")
    zones, rows = distinct(word("zone"))
    named = np.array([ZONE_NAMES.get(zone, np.nan) for zone in zones.to_pylist()])[rows] * HOUR
    readable &= flags(pc.is_in(word("zone"), pa.array(MARKS))) | ~np.isnan(named)
    readable &= clock <= latest
    intervals = not says("until", "").all()
    signed = (number("hours") * HOUR + number("minutes") * MINUTE) * (1 - 2 * says("sign", "-"))
    offset = np.where(says("sign", ""), named, signed)
    # In 08:00-09:00, what looks like an offset keeps pace with the clock: it is an interval's end.
    lengths = (-signed - clock)[readable] % DAY
    dashed = says("sign", "-")[readable].all()
    if len(np.unique(clock[readable])) > 2 and dashed and not np.ptp(lengths):
        offset[:] = np.nan
        intervals = True
    marks = labelled(pc.binary_join_element_wise(*map(word, ("inner", "star", "zone")), ""))[1]
    return Clocks(
        np.where(readable, clock, np.nan), np.where(readable, offset, np.nan), marks, intervals
    )

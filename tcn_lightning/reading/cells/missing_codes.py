"""Numbers such as -999, which stand for a value that was not measured."""

import re

import numpy as np

from tcn_lightning.data.cadence import Values
from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.reading.cells.numbers import parse_numbers
from tcn_lightning.reading.cells.table import Table

CODE = re.compile(r"(99+|[678]999|8888|3276[78]|65535)(\.9+)?")


def parse_measurements(table: Table, place: int, spec: ReadingSpec) -> Values:
    """A code lies far beyond all other values. A positive one may be a cap, so it is only named."""
    values = parse_numbers(table, place, spec)
    name = table.names[place]
    notes = table.notes
    for sign in (-1, 1) if spec.recognise else ():
        sizes = sign * values
        size = np.fmax.reduce(sizes, initial=0)
        while CODE.fullmatch(f"{size:.7g}"):
            coded = sizes == size
            code = f"{sign * size:.7g}"
            sizes = np.where(coded, np.nan, sizes)
            rest = np.fmax.reduce(sizes, initial=0)
            found = f"{coded.sum():,} cells of {name!r}"
            if sign < 0 and size > 4 * rest and not spec.missing:
                values[coded] = np.nan
                notes.append(f"{found} hold {code}, and are gaps as with dataset.missing=[{code}]")
            elif size > 2 * rest:
                codes = ",".join((*map(repr, spec.missing), code))
                notes.append(f"{found} hold {code}; if that is no value: dataset.missing=[{codes}]")
            size = rest
    return values

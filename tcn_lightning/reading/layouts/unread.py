"""Formats and layouts that are not read. Each is refused by its name, with what to do."""

import re

from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.errors import UserError
from tcn_lightning.reading.cells.table import Table, TextFile

DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}"
WORDS = r"[^\d\n;,\t]*"
HOURS = r"[;,\t] *".join(["", *map(str, range(1, 24))])
FORMATS = {
    r"\s*<(\?xml|!doc|\w[^>]*>\s*<)": "is XML or HTML. Convert it to CSV, as with pandas.read_xml",
    r"(#.*\n|\s)*@(relation|attribute) ": "is a .tsf or ARFF file. Give a row per series and time",
    r"LOCATION,.*\nDESIGN COND": "is an EPW file. Convert it, as with pvlib.iotools.read_epw",
    rf"(.*\n){{0,5}}.*{DATE}.*\n\s*{WORDS}{HOURS}.*\n[a-z]{WORDS}[;,\t]": (
        "has hours across, but its date only in its title. Give each row its date in a column"
    ),
}
DATE_IN_CORNER = rf"(column1\n(.*\n)?)?{DATE}[ 0:]*(\n\d\d?([: ]|[-\u2013]\d\d?\b(?!-)).*){{6}}"
MONTHS = {"jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"}


def recognise(source: TextFile | Table, spec: ReadingSpec) -> str | None:
    if isinstance(source, TextFile):
        head = source.content[:4000].decode(errors="ignore")
        return next((say for mark, say in FORMATS.items() if re.match(mark, head, re.I)), None)
    corner = [source.names[0], *map(str, source.columns[0][:8].to_pylist())]
    if re.match(DATE_IN_CORNER, "\n".join(corner)):
        return "has its date only above its hours. Give each row its date in a column"
    # Most months begin alike in Europe's languages. Whoever names one wants it year by year.
    months = [name for name in source.names if name[:3].lower() in MONTHS]
    across = len({name[:3].lower() for name in months}) > 6 and len(months) <= 12
    named = source.places((*spec.target, *spec.covariates))
    if across and spec.recognise and not (spec.wide or named):
        return (
            "has a column per month. Give it a row per month, as pandas.melt does, without totals"
        )
    return None


def reshape(source: TextFile | Table, found: str, spec: ReadingSpec) -> Table:
    raise UserError(f"{source.source} {found}.")

"""A seeded sample of a fleet's series. Training takes a bounded number of steps anyway."""

from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.errors import UserError
from tcn_lightning.reading.files import series_index
from tcn_lightning.reading.files.paths import Locations
from tcn_lightning.reading.files.selection import Selection
from tcn_lightning.reading.files.series_index import SeriesIndex, most_values


def samples(source: Locations, spec: ReadingSpec) -> bool:
    """Whether training may read only some of the series."""
    counted = isinstance(spec.sample, int)
    size = most_values(source, spec)
    if counted and not size:
        raise UserError("dataset.sample draws among the names in dataset.series. Name that column.")
    return bool(spec.sample and not spec.only and (counted or size > series_index.VALUES_AT_ONCE))


def sampled(source: Locations, spec: ReadingSpec) -> tuple[Selection, tuple[str, ...]]:
    """The series of `dataset.sample`, and a note if those are not all."""
    if not samples(source, spec):
        return Selection(source), ()
    count = None if spec.sample == "auto" else spec.sample
    found = SeriesIndex.of(source, spec)
    if len(drawn := found.sample(count, spec.sample_seed)) == len(found.values):
        return Selection(source), ()
    note = f"read a sample of {len(drawn):,} of the {len(found.values):,} series (dataset.sample)"
    return found.selection(drawn), (note,)

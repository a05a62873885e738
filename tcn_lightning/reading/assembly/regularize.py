"""From rows as they were logged to one value per step."""

import numpy as np

from tcn_lightning.data.cadence import Cadence, Values
from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.errors import UserError
from tcn_lightning.reading.assembly.chunks import Chunk
from tcn_lightning.reading.assembly.registers import use_per_step
from tcn_lightning.reading.assembly.resampling import edges_of, resampled, resampled_cadence
from tcn_lightning.reading.assembly.rows import Rows
from tcn_lightning.reading.assembly.states import mean_state, state_at


def cadence_for(chunk: Chunk, spec: ReadingSpec) -> Cadence:
    source = chunk.cadence
    if not spec.resample or (source and source.counted):
        assert source
        return source
    cadence = resampled_cadence(spec.resample, chunk.zone, chunk.rows.seconds)
    if source and source.step_seconds > cadence.step_seconds and not chunk.found.hold:
        raise UserError(
            f"dataset.resample={spec.resample} is shorter than the step of "
            f"{chunk.source}, {source.step}. Resampling can only merge rows."
        )
    return cadence


def regularize(rows: Rows, chunk: Chunk, cadence: Cadence, spec: ReadingSpec, last: int) -> Rows:
    """`chunk` describes the rows and takes the notes. `last` is the time of the source's last."""
    targets = chunk.roles.target
    notes = chunk.notes
    if chunk.found.hold:
        if spec.cumulative or spec.aggregate == "sum":
            raise UserError(
                "A state that holds is averaged over time. Leave out dataset.hold for registers "
                "and for sums."
            )
        notes.append("each row is a state that holds until the next; see dataset.hold")
        until = last + (chunk.cadence.seconds if chunk.cadence else 0)
        return Rows.joined([_held(one, chunk, cadence, until) for one in rows.each_series()])
    stepped = rows
    if spec.resample:
        rules = rows.rules(spec.aggregate, targets, chunk.labels)
        stepped, partial = resampled(rows, chunk.cadence, cadence, rules, targets, chunk.events)
        if not spec.cumulative:
            notes.append(f"resampled to {cadence.step} by the {spec.aggregate}")
            if partial:
                notes.append(f"{partial:,} steps lack too many rows, and count as gaps")
    if not spec.cumulative:
        return stepped
    pairs = zip(rows.each_series(), stepped.each_series(), strict=True)
    used, breaks = zip(*(_used(*pair, chunk, cadence) for pair in pairs), strict=True)
    notes.append(f"the target is a register, read as the use in the {cadence.step} from each time")
    if sum(breaks):
        notes.append(
            f"its count breaks {sum(breaks):,} times: roll-overs and resets to 0 were mended, and "
            "the rest are gaps"
        )
    return Rows.joined(list(used))


def _held(rows: Rows, chunk: Chunk, cadence: Cadence, until: int) -> Rows:
    edges = edges_of(cadence, np.append(rows.seconds, max(until - 1, rows.seconds[0])))

    def per_step(name: str, states: Values) -> Values:
        if name in chunk.labels:
            return state_at(rows.seconds, states, edges[:-1])
        return mean_state(rows.seconds, states, edges, until)

    values = {name: per_step(name, states) for name, states in rows.values.items()}
    return Rows(np.full(len(edges) - 1, rows.series[0]), edges[:-1], values)


def _used(readings: Rows, stepped: Rows, chunk: Chunk, cadence: Cadence) -> tuple[Rows, int]:
    """One series with its targets as use, and how often their count broke."""
    edges = edges_of(cadence, stepped.seconds)
    breaks = 0
    values = {name: np.full(len(edges) - 1, np.nan) for name in stepped.values}
    for name, column in stepped.values.items():
        if name in chunk.roles.target:
            values[name], count = use_per_step(readings.seconds, readings.values[name], edges)
            breaks += count
        else:
            values[name][np.searchsorted(edges, stepped.seconds)] = column
    rows = Rows(np.full(len(edges) - 1, stepped.series[0]), edges[:-1], values)
    # Steps that have neither a row nor a use may be ones that the axis skips.
    used = ~np.isnan(values[next(iter(chunk.roles.target))])
    return rows.keep(used | np.isin(rows.seconds, stepped.seconds)), breaks

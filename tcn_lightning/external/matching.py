"""Each forecast's outcome, or the reason why it is not scored."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from tcn_lightning.console import log, printable
from tcn_lightning.data.cadence import HOUR, Mask
from tcn_lightning.data.panel import Panel
from tcn_lightning.errors import UserError, listing

SCORED = "scored"
# A row has the first status that fits it. These are also keys of metrics.json, under rows/.
REASONS = {
    "repeated": "repeat another row",
    "empty": "have no forecast value",
    "unknown_series": "are of a series or target that the data lacks",
    "between_steps": "fall between the steps of the data",
    "no_outcome": "have no outcome in the data",
    "made_afterwards": "were made when their outcome was known",
    "before_start": "lie before start=",
    "learnt_by_run": "were made at a time that the run has learnt, or has too short a history for",
    "beyond_run": "lie outside the horizon of the run",
}
ADVICE = {
    "between_steps": "Check forecasts.time and forecasts.written_in.",
    "made_afterwards": "Check forecasts.time, forecasts.issued and forecasts.origin.",
    "learnt_by_run": "Give a run that was trained earlier, or leave out run=.",
    "beyond_run": "Train with another dataset.horizon or dataset.gap, or leave out run=.",
}
SAMPLE = 20_000
LARGEST_SHIFT = 14 * HOUR
SUSPECT = 0.7  # of the error, if that is left after a shift


def with_outcomes(rows: pd.DataFrame, panel: Panel) -> pd.DataFrame:
    """Adds `row` and `column` in the panel, `actual` and `status`."""
    seconds = rows["seconds"].to_numpy()
    rows = rows.assign(
        row=pd.Index(panel.series).get_indexer(rows["series"]),
        column=pd.Index(panel.target.names).get_indexer(rows["target"]),
        status=pd.Categorical.from_codes(np.zeros(len(rows), np.int8), [SCORED, *REASONS]),
    )
    unknown = (rows["row"] < 0) | (rows["column"] < 0)
    between = (panel.cadence.floor(seconds) != seconds) | ~panel.cadence.keeps(seconds)
    rows["actual"] = np.where(unknown | between, np.nan, _outcomes(rows, panel))
    leave_out(
        rows,
        {
            "repeated": rows["repeated"],
            "empty": rows["forecast"].isna(),
            "unknown_series": unknown,
            "between_steps": between,
            "no_outcome": rows["actual"].isna(),
            "made_afterwards": rows["step"] <= rows["origin_step"],
        },
    )
    return rows


def _outcomes(rows: pd.DataFrame, panel: Panel, shift: int = 0) -> pd.Series:
    steps = rows["step"] + shift
    inside = steps.clip(0, len(panel) - 1)
    values = panel.target.values[rows["row"], inside, rows["column"]]
    return pd.Series(values, rows.index).where(steps == inside)


def leave_out(rows: pd.DataFrame, reasons: Mapping[str, "Mask | pd.Series"]) -> None:
    for reason, fits in reasons.items():
        rows.loc[(rows["status"] == SCORED) & fits, "status"] = reason


def scored_rows(rows: pd.DataFrame, panel: Panel) -> pd.DataFrame:
    """Refuses if there are none."""
    scored = rows[rows["status"] == SCORED]
    if scored.empty:
        usual = rows["status"].mode()[0]
        advice = ADVICE.get(usual, "")
        if usual == "no_outcome":
            first, last = panel.cadence.index(rows["seconds"].agg(["min", "max"]).to_numpy())
            known = panel.trimmed()
            advice = (
                f"The forecasts run from {first} to {last}, and the data from {known.time(0)} to "
                f"{known.time(-1)}. Give the data of those times."
            )
        raise UserError(f"Nothing to score: {' '.join(explanations(rows, panel))}", advice)
    return scored


def explanations(rows: pd.DataFrame, panel: Panel) -> list[str]:
    """A sentence for each reason that left rows out."""
    sentences = []
    for reason, some in rows[rows["status"] != SCORED].groupby("status", observed=True):
        first = some.iloc[0]
        text = f"{len(some):,} rows {REASONS[reason]} (first: {first.file}, line {first.line})."
        for key, known in {"series": panel.series, "target": panel.target.names}.items():
            if reason == "unknown_series" and (lacking := sorted(set(some[key]) - set(known))):
                text += (
                    f" The files have the {key} {listing(map(repr, lacking), 3)}, and the data "
                    f"{listing(map(repr, known), 3)}; see forecasts.{key} and dataset.{key}."
                )
        sentences.append(printable(text))
    return sentences


def warn_of_a_shift(scored: pd.DataFrame, panel: Panel) -> None:
    """Two files without a zone may keep to different clocks, which only the errors show."""
    rows = scored.sample(min(len(scored), SAMPLE), random_state=0)
    cadence = panel.cadence
    step = cadence.step_seconds
    hours = np.arange(HOUR, LARGEST_SHIFT + 1, HOUR)
    sizes = {1, *(hours[hours % step == 0] // step).tolist()}
    error = (rows["forecast"] - rows["actual"]).abs()
    shares = {}
    for shift in (sign * size for size in sorted(sizes) for sign in (1, -1)):
        # Any forecast resembles the values that were known when it was made.
        unknown = rows["step"] + shift > rows["origin_step"]
        shifted = (rows["forecast"] - _outcomes(rows, panel, shift))[unknown].dropna().abs()
        if len(shifted) >= max(len(rows) / 3, 100) and (usual := error[shifted.index].sum()):
            shares[shift] = shifted.sum() / usual
    if shares and shares[best := min(shares, key=shares.__getitem__)] < SUSPECT:
        log.warning(
            f"These forecasts would err {1 - shares[best]:.0%} less if their times were "
            f"{abs(best)} x {cadence.step} {'later' if best > 0 else 'earlier'}. If they keep to "
            "another clock than the data, set forecasts.written_in and dataset.timezone. If their "
            "times end their intervals, set forecasts.stamps=end."
        )

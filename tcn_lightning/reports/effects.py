"""Which keys of a sweep matter, beyond what a change of seed does: an F-test for each."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tcn_lightning.reports.bootstrap import critical_f

NOISE = "seeds differ by"


def effects(rows: pd.DataFrame, keys: Sequence[str], score: str) -> pd.DataFrame:
    """A row for each key, the largest effect first. Only repeated seeds give a verdict.

    A key's values are compared among results that agree in all other keys. Errors count by their
    logarithms, so that effects are shares.
    """
    keys = [key for key in keys if key != "seed"]
    rows = rows[rows[score].astype(float) > 0]
    errors = np.log(rows[score].astype(float))
    labels = rows[keys].astype(str).where(rows[keys].notna())
    # A model that is not trained has no noise, and would make that of the others look small.
    noisy = errors.groupby(_groups(labels)).transform("nunique") > 1
    within, repeats = _variance(errors[noisy], _groups(labels)[noisy])
    found = []
    for key in keys:
        own = labels.dropna(subset=key)
        own = own.dropna(axis=1)  # a key that some models lack cannot pair them
        others = _groups(own.drop(columns=key))
        paired = own[key].groupby(others).transform("nunique") > 1
        if not paired.any():  # it varies only together with another key
            continue
        own = own[paired]
        others = others[paired]
        error = errors[own.index]
        by_value = (error - error.groupby(others).transform("mean")).groupby(own[key]).mean()
        spread = float(np.expm1(by_value.max() - by_value.min()))
        row = {"key": key, "best": by_value.idxmin(), "worst": by_value.idxmax()}
        row["worse by"] = f"{spread:.1%}"
        if repeats:
            setups = _groups(own)
            squares, _ = _variance(error.groupby(setups).transform("mean"), others)
            freedom = setups.nunique() - others.nunique()
            matters = squares / freedom > critical_f(freedom, repeats) * within / repeats + 1e-12
            row[NOISE] = f"{np.expm1(np.sqrt(within / repeats)):.1%}"
            row["matters"] = "yes" if matters else "may be chance"
        found.append((spread, row))
    return pd.DataFrame([row for _, row in sorted(found, key=lambda x: -x[0])])


def _groups(labels: pd.DataFrame) -> pd.Series:
    """One number for rows that agree in all columns."""
    return labels.assign(_all=0).groupby([*labels, "_all"], dropna=False).ngroup()


def _variance(values: pd.Series, groups: pd.Series) -> tuple[float, int]:
    """The sum of squares around each group's mean, and its degrees of freedom."""
    deviations = values - values.groupby(groups).transform("mean")
    return float((deviations**2).sum()), len(values) - groups.nunique()

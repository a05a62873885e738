"""Users' text stays text in the tables that we write."""

import csv
import io

import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from tcn_lightning.reports.tables import frame_table
from tcn_lightning.writing import delimited

NAMES = st.lists(
    st.text("a2=+-@'\", ;\t\r\n\x0b\u2028", min_size=1, max_size=6), min_size=1, max_size=3
)


def is_formula(cell):
    return cell.lstrip().startswith(tuple("=+-@")) and not cell.lstrip("+-").isdigit()


@pytest.mark.parametrize("dtype", [object, "string", "category"])
@given(NAMES, st.sampled_from(",\t"))
@example(["p\r=2+2"], ",")
def test_a_name_stays_one_cell_and_is_no_formula(dtype, names, separator):
    frame = pd.DataFrame({names[0]: pd.Series(names, dtype=dtype), "value": -1.5})
    text = delimited(frame, separator)
    rows = list(csv.reader(io.StringIO(text, newline=""), delimiter=separator))
    assert [row[1] for row in rows] == ["value", *["-1.5"] * len(names)]
    for (cell, _), name in zip(rows, [names[0], *names], strict=True):
        assert cell in (name, f"'{name}") and not is_formula(cell)


def test_a_spreadsheet_that_splits_at_semicolons_finds_no_formula():
    text = delimited(pd.DataFrame({"series": ["a;=2+2"], "value": [1.5]}))
    cells = [cell for row in csv.reader(io.StringIO(text), delimiter=";") for cell in row]
    assert not any(map(is_formula, cells))


def test_a_heading_cannot_steer_the_terminal():
    assert "\x1b" not in frame_table(pd.DataFrame({"\x1b[2J": ["\x1b[2J"]}))

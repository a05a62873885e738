"""JSON as pandas and web services write it."""

import json

import numpy as np
import pytest
from made import load_frame, read, series_of

from tcn_lightning import UserError

FRAME = load_frame(60).assign(load=lambda rows: (rows["load"] / 100).round(3))
RECORDS = json.loads(FRAME.to_json(orient="records", date_format="iso"))


@pytest.fixture
def read_json(tmp_path):
    def of(content, **keys):
        text = content if isinstance(content, str) else json.dumps(content)
        (tmp_path / "reply.json").write_text(text)
        return read(tmp_path / "reply.json", **keys)

    return of


def assert_whole(panel, name=None):
    found = series_of(panel, name)
    assert list(found.index) == list(FRAME["time"])
    np.testing.assert_allclose(found, FRAME["load"])


@pytest.mark.filterwarnings("ignore:.*epoch")
@pytest.mark.parametrize("dates", ["iso", "epoch"])
@pytest.mark.parametrize("orient", ["columns", "index", "split", "records", "table"])
@pytest.mark.parametrize("indexed", [False, True])
def test_what_pandas_writes_is_read(read_json, orient, dates, indexed):
    frame = FRAME.set_index("time") if indexed and orient != "records" else FRAME
    text = frame.to_json(orient=orient, date_format="iso" if orient == "table" else dates)
    assert_whole(read_json(text, target="load"))


def test_a_series_of_pandas_is_read(read_json):
    assert_whole(read_json(FRAME.set_index("time")["load"].to_json(date_format="iso")))


def test_no_series_vanishes_for_a_key_more_or_less(read_json):
    flagged, late = [RECORDS[0] | {"flag": "e"}, *RECORDS[1:]], [{"time": RECORDS[0]["time"]}]
    lists = {"a": RECORDS, "b": flagged, "c": late + RECORDS[1:], "d": RECORDS[:1]}
    panel = read_json(lists | {"links": [{"rel": "a"}, {"rel": "b"}]}, series="key", target="load")
    assert panel.series == tuple("abcd") and panel.measured.sum(1).tolist() == [60, 60, 59, 1]
    nested = read_json(
        {"x": {"a": RECORDS, "b": RECORDS}, "y": {"a": RECORDS, "b": RECORDS}}, series="key"
    )
    assert nested.series == ("x/a", "x/b", "y/a", "y/b")


@pytest.mark.parametrize("first", [1.062, "n/a"])
def test_a_number_is_no_text_to_read_again(read_json, first):
    rows = [record | {"load": 1.062, "price": "1.234,5"} for record in RECORDS]
    panel = read_json([rows[0] | {"load": first}, *rows[1:]], target="load")
    assert set(series_of(panel).dropna()) == {1.062}


@pytest.mark.parametrize("following", ["https://example.org/?page=2", None])
def test_a_further_page_is_noted(read_json, following):
    panel = read_json({"count": 9000, "next": following, "results": RECORDS})
    assert ("next page" in str(panel.notes)) == bool(following)


@pytest.mark.parametrize(
    "content",
    [
        [{f"2020-01-01 {n}": 1.5} for n in range(5000)],
        [{f"k{n}": 1 for n in range(3000)} | {"rows": RECORDS * 50}],
        [{"k" * 50_000: {f"k{n}": 1 for n in range(3000)}}] * 2,
    ],
    ids=["a key each", "many facts", "a long name"],
)
def test_what_would_grow_with_the_square_of_its_size_is_refused(read_json, content):
    with pytest.raises(UserError, match="make no table"):
        read_json(content)

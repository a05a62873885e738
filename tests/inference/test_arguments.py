"""The arguments of `predict` arrive as they were typed."""

from pathlib import Path

import pytest

from tcn_lightning.config.arguments import parse_arguments
from tcn_lightning.predict import Arguments

TEXTS = ["007", "1.50", "1e3", "true", "a b.csv", "Größe (kW)", r"\\host\a\b", r"C:\new", "12:00"]
TEXTS += ["50%25", "${HOME}", "o'brien", "int(3)", "lr=0.1/a.csv", "202[45].csv"]


def parsed(*words):
    return parse_arguments(Arguments, "", ["run=run", "data=in", *words])


@pytest.mark.parametrize("text", TEXTS)
def test_a_text_arrives_alone_and_in_a_list(text):
    assert parsed(f"data={text}").data == (Path(text),)
    assert parsed(f"data=[{text}, b.csv]").data == (Path(text), Path("b.csv"))
    assert parsed(f"dataset.sheet={text}").dataset == {"sheet": text}
    assert parsed(f"dataset.missing=[{text},null]").dataset == {"missing": [text, "null"]}


def test_a_comma_or_a_bracket_is_part_of_a_path_unless_it_makes_a_list(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert parsed("data=a,b.csv").data == (Path("a,b.csv"),)
    assert parsed("data=['a,b.csv',c]").data == (Path("a,b.csv"), Path("c"))
    assert parsed("data=[a,]").data == (Path("a"),)  # an empty path would be the working folder
    assert parsed("data=[2024]").data == (Path("2024"),)
    Path("[2024]").mkdir()
    assert parsed("data=[2024]").data == (Path("[2024]"),)


def test_a_joined_file_brings_its_own_keys():
    word = "dataset.join=[{path:Köln 1.csv,time:[day,hour],sheet:007,year:null}, sites.csv]"
    own = {"path": "Köln 1.csv", "time": ["day", "hour"], "sheet": "007", "year": None}
    assert parsed(word).dataset == {"join": [own, "sites.csv"]}

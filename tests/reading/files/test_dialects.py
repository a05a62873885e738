"""Files as people save them give the same panel as a clean one."""

import bz2
import gzip
import io
import json
import lzma
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.errors import UserError
from tcn_lightning.reading.read import read_panel

TIMES = pd.date_range("2024-01-01", periods=400, freq="h")
LOAD = np.random.default_rng(0).uniform(500, 3000, len(TIMES)).round(2)
ISO = "%Y-%m-%d %H:%M:%S"


def text(header="time,load", time=ISO, number="{:.2f}".format, sep=",", end="\n", rows=None):
    stamps = TIMES.strftime(time) if isinstance(time, str) else [time(t) for t in TIMES]
    lines = [f"{t}{sep}{number(value)}" for t, value in zip(stamps, LOAD, strict=True)]
    return end.join([header.replace(",", sep), *(rows(lines) if rows else lines)]) + end


def german(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


def zipped(members):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as out:
        for name, content in members.items():
            out.writestr(name, content)
    return archive.getvalue()


def workbook(**sheets):
    content = io.BytesIO()
    with pd.ExcelWriter(content) as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False, startrow=2)
            for place, kind in enumerate(frame.dtypes, 1):
                for row in range(4, 4 + len(frame)) if kind.kind == "m" else ():
                    writer.sheets[name].cell(row, place).number_format = "[h]:mm"
    return content.getvalue()


def ending_at_24(t):
    return f"{t - pd.Timedelta(days=1):%Y-%m-%d} 24:00" if t.hour == 0 else f"{t:%Y-%m-%d %H:%M}"


FRAME = pd.DataFrame({"time": TIMES, "load": LOAD})
RECORDS = [{"time": str(time), "load": load} for time, load in zip(TIMES, LOAD, strict=True)]
DAYS = (TIMES - pd.Timedelta(hours=1)).normalize()
FORMS = {
    "utf-8 with a mark": text().encode("utf-8-sig"),
    "utf-16": text().encode("utf-16"),
    "utf-16 without a mark": text(sep="\t").encode("utf-16-le"),
    "cp1252": text("Zeit (März),Lóad").encode("cp1252"),
    "zeros after a crash": text("Zeit (März),load").encode() + bytes(4000),
    "a semicolon in some cells": text(
        "time,load,note", number=lambda x: f"{x:.2f}," + ("read; checked" if x > 2200 else "")
    ),
    "rows that end early": text(
        "time,load,note", number=lambda x: f"{x:.2f}" + (",ok" if x > 1000 else "")
    ),
    "many empty cells in quotes": text(
        "time,load" + ",x" * 60, number=lambda x: f"{x}" + ',""' * 60
    ),
    "windows line ends": text(end="\r\n"),
    "old mac line ends": text(end="\r"),
    "no final line end": text().rstrip(),
    "semicolons": text(sep=";"),
    "tabs": text(sep="\t"),
    "pipes": text(sep="|"),
    "spaces around cells": text(sep=" , "),
    "trailing delimiters": text(end=",\n"),
    "sep= line": "sep=;\n" + text(sep=";"),
    "decimal commas": text(sep=";", number=lambda x: f"{x:.2f}".replace(".", ",")),
    "quoted decimal commas": text(number=lambda x: f'"{x:.2f}"'.replace(".", ",")),
    "thousands points": text(sep=";", number=german),
    "thousands commas": text(number='"{:,.2f}"'.format),
    "thousands spaces": text(sep=";", number=lambda x: german(x).replace(".", "\u202f")),
    "thousands apostrophes": text(sep=";", number=lambda x: f"{x:,.2f}".replace(",", "'")),
    "thousands spaces and three decimals": text(
        sep=";", number=lambda x: german(x).replace(".", " ") + "0"
    ),
    "a unit in every cell": text(number="{:.2f} kW".format),
    "exponents": text(number="{:.5E}".format),
    "title lines": "Meter export\nCreated,2024-02-01\n\n" + text(),
    "title right above": "Meter 7,kW\n2024-02-01,12\n" + text(),
    "units row": text(rows=lambda lines: ["[UTC],[kW]", *lines]),
    "blank rows": text(rows=lambda lines: [*lines[:9], "", ",", "  ", *lines[9:], "", ""]),
    "totals row": text() + f"Total,{LOAD.sum():.2f}\n",
    "unlabelled totals row": text() + f",{LOAD.sum():.2f}\n",
    "footer": text() + "\nExported by the meter\n",
    "header repeated": text(rows=lambda lines: [*lines[:200], "time,load", *lines[200:]]),
    "names with spaces and case": text(" TIME , LOAD "),
    "name with a unit": text("time,Load [kW]"),
    "unnamed time column": text(",load"),
    "day first": text(time="%d/%m/%Y %H:%M"),
    "day first with points": text(time="%d.%m.%Y %H:%M:%S", sep=";"),
    "month first": text(time="%m/%d/%Y %I:%M %p"),
    "unpadded": text(time=lambda t: f"{t.month}/{t.day}/{t.year} {t.hour}:00"),
    "two-digit years": text(time="%d.%m.%y %H:%M"),
    "month names": text(time="%d-%b-%Y %H:%M"),
    "long month names": text(time='"%A, %B %d, %Y %H:%M"'),
    "iso with T and fractions": text(time="%Y-%m-%dT%H:%M:%S.000"),
    "compact": text(time="%Y%m%d%H%M"),
    "midnight without a clock": text().replace(" 00:00:00", ""),
    "intervals": text(time="%d.%m.%Y %H:00 - %d.%m.%Y %H:59"),
    "intervals with to": text(time="%Y-%m-%d %H:00 to %Y-%m-%d %H:59"),
    "compact with a colon": text(time="%Y%m%d:%H%M"),
    "japanese dates": text(time="%Y年%m月%d日 %H時%M分"),
    "full-width digits": text().translate({ord(c): ord(c) + 0xFEE0 for c in "0123456789.-:"}),
    "year, month, day and hour": text("Jahr,Monat,Tag,Stunde,load", time="%Y,%m,%d,%H"),
    "day of the year": text("YEAR,DOY,HR,load", time="%Y,%j,%H"),
    "date, hour and minute": text("date,hour,minute,load", time="%Y-%m-%d,%H,%M"),
    "clock as a number": text("date,time,load", time="%Y-%m-%d,%H%M"),
    "an hour without minutes": text(time="%Y-%m-%dT%H"),
    "hours as spans": text("date,Hours,load", time=lambda t: f"{t:%F,%H} - {t.hour + 1:02}"),
    "a zone in brackets": text(time="%F %R").replace("01-02 05:00", "01-02 05:00 (CET)"),
    "epoch seconds": text(time=lambda t: int(t.timestamp())),
    "epoch milliseconds": text(time=lambda t: int(t.timestamp() * 1000)),
    "excel days": text(time=lambda t: f"{t.timestamp() / 86400 + 25569:.6f}"),
    "24:00": text(time=ending_at_24),
    "00:00 ends the day": text(time=lambda t: ending_at_24(t).replace("24:00", "00:00")),
    "intervals without spaces": text(
        "date,time,load", time=lambda t: f"{t:%Y-%m-%d,%H:%M}-{t.hour + 1:02}:00"
    ),
    "excel with 24:00": workbook(
        data=pd.DataFrame({"date": DAYS, "time": TIMES - DAYS, "load": LOAD})
    ),
    "date and time columns": text("date,time,load", time="%d.%m.%Y,%H:%M"),
    "date and hour columns": text("day,hour,load", time=lambda t: f"{t:%Y-%m-%d},{t.hour}"),
    "row numbers first": FRAME.to_csv(),
    "newest first": text(rows=lambda lines: lines[::-1]),
    "unsorted": text(rows=lambda lines: list(np.random.default_rng(0).permutation(lines))),
    "repeated rows": text(rows=lambda lines: lines + lines[50:80]),
    "jitter": text(time=lambda t: t + pd.Timedelta(seconds=t.day * t.hour % 9 - 4)),
    "last line cut in its time": text() + "2024-01-17 1",
    "last line cut in its value": text() + "2024-01-17 16:00:00,12",
    "gzip": gzip.compress(text().encode()),
    "bzip2": bz2.compress(text().encode()),
    "xz": lzma.compress(text().encode()),
    "zstd": pa.compress(text().encode(), "zstd", asbytes=True),
    "zip with clutter": zipped({"a/load.csv": text(), "__MACOSX/a/._load.csv": "x"}),
    "parquet": FRAME.to_parquet(),
    "parquet with a time index": FRAME.set_index("time").to_parquet(),
    "excel": workbook(notes=pd.DataFrame({"about": ["a meter"]}), data=FRAME),
    "sheets of one layout": workbook(a=FRAME[:200], b=FRAME[200:390], c=FRAME[390:]),
    "the sheet that has the target": workbook(a=FRAME.rename(columns={"load": "wind"}), b=FRAME),
    "zip with metadata": zipped(
        {
            "about.txt": "id;quantity;from\n1;load;19900101\n",
            "legend.txt": "Words.",
            "x.txt": text(),
        }
    ),
    "dollars": text(number='"${:,.2f}"'.format),
    "euros": text(sep=";", number=lambda x: f"{german(x)}\xa0€"),
    "a currency's code": text(number="EUR {:.2f}".format),
    "two units in a name": text("time,load [W](Hourly)"),
    "a second header": text(rows=lambda lines: ["height,10", *lines]),
    "three headers": text(",load", rows=lambda lines: [",10", "time,", *lines]),
    "captions": text(rows=lambda lines: [*lines[:48], "Wednesday", *lines[48:]]),
    "a date on a day's first row": text(
        "date,time,load", time=lambda t: f"{t:%F}" * (not t.hour) + f",{t:%R}"
    ),
    "a clock as a number of any name": text("date,PST,load", time="%Y-%m-%d,%H%M"),
    "aligned by spaces": "A title\n" + text("# time,load", time=" %FT%R", sep="   ", end=" \r\n"),
    "R's write.table": text(
        '"time","load"',
        time='"%F %T"',
        sep=" ",
        rows=lambda x: map('"{}" {}'.format, range(1, 401), x),
    ),
    "R's times as row names": text('"load"', time='"%F %T"', sep="\t"),
    "json records": json.dumps(RECORDS, indent=1),
    "json lines": "".join(json.dumps(record) + "\n" for record in RECORDS),
    "json lines of an old mac": "\r".join(map(json.dumps, RECORDS)),
    "excel days on a day's first row": text(
        "date,time,load", time=lambda t: f"{45291 + t.day}" * (not t.hour) + f",{t:%R}"
    ),
    "json in a reply": json.dumps({"links": [{"a": 1}, {"a": 2}], "in": [{"rows": RECORDS}]}),
    "json in pages": "\n".join(json.dumps({"rows": x}) for x in (RECORDS[:99], RECORDS[99:])),
    "json columns": json.dumps({"hourly": {"time": list(map(str, TIMES)), "load": list(LOAD)}}),
    "json as a title": '{"unit": "kW"}\n' + text(),
}


@pytest.fixture
def read(tmp_path):
    def read_content(content, **spec):
        path = tmp_path / "load.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_panel(path, ReadingSpec.parse({"target": "load", "recognise": True} | spec))

    return read_content


def assert_holds(panel, times, values):
    assert list(panel.cadence.index(panel.seconds)) == list(times)
    np.testing.assert_allclose(panel.target.values[0, :, 0], values)


@pytest.mark.parametrize("form", FORMS)
def test_form_gives_the_clean_panel(read, form):
    panel = read(FORMS[form])
    assert_holds(panel, TIMES, LOAD)
    assert panel.fingerprint == read(text()).fingerprint


@pytest.mark.parametrize("word", ["", "NA", "n/a", "-", "NaN", "null", "#N/A", None])
def test_missing_values_and_absent_rows_are_gaps(read, word):
    def with_gap(lines):
        return [*lines[:30], *([] if word is None else [f"{TIMES[30]},{word}"]), *lines[31:]]

    assert_holds(read(text(rows=with_gap)), TIMES, np.where(np.arange(400) == 30, np.nan, LOAD))


@pytest.mark.parametrize("form", ["({:.2f})", "{:.2f}-", '"({:,.2f})"', "\u25b3{:.2f}"])
def test_negative_numbers_as_accountants_write_them(read, form):
    def number(value):
        return form.format(value) if value > 1000 else f"{value:.2f}"

    assert_holds(read(text(number=number)), TIMES, np.where(LOAD > 1000, -LOAD, LOAD))


@pytest.mark.parametrize("code", [-99, -999, -9999, -999.9, -7999, -32768])
def test_a_code_far_below_all_values_is_a_gap(read, code):
    load = np.where(np.arange(400) == 30, np.nan, LOAD - 510)
    coded = FRAME.assign(load=np.nan_to_num(load, nan=code).astype(np.float32))
    panel = read(coded.assign(wind=coded["load"]).to_parquet(), past="wind")
    for block in (panel.target, panel.past):
        np.testing.assert_allclose(block.values.ravel(), load, atol=1e-3)
    assert f"dataset.missing=[{code}]" in str(panel.notes)


@pytest.mark.parametrize(
    ("two", "spec", "noted"),
    [
        ([-999, -700], {}, False),
        ([-999, -400], {}, True),
        ([9999, 0], {}, True),
        ([-999, 0], {"missing": "NA"}, True),
    ],
)
def test_a_code_that_may_be_a_value_stays_one(read, two, spec, noted):
    load = np.append(two, LOAD[2:])
    panel = read(FRAME.assign(load=load).to_csv(index=False), **spec)
    assert_holds(panel, TIMES, load)
    assert ("dataset.missing" in str(panel.notes)) == noted


@pytest.mark.parametrize("form", ["-${:.2f}", "$-{:.2f}", "(£{:.2f})", "-{:.2f} °F", "-{:.2f}%"])
def test_a_covariate_with_a_unit_is_a_number(read, form):
    panel = read(FRAME.assign(cost=list(map(form.format, LOAD))).to_csv(index=False), past="cost")
    np.testing.assert_allclose(panel.past.values.ravel(), -LOAD)


def test_text_in_a_workbook_learns_no_decimal_sign_from_its_numbers(read):
    content = workbook(
        a=FRAME.assign(load=[f"{x / 1000 + 1:.3f}".replace(".", ",") for x in LOAD], wind=0.5)
    )
    with pytest.raises(UserError, match=r"dataset\.decimal=comma if it has decimals"):
        read(content)
    panel = read(content, decimal="comma", past="wind")
    np.testing.assert_allclose(panel.target.values.ravel(), LOAD / 1000 + 1, atol=6e-4)
    assert (panel.past.values == 0.5).all()


def test_a_second_header_tells_columns_of_one_name_apart(read):
    content = text("time,load,load", number="1,{:.2f}".format, rows=lambda x: ["height,10,80", *x])
    assert_holds(read(content, target="load 80"), TIMES, LOAD)


def test_two_spaces_may_enclose_an_empty_cell(read):
    content = text("time,a,load", time=lambda t: f"{t:%FT%R} {t.hour or ''}", sep=" ")
    assert_holds(read(content), TIMES, LOAD)


def test_several_series_in_json_or_on_sheets_are_all_read(read):
    half = [record | {"load": record["load"] / 2} for record in RECORDS]
    sources = {
        "key": json.dumps({"a": RECORDS, "b": half}),
        "id": json.dumps([{"id": "a", "rows": RECORDS}, {"id": "b", "rows": half}]),
        "file": workbook(a=FRAME, b=FRAME.assign(load=LOAD / 2)),
    }
    for column, content in sources.items():
        with pytest.raises(UserError, match=rf"dataset\.series='?{column}"):
            read(content)
        np.testing.assert_allclose(
            read(content, series=column).target.values[..., 0], [LOAD, LOAD / 2]
        )


def test_a_short_file_between_tabbed_notes_is_read(read):
    head = "".join(f"Fact {n}:\t{n}.000\n" for n in range(8))
    foot = "\n" + "".join(f"name{n}: what it means\n" for n in range(9))
    content = head + text(time="%Y%m%d:%H%M", rows=lambda lines: lines[:14]) + foot
    assert_holds(read(content), TIMES[:14], LOAD[:14])


def test_options_say_what_a_file_does_not(read):
    assert_holds(
        read(text(time="%H.%M on %d|%m|%Y"), time_format="%H.%M on %d|%m|%Y", delimiter=","),
        TIMES,
        LOAD,
    )
    assert_holds(read(text(time="%Y-%m-%dT%H:%M", sep=" "), delimiter="space"), TIMES, LOAD)
    assert_holds(read(text().partition("\n")[2], target="column2"), TIMES, LOAD)
    assert_holds(read(workbook(a=FRAME.assign(load=1.0), b=FRAME), sheet="b"), TIMES, LOAD)
    coded = read(text().replace(f"{LOAD[3]:.2f}", "-999.0"), missing=[-999])
    assert np.isnan(coded.target.values[0, :, 0]).nonzero()[0].tolist() == [3]


def test_one_name_in_two_spellings_is_one_series(read):
    content = text("site,time,load", rows=lambda lines: [f"Köln,{line}" for line in lines]).encode()
    for other in ("Ko\u0308ln".encode(), "Köln\x00".encode()):
        assert read(content.replace("Köln".encode(), other, 1), series="site").series == ("Köln",)
    with pytest.raises(UserError, match=r"not all UTF-8.*dataset\.encoding"):
        read(content.replace("Köln".encode(), "Köln".encode("cp1252"), 1), series="site")


@pytest.mark.parametrize(("last", "kept"), [("998", True), ("0", True), ("12", False)])
def test_a_last_value_without_a_line_break_is_kept_if_it_is_plausible(read, last, kept):
    whole = text(number=lambda x: 0 if x < 600 else 1000 + int(x) // 10)
    assert len(read(f"{whole}2024-01-17 16:00:00,{last}")) == 400 + kept


def test_another_column_tells_the_decimal_sign(read):
    content = text("time,load,other", number=lambda x: f'{german(int(x))[:-3]},"1,5"')
    assert_holds(read(content), TIMES, LOAD.astype(int))


def test_a_workbooks_whole_numbers_name_series_as_a_csv_files_do(read):
    assert read(workbook(data=FRAME.assign(meter=101)), series="meter").series == ("101",)


def test_a_workbook_with_a_sheet_of_notes_names_its_series_by_its_file(read):
    assert read(FORMS["excel"], series="file").series == ("load",)


def test_headings_may_be_numbers_below_a_title_as_wide(read):
    assert read("Meters,all\n" + text("time,101"), target=[], wide=True).series == ("101",)


def test_a_clock_column_beside_one_row_a_day_is_not_the_time(read):
    days = pd.date_range("2024-01-01", periods=400)
    frame = pd.DataFrame({"date": days, "peak": TIMES.strftime("%H:%M"), "load": LOAD})
    assert_holds(read(frame.to_csv(index=False)), days, LOAD)


def test_a_column_that_is_filled_only_on_the_hour_is_numeric(read):
    times = pd.date_range("2024-01-01 00:10", periods=12_500, freq="10min")
    frame = pd.DataFrame({"time": times, "load": 1.0, "wind": np.where(times.minute, np.nan, 2.5)})
    assert read(frame.to_csv(index=False), past="wind", missing="no info").past.labels == {}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("name", ["Größe", "Temp °C", "Año", "€/m³", "½ ±"])
def test_unicode_and_western_europes_code_page_need_no_key(read, name, encoding):
    content = text(f"time,{name}", rows=lambda lines: lines[:5]).encode(encoding)
    assert read(content, target=[]).target.names == (name,)


@pytest.mark.parametrize(
    ("page", "name"),
    [
        ("cp1250", "Zużycie"),
        ("cp1251", "Нагрузка сети"),
        ("cp932", "電力"),
        ("cp932", "東京エリア需要"),
        ("gbk", "负荷"),
        ("cp949", "서울"),
        ("cp950", "用電量"),
    ],
)
def test_another_code_page_needs_its_key_and_the_refusal_says_so(read, page, name):
    content = text(f"time,{name}").encode(page)
    with pytest.raises(UserError, match=r"dataset\.encoding") as refusal:
        read(content, target=name)
    assert refusal.value.file == "load.csv"
    assert_holds(read(content, target=name, encoding=page), TIMES, LOAD)


@pytest.mark.parametrize("time", [ISO, "%Y-%m-%dT%H:%M"])
def test_another_delimiter_needs_its_key_and_the_refusal_says_so(read, time):
    content = text(time=time, sep="~")
    with pytest.raises(UserError, match=r"dataset\.delimiter"):
        read(content)
    assert_holds(read(content, delimiter="~"), TIMES, LOAD)


def test_values_before_the_time_column_are_no_dates_though_a_few_look_like_them(tmp_path):
    times = pd.date_range("2021-03-14", periods=60, freq="10s")
    for seed in range(40):
        values = np.random.default_rng(seed).normal(0, 10 ** (seed % 6), 60).round(2)
        values[:3] = -33332, 11.2021, 2021.11
        pd.DataFrame({"value": values, "when": times}).to_csv(tmp_path / "a.csv", index=False)
        panel = read_panel(tmp_path / "a.csv", ReadingSpec(recognise=True))
        np.testing.assert_allclose(panel.target.values[0, :, 0], values)


@settings(max_examples=120)
@given(
    freq=st.sampled_from(["10s", "min", "15min", "h", "6h", "D", "B", "7D", "MS", "ME", "QS"]),
    names=st.lists(
        st.sampled_from(["NA", "null", "007", "Köln", "a, b; c", "=1"]),
        min_size=1,
        max_size=3,
        unique=True,
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    sep=st.sampled_from([",", ";", "\t"]),
    decimal=st.sampled_from([".", ","]),
    dates=st.sampled_from([ISO, "%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p"]),
    missing=st.sampled_from(["", "NA", "-"]),
    title=st.sampled_from(["", "Report\n\n"]),
    wide=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_any_panel_in_any_dialect_reads_back(
    tmp_path, freq, names, encoding, sep, decimal, dates, missing, title, wide, seed
):
    random = np.random.default_rng(seed)
    times = pd.date_range("2021-03-14", periods=60, freq=freq)
    values = random.normal(0, 10 ** random.integers(0, 6), (len(names), 60)).round(2)
    values[:, 1:-1][random.random((len(names), 58)) < 0.05] = np.nan
    frame = pd.DataFrame(dict(zip(names, values, strict=True)) | {"when": times})
    spec = {"wide": True}
    if not wide:
        frame = frame.melt("when", var_name="meter")
        frame = frame[frame["value"].notna() | (random.random(len(frame)) < 0.5)]
        spec = {"series": "meter"}
    frame = frame.sample(frac=1, random_state=seed)[random.permutation(frame.columns)]
    written = frame.to_csv(sep=sep, decimal=decimal, date_format=dates, na_rep=missing, index=False)
    (tmp_path / "panel.txt").write_text(title + written, encoding=encoding)

    panel = read_panel(tmp_path / "panel.txt", ReadingSpec(**spec, recognise=True))
    assert panel.series == tuple(sorted(names))
    assert list(panel.cadence.index(panel.seconds)) == list(times)
    np.testing.assert_allclose(panel.target.values[..., 0], values[np.argsort(names)])

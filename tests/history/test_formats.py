"""Files that are not plain text, and the limits that hold for all."""

import gzip
import io
import json
import sys
import zipfile

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlwt
from hypothesis import given
from hypothesis import strategies as st
from tables import KW, LOCAL, TRUTH, assert_truth, table

from edge_pv import InputError
from edge_pv.history import limits
from edge_pv.history.formats import text

PAIRS = [(f"{t:%F %T}", round(1000 * kw, 3)) for t, kw in zip(LOCAL, KW.tolist(), strict=True)]
RECORDS = [{"date": t, "value": w} for t, w in PAIRS]


def csv_of(days=slice(None), factor=1):
    return table("Time,PV (kW)", lambda t, v: f"{t:%F %R},{v * factor}", KW[days], LOCAL[days])


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return buffer.getvalue()


def parquet(time=LOCAL):
    buffer = io.BytesIO()
    pq.write_table(pa.table({"time": time, "PV (kW)": KW, "tags": [[1]] * len(KW)}), buffer)
    return buffer.getvalue()


def xls():
    book, buffer, dated = xlwt.Workbook(), io.BytesIO(), xlwt.easyxf(num_format_str="D.M.YY h:mm")
    book.add_sheet("About").write(0, 0, "An export")
    sheet = book.add_sheet("Data")
    for column, name in enumerate(("Date", "Time", "PV (kW)")):
        sheet.write(0, column, name)
    for row, (time, kw) in enumerate(zip(LOCAL, KW.tolist(), strict=True), 1):
        for column, value in enumerate((time.date(), time.time())):
            sheet.write(row, column, value, dated)
        sheet.write(row, 2, kw)
    book.save(buffer)
    return buffer.getvalue()


FILES = {
    "xls": xls(),
    "parquet": parquet(),
    "parquet with local times": parquet([time.replace(tzinfo=None) for time in LOCAL]),
    "zip": zipped(b_csv=csv_of(slice(96, None)), a_csv=csv_of(slice(96)), README_txt="Hello\n"),
    "zip of packed tables": zipped(a_csv_gz=gzip.compress(csv_of().encode()), logo_png="x"),
    "JSON": json.dumps([{"time": t, "pv": {"power_w": w}} for t, w in PAIRS], indent=1).encode(),
    "JSON lines": "".join(f'{{"ts": "{t}", "pv_w": {w}}}\n' for t, w in PAIRS).encode("utf-16"),
    "JSON with a unit": json.dumps({"power": {"unit": "W", "values": RECORDS}}).encode(),
    "JSON columns": json.dumps(
        {"data": dict(zip(("time", "pv_w"), zip(*PAIRS, strict=True), strict=True))}
    ).encode(),
    "JSON by time": json.dumps({"unit": "W", "data": dict(PAIRS)}).encode(),
    "JSON pairs": json.dumps({"unit": "W", "from": PAIRS[0][0], "data": PAIRS}).encode(),
    "JSON by key": json.dumps(
        {"unit": "W", "consumption": [r | {"value": 9} for r in RECORDS], "production": RECORDS}
    ).encode(),
    "JSON by meter": json.dumps(
        {
            "unit": "W",
            "timeUnit": "QUARTER_OF_AN_HOUR",
            "meters": [
                {"type": "Consumption", "values": [r | {"value": 9} for r in RECORDS]},
                {"type": "Production", "values": RECORDS},
            ],
        }
    ).encode(),
}
every_file = pytest.mark.parametrize("name", FILES)


@every_file
def test_each_is_read(read, name):
    assert_truth(read(FILES[name]))


@every_file
@pytest.mark.parametrize(
    ("limit", "most"), [("MAX_ROWS", 100), ("MAX_BYTES", 3000), ("MAX_COLUMNS", 1)]
)
def test_the_limits_hold_for_each(read, name, limit, most, monkeypatch):
    monkeypatch.setattr(limits, limit, most)
    with pytest.raises(InputError, match=r"it (has|holds) over"):
        read(FILES[name])


def test_too_many_rows_are_refused_before_any_is_parsed(read, monkeypatch):
    monkeypatch.setattr(text.csv, "reader", None)
    with pytest.raises(InputError, match="over 5,000,000 rows"):
        read(b"time,power_kw\n" + b"1,1\n" * 5_000_001)


@given(st.sampled_from(list(FILES)), st.floats(0, 1), st.binary(max_size=4), st.booleans())
def test_a_damaged_file_is_read_or_refused_but_never_crashes(read, name, share, junk, cut):
    data = FILES[name]
    at = int(share * len(data))
    try:
        assert len(read(data[:at] + junk + (b"" if cut else data[at + len(junk) :]))) <= 2 * len(
            TRUTH
        )
    except InputError as error:
        assert "file: " in str(error)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (zipped(a_csv=csv_of(), b_csv=csv_of(factor=2)), "not of one site"),
        (zipped(a_pdf="x"), "must hold 1 to"),
        (
            zipped(a_csv=csv_of(), b_csv="Time,PV\n2024-01-01 12:00,1"),
            "'b.csv': 'PV' names no unit",
        ),
        (b'{"error": "no such site"}', "no list of records"),
        (b'{"a":' * 50 + b"1" + b"}" * 50, "nested over 20"),
        (b'{"a":' * 100_000, "not valid JSON"),
    ],
    ids=range(6),
)
def test_refusals(read, data, message):
    with pytest.raises(InputError, match=message):
        read(data)


@pytest.mark.parametrize(
    ("name", "module", "extra"), [("xls", "xlrd", "xlsx"), ("parquet", "pyarrow", "parquet")]
)
def test_a_missing_reader_names_its_extra(read, name, module, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"pip install '\.\[{extra}\]'"):
        read(FILES[name])

import csv
import gzip
from datetime import UTC, datetime, timedelta

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import DATA, DAY, HOUR, SITE, START, STEP, ZONE, cli, needs_data
from tables import KW, LOCAL, TRUTH, assert_truth, table

from edge_pv import Hints, InputError, read_history
from edge_pv.history import limits, plain


@pytest.mark.parametrize(
    "spell",
    [
        *(
            lambda t, layout=layout: t.strftime(layout)
            for layout in (
                *("%Y-%m-%dT%H:%M:%S%z", "%Y-%m-%d %H:%M", "%Y/%m/%d %H:%M:%S", "%d.%m.%Y %H:%M"),
                *(
                    "%d/%m/%y %H:%M",
                    "%m/%d/%Y %I:%M %p",
                    "%d-%b-%Y %H:%M",
                    "%a %b %d %Y %H:%M:%S GMT%z",
                ),
                *(
                    "%Y年%m月%d日 %H:%M",
                    "%Y%m%d%H%M",
                    "%Y%m%d %H%M%S",
                    "%d.%m.%Y %H.%M",
                    "%d avril %Y %Hh%M",
                ),
                *("%Y%m%d;%H:%M", "%Y-%m-%d;%H:%M", "%Y-%m-%d %H:%M:%S.000 CEST"),
            )
        ),
        lambda t: f"{t.timestamp():.0f}",
        lambda t: f"{t.timestamp() * 1000:.0f}",
        lambda t: f"{t.replace(tzinfo=UTC).timestamp() / DAY + 25569:.8f}",
    ],
    ids=lambda spell: ascii(spell(LOCAL[53])),
)
def test_date_spellings(read, spell):
    header = "Date;" + "Time;" * spell(LOCAL[0]).count(";") + "Power (kW)"
    assert_truth(read(table(header, lambda t, v: f"{spell(t)};{v}")))


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("Zeit;Verbrauch [W];PV-Leistung [W];Außentemperatur [°C]", "cp1252"),
        ("Horodatage;Consommation (W);Puissance produite (W);Température (°C)", "utf-16"),
        ("Fecha;Consumo (W);Potencia de generación (W);Temperatura (°C)", "utf-8-sig"),
        ("Data;Consumo (W);Produzione (W);Temperatura (°C)", "utf-16-be"),
        ("Tijd;Verbruik (W);Vermogen (W);Temperatuur", "utf-8"),
        ("Czas;Zużycie (W);Moc (W);Temperatura", "cp1250"),
        ("Время;Потребление (W);Мощность (W);Температура", "cp1251"),
        ("时间;用电功率(W);发电功率(W);环境温度(℃)", "gbk"),
        ("時間;用電功率(W);發電功率(W);溫度 temp", "cp950"),
        ("日時;消費電力(W);発電電力(W);気温", "cp932"),
        ("일시;소비전력(W);발전출력(W);기온", "cp949"),
    ],
)
def test_languages_and_encodings(read, header, encoding):
    history = read(
        table(header, lambda t, v: f"{t:%F %R};300;{1000 * v:.1f};12,5".replace(".", ",")), encoding
    )
    assert_truth(history)
    assert (history.columns["temp_air_c"] == 12.5).all()


@pytest.mark.parametrize(
    ("header", "line"),
    [
        (
            "Plant report\nExported:,2024-05-01 10:00\n\nTime,Load,PV\n,kW,MW",
            lambda t, v: f"{t:%F %R},3,{v / 1000}",
        ),
        ("sep=|\nTime|Pac [W]|Pdc [W]", lambda t, v: f"{t:%F %R}|{v * 1000}|1"),
        ("Time\tSolar (W)", lambda t, v: f"{t:%F %R}\t{v * 1000:,.2f}"),
        (
            "Time;Solar (W)",
            lambda t, v: f"{t:%F %R};{v * 1000:_.2f}".replace(".", ",").replace("_", "."),
        ),
        (
            "Time,Solar",
            lambda t, v: f"{t:%F %R},{v:.4f} kW" if v > 1 else f"{t:%F %R},{v * 1000:.1f} W",
        ),
        ("Time,Generation (kW)", lambda t, v: f"{t:%F %R},{-v}"),
        ("Time,Active Power(kW),Total Yield(kWh)", lambda t, v: f"{t:%F %R},{v},{t.day * 30}"),
        ("Time (UTC+01:00),Power (kW)", lambda t, v: f"{t - timedelta(hours=1):%F %R},{v}"),
        ("Time,Time Zone,Power (kW)", lambda t, v: f"{t.astimezone(UTC):%F %R},UTC,{v}"),
        ("Time,Power (kW)", lambda t, v: f"{t:%d/%m/%Y %T} (UTC+02:00),{v}"),
        ("Interval End,Power (kW)", lambda t, v: f"{t + timedelta(minutes=15):%F %R},{v}"),
        ("_start,_time,_value,_field", lambda t, v: f"2024-01-01T00:00Z,{t.isoformat()},{v},pv_kw"),
        (
            "time,name,value,unit",
            lambda t, v: f"{t:%F %R},pv,{f'{v},kW' if v > 1 else f'{v * 1000},W'}",
        ),
        ("Time,Yield (Wh)", lambda t, v: f"{t:%F %R},{v * 250}"),
        ("Time (UTC),Power (kW)", lambda t, v: f"{t.astimezone(UTC):%F %R},{v}"),
        ("Year,Month,Day,Hour,Minute,Power (kW)", lambda t, v: f"{t:%Y,%m,%d,%H,%M},{v}"),
        (
            "time,name,value,unit",
            lambda t, v: f"{t:%F %R},house load,7,W\n{t:%F %R},pv power,{v},kW",
        ),
    ],
)
def test_layouts_and_units(read, header, line):
    assert_truth(read(table(header, line) + "Total,\n"))


@pytest.mark.parametrize("resets", [False, True])
def test_counters(read, resets):
    made = np.r_[0, KW.cumsum()[:-1]] / 4
    counter = made - np.repeat(made[::96], 96) if resets else made + 28_000
    assert_truth(
        read(table("Time,Total yield (kWh)", lambda t, v: f"{t:%F %R},{v}", counter)), len(KW) - 1
    )


def test_a_counter_s_glitch_loses_no_energy(read):
    counter = np.where(np.arange(len(KW)) == 50, 0, 28_000 + KW.cumsum() / 4)
    history = read(table("Time,Total yield (kWh)", lambda t, v: f"{t:%F %R},{v}", counter))
    assert history.columns["power_kw"].sum() == pytest.approx(KW.sum())


@pytest.mark.parametrize("start", ["2024-03-30T00:00+01:00", "2024-10-26T00:00+02:00"])
@pytest.mark.parametrize("order", [1, -1])
def test_daylight_saving_changes_in_either_order(read, start, order):
    times = int(datetime.fromisoformat(start).timestamp()) + STEP * np.arange(288)
    local, values = [datetime.fromtimestamp(t, ZONE) for t in times.tolist()], np.arange(288.0)
    history = read(
        table("Time,Power (kW)", lambda t, v: f"{t:%F %R},{v}", values[::order], local[::order])
    )
    np.testing.assert_array_equal([history.time, history.columns["power_kw"]], [times, values])


def test_several_inverters_are_added_up_only_on_request(read):
    text = table(
        "time,inverter,AC power (kW)", lambda t, v: f"{t:%F %R},A,{v / 4}\n{t:%F %R},B,{3 * v / 4}"
    )
    with pytest.raises(InputError, match="--power-column"):
        read(text)
    assert_truth(read(text, power_columns=("AC power",)))


def test_a_share_of_the_generation_is_not_taken_for_the_whole(read):
    text = table(
        "Time,PV to grid (kW),PV to battery (kW)", lambda t, v: f"{t:%F %R},{v / 2},{v / 2}"
    )
    with pytest.raises(InputError, match="several columns"):
        read(text)
    assert_truth(read(text, power_columns=("PV to *",)))


def test_codes_and_words_are_missing_and_never_zero(read):
    spoiled = {40: "-999", 41: "unavailable", 42: "", 43: "65535", 44: "#DIV/0!"}
    cells_ = np.array([spoiled.get(at, kw) for at, kw in enumerate(KW.tolist())], object)
    history = read(table("Time,Power (kW)", lambda t, v: f"{t:%F %R},{v}", cells_))
    assert set(TRUTH.time) - set(history.time) == set(TRUTH.time[40:45])


def test_an_uneven_rate_keeps_the_energy(read):
    seconds = np.r_[
        np.arange(0, 5 * HOUR, HOUR),
        5 * HOUR + np.random.default_rng(0).integers(5, 40, 800).cumsum(),
    ]
    times = [datetime.fromtimestamp(START + s, UTC) for s in seconds.tolist()]
    power = 2 + np.sin(seconds / 5000)
    history = read(table("Time,Power (kW)", lambda t, v: f"{t.isoformat()},{v}", power, times))
    assert history.columns["power_kw"].sum() * history.spacing_s == pytest.approx(
        power[:-1] @ np.diff(seconds), rel=0.005
    )


def test_workbooks_gzip_and_several_files(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this export"])
    sheet = book.create_sheet("Data")
    for row in [
        ["Time", "Power (MW)"],
        *([t.replace(tzinfo=None), v / 1000] for t, v in zip(LOCAL[:150], KW, strict=False)),
    ]:
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    text = table("time,power_kw", lambda t, v: f"{t.isoformat()},{v}", KW[140:], LOCAL[140:])
    (tmp_path / "b.csv.gz").write_bytes(gzip.compress(text.encode()))
    assert_truth(
        read_history(
            tmp_path / "b.csv.gz", tmp_path / "a.xlsx", hints=Hints(timezone=SITE.timezone)
        )
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "it is empty"),
        ("time,power_kw\n", "no rows with a date"),
        ("time,power_kw\n2024-02-01 12:00,1\n2024-02-01 12:15,2", "--timezone"),
        ("time,power_kw\n2024-02-01T12:00Z,1,5\n2024-02-01T12:15Z,2,5", "line 2 has more cells"),
        ("Date,Yield (kWh)\n2024-02-01T00:00Z,11\n2024-02-02T00:00Z,9", "each hour, or finer"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" * 9, "not a text file"),
        (b"PK\x03\x04 cut", "whole xlsx"),
        (gzip.compress(b"time,power_kw\n" * 99)[:-9], "damaged"),
        ("x" * 140_000, "not a table"),
    ],
    ids=range(9),
)
def test_unusable_files_say_why(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, timezone=None)


def test_the_size_limit_holds_for_packed_files_too(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 2**20)
    with pytest.raises(InputError, match="split it"):
        read(gzip.compress(b"time,power_kw\n" + b"2024-02-01T12:00Z,1\n" * 60_000))


@given(
    st.lists(
        st.tuples(st.integers(0, 400), st.text('0123456789,;.:-/" \n\te+TZ', max_size=6)),
        max_size=6,
    )
)
def test_a_garbled_file_is_read_or_refused_but_never_crashes(read, edits):
    text = table("Time,Power (kW)", lambda t, v: f"{t:%F %R},{v}", KW[40:56], LOCAL[40:56])
    for at, junk in edits:
        text = text[:at] + junk + text[at + 2 :]
    try:
        assert (np.diff(read(text).time) > 0).all()
    except InputError as error:
        assert "file" in str(error)


def test_import_says_what_it_understood(tmp_path):
    file, out = tmp_path / "a.csv", tmp_path / "b.csv"
    file.write_text(
        table(
            "Zeit;Ertrag [W];Netz",
            lambda t, v: f"{t:%d.%m.%Y %R};{'--' if t.hour == 9 else int(v * 1000)};1",
        )
    )
    text = cli("import", file, "--timezone", SITE.timezone, "--out", out)
    for part in (
        "'Ertrag [W]', in W",
        "day first",
        "step of 15 min",
        "gaps: 3",
        "not used: 'Netz'",
    ):
        assert part in text
    assert out.read_text().startswith("time,power_kw\n2024-04-12T00:00:00+02:00,0\n")
    assert "would be lost" in cli("import", file, "--out", file, fails=True)


def _sum(path, column, hours, keep=lambda row: True):
    """What a file records, worked out with none of the product's code."""
    if path.suffix == ".xlsx":
        rows = list(openpyxl.load_workbook(path, read_only=True).active.values)
    else:
        text = path.read_text("utf-8-sig")
        rows = list(csv.reader(text.splitlines(), delimiter=";" if ";" in text[:50] else ","))
    texts = [str(row[column]).replace(",", ".") for row in rows if len(row) > column and keep(row)]
    values = np.array([float(t) for t in texts if t.replace(".", "", 1).isdigit()])
    return values.sum() * hours if hours else values[-1] - values[0]


def _held(path):
    rows = list(csv.reader(path.read_text().splitlines()))[1:]
    hours = np.diff([datetime.fromisoformat(row[2]).timestamp() for row in rows]) / HOUR
    return np.minimum(hours, 1) @ [float(r[1].replace("unavailable", "0")) for r in rows[:-1]]


FRONIUS = "sensor.total_fronius_pv_power"
EXPORTS = {
    "aew-local-time.csv": ("Europe/Zurich", {}, lambda p: _sum(p, 1, 1 / 4)),
    "enphase-hourly-energy.csv": ("Europe/Amsterdam", {}, lambda p: _sum(p, 1, 1 / 1000)),
    "grafana-counter.csv": ("Europe/Amsterdam", {}, lambda p: _sum(p, 1, None)),
    "home-assistant-hourly.csv": (
        None,
        {"unit": "kW", "power_columns": (FRONIUS,)},
        lambda p: _sum(p, 1, 1, lambda row: row[0] == FRONIUS),
    ),
    "home-assistant-mixed-rate.csv": (None, {"unit": "kW"}, _held),
    "pvdaq-sentinels.csv": (None, {"unit": "kW"}, lambda p: _sum(p, 1, 1 / 2)),
    "senec.csv": ("Europe/Berlin", {}, lambda p: _sum(p, 6, 1 / 12)),
    "sma-webui.csv": ("Europe/Berlin", {}, lambda p: _sum(p, 1, None) / 1000),
    "state-grid-site-1.xlsx": ("Asia/Shanghai", {}, lambda p: _sum(p, 7, 1000 / 4)),
    "sungrow.csv": ("Europe/Berlin", {}, lambda p: _sum(p, 1, 1 / 12_000)),
    "ucsd-newest-first.csv": ("America/Los_Angeles", {"unit": "kW"}, lambda p: _sum(p, 1, 1 / 4)),
}


@needs_data
@pytest.mark.parametrize("name", EXPORTS)
def test_real_exports_keep_their_energy(name):
    (timezone, hints, recorded), path = EXPORTS[name], DATA / "exports" / name
    history = read_history(path, hints=Hints(timezone=timezone, **hints))
    assert np.nansum(history.columns["power_kw"]) * history.spacing_s / HOUR == pytest.approx(
        recorded(path), rel=0.01
    )


@given(
    st.lists(
        st.tuples(
            st.integers(0, 700), st.sampled_from(["", ",", "\n", "#", "inf", "-999", " ", "x"])
        ),
        max_size=3,
    ),
    st.sampled_from(["\n", "\r\n"]),
)
def test_the_quick_way_through_a_history_csv_gives_what_the_general_one_does(read, edits, newline):
    line = lambda t, v: f"{t.isoformat()},{v:.3f},,{'' if t.minute else 9}"  # noqa: E731
    text = table("time,power_kw,ghi_wm2,temp_air_c", line, KW[40:60], LOCAL[40:60])
    assert plain.gather(text.encode())
    for at, junk in edits:
        text = text[:at] + junk + text[at + 1 :]

    def outcome(encoding):
        try:
            return list(read(text.replace("\n", newline), encoding).rows())
        except InputError:
            return None

    if plain.gather(text.replace("\n", newline).encode()):
        assert outcome("utf-8") == outcome("utf-8-sig")

"""Files that could be read wrongly without a word."""

from datetime import timedelta

import numpy as np
import pytest
from support import SITE, cli
from tables import KW, LOCAL, TRUTH, assert_truth, table

from edge_pv import InputError

STEP = timedelta(minutes=15)


@pytest.mark.parametrize(
    "other",
    [
        "ProductionCostsWithTax",
        "Solar revenue",
        "PV yield (€)",
        "Ertrag Vergütung",
        "Solar ID",
        "发电收益",
        "PV ct/kWh",
    ],
)
def test_money_and_ids_are_no_quantity(read, other):
    text = table(f"Time,{other},ProductionUsageKwh", lambda t, v: f"{t:%F %R},{v / 50},{v / 4}")
    assert_truth(read(text))
    assert_truth(read(text, power_columns=("*",)))
    with pytest.raises(InputError, match="no column of power or energy"):
        read(table(f"Time,{other}", lambda t, v: f"{t:%F %R},{v}"), unit="kW")


@pytest.mark.parametrize("serial", ["Xy4TTmoUbsRhQ", "kWbZq7PoaYtRx", "WPmjgnKYAwGhiDb"])
def test_a_word_in_a_serial_number_means_nothing(read, serial):
    lines = lambda t, v: f"{t:%F %R},{serial},{v / 2},{v}\n{t:%F %R},B,{v / 2},{v}"  # noqa: E731
    history = read(
        table("Time,Source,AC_POWER,DC_YIELD", lines), unit="kW", power_columns=("AC_POWER",)
    )
    assert_truth(history)
    assert list(history.columns) == [
        "power_kw",
        f"power_kw.{serial} AC_POWER",
        "power_kw.B AC_POWER",
    ]


def test_a_sum_is_missing_by_day_where_a_part_is_but_not_by_night(read):
    def lines(t, v):
        silent = t.day == 13 and 1 <= t.hour < 14
        return f"{t:%F %R},A,{v / 2}" + f"\n{t:%F %R},B,{v / 2}" * (not silent)

    power = read(table("Time,Inverter,Power (kW)", lines), power_columns=("Power",)).columns[
        "power_kw"
    ]
    hour = np.arange(len(KW)) / 4 - 24
    assert np.isnan(power[(hour >= 8.5) & (hour < 14)]).all()
    assert (power[(hour >= 1) & (hour < 5)] == 0).all()
    assert np.nanmax(np.abs(power - KW)) < 0.02 * KW.max()


@pytest.mark.parametrize("ends", [False, True])
def test_a_counter_shows_which_end_the_times_mark(read, ends):
    counters = iter(1500 + (KW.cumsum() - KW * (not ends)) / 4)
    text = table(
        "Time,Total yield (kWh),Power (kW)",
        lambda t, v: f"{t + ends * STEP:%F %R},{next(counters):.3f},{v}",
        KW[:-3],
        LOCAL[:-3],
    )
    assert_truth(read(text), -3)


def test_rows_from_a_quarter_past_to_midnight_mark_ends_unless_the_user_says_otherwise(read):
    text = table("Time,Power (kW)", lambda t, v: f"{t + STEP:%F %R},{v}")
    assert_truth(read(text))
    assert read(text, label="start").time[0] == TRUTH.time[1]


@pytest.mark.parametrize(
    ("header", "no", "yes"), [("Quality", "Measured", "Estimated"), ("is_interpolated", 0, 1)]
)
def test_rows_that_are_marked_as_filled_in_are_gaps(read, header, no, yes):
    text = table(
        f"Time,Power (kW),{header}", lambda t, v: f"{t:%F %R},{v},{yes if t.hour == 9 else no}"
    )
    assert len(read(text)) == len(TRUTH) - 12


def test_rows_on_a_straight_line_are_reported(tmp_path):
    def report(kw):
        (tmp_path / "a.csv").write_text(
            table("Time,PV (kW)", lambda t, v: f"{t:%F %R},{v:.3f}", kw)
        )
        return cli(
            "import", tmp_path / "a.csv", "--timezone", SITE.timezone, "--out", tmp_path / "b"
        )

    filled = KW.copy()
    filled[36:49] = np.linspace(KW[36], KW[48], 13)
    assert "11 rows look filled in" in report(filled)
    assert "filled" not in report(KW) + report(KW.clip(max=2))


def test_columns_can_be_named_and_dropped(read):
    text = table(
        "Exported,Day,Clock,PV (kW),Temperature,T2",
        lambda t, v: f"2024-05-01 10:{t.minute:02},{t:%F},{t:%R},{v},40,12",
    )
    named = {"time_columns": ("day", "clock")}
    assert set(
        read(text, **named, weather_columns=(("temp_air_c", "T2"),)).columns["temp_air_c"]
    ) == {12}
    assert_truth(history := read(text, **named, drop_columns=("Temp*",)))
    assert list(history.columns) == ["power_kw"]

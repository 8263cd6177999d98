"""A row for each day and a column for each interval, or the other way round."""

import numpy as np
import pytest
from tables import KW, LOCAL, TRUTH, assert_truth

from edge_pv import InputError

DAYS, BY_DAY = LOCAL[::96], KW.reshape(3, 96)


def clock(minutes):
    return f"{minutes // 60}:{minutes % 60:02}"


def text_of(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


LABELS = {
    "starts": lambda n: clock(15 * n),
    "ends": lambda n: clock(15 * (n + 1) % 1440),
    "ends to 24": lambda n: f"{clock(15 * (n + 1)):0>5}:00",
    "spans": lambda n: f"{clock(15 * n)} - {clock(15 * (n + 1))}",
    "am and pm": lambda n: f"{LOCAL[n]:%I:%M %p}",
    "compact": lambda n: f"T{LOCAL[n]:%H%M}",
    "hours": lambda n: n / 4,
    "from 1": lambda n: f"p{n + 1}",
    "from 0": lambda n: f"Interval {n}",
}


@pytest.mark.parametrize("label", LABELS.values(), ids=LABELS)
@pytest.mark.parametrize("turned", [False, True])
def test_every_way_to_name_the_intervals(read, label, turned):
    rows = [["Date", *map(label, range(96)), "Total"]]
    rows += [[f"{day:%d.%m.%Y}", *kw, kw.sum()] for day, kw in zip(DAYS, BY_DAY, strict=True)]
    text = text_of(zip(*rows, strict=True) if turned else rows, ";")
    assert_truth(read(f"Solar production (kW)\n\n{text}"))


def test_a_utility_s_file_of_several_channels(read):
    rows = [["Customer", "Channel", "Year", "Month", "Day", *range(1, 101), "Sum"]]
    for day, kwh in zip(DAYS, BY_DAY / 4, strict=True):
        for channel, values in (("GC", 0 * kwh + 1), ("GG", kwh)):
            rows.append([20240101, channel, *day.timetuple()[:3], *values, *[""] * 4, values.sum()])
    with pytest.raises(InputError, match="from 'GC', 'GG'"):
        read(text_of(rows), unit="kWh")
    assert_truth(read(text_of(rows), unit="kWh", power_columns=("GG",)))


def test_daylight_hours_alone_and_a_missing_cell(read):
    rows = [["Day", *(clock(15 * n) for n in range(20, 84))]]
    rows += [[f"{day:%F}", *kw[20:84]] for day, kw in zip(DAYS, BY_DAY, strict=True)]
    rows[2][30] = "n/a"
    history = read(text_of([*rows, ["Total", *[1] * 64]]), unit="kW")
    assert len(history) == 3 * 64 - 1
    np.testing.assert_allclose(
        history.columns["power_kw"], KW[TRUTH.time.searchsorted(history.time)]
    )


def test_the_latest_interval_first_and_an_empty_row(read):
    rows = [["Hour", *(f"{day:%F} (kW)" for day in DAYS)], [""] * 4]
    rows += [[clock(15 * n), *BY_DAY[:, n]] for n in reversed(range(96))]
    assert_truth(read(text_of(rows)))


def test_a_header_alone_is_refused(read):
    with pytest.raises(InputError, match="no row with a date"):
        read(text_of([["Year", "Month", "Day", *range(24)]]))


@pytest.mark.parametrize("layout", ["5h to 20h", "a row for each of hours 1 to 24"])
def test_hours_as_bare_numbers(read, layout):
    hourly = KW.reshape(3, 24, 4).mean(axis=2)
    rows = [["Date", *(f"{hour}h" for hour in range(5, 21))]]
    rows += [[f"{day:%Y%m%d}", *kw[5:21]] for day, kw in zip(DAYS, hourly, strict=True)]
    if "row" in layout:
        rows = [["Date", "Time of day", "PV"]]
        rows += [[f"{DAYS[d]:%F}", hour + 1, kw] for (d, hour), kw in np.ndenumerate(hourly)]
    history = read(text_of(rows), unit="kWh")
    expected = hourly.ravel()[(history.time - TRUTH.time[0]) // 3600]
    assert len(history) >= 48
    np.testing.assert_allclose(history.columns["power_kw"], expected)


def test_24_inverters_are_not_24_hours(read):
    rows = [["Time", *(f"Inverter {n} (kW)" for n in range(1, 25))]]
    rows += [[f"{time:%F %R}", *[kw / 24] * 24] for time, kw in zip(LOCAL, KW, strict=True)]
    assert_truth(read(text_of(rows), power_columns=("Inverter *",)))

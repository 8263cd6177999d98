"""Devices' readings in a station: their means, the site's power, the forecast and the files."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import DAY, HOUR, NOON, SITE, START, STEP, RowCollector, cli, saved, simulate

from edge_pv import History, InputError, Station, read_history, replay
from edge_pv.demo.simulation import scale_device, with_inverters
from edge_pv.engine import reports
from edge_pv.evaluation.audit import audit
from edge_pv.series.device_names import MAX_DEVICES, as_name, check_name
from edge_pv.series.recorder import Recorder
from edge_pv.series.resampler import Resampler

PLANT = with_inverters(simulate(30, step_s=HOUR).only(["power_kw"]), 4)


def recording():
    recorder, rows = Recorder(SITE, 15), RowCollector()
    recorder.listener = rows
    recorder.advance(NOON)
    return recorder, rows


@given(st.dictionaries(st.integers(0, STEP - 1), st.floats(0.01, 5), min_size=1, max_size=20))
def test_a_device_s_mean_is_the_resampler_s_however_often_readings_repeat(readings):
    (recorder, rows), peer = recording(), Resampler(STEP)
    for second, kw in [*sorted(readings.items())] * 2:
        recorder.observe(NOON + second, {"power_kw.a": kw, "power_kw.b": 1})
        peer.add(NOON + second, "a", kw)
    recorder.advance(NOON + STEP)
    mean = peer.mean(NOON // STEP, "a")
    assert (rows[NOON]["power_kw.a"], rows[NOON]["power_kw"]) == pytest.approx((mean, mean + 1))


def test_late_devices_and_a_late_meter_amend_the_row():
    recorder, rows = recording()
    recorder.advance(NOON + STEP)
    recorder.observe(NOON, {"power_kw.a": 1, "power_kw.b": 2})
    recorder.take_first_change()
    assert rows[NOON] == {"listening": 1, "power_kw": 3, "power_kw.a": 1, "power_kw.b": 2}
    recorder.observe(NOON, {"power_kw": 2.9})
    recorder.take_first_change()
    assert rows[NOON]["power_kw"] == pytest.approx(2.9)


def test_devices_beyond_the_limit_are_named_and_no_partial_sum_is_used():
    station = Station(SITE)
    station.advance(NOON)
    station.observe(NOON, {f"power_kw.n{at}": 0.001 for at in range(MAX_DEVICES + 1)})
    station.advance(NOON + STEP)
    assert np.isnan(reports.measured_kw(station, 1)).all()
    assert "so there is no room for 'n1000'" in reports.problems(station)[-1]


@given(st.text())
def test_any_text_gives_a_name(text):
    assert check_name(as_name(text)) == as_name(as_name(text))


def test_the_forecast_knows_within_an_interval_that_a_device_has_died():
    death = NOON + 25 * DAY
    failed = scale_device(PLANT, "inverter 2", death, 0)
    share = failed.columns["power_kw"][-12] / PLANT.columns["power_kw"][-12]
    sound, reduced = (
        {f.issued: f for f in replay(Station(SITE, step_min=60), history.before(death + 9 * HOUR))}
        for history in (PLANT, failed)
    )
    at_once, at_night = reduced[death + HOUR], reduced[death + 9 * HOUR]
    assert at_once.array_reason.startswith(f"only about {share:.0%} of the array is running")
    # After an hour it may still be a trip, but by the evening it is a fault.
    assert share < at_once.power_kw[0] / sound[at_once.issued].power_kw[0] < share + 0.07
    tomorrow = at_night.power_kw[:24].sum() / sound[at_night.issued].power_kw[:24].sum()
    assert tomorrow == pytest.approx(share, abs=0.04)


def test_replay_and_audit_raise_the_same_events_with_no_total():
    history = scale_device(PLANT, "inverter 2", NOON + 15 * DAY, 0)
    history = scale_device(history, "inverter 3", START + 20 * DAY, 0.7)
    history.columns["power_kw"] = np.full(len(history), np.nan)
    station = Station(SITE, step_min=60, steps=1)
    list(replay(station, history))
    events = station.take_events()
    assert {event.device: event.device_k for event in events} == pytest.approx(
        {"inverter 2": 0, "inverter 3": 0.7}, abs=0.02
    )
    assert audit("roof", history, SITE, {}, START).events == events


@pytest.mark.parametrize("name", ["plain", 'Süd, "oben"', "=1+1", "West (W)", "price", "a;b"])
def test_a_history_keeps_any_name(tmp_path, name):
    columns = {"power_kw": [3.0, 4], f"power_kw.{name}": [1.0, 2], "power_kw.b": [2.0, 2]}
    history = History(np.array([NOON, NOON + STEP]), {n: np.array(v) for n, v in columns.items()})
    again = read_history(saved(history, tmp_path / "h.csv"))
    assert {name: values.tolist() for name, values in again.columns.items()} == columns


def test_a_history_needs_no_total_and_may_have_the_most_devices(tmp_path):
    def with_devices(count):
        columns = {f"power_kw.{at}": np.array([1.0, np.nan if at else 1]) for at in range(count)}
        return saved(History(np.array([NOON, NOON + STEP]), columns), tmp_path / "h.csv")

    total = read_history(with_devices(MAX_DEVICES)).columns["power_kw"]
    np.testing.assert_array_equal(total, [MAX_DEVICES, np.nan])
    with pytest.raises(InputError, match="no room for '1000'"):
        read_history(with_devices(MAX_DEVICES + 1))


@pytest.mark.parametrize(
    ("flags", "total"),
    [(["--power-column", "WR*"], "3"), (["--power-column=Total", "--device-column=WR*"], "2.9")],
)
def test_import_keeps_an_export_s_inverters(tmp_path, flags, total):
    rows = "".join(f"2026-06-01 12:{minute};2900;1000;2000\n" for minute in ("00", "15", "30"))
    (tmp_path / "in.csv").write_text("Time;Total [W];WR 1 [W];WR 2 [W]\n" + rows)
    cli("import", tmp_path / "in.csv", "--timezone=UTC", *flags, "--out", tmp_path / "out.csv")
    header, first, *_ = (tmp_path / "out.csv").read_text().splitlines()
    assert header == "time,power_kw,power_kw.WR 1 [W],power_kw.WR 2 [W]"
    assert first.split(",")[1:] == [total, "1", "2"]


def test_retiring_keeps_the_day_s_power_and_never_takes_the_last_device():
    station = Station(SITE, step_min=60, steps=1)
    list(replay(station, PLANT.only(PLANT.devices).before(NOON + 3 * DAY + 2 * HOUR)))
    before = reports.measured_kw(station, 12)
    for number in 1, 2, 3:
        station.retire_device(f"inverter {number}")
    assert reports.reductions(station)[0] == 1
    np.testing.assert_allclose(reports.measured_kw(station, 12), before, rtol=1e-6)
    with pytest.raises(InputError, match="is the last device"):
        station.retire_device("inverter 4")


def test_a_history_s_header_may_be_in_capitals(tmp_path):
    (tmp_path / "h.csv").write_text("TIME,POWER_KW,POWER_KW.A,POWER_KW.B\n2026-06-01T10:00Z,3,1,2")
    assert read_history(tmp_path / "h.csv").devices == ["power_kw.A", "power_kw.B"]

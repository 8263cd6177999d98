"""What happens to a plant's devices, each with the events that it must give."""

from functools import cache

import numpy as np
import pytest
from pvlib_arrays import TIME, clear_kw, clouded
from support import DATA, DAY, SITE, START, needs_data, restarted

from edge_pv import History, InputError, Plane, Site, Station, read_history
from edge_pv.engine import reports
from edge_pv.engine.by_day import live_by_day
from edge_pv.evaluation.audit import audit

pytestmark = pytest.mark.filterwarnings("ignore:DatetimeIndex.dayofyear")
AGE = (TIME - START) / DAY
SOUTH = (30, 180)
MIXED = (*[SOUTH] * 3, *[(10, 180)] * 3, (30, 90), (30, 270))


@cache
def clear(tilt, azimuth):
    return clear_kw([Plane(tilt, azimuth, 1)])


def devices(planes=(SOUTH,) * 6):
    """By the names a, b and so on. They have one sky, and each has its own noise."""
    random, cloud = np.random.default_rng(0), clouded(np.ones(len(TIME)))
    return {
        "abcdefgh"[at]: clear(*plane) * cloud * random.normal(1, 0.01, len(TIME))
        for at, plane in enumerate(planes)
    }


def during(first, end=np.inf):
    return (first <= AGE) & (end > AGE)


def lived(parts, days=70, first=0, **columns):
    """Without a `power_kw`, the site's is the sum of the devices that report."""
    columns = {"power_kw": np.nansum(list(parts.values()), axis=0)} | columns
    history = History(TIME, columns | {f"power_kw.{name}": kw for name, kw in parts.items()})
    station = Station(SITE, step_min=30)
    history = history.select(during(first, first + days))
    by_day = live_by_day(station.array, station.monitor, history, devices=station.device_watch)
    return station, [event for _, events in by_day for event in events]


def told(events):
    return [(event.device, event.kind, event.cause) for event in events]


def states(station):
    return {
        one.name: one.state for one in reports.devices(station).devices if one.state != "normal"
    }


def day_of(time):
    return round((time - START) / DAY)


def test_a_dead_device_is_named_after_a_day_and_is_the_site_s_only_alarm():
    parts = devices((SOUTH,) * 3)
    lost_kwh = parts["b"][during(50, 60)].sum() / 2
    parts["b"] = parts["b"] * ~during(50, 60)
    station, (loss, recovery) = lived(parts, 80)
    assert told([loss, recovery]) == [("b", "loss", "dead"), ("b", "recovery", "dead")]
    assert [day_of(t) for t in (loss.onset, loss.detected, recovery.detected)] == [50, 51, 61]
    assert (loss.device_k, loss.k, loss.standing_k) == pytest.approx((0, 2 / 3, 2 / 3), abs=0.005)
    assert (loss.summary, recovery.standing_k) == ("b gives nothing", 1)
    worst = reports.devices(station).devices[0]
    assert (worst.name, worst.lost_kwh) == ("b", pytest.approx(lost_kwh, rel=0.03))


@pytest.mark.parametrize("factor", [0.85, 0.5])
@pytest.mark.parametrize("planes", [(SOUTH,) * 3, MIXED], ids=["three", "mixed"])
def test_a_lasting_loss_and_its_repair(planes, factor):
    parts = devices(planes)
    parts["a"] = parts["a"] * np.where(during(45, 65), factor, 1)
    station, (loss, recovery) = lived(parts, 80)
    assert told([loss, recovery]) == [("a", "loss", None), ("a", "recovery", None)]
    assert day_of(loss.onset) == 45 and day_of(loss.detected) <= 52
    assert loss.device_k == pytest.approx(factor, abs=0.02)
    assert loss.standing_k == pytest.approx(1 - (1 - factor) / len(planes), abs=0.01)
    assert (recovery.device_k, station.capacity().standing_k, states(station)) == (1, 1, {})


@pytest.mark.parametrize(("factor", "kind"), [(0.7, "loss"), (1.5, "expansion")])
def test_of_two_devices_the_clear_days_say_which_has_changed(factor, kind):
    parts = devices((SOUTH,) * 2)
    parts["b"] = parts["b"] * np.where(during(60), factor, 1)
    station, (event,) = lived(parts, 90)
    assert (event.device, event.kind) == ("b", kind)
    assert event.device_k == pytest.approx(factor, abs=0.03)
    assert station.capacity().standing_k == pytest.approx((1 + factor) / 2, abs=0.02)


def test_other_tilts_a_hill_and_clipping_are_no_faults_in_a_whole_year():
    parts, cloud = devices(MIXED), clouded(np.ones(len(TIME)))
    parts["a"] = np.minimum(parts["a"], 0.6)
    parts["b"] = clear_kw([Plane(*SOUTH, 1)], horizon=22) * cloud
    assert [event for event in lived(parts, 365)[1] if event.device] == []


@pytest.mark.parametrize("how", ["flagged, with some off", "unflagged"])
def test_a_curtailment_of_all_is_no_fault_of_one(how):
    parts, held = devices(MIXED), during(45, 60)
    if how == "unflagged":
        parts, flags = {n: np.where(held, np.minimum(kw, 0.3), kw) for n, kw in parts.items()}, {}
    else:
        parts, flags = parts | {n: parts[n] * ~held for n in "abc"}, {"throttled": 1.0 * held}
    station, events = lived(parts, **flags)
    assert ([event for event in events if event.device], states(station)) == ([], {})


@pytest.mark.parametrize(
    ("air_c", "after_a_dark_day", "stopped", "named"),
    [(-3, True, "a", ""), (-3, False, "ab", ""), (-3, False, "a", "a"), (8, True, "ab", "ab")],
)
def test_snow_needs_frost_and_a_dark_day_or_several_rows(air_c, after_a_dark_day, stopped, named):
    sky = np.where(during(299, 300) & after_a_dark_day, 0.1, 1)
    parts = {n: clear(*SOUTH) * sky * ~(during(300, 308) & (n in stopped)) for n in "abcde"}
    _, events = lived(parts, 60, first=260, temp_air_c=np.sin(TIME) + air_c)
    assert "".join(event.device or "" for event in events if event.kind == "loss") == named


def test_a_new_device_is_an_expansion_on_its_first_day():
    parts = devices((SOUTH,) * 4)
    parts["d"] = np.where(during(50), parts["d"], np.nan)
    station, (event,) = lived(parts, 80)
    assert (event.device, event.kind, day_of(event.detected)) == ("d", "expansion", 51)
    assert (event.k, event.added_kw) == (pytest.approx(4 / 3, abs=0.01), pytest.approx(1, rel=0.15))
    assert station.capacity().standing_k == event.k


def test_a_device_that_the_meter_always_held_is_no_expansion():
    parts = devices((SOUTH,) * 4)
    meter = 0.98 * sum(parts.values())
    parts["d"] = np.where(during(50), parts["d"], np.nan)
    assert lived(parts, power_kw=meter)[1] == []


@pytest.mark.parametrize(
    ("gap", "expected"), [(0, []), (5, [("a", "loss", "dead"), ("a", "recovery", "dead")])]
)
def test_a_renamed_or_replaced_device_is_no_expansion(gap, expected):
    parts = devices((SOUTH,) * 4)
    parts["new"] = np.where(during(50 + gap), parts["a"], np.nan)
    parts["a"] = np.where(during(50 + gap), np.nan, parts["a"] * ~during(50))
    station, events = lived(parts)
    assert told(events) == expected
    assert {one.name for one in reports.devices(station).devices} == {"new", *"bcd"}
    assert (station.capacity().standing_k, reports.reductions(station)[0]) == (1, 1)


@pytest.mark.parametrize(
    ("meter", "cause", "running"),
    [("sees it", "silent", 1), ("misses it", "dead", 0.75), (None, "silent", 1)],
)
def test_the_meter_tells_a_lost_link_from_a_dead_device(meter, cause, running):
    parts = devices((SOUTH,) * 4)
    true_kw = sum(parts.values()) - parts["a"] * during(50) * (meter == "misses it")
    parts["a"] = np.where(during(50), np.nan, parts["a"])
    station, events = lived(parts, 55, **({"power_kw": 0.98 * true_kw} if meter else {}))
    assert told(events) == [("a", "loss", cause)]
    assert reports.reductions(station)[0] == pytest.approx(running, abs=0.01)
    last_days_kw = true_kw[during(51, 55)].sum() * (0.98 if meter else 1)
    assert np.nansum(reports.measured_kw(station, 4 * 48)) == pytest.approx(last_days_kw, rel=0.01)


@pytest.mark.parametrize("renamed", ["a", "abcd"])
@pytest.mark.parametrize("when", [50, 50.55], ids=["night", "noon"])
def test_a_new_name_changes_nothing(renamed, when):
    parts = devices((SOUTH,) * 4)
    parts["d"] = parts["d"] / 15
    true_kw = sum(parts.values())
    for name in renamed:
        parts[name.upper()] = np.where(during(when), parts[name], np.nan)
        parts[name] = np.where(during(when + 1 / 48), np.nan, parts[name])
    station, events = lived(parts, 65, power_kw=np.full(len(TIME), np.nan))
    assert (events, states(station), reports.device_count(station)) == ([], {}, 4)
    rows, noon = dict(reports.rows(station)), during(50.45, 50.65)
    stored_kw = np.array([rows[time]["power_kw"] for time in TIME[noon]])
    assert np.median(stored_kw / true_kw[noon]) == pytest.approx(1, abs=0.02)


def test_devices_that_report_in_turns_are_watched_too():
    parts, turn = devices((SOUTH,) * 4), np.arange(len(TIME)) % 2
    parts["a"] = parts["a"] * ~during(30, 35) * np.where(during(50), 0.6, 1)
    parts["a"], parts["b"] = np.where(turn, parts["a"], np.nan), np.where(turn, np.nan, parts["b"])
    _, events = lived(parts)
    assert told(events) == [("a", "loss", "dead"), ("a", "recovery", "dead"), ("a", "loss", None)]


def test_a_rounded_sum_is_no_meter_and_downtime_is_no_silence():
    parts = {name: 3 * kw for name, kw in devices((SOUTH,) * 4).items()}
    parts["a"] = np.where(during(40.5), np.nan, parts["a"])
    total = np.where(during(41, 61), np.nan, np.nansum(list(parts.values()), axis=0).round(1))
    parts = {name: np.where(during(41, 61), np.nan, kw) for name, kw in parts.items()}
    events = lived(parts, 64, power_kw=total)[1]
    assert told(event for event in events if event.device) == [("a", "loss", "silent")]


def test_a_fault_outlasts_weeks_in_which_only_the_meter_reports():
    parts = devices((SOUTH,) * 4)
    parts["a"] = parts["a"] * ~during(30)
    meter = sum(parts.values())
    parts = {name: np.where(during(40, 55), np.nan, kw) for name, kw in parts.items()}
    station, events = lived(parts, power_kw=meter)
    assert (told(events), states(station)) == ([("a", "loss", "dead")], {"a": "dead"})


def test_with_no_meter_two_weeks_of_silence_are_a_dead_device():
    parts = devices((SOUTH,) * 4)
    parts["a"] = np.where(during(40), np.nan, parts["a"])
    station, events = lived(parts, 80)
    assert told(events) == [("a", "loss", "silent"), ("a", "loss", "dead")]
    assert station.capacity().standing_k == pytest.approx(0.75, abs=0.01)


@pytest.mark.parametrize("order", ["retire", "accept"])
def test_a_retired_device_leaves_a_smaller_plant_with_no_alarm(order):
    parts = devices((SOUTH,) * 3)
    parts["a"] = parts["a"] * ~during(50)
    station, _ = lived(parts, 60)
    station = restarted(station)
    assert (states(station), station.capacity().state) == ({"a": "dead"}, "reduced")
    assert reports.problems(station)[-1] == "no power comes from 'a'; check it, or retire it"
    size_kw = reports.array(station).planes[0].capacity_kw
    station.retire_device("a") if order == "retire" else station.accept_capacity()
    assert (station.capacity().standing_k, reports.reductions(station)[0]) == (1, 1)

    columns = {f"power_kw.{name}": kw for name, kw in parts.items()}
    rest = History(TIME, columns | {"power_kw": sum(parts.values())})
    rest = rest.select(station.time <= TIME).before(START + 95 * DAY)
    by_day = live_by_day(station.array, station.monitor, rest, devices=station.device_watch)
    assert [event for _, events in by_day for event in events] == []
    assert np.median(reports.daily_k(station).k[-8:]) == pytest.approx(1, abs=0.05)
    assert reports.array(station).planes[0].capacity_kw == pytest.approx(size_kw * 2 / 3, rel=0.08)
    with pytest.raises(InputError, match="no device is called 'z'"):
        station.retire_device("z")


def test_a_site_that_stops_sending_its_devices_goes_on_with_its_meter():
    parts = devices((SOUTH,) * 3)
    meter = sum(parts.values())
    parts = {name: np.where(during(40), np.nan, kw) for name, kw in parts.items()}
    station, events = lived(parts, power_kw=meter)
    assert (events, reports.devices(station).devices) == ([], [])


@needs_data
def test_a_real_inverter_that_lay_dead_for_eleven_months():
    history = read_history(DATA / "stations/madrid.csv.gz")
    history = history.select(history.time > 1_470_000_000)
    result = audit("madrid", history, Site(12.6, "Europe/Madrid", 40.4, -3.7), {}, 1_476_000_000)
    assert told(result.events) == [("inv02", "loss", "dead")]
    worst, *others = result.devices.devices
    assert worst.name == "inv02" and worst.lost_kwh > 100 * max(one.lost_kwh for one in others)
    assert len(worst.daily_k) == len(result.devices.days) > 360

"""Faults of arrays and of references, each with the events that it must give."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from pvlib_arrays import TIME, clear_kw, clouded, tracked_kw
from support import (
    DATA,
    DAY,
    HOUR,
    SITE,
    START,
    changed,
    needs_data,
    restarted,
    scale_power,
    simulate,
)

from edge_pv import History, Plane, Site, Station, read_history
from edge_pv.engine import reports
from edge_pv.engine.by_day import live_by_day
from edge_pv.evaluation.audit import audit
from edge_pv.series.times import parse_time

pytestmark = pytest.mark.filterwarnings("ignore:DatetimeIndex.dayofyear")
FARM = replace(SITE, capacity_kw=1000)
ONSET, END = START + 60 * DAY, START + 110 * DAY
OWN, NEAR = (simulate(110, step_s=1800, roof=roof) for roof in (0, 1))
POWER, SINCE = OWN.columns["power_kw"], OWN.time >= ONSET


def lived(history, site=SITE, neighbours=None):
    station = Station(site, step_min=30)
    days = live_by_day(station.array, station.monitor, history, neighbours)
    return station, [event for _, events in days for event in events]


def told(events):
    return [(event.kind, event.cause) for event in events]


@cache
def tracker_kw():
    return tracked_kw("single-axis", 1000)


def farm(clear, end=END):
    return lived(History(TIME, {"power_kw": clouded(clear)}).before(end), FARM)


def test_an_addition_to_a_tracker_is_sized_in_its_own_kilowatts():
    _, (event,) = farm(tracker_kw() * np.where(TIME >= ONSET, 1.3, 1))
    assert (event.kind, event.k) == ("expansion", pytest.approx(1.3, abs=0.04))
    assert event.added_kw == pytest.approx(300, rel=0.15)


@pytest.mark.parametrize(("tilt", "azimuth"), [(0, 180), (50, 90), (50, 270)])
def test_a_stuck_tracker_is_a_loss_of_its_true_share_until_it_is_mended(tilt, azimuth):
    stuck, is_stuck = clear_kw([Plane(tilt, azimuth, 1000)]), (TIME >= ONSET) & (TIME < END)
    station, events = farm(np.where(is_stuck, stuck, tracker_kw()), END + 35 * DAY)
    assert told(events) == [("loss", "shape"), ("recovery", "shape")]
    weeks = (TIME >= ONSET) & (TIME < ONSET + 14 * DAY)
    assert events[0].k == pytest.approx(stuck[weeks].sum() / tracker_kw()[weeks].sum(), abs=0.04)
    assert ONSET - DAY < events[0].onset < events[0].detected < ONSET + 21 * DAY
    assert events[1].onset > END - DAY
    assert station.capacity().standing_k == 1


def test_a_new_building_is_a_loss_that_a_restart_keeps_and_accepting_ends():
    shaded = SINCE & ((OWN.time - START) % DAY < 11 * HOUR)
    power = POWER * np.where(shaded, 0.3, 1)
    station, (event,) = lived(changed(OWN, power_kw=power))
    assert (event.kind, event.cause) == ("loss", "shape")
    assert event.k == pytest.approx(power[SINCE].sum() / POWER[SINCE].sum(), abs=0.06)
    station = restarted(station)
    assert (station.capacity().state, station.capacity().standing_k) == ("reduced", event.k)
    station.accept_capacity()
    assert station.capacity().state == "normal"


def test_morning_fog_that_the_sensor_sees_too_is_no_loss():
    fog = np.where(SINCE & ((OWN.time - START) % DAY < 11 * HOUR), 0.3, 1)
    light = OWN.columns["irradiance_wm2"]
    assert lived(changed(OWN, power_kw=POWER * fog, irradiance_wm2=light * fog))[1] == []


def test_a_new_limit_is_a_loss_of_its_share_of_a_clear_day_and_its_end_a_recovery():
    clear, limited = clear_kw([Plane(25, 180, 1000)]), (TIME >= ONSET) & (TIME < ONSET + 25 * DAY)
    noise = np.random.default_rng(0).normal(1, 0.002, len(TIME))
    power = np.minimum(clouded(clear), np.where(limited, 400 * noise, np.inf))
    station, events = lived(History(TIME, {"power_kw": power}).before(END), FARM)
    assert told(events) == [("loss", "ceiling"), ("recovery", "ceiling")]
    share = np.minimum(clear, 400)[limited].sum() / clear[limited].sum()
    assert events[0].k == events[0].standing_k == pytest.approx(share, abs=0.03)
    assert events[0].detected < ONSET + 8 * DAY
    assert "held under a new limit" in events[0].summary
    assert station.capacity().standing_k == 1


@pytest.mark.parametrize("stages_by", ["blocks", "export limit"])
def test_a_plant_that_is_commissioned_in_stages_gives_an_expansion_for_each(stages_by):
    share = np.select([TIME < ONSET, TIME < ONSET + 40 * DAY], [0.35, 0.65], 1)
    power, noise = clouded(tracker_kw()), np.random.default_rng(0).normal(1, 0.002, len(TIME))
    if stages_by == "blocks":
        power = share * np.minimum(power, 700 * noise)
    else:
        power = np.minimum(power, share * 700 * noise)
    station, events = lived(History(TIME, {"power_kw": power}).before(ONSET + 75 * DAY), FARM)
    assert {event.kind for event in events} == {"expansion"}
    assert len(events) == 2
    assert [(event.onset - ONSET) / DAY for event in events] == pytest.approx([0, 40], abs=4)
    assert [event.k for event in events] == pytest.approx([0.65 / 0.35, 1 / 0.65], rel=0.2)
    assert station.capacity().standing_k == pytest.approx(1 / 0.35, rel=0.1)


@pytest.mark.parametrize(
    ("factor", "words"),
    [
        (0.85, r"the light sensor needs cleaning: it has read (\d+)% less"),
        (1.3, r"the light sensor has read (\d+)% more"),
    ],
)
def test_a_sensor_that_changes_is_named_and_raises_no_alarm(factor, words):
    light = OWN.columns["irradiance_wm2"] * np.where(SINCE, factor, 1)
    station, events = lived(changed(OWN, irradiance_wm2=light).before(ONSET + 30 * DAY))
    (problem,) = reports.problems(station)
    assert events == []
    assert int(re.match(words, problem)[1]) == pytest.approx(100 * abs(factor - 1), abs=3)
    assert np.median(reports.daily_k(station).k[-5:]) == pytest.approx(1, abs=0.04)


def test_an_alarm_from_a_sensor_alone_is_withdrawn_once_clear_days_deny_it():
    onset = START + 20 * DAY
    light = OWN.columns["irradiance_wm2"] * np.where(OWN.time >= onset, 0.6, 1)
    station, events = lived(changed(OWN, irradiance_wm2=light).before(onset + 30 * DAY))
    assert told(events) == [("expansion", None), ("recovery", "withdrawn")]
    assert station.capacity().standing_k == 1
    assert "needs cleaning" in reports.problems(station)[0]


def test_a_sensor_that_is_wiped_after_months_raises_no_alarm():
    dirt = np.where(SINCE, 1, 1 - 0.24 * (OWN.time - START) / (ONSET - START))
    assert lived(changed(OWN, irradiance_wm2=OWN.columns["irradiance_wm2"] * dirt))[1] == []


@pytest.mark.parametrize("factor", [1.5, 0.6, 1000])
def test_a_site_s_one_neighbour_that_changes_is_named_and_raises_no_alarm(factor):
    near = {"barn": scale_power(NEAR, ONSET, factor)}
    station, events = lived(OWN.only(["power_kw"]).before(ONSET + 30 * DAY), SITE, near)
    assert events == []
    (problem,) = reports.problems(station)
    assert problem.startswith("the neighbour barn has changed")
    assert {loss.cause for loss in reports.recent_losses(station)} <= {"partial"}


@needs_data
def test_a_real_flat_sensor_in_a_first_spring_shows_no_expansion():
    history = read_history(DATA / "sites/pvod-1.csv.gz")
    columns = {
        "power_kw": history.columns["power_kw"],
        "ghi_wm2": history.columns["irradiance_wm2"],
    }
    start = parse_time("2019-01-14T00:00+08:00")
    history = History(history.time, columns).select(history.time >= start)
    result = audit("pvod-1", history, Site(20000, "Asia/Shanghai", 38.18, 117.46), {}, start)
    assert (result.events, result.standing.state) == ([], "normal")


@needs_data
@pytest.mark.parametrize("home", ["161", "211"])
def test_shade_that_comes_back_each_autumn_is_no_loss(home):
    history = read_history(DATA / f"sites/ausgrid-{home}.csv.gz")
    history = history.select(history.time > parse_time("2011-07-01T00:00+10:00"))
    site = Site(float(np.nanmax(history.columns["power_kw"])), "Australia/Sydney", -33.5, 151.3)
    result = audit(home, history, site, {}, parse_time("2013-01-01T00:00+10:00"))
    assert "shape" not in {event.cause for event in result.events}

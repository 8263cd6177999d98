"""Trackers and vertical rows against pvlib: their geometry, and finding them from the power."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pvlib
import pytest
from pvlib_arrays import AIR, TIME, clear_kw, clouded, error, learned, sky, tracked_kw
from support import DAY, FLAGS, SITE, START, cli, restarted, saved, settled

from edge_pv import History, InputError, Plane, Station
from edge_pv.array.planes import assumed_layout
from edge_pv.array.transposition import Transposition
from edge_pv.bundle.array_model import dump_model, load_model
from edge_pv.capacity.monitor import Monitor
from edge_pv.engine import reports
from edge_pv.engine.by_day import live_by_day
from edge_pv.gateway.config.toml_text import site_keys
from edge_pv.series.sun import sun_direction

pytestmark = pytest.mark.filterwarnings("ignore:DatetimeIndex.dayofyear")
FARM = replace(SITE, capacity_kw=1000)
PLACE = SITE.latitude, SITE.longitude


def planes_of(array):
    return array.models["power_kw"].fits[-1].layout.planes()


@pytest.mark.parametrize(
    ("tilt", "azimuth", "gcr"), [(0, 180, 0.3), (0, 0, 0.5), (0, 200, 0.4), (20, 180, 0.35)]
)
def test_a_single_axis_tracker_turns_and_backtracks_as_pvlibs(tilt, azimuth, gcr):
    sun = sun_direction(TIME[::7], *PLACE)
    sun = sun.at(sun.up > 0.01)
    zenith, bearing = np.degrees([np.arccos(sun.up), np.arctan2(sun.east, sun.north)])
    theirs = pvlib.tracking.singleaxis(zenith, bearing, tilt, azimuth, max_angle=60, gcr=gcr)
    site = replace(FARM, planes=[Plane(tilt, azimuth, 1000, "single-axis")])
    layout = replace(assumed_layout(site, PLACE), gcr=gcr)
    (cos_aoi,), (our_tilt,) = layout.orientation(sun)
    # With the sun behind the plane of the axes, no beam is caught in any position.
    in_front = pvlib.irradiance.aoi_projection(tilt, azimuth, zenith, bearing) > 0
    assert cos_aoi[in_front] == pytest.approx(np.cos(np.radians(theirs["aoi"]))[in_front], abs=1e-6)
    assert np.degrees(our_tilt)[in_front] == pytest.approx(
        theirs["surface_tilt"][in_front], abs=1e-3
    )
    assert not cos_aoi[~in_front].any()
    assert vars(layout.planes()[0]) == pytest.approx(vars(site.planes[0]))


def test_a_dual_axis_tracker_faces_the_sun_until_its_rows_catch_all_of_the_beam():
    sun = sun_direction(TIME[:48], *PLACE)
    layout = assumed_layout(replace(FARM, planes=[Plane(0, 0, 1000, "dual-axis")]), PLACE)
    (cos_aoi,), (tilt,) = layout.orientation(sun)
    assert cos_aoi == pytest.approx(np.clip(sun.up / 0.2, 0, 1))
    assert np.cos(tilt) == pytest.approx(sun.up.clip(0))


def test_light_is_laid_on_a_tracker_as_pvlib_does():
    sun, light = (table[:480] for table in sky())
    high = (sun.elevation > 10).to_numpy()
    split = pvlib.irradiance.erbs(0.8 * light.ghi, sun.zenith, pd.DatetimeIndex(sun.index))
    turned = pvlib.tracking.singleaxis(sun.zenith, sun.azimuth, max_angle=60, gcr=1 / 3)
    angles = turned.surface_tilt, turned.surface_azimuth, sun.zenith, sun.azimuth
    theirs = pvlib.irradiance.get_total_irradiance(
        *angles, split.dni, 0.8 * light.ghi, split.dhi, albedo=0
    ).poa_global.to_numpy()
    layout = assumed_layout(replace(FARM, planes=[Plane(0, 180, 1000, "single-axis")]), PLACE)
    ours = 1000 * Transposition.of(layout, TIME[:480] + 900).poa(0.8e-3 * light.ghi.to_numpy())
    assert ours[high] == pytest.approx(theirs[high], rel=0.03)


@pytest.mark.parametrize(
    ("tracking", "limit", "site"),
    [
        ("single-axis", np.inf, FARM),
        ("single-axis", 600, FARM),
        ("single-axis", np.inf, SITE),
        ("dual-axis", np.inf, FARM),
        ("dual-axis", np.inf, SITE),
    ],
)
def test_a_tracker_and_its_size_are_found_from_the_power(tracking, limit, site):
    free = tracked_kw(tracking, site.capacity_kw)
    array = learned(np.minimum(clouded(free), limit), site, temp_air_c=AIR + np.sin(TIME))
    (plane,) = planes_of(array)
    assert (plane.tracking, plane.capacity_kw) == (tracking, pytest.approx(site.capacity_kw, 0.1))
    assert error(array, np.minimum(free, limit)) < 0.06


def test_a_fixed_array_behind_heavy_clipping_is_no_tracker():
    free = clear_kw([Plane(20, 180, 1000)])
    array = learned(np.minimum(clouded(free), 450), FARM, temp_air_c=AIR + np.sin(TIME))
    (plane,) = planes_of(array)
    assert (plane.tracking, plane.capacity_kw) == (None, pytest.approx(1000, rel=0.15))


def test_vertical_rows_are_found_and_raise_no_alarm_and_no_warning():
    faces = Plane(90, 90, 9.8), Plane(90, 270, 8.3)
    history = History(TIME, {"power_kw": clouded(clear_kw(faces))})
    station, _ = settled(history.before(START + 60 * DAY))
    assert not reports.problems(station)
    array = learned(history.columns["power_kw"], days=0)
    assert not [e for _, events in live_by_day(array, Monitor(), history) for e in events]
    for ours, theirs in zip(planes_of(array), faces, strict=True):
        assert (ours.tilt, ours.azimuth) == pytest.approx((90, theirs.azimuth), abs=8)
        assert ours.capacity_kw == pytest.approx(theirs.capacity_kw, rel=0.15)


def test_a_stated_tracker_shapes_the_first_day_and_survives_storing():
    site = replace(FARM, planes=[Plane(0, 180, 800, "single-axis"), Plane(30, 180, 200)])
    power = tracked_kw("single-axis", 800) + clear_kw(site.planes[1:])
    first_day = Station(site, step_min=30).advance(START).power_kw[:48]
    assert np.corrcoef(first_day, power[:48])[0, 1] > 0.99
    station, _ = settled(History(TIME, {"power_kw": clouded(power)}).before(START + 20 * DAY), site)
    planes = planes_of(station.array)
    assert [plane.tracking for plane in planes] == ["single-axis", None]
    assert planes_of(restarted(station).array) == planes
    facts, table = dump_model(station.array.models["power_kw"])
    assert load_model(json.loads(json.dumps(facts)), table).fits[-1].layout.planes() == planes
    facts["fits"][-1]["mounts"][0][0] = "three-axis"
    with pytest.raises(ValueError, match="impossible mounts"):
        load_model(facts, table)


def test_replay_takes_a_stated_tracker_and_writes_the_array(tmp_path):
    history = History(TIME, {"power_kw": tracked_kw("single-axis", 9.8)}).before(START + 2 * DAY)
    words = "replay", saved(history, tmp_path / "farm.csv"), *FLAGS, "--out", tmp_path / "f.csv"
    cli(*words, "--plane", "0,180,9.8, single-axis", "--array", tmp_path / "array.json")
    array = json.loads((tmp_path / "array.json").read_text())
    assert (array["site"], array["state"]) == ("farm", "normal")
    assert array["planes"] == [
        {"tilt": 0, "azimuth": 180, "capacity_kw": 9.8, "tracking": "single-axis"}
    ]
    assert "give single-axis or dual-axis" in cli(*words, "--plane", "0,180,9.8,yes", fails=True)


def test_a_fixed_plane_is_written_to_the_settings_with_no_tracking():
    planes = Plane(30, 90, 4), Plane(0, 0, 5, "dual-axis")
    fixed, tracker = site_keys(replace(SITE, planes=planes))["planes"]
    assert ("tracking" in fixed, tracker["tracking"]) == (False, "dual-axis")
    with pytest.raises(InputError, match="leave it out for fixed panels"):
        Plane(30, 90, 4, "fixed")

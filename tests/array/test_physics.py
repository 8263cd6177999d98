"""The array's physics, against pvlib and against values worked out by hand."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pvlib
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import DAY, HOUR, NOON, SITE, START, STEP

from edge_pv import Plane
from edge_pv.array.clear_sky_index import to_index, to_shares
from edge_pv.array.clipping import find_clipping_level
from edge_pv.array.fit import Fit
from edge_pv.array.losses import Loss, lost_since_kwh, recent_losses
from edge_pv.array.planes import assumed_layout
from edge_pv.array.potential import estimate_potential
from edge_pv.array.shade import learn_shade
from edge_pv.array.state import CURTAILED, NORMAL, OFF, SNOW
from edge_pv.array.sun_bins import BANDS, BINS_PER_BAND, BinMeans
from edge_pv.array.temperature import fill_air_c, relative_power, seasonal_air_c, temperature_factor
from edge_pv.array.transposition import Transposition, diffuse_fraction
from edge_pv.array.window import POTENTIAL, STATE, ArrayWindow
from edge_pv.series.buffer import Buffer
from edge_pv.series.irradiance import clear_sky, effective_irradiance
from edge_pv.series.sun import Sun, sun_direction, sun_orbit

NAN = np.nan
PLACE = SITE.latitude, SITE.longitude
PLANES = Plane(50, 250, 6), Plane(30, 100, 3), Plane(0, 0, 1)
LAYOUT = assumed_layout(replace(SITE, planes=PLANES), PLACE)
TIMES = NOON + HOUR * np.arange(-5.0, 6)
SUN = sun_direction(TIMES, *PLACE)
POSITION = pvlib.solarposition.get_solarposition(pd.to_datetime(TIMES, unit="s", utc=True), *PLACE)
ZENITH, AZIMUTH = POSITION[["zenith", "azimuth"]].to_numpy().T


def pvwatts(irradiance, air_c=15):
    cell_c = pvlib.temperature.ross(1000 * irradiance, air_c, noct=20 + 0.8 * 28)
    return pvlib.pvsystem.pvwatts_dc(1000 * irradiance, cell_c, pdc0=1, gamma_pdc=-0.004)


def projection(plane):
    return pvlib.irradiance.aoi_projection(plane.tilt, plane.azimuth, ZENITH, AZIMUTH).clip(0)


# Temperature


def test_the_power_in_the_reference_air_is_pvwatts_with_ross_cell_temperature():
    irradiance = np.array([0, 0.2, 0.6, 1.2])
    assert relative_power(irradiance) == pytest.approx(pvwatts(irradiance))


@pytest.mark.parametrize(("irradiance", "tolerance"), [(10 / 28, 1e-9), (1.0, 0.01)])
def test_the_temperature_factor_is_pvwatts_exactly_where_the_cells_are_at_25(irradiance, tolerance):
    air_c = np.array([-10, 15, 35])
    expected = pvwatts(irradiance, air_c) / pvwatts(irradiance)
    assert temperature_factor(air_c) == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize(
    ("latitude", "july", "january"),
    [
        (5, 27, 27),
        # A mean of 27 - 0.45 * 33 and a swing of 0.27 * 40; in the south, 0.7 of that, reversed.
        (48, 12.15 + 10.8, 12.15 - 10.8),
        (-48, 12.15 - 7.56, 12.15 + 7.56),
        (75, 12, -12),
    ],
)
def test_the_seasons_peak_late_in_july_and_january(latitude, july, january):
    times = [pd.Timestamp(day, tz="UTC").timestamp() for day in ("2024-07-22", "2025-01-21")]
    assert seasonal_air_c(times, latitude) == pytest.approx([july, january], abs=0.01)


def test_a_gap_in_the_temperature_gets_its_time_of_days_departure_from_the_season():
    known, seasonal = np.array([[13, NAN], [17, NAN], [NAN, NAN]]), np.array([[10], [11], [12]])
    # Departures of 3 and 6, and the season's own of 0, have a mean of 3.
    assert fill_air_c(known, seasonal).tolist() == [[13, 10], [17, 11], [15, 12]]


# Planes and transposition


def test_the_angle_of_incidence_is_pvlibs():
    ours = LAYOUT.orientation(SUN).cos_aoi
    assert ours == pytest.approx(np.array([projection(plane) for plane in PLANES]), abs=1e-3)


def test_the_output_is_pvwatts_on_each_planes_light_less_a_tenth():
    sky, expected = clear_sky(SUN, 0.3), 0
    for plane in PLANES:
        light = effective_irradiance(SUN, sky, projection(plane), np.radians(plane.tilt))
        expected += 0.9 * plane.capacity_kw * pvwatts(light)
    assert replace(LAYOUT, turbidity=0.3).output(SUN) == pytest.approx(expected, rel=2e-3)


def test_planes_come_back_as_they_were_given_with_the_largest_first():
    layout = assumed_layout(replace(SITE, planes=PLANES[::-1]), PLACE)
    for ours, given_plane in zip(layout.planes(), PLANES, strict=True):
        assert vars(ours) == pytest.approx(vars(given_plane))


@pytest.mark.parametrize(("latitude", "north"), [(47, -1), (-34, 1)])
def test_an_unknown_array_is_tilted_by_25_degrees_toward_the_equator(latitude, north):
    layout, tilt = assumed_layout(SITE, (latitude, 0)), np.radians(25)
    facing = Sun(*np.array([[0], [north * np.sin(tilt)], [np.cos(tilt)]]))
    assert layout.orientation(facing).cos_aoi.item() == pytest.approx(1)


def test_a_fits_output_follows_its_shade_and_the_suns_distance():
    times, fit = NOON + DAY * np.arange(0, 365, 30), Fit(LAYOUT)
    extra = pvlib.irradiance.get_extra_radiation(
        pd.to_datetime(times, unit="s", utc=True), solar_constant=1, method="nrel"
    )
    expected = 0.5 * extra.to_numpy() * LAYOUT.output(sun_direction(times, *PLACE))
    shaded = replace(fit, shade=fit.shade / 2)
    assert shaded.output(sun_orbit(times)) == pytest.approx(expected, rel=2e-3)


def test_the_diffuse_fraction_is_erbs():
    extraterrestrial = pvlib.irradiance.get_extra_radiation(1)
    ghi = np.linspace(0.01, 1, 100) * extraterrestrial
    theirs = pvlib.irradiance.erbs(ghi, 0, 1)
    assert diffuse_fraction(theirs["kt"]) == pytest.approx(theirs["dhi"] / ghi, abs=0.011)


@pytest.mark.parametrize("clearness", [0.1, 0.5, 0.75])
def test_the_transposition_is_pvlibs_isotropic_one_with_no_light_from_the_ground(clearness):
    # On day 92 the sun is at its mean distance. pvlib's solar constant is 0.4% higher.
    ghi = clearness * 1361 * np.cos(np.radians(ZENITH))
    split, expected = pvlib.irradiance.erbs(ghi, ZENITH, 92), 0
    for plane in PLANES:
        light = pvlib.irradiance.get_total_irradiance(
            plane.tilt, plane.azimuth, ZENITH, AZIMUTH, split["dni"], ghi, split["dhi"], albedo=0
        )
        expected += plane.capacity_kw / 10 * light["poa_global"]
    ours = Transposition.of(LAYOUT, TIMES).at(slice(1, None)).poa(ghi[1:] / 1000)
    assert 1000 * ours == pytest.approx(expected[1:], rel=5e-3)


# The clear-sky index


def test_the_index_is_nearly_the_ratio_in_full_sun_and_the_usual_one_in_the_dark():
    index = to_index(np.array([0.385, 0.005, 0]), np.array([0.975, 0.025, 0]), 0.6)
    # 0.025 of light at an index of 0.6 adds 0.015 above the line.
    assert index == pytest.approx([0.4 / 1, 0.02 / 0.05, 0.6])


@given(st.floats(0, 1.5), st.floats(1e-6, 1), st.floats(0, 1))
def test_shares_come_back_from_their_index(shares, clear, usual):
    assert to_shares(to_index(shares, clear, usual), clear, usual) == pytest.approx(shares)


def test_shares_are_never_negative_and_zero_at_night():
    assert to_shares(np.array([0.0, 1.8]), np.array([0.5, 0]), 0.6).tolist() == [0, 0]


# Clipping


def days_with(levels, hours):
    """A day of quarter hours for each level, which it keeps for so many hours."""
    return np.array([np.r_[[level] * int(4 * hours), [1, NAN] * 48][:96] for level in levels])


@pytest.mark.parametrize(
    ("levels", "hours", "known", "expected"),
    [
        pytest.param([5.9, 5.92, 6], 2, np.inf, 5.92, id="the median of the plateaus"),
        pytest.param([6, 6], 1.75, np.inf, np.inf, id="too short"),
        pytest.param([6, 2], 2, np.inf, np.inf, id="only one day"),
        pytest.param([5.8, 5.8], 2, np.inf, np.inf, id="curtailed"),
        pytest.param([5.1, 5.1, 6], 1, 5, 5, id="exceeded once"),
        pytest.param([5.2, 6], 1, 5, np.inf, id="exceeded twice"),
    ],
)
def test_two_days_set_a_clipping_level_or_lift_it(levels, hours, known, expected):
    assert find_clipping_level(days_with(levels, hours), 6, known) == expected


@pytest.mark.parametrize("slots", [24, 96, 288])
def test_a_sine_has_a_clipping_level_only_if_it_is_cut_off(slots):
    days = np.tile(-np.cos(2 * np.pi * (np.arange(slots) + 0.5) / slots), (2, 1))
    assert find_clipping_level(days.clip(0), 1, np.inf) == np.inf
    assert find_clipping_level(days.clip(0, 0.8), 0.8, np.inf) == 0.8


# Potential power


@pytest.mark.parametrize(
    ("power", "reference", "expected"),
    [(1, NAN, 0.85 * 4), (1, 0.6, 0.6 * 4), (1, 1.4, 1.05 * 4), (3, 0.6, 3)],
)
def test_with_no_free_interval_the_potential_is_the_references(power, reference, expected):
    day = np.ones(8)
    potential = estimate_potential(power * day, 4 * day, day > 0, reference * day, HOUR)
    assert potential == pytest.approx(expected * day)


def test_the_nearest_free_intervals_correct_the_potential_and_further_off_the_days_bias():
    power, curtailed = np.r_[2.8, 2.8, [1.0] * 6], np.arange(8) >= 2
    potential = estimate_potential(power, np.full(8, 4.0), curtailed, np.full(8, 0.6), HOUR)
    # Two hours lie 0.1 above the reference. With the prior's half hour, the day's bias is 0.08.
    # The other 0.02 holds for an hour, and then fades with a time constant of two.
    index = 0.6 + 0.08 + 0.02 * np.exp(-np.arange(6) / 2)
    assert potential == pytest.approx([2.8, 2.8, *(4 * index)])


def test_a_free_interval_in_low_sun_counts_only_toward_the_days_bias():
    power, clear, curtailed = np.array([0.5, 1]), np.array([0.5, 4]), np.array([False, True])
    potential = estimate_potential(power, clear, curtailed, np.full(2, 0.6), HOUR)
    # An excess of 0.2, over the interval's 0.5 and the prior's half hour at 4.
    assert potential == pytest.approx([0.5, 4 * (0.6 + 0.2 / 2.5)])


# Shade


def shade_from_one_bin(share, step_s=STEP):
    """Shade and confidence by band and column, from 3 clear days in band 5's first bin."""
    one = np.ones(1, int)
    measured = BinMeans(5 * BINS_PER_BAND * one, 0 * one, 0 * one, 4 * share * one, 3 * one)
    return (t.reshape(BANDS, -1).astype(float) for t in learn_shade(measured, 4 * one, step_s))


@pytest.mark.parametrize(
    ("step_s", "where", "kernel"),
    [
        pytest.param(STEP, (5, 0), 1, id="own bin"),
        pytest.param(STEP, (6, 0), 0.15, id="next band"),
        pytest.param(STEP, (3, 0), 0.15**2**1.3, id="two bands off"),
        pytest.param(STEP, (5, -1), np.exp(-0.5 / 0.45**2), id="across midnight"),
        pytest.param(HOUR, (5, 4), np.exp(-0.5 / 0.45**2), id="a long step off"),
        pytest.param(STEP, (5, 48), 0, id="far off"),
    ],
)
def test_shade_spreads_to_nearby_bins_and_shrinks_toward_none(step_s, where, kernel):
    # With the floor of 0.02, a share of 0.49 is a factor of 0.51 / 1.02, or a half.
    (shade, confidence), days = shade_from_one_bin(0.49, step_s), 3 * kernel
    assert shade[where] == pytest.approx((0.5 * days + 0.25) / (days + 0.25), abs=1e-3)
    assert confidence[where] == pytest.approx(days / (days + 1), abs=1e-3)


def test_reflections_add_a_quarter_at_most():
    shade, _ = shade_from_one_bin(2.0)
    assert shade.max() == pytest.approx((1.25 * 3 + 0.25) / 3.25, abs=1e-3)


# Losses


def test_losses_are_the_shortfall_in_each_span_and_daily_curtailment_is_one():
    buffer = Buffer(replace(SITE, capacity_kw=10), HOUR // 2)
    buffer.slide_to(START // buffer.step_s)
    buffer.open_interval = buffer.first + 200
    window = ArrayWindow(buffer, {}, None, {})
    window.envelope = lambda: SimpleNamespace(typical=np.full(buffer.size, 0.5), peak=0.8)
    for start, end, state, power, potential in [
        (0, 200, NORMAL, 0.1, 0.1),
        (20, 22, CURTAILED, 0.5, 0.7),
        (69, 70, CURTAILED, 0.5, 0.8),
        (118, 119, CURTAILED, 0.5, 0.6),
        (119, 123, SNOW, 0.1, NAN),
        (198, 200, OFF, NAN, NAN),
    ]:
        buffer.put_measured("power_kw", start, np.full(end - start, power))
        buffer.put_derived(STATE, start, np.full(end - start, state), np.float16)
        buffer.put_derived(POTENTIAL, start, np.full(end - start, potential), np.float32)
    # 1 pu for an interval is 5 kWh. Under snow or off, the typical 0.4 pu was possible.
    at, kwh = window.time_at, lambda pu: pytest.approx(5 * pu, rel=1e-5)
    assert recent_losses(window) == [
        Loss("curtailed", at(20), at(70), kwh(2 * 0.2 + 0.3)),
        Loss("curtailed", at(118), at(119), kwh(0.1)),
        Loss("snow", at(119), at(123), kwh(4 * 0.3)),
        Loss("off", at(198), at(200), kwh(2 * 0.4)),
    ]
    since = [lost_since_kwh(window, time) for time in (at(-5), at(198), at(198) + 1)]
    assert since == [kwh(2.8), kwh(0.8), kwh(0.4)]

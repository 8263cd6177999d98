"""How the array is learned and judged, on cases that can be worked out by hand.

Steps are an hour unless said otherwise. Most days are a box: full sun from 6 to 18, else night.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator
from scipy.ndimage import gaussian_filter1d
from support import DAY, HOUR, NOON, SITE

from edge_pv import Plane
from edge_pv.array.clear_periods import daily_top_ratios, find_clear_periods, smoothness
from edge_pv.array.envelope import infer_night, learn_envelope, raise_toward_model, top_mean
from edge_pv.array.layout_search import fit_layout
from edge_pv.array.outage import ongoing_outage
from edge_pv.array.plane_fit import Prior, Problem
from edge_pv.array.planes import assumed_layout
from edge_pv.array.references import light_index, observed, power_by_neighbours
from edge_pv.array.state import CURTAILED, NORMAL, OFF, SNOW, Observed, classify, is_normal_output
from edge_pv.array.sun_bins import BIN_CENTRES, BinMeans, BinSums, bin_corners, interpolate
from edge_pv.array.window import STATE, ArrayWindow
from edge_pv.series.buffer import Buffer
from edge_pv.series.sky import Sky
from edge_pv.series.sun import Orbit, seen_from

NAN = np.nan
TODAY = 28 * 24
BOX = np.repeat([0.0, 1.0, 0.0], [6, 12, 6])
SUNLIGHT = np.tile(BOX, 32)
SKY = Sky(SUNLIGHT, SUNLIGHT == 0, SUNLIGHT == 0, (47.4, 8.1), located=True)


# The envelope


def envelope_of(levels, sky=SKY, **options):
    """Of a site whose last days gave these shares of the sunlight, where 0.8 was assumed."""
    values = np.r_[[NAN] * (28 - len(levels)), levels, [NAN] * 4].repeat(24) * sky.sunlight
    return learn_envelope(values, sky, HOUR, 0.8 * sky.sunlight, **options)


def at_noon(envelope, day=28):
    """The clear and the typical power [pu]."""
    return envelope.peak * np.array([envelope.clear, envelope.typical])[:, 24 * day + 12]


@pytest.mark.parametrize(
    ("share", "expected"),
    [(0.25, [4, (9 + 5) / 2]), (0.5, [3.5, (9 + 3 * 5) / 4]), (1, [2.5, (9 + 3 * 5 + 4 * 1) / 8])],
)
def test_the_top_mean_takes_the_highest_values_up_to_a_share_of_the_weight(share, expected):
    values = np.array([[1, 4, 2, 3], [5, NAN, 9, 1]]).T
    weights = np.array([[1, 1, 1, 1], [3, 0, 1, 4]]).T
    assert top_mean(values, weights, share) == pytest.approx(expected)


@pytest.mark.parametrize(("days", "night"), [(1, [0, 1, 1, 0]), (2, [0, 1, 1, 1])])
def test_night_is_where_it_is_dark_and_after_two_days_where_it_is_silent(days, night):
    measured, lit, guessed = np.array([[1, 1, 0, 0], [1, 0, 0, 0], [1, 0, 1, 0]], bool)
    assert infer_night(measured, lit, guessed, days).tolist() == night


@pytest.mark.parametrize(
    ("clear", "expected"),
    [
        ([4, 4, 0.9], [4, 4, 0.9]),
        # 1 short of 8.8, so 1.4 is added, shared as the distances of 1 and 3 under the model.
        ([3, 2, 2.8], [3.35, 3.05, 2.8]),
        # 1.4 times the shortfall would pass the model.
        ([1, 1, 0], [4, 5, 1]),
    ],
)
def test_a_curve_under_88_percent_of_the_models_energy_is_raised_toward_it(clear, expected):
    raised = raise_toward_model(np.tile(clear, (32, 1)), np.tile([4, 5, 1], (32, 1)))
    assert raised == pytest.approx(np.tile(expected, (32, 1)))


def test_the_clear_day_is_the_best_days_and_the_typical_one_halves_its_weights_in_8_days():
    levels = np.tile([0.9, 0.3], 14)
    envelope, mean = envelope_of(levels), np.average(levels, weights=2 ** (np.arange(28) / 8))
    assert at_noon(envelope) == pytest.approx([0.9, mean])
    assert (envelope.usual_index, envelope.days) == (pytest.approx(mean / 0.9, abs=1e-3), 28)
    assert envelope.clear == pytest.approx(SUNLIGHT, abs=1e-5)


def test_days_with_no_output_are_typical_and_never_clear():
    levels = np.repeat([0.9, 0], [7, 21])
    envelope, mean = envelope_of(levels), np.average(levels, weights=2 ** (np.arange(28) / 8))
    assert (*at_noon(envelope), envelope.days) == pytest.approx((0.9, mean, 7))


def test_the_geometry_carries_the_envelope_into_the_coming_days():
    sky = replace(SKY, sunlight=SUNLIGHT * np.repeat([0.5] * 29 + [0.6] * 3, 24))
    # The output is 0.45 and the scaled geometry 0.375, then 0.45. The floor is 4% of 0.45.
    ratio = (0.45 + 0.018) / (0.375 + 0.018)
    assert at_noon(envelope_of([0.9] * 28, sky), 29)[0] == pytest.approx(ratio * 0.468 - 0.018)


def test_a_notch_is_blurred_by_a_gaussian_of_twelve_minutes():
    day, always = np.where(np.arange(96) == 1, 0.2, 0.8), np.ones(32 * 96)
    sky = replace(SKY, sunlight=always, night=always == 0, certain_night=always == 0)
    envelope = learn_envelope(np.tile(day, 32), sky, 900, always)
    expected = gaussian_filter1d(day, 12 / 15, mode="wrap", radius=6)
    assert envelope.peak * envelope.clear[-96:] == pytest.approx(expected)


@pytest.mark.parametrize(("days", "weight"), [(0, 1), (1, 5 / 12), (3, 1 / 16), (6, 0)])
def test_the_assumed_curve_gives_way_to_dull_first_days(days, weight):
    # The prior weighs 0.5 ** days * (1 - days / 6), and takes the typical index to be 0.7.
    clear = weight * 0.8 + (1 - weight) * 0.2
    typical = weight * 0.7 * clear + (1 - weight) * 0.2
    assert at_noon(envelope_of([0.2] * days)) == pytest.approx([clear, typical])


def test_after_dull_weeks_the_model_gives_the_clear_day_and_not_the_typical_one():
    envelope = envelope_of([0.2] * 28, modelled=0.9 * SUNLIGHT, modelled_days=100)
    assert (*at_noon(envelope), envelope.days) == pytest.approx((0.9, 0.2, 100))


# Clear periods


@pytest.mark.parametrize(("roughness", "expected"), [(0, 1), (0.035, 1 / 2), (0.07, 1 / 17)])
def test_smoothness_halves_at_a_second_difference_of_three_and_a_half_percent(roughness, expected):
    # The second difference of q ** n is (q - 2 + 1 / q) times itself. The floor is 0.05.
    output = np.exp(np.arccosh(1 + roughness / 2) * np.arange(7)) - 0.05
    smooth = smoothness(4 * output[None], np.full((1, 7), 4.0))
    assert smooth[0] == pytest.approx([0, 0, expected, expected, expected, 0, 0])


def test_a_days_top_ratio_is_its_second_highest_in_high_sun():
    output = np.array([[3, 1.6, 2.6, 1.8, 3], [3, 1.6, NAN, 1.8, 3]])
    ratios = daily_top_ratios(output, np.tile([0.9, 2, 2, 2, 0.9], (2, 1)))
    assert ratios == pytest.approx([0.9, NAN], nan_ok=True)


@pytest.mark.parametrize(
    ("level", "known_slots", "clearness"),
    [
        pytest.param(1, 24, 1, id="clear"),
        # Of 24 slots, 20 have the neighbours that it takes to be smooth.
        pytest.param(0.85 * 0.8, 24, (1.5 * 20 / 24 * 0.8**4) ** 2, id="hazy"),
        pytest.param(0.85 * 0.2, 24, (1.5 * 20 / 24 * 0.2**4) ** 2, id="overcast"),
        # 4 of the 8 are smooth, and the day is judged as if 12 were known.
        pytest.param(1, 8, (1.5 * 4 / 12) ** 2, id="mostly missing"),
    ],
)
def test_a_day_is_as_clear_as_it_is_smooth_and_bright(level, known_slots, clearness):
    model, known = np.full((1, 24), 5.0), np.arange(24) < known_slots
    found = find_clear_periods(np.where(known, 0.9 * level * model, NAN), model, model, 0.9)
    assert found.by_day.item() == pytest.approx(clearness)
    assert found.by_interval[0] == pytest.approx(clearness * known)
    smooth_weight = (clearness + 0.01) * 1.05 * max(level, 0.4) ** 6
    assert found.weight[0, [0, 3]] == pytest.approx([smooth_weight / 21, smooth_weight])
    assert not found.weight[0, ~known].any()


def test_known_shade_leaves_a_day_clear_and_passing_clouds_do_not():
    unshaded = np.ones((2, 24))
    shaded = unshaded * np.where(np.arange(24) < 12, 0.3, 1)
    output = shaded * [[1] * 24, [1, 1.2] * 12]
    assert find_clear_periods(output, shaded, unshaded, 1).by_day == pytest.approx([1, 0], abs=1e-6)


# Sun bins. One is 3.75° of hour angle by 46.9° / 12 of declination.


def orbit_at(hour_angles, declinations):
    return Orbit(np.radians(hour_angles), np.radians(declinations), 1.0)


def test_a_bins_corners_and_centre_lie_on_the_grid():
    hour_angles, declinations = (np.degrees(angles[6 * 96 + 2]) for angles in bin_corners())
    assert hour_angles == pytest.approx([7.5, 11.25, 11.25, 7.5])
    assert declinations == pytest.approx([0, 0, 46.9 / 12, 46.9 / 12], abs=1e-9)


def test_a_bins_means_are_weighted_and_its_older_sums_fade():
    old = BinSums().plus(orbit_at([8.0, -1], [1.0, -23]), *np.array([[2, 7], [2, 1], [1, 1]]))
    means = old.plus(orbit_at([370.0], [3.0]), *np.array([[6], [3], [1]]), fade=0.5).means()
    assert means.number.tolist() == [95, 6 * 96 + 2]
    # In the second bin the weights are now 1 and 3.
    assert np.degrees(means.hour_angle) == pytest.approx([359, (8 + 3 * 10) / 4])
    assert np.degrees(means.declination) == pytest.approx([-23, (1 + 3 * 3) / 4])
    assert (means.output.tolist(), means.clear_days.tolist()) == ([7, (2 + 3 * 6) / 4], [0.5, 1.5])


def test_interpolation_is_scipys_around_the_clock_and_level_beyond_the_last_bands():
    random = np.random.default_rng(0)
    table, hour_angles = random.random((12, 96)), random.uniform(-360, 720, 2000)
    declinations = random.uniform(-23.44, 23.44, 2000)
    bands, columns = (np.arange(12) - 5.5) * 46.9 / 12, (np.arange(-1, 97) + 0.5) * 3.75
    theirs = RegularGridInterpolator((bands, columns), np.pad(table, ((0, 0), (1, 1)), "wrap"))
    expected = theirs((declinations.clip(bands[0], bands[-1]), hour_angles % 360))
    ours = interpolate(table.ravel(), orbit_at(hour_angles, declinations))
    assert ours == pytest.approx(expected, abs=1e-3)


# The fit of the planes, to a year of output from planes that are known


def layout_of(*planes, place=(47.4, 8.1)):
    return assumed_layout(replace(SITE, planes=planes), place)


def fitted(truth, prior=None, start=None, limit=np.inf, shade=1.0, most_planes=3):
    hour_angle, declination, _ = BIN_CENTRES
    output = truth.output(seen_from(hour_angle, declination, truth.latitude, truth.longitude))
    output = shade * np.minimum(output, limit)
    lit = np.flatnonzero(output)
    means = BinMeans(lit, hour_angle[lit], declination[lit], output[lit], np.full(len(lit), 9.0))
    prior = prior or Prior(layout_of(), planes_given=False, place_given=True)
    layout = start or prior.layout
    for _ in range(2):
        layout = fit_layout(Problem(means, limit, prior), layout, most_planes)
    return layout


def assert_planes(layout, *planes, degrees=1.0, share=0.01):
    for ours, theirs in zip(layout.planes(), planes, strict=True):
        angles = theirs.tilt, theirs.azimuth
        assert (ours.tilt, ours.azimuth) == pytest.approx(angles, abs=degrees)
        assert ours.capacity_kw == pytest.approx(theirs.capacity_kw, rel=share)


ROOF, EAST, WEST = Plane(40, 210, 7), Plane(35, 90, 6), Plane(35, 270, 4)


@pytest.mark.parametrize("limit", [np.inf, 4.0])
def test_the_fit_finds_a_plane_and_the_haze_even_through_clipping(limit):
    layout = fitted(replace(layout_of(ROOF), turbidity=0.15), limit=limit)
    assert_planes(layout, ROOF, share=0.02)
    assert layout.turbidity == pytest.approx(0.15, abs=0.02)


def test_shade_over_the_morning_hardly_turns_the_plane():
    shade = np.where(BIN_CENTRES.hour_angle > np.radians(180), 0.4, 1)
    shade[BIN_CENTRES.hour_angle > np.radians(310)] = 1
    assert_planes(fitted(layout_of(ROOF), shade=shade, most_planes=1), ROOF, degrees=2, share=0.02)


def test_a_plane_is_added_where_two_face_apart_and_removed_where_one_will_do():
    assert_planes(fitted(layout_of(EAST, WEST)), EAST, WEST, degrees=2, share=0.03)
    assert len(fitted(layout_of(EAST, WEST), most_planes=1).sizes) == 1
    assert_planes(fitted(layout_of(ROOF), start=layout_of(EAST, WEST)), ROOF)


def test_given_planes_keep_their_number():
    prior = Prior(layout_of(ROOF, ROOF), planes_given=True, place_given=True)
    assert_planes(fitted(layout_of(ROOF), prior), *[replace(ROOF, capacity_kw=3.5)] * 2)


def test_a_guessed_place_moves_to_the_true_one():
    layout = fitted(layout_of(ROOF, place=(51, 13)), Prior(layout_of(), False, place_given=False))
    assert (layout.latitude, layout.longitude) == pytest.approx((51, 13), abs=0.3)


# States


def seen(power, **changes):
    """Hours of full sun and warm air, with no reference, unless that is changed."""
    names = "throttled", "sensor_index", "neighbour_index", "forecast_index"
    usual = dict.fromkeys(names, NAN) | {"clear": 1.0, "air_c": 20.0, "seasonal_air_c": 20.0}
    sleeps, power = changes.pop("sleeps_at_night", False), np.array(power, float)
    columns = {name: np.full(len(power), values) for name, values in (usual | changes).items()}
    return Observed(HOUR, power, silent=np.isnan(power), sleeps_at_night=sleeps, **columns)


def test_output_is_normal_above_15_percent_of_the_clear_sky_and_never_in_the_dark():
    normal = is_normal_output(np.array([0.084, 0.082, 0.5]), np.array([0.5, 0.5, 0.007]))
    assert normal.tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("power", "changes", "evidence_per_hour"),
    [
        (0, {}, 0.4),
        (0, {"clear": 0.3}, 0.4 * 0.3),
        (0.02, {"air_c": 5.0}, 0.15),
        (0.02, {"air_c": NAN, "seasonal_air_c": 11.0}, 0.15),
        (0.02, {}, 0.15 / 2),
        (0.08, {"sensor_index": 0.7}, 0.7),
        (0.08, {"neighbour_index": 0.7}, 0.7 / 2),
        (0.08, {"forecast_index": 0.7}, 0.7 / 4),
        (NAN, {}, 0.075),
        (NAN, {"sleeps_at_night": True}, 0.15),
        (NAN, {"sleeps_at_night": True, "forecast_index": 0.7}, 0.3),
    ],
)
def test_low_output_is_an_outage_once_its_evidence_reaches_one(power, changes, evidence_per_hour):
    hours = int(np.ceil(1 / evidence_per_hour))
    states = classify(seen([1, *[power] * (hours - 1), 1, *[power] * hours], **changes))
    assert (states > CURTAILED).tolist() == [False] * (hours + 1) + [True] * hours


def test_an_outage_goes_on_until_normal_output():
    assert classify(seen([0.1, 1, 0.1]), starts_in_outage=True).tolist() == [OFF, NORMAL, NORMAL]


@pytest.mark.parametrize(("sensor_index", "state"), [(0.05, NORMAL), (0.06, OFF)])
def test_low_output_is_normal_above_60_percent_of_the_sensors_light(sensor_index, state):
    assert classify(seen([0.033] * 48, sensor_index=sensor_index))[-1] == state


@pytest.mark.parametrize(("silent_hours", "state"), [(24, NORMAL), (23, OFF)])
def test_a_reading_in_the_dark_after_a_silent_day_ends_an_outage(silent_hours, state):
    power = [0, *[NAN] * silent_hours, 0]
    assert classify(seen(power, clear=[1] * (silent_hours + 1) + [0]))[-1] == state


@pytest.mark.parametrize(
    ("before", "changes", "state"),
    [
        pytest.param(0.19, {"air_c": 2.0}, SNOW, id="cold"),
        pytest.param(0.19, {"air_c": 4.0}, OFF, id="too warm"),
        pytest.param(0.21, {"air_c": 2.0}, OFF, id="too sudden"),
        pytest.param(0.19, {"air_c": NAN, "seasonal_air_c": 11.0}, SNOW, id="cold season"),
        pytest.param(0.19, {"air_c": NAN, "seasonal_air_c": 13.0}, OFF, id="warm season"),
        pytest.param(0.19, {"air_c": [0] + [3 + 14] * 96}, SNOW, id="56 degree-days"),
        pytest.param(0.19, {"air_c": [0] + [3 + 16] * 96}, OFF, id="64 degree-days"),
    ],
)
def test_snow_begins_gently_in_the_cold_and_outlasts_no_thaw(before, changes, state):
    assert classify(seen([before] + [0] * 96, **changes))[-1] == state


@pytest.mark.parametrize(("at_night", "curtailed"), [(0, [0, 1, 1, 1]), (1, [0, 0, 1, 1])])
def test_a_flag_that_was_up_at_night_curtails_only_near_the_highest_output(at_night, curtailed):
    day = seen([0, 0.44, 0.46, 0.5], clear=[0, 1, 1, 1], throttled=[at_night, 1, 1, 1])
    assert (classify(day) == CURTAILED).tolist() == curtailed


# References and the ongoing outage


class BoxWindow(ArrayWindow):
    """At today's noon. Every quantity's clear sky is 0.8 pu from 6 to 18."""

    yearly_peak, sky = 0.8, SKY

    def __init__(self, columns, outage_hours=0, outage_since=None):
        buffer = Buffer(SITE, HOUR)
        buffer.slide_to(NOON // HOUR)
        buffer.open_interval = NOON // HOUR
        super().__init__(buffer, {}, outage_since, {})
        for name, values in columns.items():
            buffer.put_measured(name, self.now - len(values), np.array(values, float))
        states = np.repeat([NORMAL, SNOW], [self.now - outage_hours, outage_hours])
        buffer.put_derived(STATE, 0, states, np.float16)

    def clear(self, name):
        return 0.8 * SUNLIGHT


def test_the_lights_index_is_two_thirds_at_night_and_unknown_with_no_sensor():
    window, dawn = BoxWindow({"ghi_wm2": [0] + [0.4] * 6}), slice(TODAY + 5, TODAY + 7)
    assert light_index(window, "ghi_wm2", dawn) == pytest.approx([2 / 3, 0.41 / 0.815])
    assert light_index(window, None, dawn) == pytest.approx([NAN, NAN], nan_ok=True)


def test_the_brightest_neighbour_with_a_week_of_output_stands_for_the_site():
    def neighbour(peak_kw, days, last):
        return [*np.tile(peak_kw * BOX, days), *[0] * 9, *last]

    columns = {
        "neighbour_kw.barn": neighbour(20, 7, [10, 5, NAN]),
        "neighbour_kw.shed": neighbour(2, 7, [0.2, 1.5, 0.4]),
        "neighbour_kw.new": neighbour(1, 6, [1, 1, 1]),
    }
    window, last, shares = BoxWindow(columns), slice(TODAY + 9, TODAY + 12), [0.5, 0.75, 0.2]
    assert power_by_neighbours(window, last) == pytest.approx(0.8 * np.array(shares))
    assert observed(window, last).neighbour_index == pytest.approx(shares)


def test_the_inverter_is_silent_only_while_the_gateway_and_the_sensors_are_heard():
    power, listening, air_c = [0.4, NAN, NAN, NAN], [1, 1, NAN, 1], [9, 9, 9, NAN]
    window = BoxWindow({"power_kw": power, "listening": listening, "temp_air_c": air_c})
    found = observed(window, slice(TODAY + 8, TODAY + 12))
    assert (found.silent.tolist(), found.power[0]) == ([False, True, False, False], 0.5)


@pytest.mark.parametrize(("at_night", "sleeps"), [(NAN, True), (0, False)])
def test_an_inverter_sleeps_if_it_is_silent_at_night(at_night, sleeps):
    yesterday = [at_night] * 6 + [0.4] * 12 + [at_night] * 6
    window = BoxWindow({"power_kw": yesterday + [0] * 12, "listening": [1] * 36})
    assert observed(window, slice(TODAY, TODAY + 12)).sleeps_at_night == sleeps


def test_an_outages_age_is_its_missed_sunshine_and_its_index_halves_its_weights_in_two_hours():
    assert ongoing_outage(BoxWindow({})) is None
    # Since 15 yesterday: three hours of sun, the night, and six hours more, of a day's twelve.
    index = np.linspace(0, 0.08, 9)
    outage = ongoing_outage(BoxWindow({"power_kw": 0.8 * np.insert(index, 3, [0] * 12)}, 21))
    assert vars(outage) == {
        "cause": "snow",
        "since": NOON - 21 * HOUR,
        "age_days": pytest.approx(9 / 12),
        "index": pytest.approx(np.average(index, weights=2 ** (np.arange(9) / 2))),
        "silent": False,
        "sun_seen": False,
        "is_planned": False,
    }


def test_an_outage_that_began_before_the_window_keeps_its_age():
    outage = ongoing_outage(BoxWindow({}, TODAY + 12, outage_since=NOON - 40 * DAY))
    assert (outage.since, outage.age_days) == (NOON - 40 * DAY, pytest.approx(40))


@pytest.mark.parametrize(("hours", "light", "expected"), [(1, 0.2, False), (2, 0.3, True)])
def test_an_outage_tells_of_silence_and_of_sun_that_a_sensor_saw(hours, light, expected):
    # The last hour has a third of the six hours' weight, and the last two have 57%.
    columns = {"power_kw": [0] * (6 - hours) + [NAN] * hours, "ghi_wm2": [0.2] * 5 + [light]}
    outage = ongoing_outage(BoxWindow(columns | {"listening": [1] * 6}, 6))
    assert (outage.silent, outage.sun_seen) == (expected, expected)

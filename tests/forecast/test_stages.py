"""Each stage of a forecast by itself, on cases that can be worked out by hand.

Steps are an hour, and a day is a box: full sun from 8 to 16, else night.
"""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize_scalar
from sklearn.linear_model import Ridge
from support import DAY, HOUR, NOON, SITE

from edge_pv import Plane
from edge_pv.array.envelope import Envelope
from edge_pv.array.state import CURTAILED, OFF
from edge_pv.array.window import POTENTIAL, STATE, ArrayWindow
from edge_pv.forecast import weather
from edge_pv.forecast.availability import Availability, chance_of_return, expected_power, melting
from edge_pv.forecast.bands import BANDS_SHAPE, Bands, sky_condition
from edge_pv.forecast.correction import BiasCorrection, Correction
from edge_pv.forecast.energy import EnergyBands, ForecastEnergy, ScoredDay, score_days
from edge_pv.forecast.far_horizon import FAR_BANDS_SHAPE, FarHorizon, WeatherCorrection
from edge_pv.forecast.far_terms import TERMS, FarTerms, far_terms
from edge_pv.forecast.features import CONTEXT_NAMES, IN_AHEAD, IN_CONTEXT, extract
from edge_pv.forecast.outcomes import AwaitedOutcomes
from edge_pv.forecast.persistence import PersistenceBlend
from edge_pv.forecast.result import Energy
from edge_pv.forecast.sensors import sensor_anomaly
from edge_pv.forecast.skill import Scoreboard
from edge_pv.forecast.stage import Draft, Outcome, ring_size
from edge_pv.series.buffer import Buffer

NAN = np.nan
EACH = np.ones(16)
NOW = 28 * 24 + 12
BOX = np.tile(np.repeat([0.0, 1.0, 0.0], 8), 32)
# Outcomes are counted as days of 11 hours.
DAY_OF_OUTCOMES = 11


class BoxWindow(ArrayWindow):
    """A flat array of 10 kW at today's noon. Every clear sky and envelope is `BOX`."""

    yearly_peak = 1.0

    def __init__(self, usual=0.6, peak=1.0, **columns):
        self.buffer = Buffer(replace(SITE, capacity_kw=10, planes=(Plane(0, 0, 10),)), HOUR)
        self.buffer.slide_to(NOON // HOUR)
        self.buffer.open_interval = self.buffer.weather_heard = NOON // HOUR
        super().__init__(self.buffer, {}, None, {})
        self._box = Envelope(BOX, usual * BOX, peak, usual, days=7)
        for name, values in columns.items():
            self.buffer.put_measured(name, 0, values if name.startswith("nwp") else values[:NOW])
        self.buffer.put_derived(POTENTIAL, 0, self.values("power_kw"), np.float32)

    def clear(self, name):
        return BOX

    def envelope(self, name="power_kw"):
        return self._box

    def go_on(self, *power):
        self.buffer.put_measured("power_kw", self.now, np.array(power))
        self.buffer.open_interval += len(power)
        self.buffer.slide_to(self.buffer.open_interval)


def at_index(index, usual=0.6):
    """The values whose clear-sky index in `BOX` is this."""
    return (1.025 * index - 0.025 * usual) * BOX


def stepping(before, after, at=NOW):
    return np.where(np.arange(len(BOX)) < at, before, after)


def draft_of(index=0.5, swing=0.0, last_index=0.5, **changes):
    draft, context = Draft.start(BoxWindow(), 16), np.zeros(len(CONTEXT_NAMES))
    context[IN_CONTEXT.swing_3] = swing
    draft.features = SimpleNamespace(context=context, clear_ahead=EACH, last_index=last_index)
    draft.index = index * EACH
    vars(draft).update(changes)
    return draft


def outcome_of(under=(False, True), **values):
    """That of a draft's first step, and scored at that horizon alone."""
    interval, scored = NOON // HOUR, np.arange(16) == 0
    names = "index", "weights", "error", "unblended_error", "persistence_error"
    columns = {name: values.get(name, 1.0) * scored for name in names}
    row = interval % ring_size(HOUR)
    return Outcome(interval, row, scored, under=np.tile(under, (16, 1)), **columns)


# Corrections


class Plain(Correction):
    def terms(self, draft):
        return np.tile(draft.given, (16, 1))


def corrected(correction, *terms):
    """What becomes of an index of 0.5, at the first horizon."""
    correction.apply(draft := draft_of(given=terms))
    return draft.index[0]


def test_a_correction_is_a_ridge_regression_with_pseudo_huber_weights_that_halve_in_60_days():
    random, prior = np.random.default_rng(0), np.array([0.1, -0.2])
    terms = random.integers(-8, 8, (20, 2)) / 8
    errors, weights = random.normal(0, 0.5, 20), random.uniform(0.2, 1, 20)
    correction = Plain(HOUR, np.tile(prior, (16, 1)), 2.0)
    for n in range(20):
        corrected(correction, *terms[n])
        correction.learn(outcome_of(index=0.5 + errors[n], weights=weights[n]))
        for _ in range({9: 60, 19: 1}.get(n, 0)):
            correction.on_day()
    residuals = errors - terms @ prior
    weights *= np.repeat([0.5, 1], 10) / np.hypot(1, residuals / 0.6)
    expected = prior + Ridge(2.0, fit_intercept=False).fit(terms, residuals, weights).coef_
    assert correction.learned.ridge.weights[0] == pytest.approx(expected, abs=1e-5)
    assert correction.learned.ridge.weights[1] == pytest.approx(prior)


@pytest.mark.parametrize(("error", "share"), [(1.0, 1), (0.0, 0.5), (-0.25, 0.25), (-0.75, 0)])
def test_a_guard_applies_the_share_of_a_change_that_would_have_been_best(error, share):
    correction = Plain(HOUR, np.full((16, 1), 0.5), 1.0)
    assert corrected(correction, 1.0) == 0.5 + 0.5
    correction.learn(outcome_of(index=0.5 + error))
    # With the credit of 0.25, the share is (0.5 * error + 0.25) / (0.5 ** 2 + 0.25), from 0 to 1.
    assert corrected(correction, 1.0) == pytest.approx(0.5 + 0.5 * share)


def test_a_corrected_index_stays_between_0_and_the_largest():
    correction = Plain(HOUR, np.ones((16, 1)), 1.0)
    assert (corrected(correction, -9.0), corrected(correction, 9.0)) == (0, 1.8)


def test_an_outcome_teaches_only_the_forecast_that_was_made_for_it():
    correction, outcome = Plain(HOUR, np.zeros((16, 1)), 1.0), outcome_of()
    corrected(correction, 1.0)
    correction.learn(replace(outcome, interval=outcome.interval + ring_size(HOUR)))
    correction.on_day()
    assert corrected(correction, 1.0) == 0.5


@pytest.mark.parametrize(("trained_rows", "penalty"), [(0, 10), (150, 20)])
def test_the_more_a_model_has_seen_of_a_site_the_less_it_is_corrected(trained_rows, penalty):
    correction = BiasCorrection(HOUR, trained_rows)
    correction.terms = lambda draft: np.eye(correction._prior.shape[1])[[0] * 16]
    corrected(correction)
    correction.learn(outcome_of(index=0.5 + 0.45))
    correction.on_day()
    # An error of 0.45 weighs 1 / hypot(1, 0.45 / 0.6), or 0.8.
    assert corrected(correction) == pytest.approx(0.5 + 0.8 * 0.45 / (0.8 + penalty))


# Persistence


def blend_after(model_errors, persistence_errors):
    blend = PersistenceBlend(HOUR)
    for model, persistence in zip(model_errors, persistence_errors, strict=True):
        blend.learn(outcome_of(unblended_error=model, persistence_error=persistence))
    return blend


def test_the_blend_is_the_least_squares_one_with_a_half_life_of_three_days():
    random = np.random.default_rng(0)
    model, persistence = random.normal(0, [[0.3], [0.15]], (2, 66))
    weights = 2 ** (np.arange(66) / (3 * DAY_OF_OUTCOMES))
    best = minimize_scalar(lambda s: weights @ ((1 - s) * model + s * persistence) ** 2).x
    blend_after(model, persistence).apply(draft := draft_of(last_index=0.9))
    assert 0.5 < best < 0.95
    assert draft.index == pytest.approx([0.5 + best * 0.4] + [0.5] * 15)
    assert draft.unblended_index == pytest.approx(0.5 * EACH)


@pytest.mark.parametrize(
    ("ratio", "days", "share"), [(1.19, 2, 0), (1.3, 2, 0.25), (1.7, 3, 1), (1.7, 1, 0.5)]
)
def test_the_blend_is_phased_in_by_need_and_by_experience(ratio, days, share):
    # The errors go together, so persistence alone would be best.
    errors = np.full(days * DAY_OF_OUTCOMES, 0.1)
    blend_after(ratio**0.5 * errors, errors).apply(draft := draft_of(index=0.0, last_index=1.0))
    assert draft.index[0] == pytest.approx(share, abs=1e-5)


# Bands


@pytest.mark.parametrize(
    ("index", "swing", "clear", "is_stale", "classes"),
    [
        (0.29, 0.16, 0.26, False, (0, 0, 0)),
        (0.31, 0.18, 0.24, False, (1, 1, 1)),
        (0.84, 0.29, 1.0, False, (2, 2, 0)),
        (0.86, 0.0, 1.0, True, (3, 2, 0)),
    ],
)
def test_a_condition_counts_by_level_then_swing_then_sun(index, swing, clear, is_stale, classes):
    features = draft_of(swing=swing).features
    features.clear_ahead = clear * EACH
    condition = sky_condition(features, index * EACH, is_stale)
    assert np.unravel_index(condition[0], (4, 3, 2)) == classes


@pytest.mark.parametrize("missed", [0, 1])
def test_the_band_is_its_horizons_and_a_missed_reading_moves_that_further_ahead(missed):
    widths = np.arange(1, 17) / 100
    table = np.broadcast_to(widths[:, None, None] * [-1, 2], BANDS_SHAPE)
    Bands(table, HOUR).apply(draft := draft_of(missed=missed))
    own = np.minimum(widths + missed / 100, 0.16)
    assert draft.band == pytest.approx(0.5 + np.array([0 * own, -own, 2 * own]))


def test_the_band_holds_the_forecast_even_if_its_bounds_have_crossed():
    Bands(np.broadcast_to([0.1, -0.1], BANDS_SHAPE), HOUR).apply(draft := draft_of())
    assert (draft.band == 0.5).all()


def test_an_outcome_shifts_its_own_class_and_stretches_all_of_its_horizon():
    bands = Bands(np.broadcast_to([-0.2, 0.28], BANDS_SHAPE), HOUR)
    bands.apply(draft_of())
    bands.learn(outcome_of(under=(False, False)))
    # Above p90. The own step is 0.02 * (0.48 + 0.02), and an index of 0.5 is in class 6.
    expected = np.tile([-0.2, 0.28], (*BANDS_SHAPE[:2], 1))
    expected[0, 6] += 0.01 * np.array([0.1, 0.9])
    expected[0] *= np.exp(0.02 * np.array([-0.1, 0.9]))
    assert bands.offsets.bands == pytest.approx(expected, rel=1e-5)


# Availability


@pytest.mark.parametrize(("air_c", "pace"), [(NAN, 1), (3, np.e**0.5), (-20, 1 / np.e)])
def test_the_chance_of_a_return_is_lomaxs_given_the_outages_age(air_c, pace):
    lomax = stats.lomax(0.7, scale=0.5)
    chance = chance_of_return(2.0, np.array([0.5, 0, 0.5, 1]) * melting(np.full(4, air_c)))
    days = pace * np.array([0.25, 0.5, 0.75, 1.5])
    assert chance == pytest.approx(1 - lomax.sf(2 + days) / lomax.sf(2))


@pytest.mark.parametrize(
    ("chance", "rows"),
    [
        (0, [0.6, 0.2, 1.2]),
        # p90 is halfway to the running power at a chance of 0.1, and at 0.6 halfway on to its p90.
        (0.1, [1.14, 0.2, 3.3]),
        (0.6, [3.84, 0.2, 7]),
    ],
)
def test_the_expected_power_mixes_the_outage_and_the_running_array(chance, rows):
    if_it_ends, if_it_lasts = np.array([[6, 1.5, 8], [0.6, 0.2, 1.2]])
    assert expected_power(if_it_ends, if_it_lasts, chance) == pytest.approx(rows)


def test_an_outage_runs_on_a_clock_of_sunshine():
    window = BoxWindow(power_kw=0.05 * BOX)
    window.buffer.put_derived(STATE, NOW - 4, np.full(4, OFF), np.float16)
    running = np.outer([6, 4, 8], BOX[NOW : NOW + 22])
    Availability().apply(draft := draft_of(window=window, steps=22, power_kw=running))
    # It has given 0.5 kW for half a day's sun. The last step's middle is 5.5 sunny hours ahead.
    lomax = stats.lomax(0.7, scale=0.5)
    lasts = lomax.sf(0.5 + 5.5 / 8) / lomax.sf(0.5)
    assert draft.power_kw[0, [10, -1]] == pytest.approx([0, lasts * 0.5 + (1 - lasts) * 6])


# The far horizon


def far_horizon(without=0.5, with_weather=0.7):
    """One whose forecast is a constant for each source, 0.1 above its p10 and 0.2 under its p90."""
    weights = np.outer([without, with_weather], np.array(TERMS) == "constant")
    bands = np.broadcast_to([-0.1, 0.2], FAR_BANDS_SHAPE)
    model = SimpleNamespace(far_weights=weights, far_bands=bands, features=extract, centred=True)
    return FarHorizon(model)


def constant_terms(steps, covered):
    terms = np.tile(np.array(TERMS) == "constant", (steps, 1))
    return FarTerms(terms, np.ones(steps), np.arange(steps) < covered)


def test_the_far_forecast_takes_over_from_the_near_one_with_a_time_constant_of_two_hours():
    near = np.array([1.0, 0.8, 1.1])[:, None] * EACH
    far_horizon().apply(draft := draft_of(band=near, far_terms=constant_terms(24, covered=20)))
    far = np.repeat([0.7, 0.5], 4) + np.array([[0], [-0.1], [0.2]])
    jumps = np.outer([1.0 - 0.7, 0.8 - 0.6, 1.1 - 0.9], np.exp(-np.arange(1, 9) / 2))
    assert draft.band == pytest.approx(np.hstack([near, far + jumps]))


def test_the_far_horizon_learns_from_the_daylight_beyond_the_near_one_by_ridge_regression():
    window, stage = BoxWindow(power_kw=at_index(0.6)), far_horizon()
    while window.time_at(window.now) % (11 * HOUR):
        window.go_on(NAN)
    issued, (terms, clear, _) = window.now, far_terms(window, extract(window), 48)
    stage.on_interval(window)
    window.go_on(*at_index(0.9)[issued : issued + 55])
    stage.on_interval(window)
    rows = terms[(clear > 0) & (np.arange(48) >= 15)]
    # Scaling a column by the root of 2 halves its penalty, as the constant's is.
    scale = np.where(np.array(TERMS) == "constant", 2**0.5, 1)
    change = scale * Ridge(30, fit_intercept=False).fit(rows * scale, [0.9 - 0.5] * len(rows)).coef_
    without, with_weather = (regression.weights for regression in stage.regressions)
    assert without == pytest.approx(0.5 * (scale > 1) + change, abs=1e-4)
    assert with_weather == pytest.approx(0.7 * (scale > 1))
    # Each of those hours lay above p90.
    moved = [-0.1, 0.2] + len(rows) * 0.002 * np.array([0.1, 0.9])
    assert stage.offsets.bands[0, :2] == pytest.approx(np.array([[-0.1, 0.2], moved]))


def test_the_weather_corrections_term_is_the_way_to_the_far_forecast_where_that_has_weather():
    draft = draft_of(index=0.4, far_terms=constant_terms(16, covered=12))
    draft.features.has_nwp = True
    terms = WeatherCorrection(HOUR, far_horizon()).terms(draft)
    assert terms.ravel() == pytest.approx([0.7 - 0.4] * 12 + [0] * 4)


def test_the_far_terms_are_departures_from_the_usual_that_fade_in_16_hours():
    context = np.zeros(len(CONTEXT_NAMES))
    context[[IN_CONTEXT.usual_index, IN_CONTEXT.mean_8, IN_CONTEXT.mean_96]] = 0.6, 0.9, 0.5
    terms, _, _ = far_terms(BoxWindow(), SimpleNamespace(context=context), 17)
    expected = {"constant": 1, "typical": 0, "yesterday": -0.1, "nwp_index": 0}
    expected |= {"lately_fading": 0.3 / np.e, "yesterday_fading": -0.1 / np.e}
    assert {name: terms[16, TERMS.index(name)] for name in expected} == pytest.approx(
        expected, abs=1e-6
    )


@pytest.mark.parametrize(("excess", "squared"), [(0.2, 0.04), (-0.4, -0.16), (0.5, 0.5 * 0.3)])
def test_the_squared_weather_term_keeps_its_sign_and_turns_linear_in_bright_sun(excess, squared):
    window = BoxWindow(nwp_ghi_wm2=0 * BOX)
    window.index = lambda name, where: np.full(len(BOX), 0.6 + excess)[where]
    terms, _, _ = far_terms(window, extract(window), 1)
    assert terms[0, TERMS.index("nwp_squared")] == pytest.approx(squared, abs=1e-6)


# Outcomes and scores


def awaiting(window):
    """With a forecast of 0.5 between 0.3 and 0.7, of 0.6 unblended, and of 0.9 by persistence."""
    stage, band = AwaitedOutcomes(HOUR), np.outer([0.5, 0.3, 0.7], EACH)
    draft = draft_of(last_index=0.9, window=window, band=band, unblended_index=0.6 * EACH)
    draft.features.clear_ahead = BOX[NOW : NOW + 16]
    stage.apply(draft)
    stage.next_interval = NOON // HOUR
    return stage


def test_an_outcome_holds_each_forecasts_error_at_the_horizon_that_it_was_made_for():
    stage = awaiting(window := BoxWindow(peak=0.8))
    window.go_on(*0.8 * at_index(np.resize([0.2, 0.4, 0.8, 2.5], len(BOX)))[NOW : NOW + 6])
    outcomes = stage.take_outcomes(window)
    # The last two hours are dark.
    assert [np.flatnonzero(one.scored).tolist() for one in outcomes] == [[0], [1], [2], [3]]
    assert [one.index[n] for n, one in enumerate(outcomes)] == pytest.approx([0.2, 0.4, 0.8, 1.8])
    assert [one.under[n].tolist() for n, one in enumerate(outcomes[:3])] == [[1, 1], [0, 1], [0, 0]]
    first = outcomes[0]
    errors = first.error[0], first.unblended_error[0], first.persistence_error[0]
    assert errors == pytest.approx(0.8 * 1.025 * (np.array([0.5, 0.6, 0.9]) - 0.2))
    assert first.weights == pytest.approx([1.025**2] + [0] * 15)
    assert stage.take_outcomes(window) == []


def test_a_missing_outcome_is_awaited_for_an_hour_and_a_curtailed_one_is_not_scored():
    stage = awaiting(window := BoxWindow())
    window.go_on(NAN)
    assert stage.take_outcomes(window) == []
    window.buffer.put_measured("power_kw", NOW, 0.5)
    window.buffer.put_derived(STATE, NOW + 2, CURTAILED, np.float16)
    window.go_on(NAN, 0.5, 0.5)
    assert [one.interval - NOON // HOUR for one in stage.take_outcomes(window)] == [0, 3]


def test_the_running_scores_are_weighted_means_with_a_half_life_of_three_weeks():
    errors, persistence = np.random.default_rng(0).normal(0.05, [[0.1], [0.2]], (2, 99))
    board, weights = Scoreboard(HOUR), 2 ** (np.arange(99) / (21 * DAY_OF_OUTCOMES))
    for error, other in zip(errors, persistence, strict=True):
        board.learn(outcome_of((error > 0.1, error > -0.1), error=error, persistence_error=other))
    values = errors**2, errors, np.abs(errors) < 0.1, persistence**2
    square, bias, coverage, other_square = np.average(values, axis=1, weights=weights)
    report = board.report(capacity_kw=10, trained_skill=0.2)
    ours = np.array([report.rmse_kw, report.bias_kw, report.coverage, report.skill])
    expected = 10 * square**0.5, 10 * bias, coverage, 1 - (square / other_square) ** 0.5
    assert ours[:, 0] == pytest.approx(expected)
    assert np.isnan(ours[:, 1:]).all()


@pytest.mark.parametrize(
    ("days", "trained_skill", "advised"), [(15, 0.41, True), (15, 0.39, False), (13, 0.41, False)]
)
def test_retraining_is_advised_after_two_weeks_under_a_quarter_of_the_trained_skill(
    days, trained_skill, advised
):
    board = Scoreboard(HOUR)
    outcome = replace(outcome_of(), scored=EACH > 0, error=0.9 * EACH, persistence_error=EACH)
    for _ in range(days * DAY_OF_OUTCOMES):
        board.learn(outcome)
    report = board.report(10, trained_skill)
    assert (report.days, report.retrain_advised) == (pytest.approx(days), advised)


def test_days_that_made_nothing_have_no_score():
    score = score_days([ScoredDay(0, 5, 1, 9, 0)])
    assert score.days == 1 and np.isnan([score.error, score.bias, score.coverage]).all()


def test_a_day_above_its_p90_widens_tomorrows_upper_share_and_narrows_the_lower():
    stage, start = EnergyBands(), NOON - 36 * HOUR
    stage.awaited = [ForecastEnergy("tomorrow", start, start + DAY, Energy(30, 20, 39))]
    stage.on_interval(BoxWindow(power_kw=0.5 * BOX))
    # Eight hours at 5 kW.
    assert stage.days == [(start, 30, 20, 39, 40)]
    assert stage.shares["tomorrow"] == pytest.approx(0.75 * np.exp(0.15 * np.array([-0.1, 0.9])))
    assert stage.shares["rest_of_today"] == (0.75, 0.75)


# Weather


def test_the_direct_share_is_usual_in_the_dark_and_bounded_in_low_sun():
    ghi, direct = np.array([0.78, 0, 0.01]), np.array([0.386, 0, 0.2])
    window = BoxWindow(nwp_ghi_wm2=ghi, nwp_direct_wm2=direct)
    assert weather.direct_share(window, slice(3)) == pytest.approx([0.4 / 0.8, 0.7, 1.5])


def test_a_humidity_that_follows_from_the_light_says_nothing_beyond_the_habit():
    light = np.random.default_rng(0).uniform(-0.4, 0.4, len(BOX))
    humidity = 0.5 - 0.3 * light
    window = BoxWindow(nwp_ghi_wm2=at_index(0.6 + light), nwp_humidity_pct=100 * humidity)
    habits = weather.supplier_habits(window)
    assert habits.humidity == pytest.approx([0.5, -0.3, 0], abs=0.01)
    beyond = weather.beyond_habit(humidity + 0.1, habits.humidity, light, BOX)
    assert beyond[BOX > 0] == pytest.approx(0.1, abs=0.002)
    assert np.isnan(habits.direct_share).all()


def forecast_for(index, usual, peak=1.0):
    """The GHI that converts to this index on a flat array: its power is (GHI + 0.015) / 1.02."""
    return (1.02 * peak * at_index(index, usual) - 0.015) * BOX


@pytest.mark.parametrize(("usual", "excess"), [(0.6, 0.2), (0.3, 0.2), (0.3, -0.2)])
def test_forecast_light_becomes_power(usual, excess):
    ghi = forecast_for(stepping(usual, usual + excess), usual, peak=0.8)
    terms = weather.power_terms(BoxWindow(usual, peak=0.8, nwp_ghi_wm2=ghi), 5)
    assert terms["nwp_power"] == pytest.approx(excess * BOX[NOW : NOW + 5], abs=1e-5)
    # Of the three hours around each, this many have the excess, and this many have sun.
    shares = np.array([2, 3, 3, 2, 1]) / (np.array([3, 3, 3, 2, 1]) + 0.02)
    assert terms["nwp_power_around"] == pytest.approx(excess * shares, abs=1e-5)


@pytest.mark.parametrize(
    ("measured", "forecast", "dullness"), [(0.6, 0.6, 0), (0.3, 0.3, 0.25), (0.3, 0.6, 0)]
)
def test_weeks_count_as_dull_only_if_they_were_forecast_to_be(measured, forecast, dullness):
    window = BoxWindow(measured, nwp_ghi_wm2=forecast_for(forecast, measured))
    assert weather.forecast_dullness(window) == pytest.approx(dullness, abs=0.005)


def test_the_forecasts_latest_error_halves_its_weights_each_day():
    power, air_c = at_index(stepping(0.6, 0.8, at=NOW - 4)), stepping(10.0, 16.0)
    window = BoxWindow(power_kw=power, nwp_ghi_wm2=forecast_for(0.6, 0.6), nwp_temp_air_c=air_c)
    terms = weather.power_terms(window, 1)
    # Only this morning's four hours erred. The prior, of no error, is worth 0.3 hours.
    weights = BOX[NOW - 72 : NOW] * 0.5 ** (np.arange(72, 0, -1) / 24)
    error = 0.2 * weights[-4:].sum() / (weights.sum() + 0.3)
    assert terms["nwp_error_lately"] == pytest.approx(error, abs=1e-5)
    assert terms["nwp_gain_lately"] == pytest.approx([error], abs=1e-5)
    assert terms["nwp_warmth"] == pytest.approx([6 / 15])


# Features


def context_of(**columns):
    return dict(zip(CONTEXT_NAMES, extract(BoxWindow(**columns)).context.tolist(), strict=True))


def assert_context(context, **expected):
    assert {name: context[name] for name in expected} == pytest.approx(expected, abs=1e-5)


def test_the_powers_context_after_a_bright_last_hour():
    context = context_of(power_kw=at_index(stepping(0.6, 1.0, at=NOW - 1)))
    # The last step's share of the weight, of which the night has a thousandth.
    recency = {n: 2 ** (np.arange(192) / n) * (BOX[NOW - 192 : NOW] + 1e-3) for n in (1, 3, 8, 96)}
    last = {n: weights[-1] / weights.sum() for n, weights in recency.items()}
    assert_context(context, **{f"mean_{n}": 0.6 + 0.4 * last[n] for n in (1, 3, 8, 96)})
    assert_context(context, **{f"swing_{n}": (0.4 * last[n]) ** 0.5 for n in (3, 8, 96)})
    today = (3 * 0.6 + 1.0 + 0.2 * 0.6) / (4 + 0.2)
    assert_context(
        context, day_done=4 / 8.001, today_index=today, maturity=7 / 14, log_step=np.log(4)
    )
    assert_context(context, usual_index=0.6, has_light=0, has_temp=0, has_nwp=0)


def test_the_light_sensor_fills_a_gap_in_the_power_and_tells_its_excess():
    light = at_index(stepping(0.6, 0.9, at=NOW - 1))
    assert_context(
        context_of(power_kw=at_index(stepping(0.6, 0.5, at=NOW - 2)), ghi_wm2=light),
        has_light=1,
        light_excess=0.4,
        light_change=0.4 - 0.1,
    )
    window = BoxWindow(power_kw=at_index(stepping(0.6, NAN, at=NOW - 1)), ghi_wm2=light)
    assert extract(window).last_index == pytest.approx(0.9)


def test_the_temperatures_context_on_a_steady_fall():
    air_c = 1 - 0.25 * (np.arange(len(BOX)) - (NOW - 1))
    expected = {"temp_change": np.tanh(-0.5 / 5), "temp_over_yesterday": np.tanh(-6 / 6)}
    assert_context(context_of(temp_air_c=air_c), has_temp=1, frost=0.5, **expected)
    assert_context(context_of(temp_air_c=air_c[: NOW - 2]), has_temp=0, frost=0)


def test_the_hours_ahead_have_yesterdays_index_and_the_forecasts_under_a_hann_window():
    power, ghi = np.full((2, len(BOX)), 0.6)
    power[NOW - 23], ghi[NOW] = 0.2, 0.95
    ahead = extract(BoxWindow(power_kw=at_index(power), nwp_ghi_wm2=at_index(ghi))).ahead
    assert ahead[IN_AHEAD.yesterday_index, :3] == pytest.approx([0.6, 0.2, 0.6])
    assert ahead[IN_AHEAD.nwp_index, :2] == pytest.approx([0.35, 0], abs=1e-6)
    # The window's weights are cos² over 14 steps, and sum to 7.
    hann = np.cos(np.pi * np.arange(8) / 14) ** 2 / 7
    assert ahead[IN_AHEAD.nwp_around, :8] == pytest.approx(0.35 * hann, abs=1e-6)


def test_a_further_sensor_is_read_against_its_mean_and_its_scale():
    window = BoxWindow(pressure_hpa=np.array([1000, NAN, 1010.0]), dni_wm2=at_index(0.9))
    assert sensor_anomaly(window, "pressure_hpa", slice(3)) == pytest.approx([-0.25, 0, 0.25])
    assert sensor_anomaly(window, "dni_wm2", slice(7, 9)) == pytest.approx([0, 0.3], abs=1e-6)

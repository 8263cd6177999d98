"""Neighbours' power in the forecast."""

import json

import numpy as np
import pytest
from support import (
    DAY,
    FLAGS,
    HOUR,
    NOON,
    SITE,
    START,
    changed,
    cli,
    eventually,
    payloads,
    restarted,
    saved,
    simulate,
    stage,
)

from edge_pv import Station, replay
from edge_pv.engine import reports
from edge_pv.forecast.neighbours import GROUP_TERMS, WEIGHTS_SHAPE, first_weights
from edge_pv.history.table import History
from edge_pv.series.irradiance import usual_sunlight
from edge_pv.series.sun import sun_direction

STEP, DAYS = 1800, 26
OWN = simulate(DAYS, step_s=STEP).only(["power_kw"])
FAULT_FROM = START + 18 * DAY


def upwind():
    """A smaller roof, which the site's clouds pass an interval earlier."""
    sun = usual_sunlight(sun_direction(OWN.time + STEP / 2, SITE.latitude, SITE.longitude), 47)
    index = np.roll((OWN.columns["power_kw"] + 0.1) / (sun + 0.02), -1)
    return changed(OWN, power_kw=0.4 * index * sun)


LEADER = upwind()


def forecasts(references, history=OWN, station=None):
    station = station or Station(SITE, step_min=30, steps=16)
    return np.array([one.power_kw for one in replay(station, history, references)])


def error(power):
    """The next step's, once the faults have begun."""
    since = (FAULT_FROM - START) // STEP
    return np.sqrt(np.mean((power[since - 1 : -1, 0] - OWN.columns["power_kw"][since:]) ** 2))


@pytest.fixture(scope="module")
def alone():
    return forecasts({})


@pytest.fixture(scope="module")
def led():
    return forecasts({"upwind": LEADER})


@pytest.mark.parametrize(
    ("step_s", "expected"), [(1800, [1, 2, 3]), (600, [1 / 3, 2 / 3, 1]), (3600, [2, 4, 6])]
)
def test_a_bundle_s_weights_follow_the_time_ahead_at_any_step(step_s, expected):
    half_hours_ahead = np.broadcast_to(np.arange(1.0, 17)[:, None], WEIGHTS_SHAPE)
    weights = first_weights(half_hours_ahead, step_s)
    assert weights[:3, 0] == pytest.approx(expected)
    assert not weights[:, GROUP_TERMS:].any()


def test_it_learns_which_neighbour_leads(alone, led):
    far = simulate(DAYS, seed=5, step_s=STEP)
    assert error(led) < 0.8 * error(alone)
    assert error(forecasts({"far": far, "upwind": LEADER})) < 0.85 * error(alone)


@pytest.mark.parametrize(
    "fault", ["silent", "dead", "flagged", "held down", "following a load", "unrelated"]
)
def test_a_trusted_neighbour_that_fails_does_no_harm(alone, fault):
    power, after = LEADER.columns["power_kw"], OWN.time >= FAULT_FROM
    load = np.random.default_rng(0).uniform(0.1, 0.6, len(power))
    faulty = {
        "silent": {"power_kw": np.where(after, np.nan, power)},
        "dead": {"power_kw": np.where(after, 0, power)},
        "flagged": {"power_kw": np.where(after, power.clip(0, 1), power), "throttled": 1.0 * after},
        "held down": {"power_kw": np.where(after, power.clip(0, 0.3), power)},
        "following a load": {"power_kw": np.where(after, np.minimum(power, load), power)},
        "unrelated": simulate(DAYS, seed=5, step_s=STEP).columns,
    }[fault]
    assert error(forecasts({"upwind": History(OWN.time, faulty)})) < 1.04 * error(alone)


@pytest.mark.parametrize("late", [1, 3])
def test_a_late_neighbour_does_no_harm(alone, late):
    station, power, theirs = Station(SITE, step_min=30, steps=16), [], dict(LEADER.rows())
    for time, values in OWN.rows():
        station.observe(time, values)
        if (start := time - late * STEP) in theirs:
            station.observe_neighbour("upwind", start, theirs[start]["power_kw"])
        power.append(station.advance(time + STEP).power_kw)
    assert error(np.array(power)) < 1.02 * error(alone)


@pytest.mark.parametrize(("spacing", "offset"), [(STEP, 0), (HOUR, STEP), (300, 0), (STEP, 600)])
def test_a_neighbours_row_is_unseen_until_it_has_ended(spacing, offset):
    near = simulate(8, step_s=spacing, start=START + offset, roof=1)
    cut, own = NOON + 6 * DAY, OWN.before(NOON + 6 * DAY + 3 * HOUR)
    unfinished = near.time + spacing > cut
    other = changed(near, power_kw=near.columns["power_kw"] * np.where(unfinished, 0.5, 1))
    moved = np.abs(forecasts({"near": near}, own) - forecasts({"near": other}, own)).max(axis=1)
    issued = (cut - START) // STEP
    assert not moved[:issued].any() and moved[issued:].max() > 1e-3


def test_what_was_learned_outlasts_a_restart_and_a_new_bundle(led):
    cut, station = NOON + 10 * DAY, Station(SITE, step_min=30, steps=16)
    before = forecasts({"upwind": LEADER}, OWN.before(cut), station)
    again = restarted(station)
    rest = OWN.select((OWN.time >= cut) & (OWN.time < cut + 2 * DAY))
    after = forecasts({"upwind": LEADER}, rest, again)
    np.testing.assert_array_equal(after, led[len(before) :][: len(after)])
    leads = stage(again, "neighbours").learned
    again.use(again.bundle)
    assert leads and stage(again, "neighbours").learned is leads
    assert stage(again, "bias").learned is None


@pytest.mark.parametrize("clock", ["data", pytest.param("wall", marks=pytest.mark.slow)])
def test_live_equals_replay_for_two_sites_that_follow_each_other(gateway, peer, clock):
    # The gateway's clock must be one that has been set.
    later, sites = 730 * DAY, {"roof": OWN, "upwind": LEADER}
    sites = {
        name: History(h.time + later, h.columns).before(NOON + 4 * DAY + later)
        for name, h in sites.items()
    }
    gateway.configure(site="step_min = 30", clock=clock, sites=tuple(sites)).start(
        START + later if clock == "wall" else None
    )
    times = sites["roof"].time.tolist()
    peer.wait("edge-pv/upwind/status")

    def has_read(name, time):
        with gateway.daemon.lock:
            station = gateway.daemon.sites[name].durable.station
            return station.time == time and reports.open_means(station)

    for time, *messages in zip(times, *map(payloads, sites.values()), strict=True):
        if clock == "wall":
            gateway.set_clock(time + 1)
        for name, message in zip(sites, messages, strict=True):
            peer.send(f"edge-pv/{name}/telemetry", message)
        if clock == "wall":
            eventually(lambda time=time: all(has_read(name, time) for name in sites))
    for name, other in (("roof", "upwind"), ("upwind", "roof")):
        live = [point["power_kw"] for point in peer.forecast(times[-1], name)["points"][:16]]
        replayed, unled = (
            forecasts(given, sites[name], Station(SITE, step_min=30))[-2, :16]
            for given in ({other: sites[other]}, {})
        )
        np.testing.assert_allclose(live, replayed, atol=1e-3)
        assert np.abs(replayed - unled).max() > 0.01


def test_a_backtest_takes_references(tmp_path):
    own, near = (saved(h, tmp_path / f"{name}.csv") for name, h in (("own", OWN), ("near", LEADER)))

    def rmse(*flags):
        result = tmp_path / "scores.json"
        cli("backtest", own, *FLAGS, "--starter", "--json", result, *flags)
        return json.loads(result.read_text())["by_horizon"][0]["rmse_kw"]

    assert rmse("--reference", near) < 0.97 * rmse()

"""river's interface, its forecasters as baselines, and its drift test."""

import json
from datetime import datetime

import numpy as np
import pytest
from river import metrics, time_series
from support import DAY, FLAGS, HOUR, QUICK, SITE, START, ZONE, changed, cli, saved, simulate

from edge_pv import InputError, RiverForecaster, Station, replay, train
from edge_pv.bundle.file import starter_bundle
from edge_pv.evaluation.backtest import backtest
from edge_pv.evaluation.online_baselines import online_baselines
from edge_pv.evaluation.scores import shown_rmse
from edge_pv.evaluation.staleness import find_decline
from edge_pv.history.table import merge

HISTORY = simulate(3).before(START + 2 * DAY + 11 * HOUR)
ROWS = [({"time": time, **values}, values["power_kw"]) for time, values in HISTORY.rows()]


def test_it_forecasts_as_replay_does_and_never_reads_the_future():
    model = RiverForecaster(SITE, starter_bundle()).clone()
    for x, y in ROWS:
        model.learn_one(
            y, x | {"time": datetime.fromtimestamp(x["time"], ZONE).replace(tzinfo=None)}
        )
    *_, expected = replay(Station(SITE), HISTORY)
    assert model.forecast(8) == expected.power_kw[:8].tolist()
    xs = [{"time": expected.issued + 900 * n, "irradiance_wm2": 0, "power_kw": 0} for n in (1, 2)]
    assert model.forecast(2, xs) == expected.power_kw[1:3].tolist()
    with pytest.raises(InputError, match="48 hours"):
        model.forecast(193)
    with pytest.raises(InputError, match="needs a time"):
        RiverForecaster(SITE).learn_one(1.0)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_it_beats_one_of_river_s_own_in_river_s_evaluation():
    ours, theirs = (
        time_series.evaluate(ROWS, model, metrics.RMSE(), horizon=8).get()
        for model in (RiverForecaster(SITE), time_series.HoltWinters(0.8))
    )
    assert ours[-1] < 0.8 * theirs[-1]


def test_the_baselines_are_sound_and_do_not_look_ahead():
    history, cut = simulate(30, step_s=HOUR).only(["power_kw"]), START + 27 * DAY + 12 * HOUR
    outcomes = backtest(history, SITE, {START + 25 * DAY: starter_bundle()}, 60)
    spoiled = changed(
        history, power_kw=history.columns["power_kw"] * np.where(history.time < cut, 1, 2)
    )
    others, early = online_baselines(spoiled, SITE, outcomes), outcomes.issued <= cut
    for name, guess in online_baselines(history, SITE, outcomes).items():
        assert (
            shown_rmse(outcomes, guess).mean()
            < 0.85 * shown_rmse(outcomes, outcomes.last_value).mean()
        )
        np.testing.assert_array_equal(guess[early], others[name][early])


@pytest.mark.parametrize("seed", range(5))
def test_a_lasting_rise_is_found_at_its_onset_and_noise_is_not(seed):
    lags = np.random.default_rng(seed).normal(-0.08, 0.1, 300)
    assert find_decline(lags) is None
    onset, detected = find_decline(lags + 0.2 * (np.arange(300) >= 150))
    assert abs(onset - 150) <= 5 and 150 < detected < 170


def test_backtest_says_when_a_bundle_went_stale_and_that_retraining_helps(tmp_path):
    """The bundle knows a sky that clears and clouds over by turns. On day 90 that ends."""
    history, change = simulate(130, step_s=HOUR).only(["power_kw"]), START + 90 * DAY
    by_turns = np.where(np.arange(len(history)) % 2 == history.time // DAY % 2, 0.4, 1)
    flickering = changed(history, power_kw=history.columns["power_kw"] * by_turns)
    train(flickering.before(START + 60 * DAY), SITE, QUICK).save(tmp_path / "old.epv")
    spell = (history.time >= START + 70 * DAY) & (history.time < change)
    history = merge([history, flickering.select(spell)])
    flags = (
        "--bundle",
        tmp_path / "old.epv",
        "--from",
        "2024-06-10",
        "--size",
        12,
        "--generations",
        1,
    )
    said = cli(
        "backtest", saved(history, tmp_path / "a.csv"), *FLAGS, *flags, "--json", tmp_path / "s"
    )
    stale = json.loads((tmp_path / "s").read_text())["stale"]
    assert "went stale" in said and stale["retraining_helps"]
    assert abs(datetime.fromisoformat(stale["onset"]).timestamp() - change) < 5 * DAY

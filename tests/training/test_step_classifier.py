"""Fitting the capacity watch's classifier."""

import json

import numpy as np
import pytest
from scipy.special import expit
from support import SITE, simulate

from edge_pv.capacity.classifier import Network
from edge_pv.training.step_classifier import (
    as_json,
    episode_peaks,
    fit_classifier,
    fit_network,
    threshold_for,
)
from edge_pv.training.step_examples import Example, daily_evidence, make_examples


def test_the_network_gives_the_true_odds_of_unscaled_features():
    random = np.random.default_rng(0)
    features = random.normal([100, 0], [10, 0.1], (20000, 2))
    log_odds = (features[:, 0] - 100) / 10 + np.abs(10 * features[:, 1]) - 1
    network = fit_network(features, random.random(20000) < expit(log_odds), np.ones(20000))
    assert np.abs(expit(network.log_odds(features)) - expit(log_odds)).mean() < 0.03


def test_a_feature_that_never_varied_has_no_say():
    features = np.column_stack([np.linspace(-1, 1, 100), np.zeros(100)])
    network = fit_network(features, features[:, 0] > 0, np.ones(100))
    assert network.log_odds(np.array([0.5, 1])) == network.log_odds(np.array([0.5, 0])) > 0


def test_a_fitted_classifier_finds_the_steps_and_keeps_to_its_false_alarms():
    own, *others = (simulate(130, step_s=3600, roof=roof).only(["power_kw"]) for roof in range(3))
    drift = np.exp(0.12 * np.sin(own.time / 86400 / 3))
    own.columns["power_kw"] = own.columns["power_kw"] * drift
    made = make_examples(daily_evidence(own, SITE, dict(zip("ab", others, strict=True))), seed=0)
    assert [site.references for site in made] == [0, 1, 2]
    stored = json.loads(as_json(fit_classifier({"simulated": made})))
    rises = Network(**{name: np.array(values) for name, values in stored["rises"].items()})
    examples = [one for one in made[2].examples if one.is_rise]
    large = [one for one in examples if one.is_change and one.features.log_size > np.log(0.4)]
    assert np.mean([rises.margin(one.features, 2) > 0 for one in large]) > 0.9
    # A third of a year allows no false alarm at all.
    assert max(episode_peaks(rises, examples)) < rises.thresholds[2] + 0.01


def test_days_that_repeat_the_same_odds_are_one_alarm():
    network = fit_network(np.array([[0.0], [1]]), np.array([False, True]), np.ones(2))
    days = [
        Example((odds,), True, False, 1, day) for day, odds in ((1, 0), (2, 1), (3, 1), (90, 0))
    ]
    assert len(episode_peaks(network, days)) == 2


def test_a_threshold_is_passed_as_often_as_allowed():
    samples = np.random.default_rng(0).exponential(2, (300, 100))
    thresholds = [threshold_for(0.5, [(odds, 1) for odds in sample]) for sample in samples]
    assert np.median(thresholds) == pytest.approx(2 * np.log(100 / 0.5), abs=0.4)

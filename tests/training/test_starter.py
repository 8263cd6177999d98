"""What the starter bundle learns from, and how it tells short steps apart."""

from dataclasses import replace

import numpy as np
import pytest
from support import DAY, SITE, START, changed, saved, simulate

from edge_pv.bundle.file import starter_bundle
from edge_pv.forecast.features import IN_CONTEXT
from edge_pv.training import starter_sites
from edge_pv.training.cnn import huber_bounds
from edge_pv.training.collect import collect
from edge_pv.training.neighbours import most_alike


def test_only_named_data_sets_are_read_and_only_up_to_their_test_period(tmp_path):
    names, history = ["pvod-0", "metzsf1", "unseen-farm", "madrid"], simulate(4)
    test_from = np.datetime64(START + 2 * DAY, "s")
    rows = [f"{name},10,47,8,UTC,{test_from}" for name in names]
    table = tmp_path / "sites.csv"
    table.write_text("\n".join(["name,capacity_kw,latitude,longitude,timezone,test_from", *rows]))
    for name in names:
        saved(history, tmp_path / f"{name}.csv.gz")
    stations = starter_sites.read_stations([table])
    assert list(stations) == ["pvod-0", "metzsf1"]
    assert len(stations["metzsf1"][0]) == len(history) // 2
    assert {"wolfsbach", "ausgrid-", "tbsf1"} < set(starter_sites.missing_sites(stations))


def test_the_homes_that_score_neighbours_take_no_part_in_their_weights():
    names = ["ausgrid-001", "ausgrid-002", "ausgrid-013", "ausgrid-074"]
    stations = {name: (simulate(3, seed=seed), SITE) for seed, name in enumerate(names)}
    ((name, neighbours),) = starter_sites.neighbourhoods(stations)
    assert (name, list(neighbours)) == ("ausgrid-001", ["ausgrid-002"])


def test_the_likest_neighbour_shares_the_site_s_clouds_whatever_its_size():
    own = simulate(10)
    others = {
        "dead": changed(own, power_kw=0 * own.columns["power_kw"]),
        "far": simulate(10, seed=5),
        "near": changed(own, power_kw=0.3 * own.columns["power_kw"]),
    }
    assert list(most_alike(own, others, 1)) == ["near"]


@pytest.mark.parametrize(("step_min", "first_bound"), [(5, 0.05), (15, 0.5)])
def test_only_five_minutes_ahead_is_trained_toward_the_absolute_error(step_min, first_bound):
    features = collect(simulate(6, step_s=300), SITE, step_min).samples.features
    assert np.unique(huber_bounds(features), axis=0).tolist() == [
        pytest.approx([first_bound] + [0.5] * 15)
    ]


def test_a_model_that_never_saw_short_steps_is_told_that_they_last_15_minutes():
    told = []
    new, old = (replace(starter_bundle().model, short_steps=known) for known in (True, False))

    def look(window):
        told.append([model.features(window).context[IN_CONTEXT.log_step] for model in (new, old)])

    collect(simulate(6, step_s=300), SITE, 5, on_sample=look)
    assert 15 * np.exp(told[-1]) == pytest.approx([5, 15])

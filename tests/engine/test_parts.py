"""One suite for every part of a station. A new part is tested here without being listed."""

import io
import zipfile
from copy import deepcopy

import numpy as np
import pytest
from rig import poison
from support import DAY, HOUR, NOON, SITE, changed, restarted, simulate, stage

from edge_pv import PlannedSpan, Station, replay
from edge_pv.demo.simulation import with_inverters
from edge_pv.engine import codec, reports, snapshot
from edge_pv.forecast.stage import Stage
from edge_pv.parts import Part, Saved, saved_fields

END = NOON + 16 * DAY
FINE = with_inverters(simulate(20, step_s=1200), 3)
HISTORY = changed(FINE, nwp_ghi_wm2=0.9 * FINE.columns["irradiance_wm2"])
NEIGHBOURS = {"barn": simulate(20, step_s=HOUR, roof=1)}
NEW = Station(SITE, step_min=60)
NAMES = [part.name for part in NEW.parts if saved_fields(part)]
LEARNERS = [name for name in NAMES if isinstance(stage(NEW, name), Stage)]


@pytest.fixture(scope="module")
def seasoned():
    """A station with every kind of input, so that each part has learned something."""
    station = Station(SITE, step_min=60)
    list(replay(station, HISTORY.before(END), NEIGHBOURS))
    station.plan([PlannedSpan(END + 3 * DAY, END + 4 * DAY, limit_kw=3)])
    station.restarts.note_damage(station.recorder, END - 2 * DAY)
    return station


def go_on(station, hours):
    rest = HISTORY.select(HISTORY.time >= station.time).before(station.time + hours * HOUR)
    return list(replay(station, rest, NEIGHBOURS))


def test_names_are_unique():
    assert len({part.name for part in NEW.parts}) == len(NEW.parts)


@pytest.mark.parametrize("name", NAMES)
def test_its_state_survives_the_codec_and_a_reset_clears_it(seasoned, name):
    learned, new = codec.encode(stage(seasoned, name)), codec.encode(stage(NEW, name))
    part = stage(restarted(seasoned), name)
    assert codec.encode(part) == learned != new
    part.reset()
    # The watches alone remember something: which days they have been offered.
    part.next_start = 0
    assert codec.encode(part) == new


def test_nothing_that_shapes_a_forecast_is_left_undeclared(seasoned):
    kept_running = deepcopy(seasoned, {id(seasoned.bundle.model): seasoned.bundle.model})
    for ours, theirs in zip(go_on(restarted(seasoned), 60), go_on(kept_running, 60), strict=True):
        np.testing.assert_array_equal(list(ours.points()), list(theirs.points()))
        assert (ours.inputs, ours.energy_shares) == (theirs.inputs, theirs.energy_shares)


@pytest.mark.heals
@pytest.mark.parametrize("name", LEARNERS)
def test_a_nan_restarts_that_part_alone_and_is_reported_for_a_while(seasoned, name):
    station = restarted(seasoned)
    part = stage(station, name)
    assert poison(part)
    with np.errstate(invalid="ignore"):
        forecasts = go_on(station, 26)
    assert np.isfinite([list(forecast.points()) for forecast in forecasts]).all()
    assert set(station.restarts.times) == {name, "readings"}
    then = station.restarts.times[name]
    (problem,) = station.restarts.problems(station.parts, then, station.zone)
    assert problem.startswith(f"{part.title} had unusable state")
    station.advance(then + part.relearning_days * DAY + HOUR)
    assert not reports.problems(station)


@pytest.mark.heals
def test_a_nan_is_never_stored(seasoned):
    station = restarted(seasoned)
    poison(stage(station, "scores"))
    assert restarted(station).skill().days == 0 < seasoned.skill().days


@pytest.mark.heals
@pytest.mark.parametrize("name", NAMES)
def test_damage_to_one_part_of_a_snapshot_costs_only_that_part(seasoned, name):
    whole, damaged = zipfile.ZipFile(io.BytesIO(snapshot.dump(seasoned))), io.BytesIO()
    with zipfile.ZipFile(damaged, "w") as archive:
        for member in whole.namelist():
            archive.writestr(member, b"{" if member == f"{name}.json" else whole.read(member))
    station = Station(SITE, step_min=60)
    assert [part.name for part in snapshot.restore(station, damaged.getvalue()).unusable] == [name]
    for other in set(NAMES) - {name}:
        assert codec.encode(stage(station, other)) == codec.encode(stage(seasoned, other))


class Example(Part):
    count: Saved[int]
    shares: Saved[dict[str, float | None]]
    not_saved: int

    def __init__(self):
        self.count, self.shares, self.not_saved = 7, {}, 1


def test_a_part_may_gain_and_lose_fields_within_a_format():
    codec.load(part := Example(), {"shares": {"a": 1, "b": None}, "gone": 3, "not_saved": 2})
    assert vars(part) == {"count": 7, "shares": {"a": 1.0, "b": None}, "not_saved": 1}


@pytest.mark.parametrize("plain", [{"count": 1.5}, {"shares": []}, {"shares": {"a": "1"}}])
def test_stored_values_of_another_type_are_refused(plain):
    with pytest.raises(TypeError, match="is stored in place of"):
        codec.load(Example(), plain)

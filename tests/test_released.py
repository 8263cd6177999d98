"""What released versions have stored must still open. See released/README.md."""

import json
import shutil
from contextlib import closing

import numpy as np
import pytest
from support import DAY, ROOT, SITE, scale_power, simulate

from edge_pv import load_bundle
from edge_pv.bundle import signing
from edge_pv.bundle.file import starter_bundle
from edge_pv.capacity import report
from edge_pv.capacity.state import load_watch
from edge_pv.engine import reports
from edge_pv.gateway.config.settings import SiteSettings
from edge_pv.gateway.state.durable import DurableStation
from edge_pv.gateway.state.rows import StoredRows
from edge_pv.gateway.state.store import Store

RELEASES = sorted(path for path in (ROOT / "tests/released").iterdir() if path.is_dir())
every_release = pytest.mark.parametrize("folder", RELEASES, ids=lambda path: path.name)


@every_release
def test_a_signed_bundle_verifies_and_gives_its_known_answer(folder):
    body, envelope = signing.split_signed((folder / "signed.epv").read_bytes())
    signing.check_body(
        signing.unseal(envelope, [signing.load_public_key(folder / "key.pub")]), body
    )
    assert (
        load_bundle(folder / "signed.epv").id
        == json.loads((folder / "facts.json").read_text())["bundle"]
    )


@every_release
def test_a_state_folder_opens_whole(folder, tmp_path):
    facts = json.loads((folder / "facts.json").read_text())
    with closing(Store(shutil.copytree(folder / "state", tmp_path / "state"), 730)) as store:
        durable = DurableStation(
            SiteSettings(id="roof", step_min=60, **vars(SITE)), starter_bundle(), store
        )
        station = durable.station
        assert (store.problem, durable.failure, durable.time) == (None, None, facts["time"])
        assert (station.bundle.id, len(StoredRows(store, "roof").history())) == (
            facts["bundle"],
            facts["intervals"],
        )
        assert (
            list(durable.outbox)
            == [event.id("roof") for event in station.monitor.unacknowledged]
            == facts["events"]
        )
        assert station.capacity().standing_k == facts["standing_k"]
        assert station.skill().days == pytest.approx(facts["days_scored"])
        # Forecasts may improve, but an old bundle's must stay near to what they were.
        np.testing.assert_allclose(station.forecast().power_kw[:16], facts["power_kw"], atol=0.3)
        durable.do_upkeep()
        assert station.array.models["power_kw"].days >= 26


@every_release
def test_an_alarm_still_stands_a_month_after_the_upgrade(folder, tmp_path):
    facts = json.loads((folder / "facts.json").read_text())
    with closing(Store(shutil.copytree(folder / "state", tmp_path / "state"), 730)) as store:
        settings = SiteSettings(id="roof", step_min=60, **vars(SITE))
        durable = DurableStation(settings, starter_bundle(), store)
        later = scale_power(simulate(80, step_s=3600), 0, 1.4).before(facts["time"] + 30 * DAY)
        for time, values in later.select(later.time >= facts["time"]).rows():
            durable.follow_data(time)
            durable.read(time, values)
        standing = durable.station.capacity()
        assert (standing.state, standing.standing_k) == ("expanded", facts["standing_k"])
        assert list(durable.outbox) == facts["events"]
        assert np.median(reports.daily_k(durable.station).k[-10:]) == pytest.approx(1.4, abs=0.05)


def test_a_dead_array_that_format_1_booked_as_lost_capacity_is_an_outage():
    old = {
        "tracks": {},
        "levels": {"rows": [[19990, -3.9, 0.8, 0]], "raised": []},
        "kind": "sensor",
    }
    old |= {"accepted": 0, "standing": -3.9, "lost": [0, 0, 0], "since": 19980, "today": 19990}
    standing = report.standing(load_watch(json.dumps(old).encode()))
    assert (standing.state, standing.cause, standing.standing_k) == ("reduced", "off", 1)


def test_what_only_an_old_snapshot_held_is_moved_to_the_rows(tmp_path):
    folder = shutil.copytree(ROOT / "tests/released/0.3.0/state", tmp_path / "state")
    with closing(Store(folder, 730)) as store:
        settings = SiteSettings(id="roof", step_min=60, **vars(SITE))
        durable = DurableStation(settings, starter_bundle(), store)
        week = dict(durable.rows.between(durable.time - 7 * DAY, durable.time))
    barn = dict(simulate(80, step_s=3600, roof=1).rows())
    assert [row["listening"] for row in week.values()] == [1] * 7 * 24
    assert [row["neighbour_kw.barn"] for row in week.values()] == pytest.approx(
        [barn[start]["power_kw"] for start in week], rel=0.02, abs=0.03
    )

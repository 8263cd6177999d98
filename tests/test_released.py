"""What released versions have stored must still open. See released/README.md."""

import json
import shutil
from contextlib import closing

import numpy as np
import pytest
from support import ROOT, SITE

from edge_pv import load_bundle
from edge_pv.bundle import signing
from edge_pv.bundle.file import starter_bundle
from edge_pv.gateway.config.settings import SiteSettings
from edge_pv.gateway.state.durable import DurableStation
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
        assert (station.bundle.id, len(store.history("roof"))) == (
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
        np.testing.assert_allclose(station.forecast().power_kw[:16], facts["power_kw"], atol=0.05)

"""Writes this version's folder: `PYTHONPATH=tests python tests/released/make.py`."""

import json
import shutil
import tempfile
from pathlib import Path

from support import DAY, HOUR, QUICK, SITE, START, cli, scale_power, simulate

from edge_pv import __version__, train
from edge_pv.bundle.file import starter_bundle
from edge_pv.demo.simulation import with_inverters
from edge_pv.gateway.config.settings import SiteSettings
from edge_pv.gateway.state.durable import DurableStation
from edge_pv.gateway.state.store import Store

TRAINED, GROWN, SAVED, END = (START + days * DAY for days in (18, 34, 44, 45))


def sign(bundle, folder):
    with tempfile.TemporaryDirectory() as scratch:
        bundle.save(folder / "signed.epv")
        cli("bundle", "keygen", Path(scratch, "key"))
        cli("bundle", "sign", folder / "signed.epv", "--key", Path(scratch, "key.key"))
        shutil.copy(Path(scratch, "key.pub"), folder)


def main():
    folder = Path(__file__).with_name(__version__)
    folder.mkdir()
    own, barn = (simulate(80, step_s=HOUR, roof=roof) for roof in (0, 1))
    references = {"barn": barn.before(TRAINED)}
    bundle = train(own.before(TRAINED), SITE, QUICK, site_id="roof", references=references)
    sign(bundle, folder)

    store = Store(folder / "state", 730)
    settings = SiteSettings(id="roof", step_min=60, **vars(SITE))
    durable, theirs = DurableStation(settings, starter_bundle(), store), dict(barn.rows())
    durable.slots.install(bundle, 1, TRAINED)
    durable.use(bundle)
    own = with_inverters(own, 3)
    lived = scale_power(own, GROWN, 1.4).select(own.time >= TRAINED).before(END + 7 * HOUR)
    for time, values in lived.rows():
        durable.follow_data(time)
        durable.read(time, {name: x for name, x in values.items() if not name.startswith("nwp_")})
        durable.read_neighbour("barn", time, theirs[time]["power_kw"])
        if time == SAVED:
            durable.save()
    durable.journal.flush()
    store.commit()

    station = durable.station
    facts = {
        "bundle": bundle.id,
        "time": durable.time,
        "intervals": len(durable.rows.history()),
        "events": list(durable.outbox),
        "standing_k": station.capacity().standing_k,
        "days_scored": station.skill().days,
        "power_kw": [round(float(kw), 3) for kw in station.forecast().power_kw[:16]],
    }
    store.close()
    (folder / "facts.json").write_text(json.dumps(facts) + "\n")


if __name__ == "__main__":
    main()

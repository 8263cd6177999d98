"""Uses the daemon and the main commands in the current folder, for test_privacy.py to trace."""

import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from urllib.request import urlopen

from distributed import Client
from network import Broker, Gateway, Peer
from support import DAY, FLAGS, NOON, PLACE, SITE, saved, simulate

from edge_pv.demo.broker import HOST, child, free_port, wait_for_port

HERE = Path.cwd()
FAST = "--size", 12, "--population", 3, "--generations", 2
HISTORY = simulate(24, step_s=3600).before(NOON + 23 * DAY)


def run(*arguments):
    subprocess.run([sys.executable, "-m", "edge_pv", *map(str, arguments)], check=True)


def at_the_desk():
    saved(HISTORY.before(NOON + 22 * DAY), HERE / "export.csv")
    run("init", *FLAGS, "--out", "new.toml")
    run("import", "export.csv", "--timezone", SITE.timezone, "--out", "roof.csv")
    run("train", "roof.csv", *FLAGS, *FAST, "--cnn", "site", "--out", "roof.epv")
    run("replay", "roof.csv", *FLAGS, "--bundle", "roof.epv", "--out", "forecasts.csv")
    run("audit", "roof.csv", *PLACE, "--from", "2024-04-18", "--report", "audit.html")
    run("bundle", "keygen", "operator")
    run("bundle", "sign", "roof.epv", "--key", "operator.key")
    run("demo", "--headless", "--days", 1, "--history", saved(simulate(2), HERE / "d.csv"), *FLAGS)


def on_a_cluster():
    (HERE / "sites.csv").write_text(f"id,capacity_kw,timezone\nroof,9.8,{SITE.timezone}\n")
    port = free_port()
    address = f"tcp://{HOST}:{port}"
    local = "--host", HOST, "--no-dashboard", "--dashboard-address", f"{HOST}:0"
    # The cluster is the user's own, and so is its scratch folder.
    env = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(HERE)}
    with ExitStack() as stack:
        scheduler = child("distributed.cli.dask_scheduler", "--port", port, *local, env=env)
        wait_for_port(port, stack.enter_context(scheduler))
        worker = "--nthreads", 1, "--no-nanny", *local
        stack.enter_context(child("distributed.cli.dask_worker", address, *worker, env=env))
        with Client(address) as client:
            client.wait_for_workers(1)
        run("fleet", "train", "sites.csv", *FAST, "--out", "bundles", "--scheduler", address)


def on_the_gateway():
    web = free_port()
    everything = 'trusted_keys = ["operator.pub"]\noutputs = ["home_assistant", "evcc", "emhass"]'
    with (
        Broker(HERE) as broker,
        Peer(broker.port) as peer,
        Gateway(HERE, broker.port, peer) as gateway,
    ):
        config = "--config", gateway.config
        gateway.configure(top=f"{everything}\n[web]\nport = {web}", site="step_min = 60")
        run("doctor", *config, "--seconds", 0)
        run("backfill", "roof.csv", *config)
        gateway.spawn().peer.feed(HISTORY.select(HISTORY.time >= NOON + 22 * DAY))
        run("bundle", "push", "roof.epv", "--site", "roof", *config)
        run("export", *config, "--out", "stored.csv")
        assert b"roof" in urlopen(f"http://{HOST}:{web}/").read()


if __name__ == "__main__":
    at_the_desk()
    on_a_cluster()
    on_the_gateway()

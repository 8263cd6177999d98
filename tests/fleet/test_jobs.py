import json
import subprocess
import sys
from contextlib import ExitStack

import pytest
from distributed import Client
from support import DAY, START, cli, eventually, saved, scale_power, simulate

from edge_pv import load_bundle
from edge_pv.demo.broker import HOST, child, free_port, wait_for_port

FAST = "--size", "8", "--population", "3", "--generations", "2"


def fleet(folder, histories, more=""):
    rows = [f"{name},9.8,Europe/Zurich,47.4,8.1\n" for name in histories]
    for name, history in histories.items():
        saved(history, folder / f"{name}.csv")
    (folder / "sites.csv").write_text(
        "id,capacity_kw,timezone,latitude,longitude\n" + "".join(rows) + more
    )
    return folder / "sites.csv"


def test_bad_sites_are_reported_and_finished_ones_skipped(tmp_path):
    more = "lost,5,UTC,,\nodd,much,UTC,,\n../up,5,UTC,,\n"
    table = fleet(tmp_path, {"good": simulate(9), "short": simulate(3)}, more)
    command = "fleet", "train", table, "--out", tmp_path / "out", "--jobs", 1, *FAST
    text = cli(*command, fails=True)
    assert "1 done, 0 skipped, 4 failed" in text
    assert all(part in text for part in ("training needs 7", "no file", "capacity_kw is 'much'"))
    assert load_bundle(tmp_path / "out/good.epv").manifest.site.id == "good"
    saved(simulate(9), tmp_path / "short.csv")
    assert "1 done, 1 skipped, 3 failed" in cli(*command, fails=True)
    assert "2 done, 0 skipped" in cli(*command, "--seed", 1, fails=True)


def test_an_audit_uses_the_table_s_neighbours(tmp_path):
    sites = {f"r{roof}": simulate(40, roof=roof) for roof in range(4)}
    sites["r2"] = scale_power(sites["r2"], START + 28 * DAY, 1.2)
    events = tmp_path / "events.jsonl"
    command = (
        "fleet",
        "audit",
        fleet(tmp_path, sites),
        "--from",
        "2024-04-20",
        "--out",
        tmp_path / "out",
    )
    for summary in ("4 done", "4 skipped"):
        assert summary in cli(*command, "--jobs", 1, "--events", events)
        event = json.loads(events.read_text())
        assert (event["site"], event["kind"], event["reference"]) == (
            "r2",
            "expansion",
            "neighbours",
        )


@pytest.mark.slow
def test_dask_gives_the_same_bundles_though_a_worker_is_killed(tmp_path):
    table, port = (
        fleet(tmp_path, {f"r{roof}": simulate(9, roof=roof) for roof in range(4)}),
        free_port(),
    )
    address, quiet = f"tcp://{HOST}:{port}", {"stderr": subprocess.DEVNULL, "cwd": tmp_path}
    local = "--host", HOST, "--no-dashboard", "--dashboard-address", f"{HOST}:0"
    with ExitStack() as stack:
        wait_for_port(
            port,
            stack.enter_context(
                child("distributed.cli.dask_scheduler", "--port", port, *local, **quiet)
            ),
        )
        workers = {
            name: stack.enter_context(
                child(
                    "distributed.cli.dask_worker",
                    address,
                    "--name",
                    name,
                    "--nthreads",
                    1,
                    "--no-nanny",
                    *local,
                    **quiet,
                )
            )
            for name in ("doomed", "spared")
        }
        client = stack.enter_context(Client(address, set_as_default=False))
        client.wait_for_workers(2, 60)
        doomed = next(
            a for a, w in client.scheduler_info()["workers"].items() if w["name"] == "doomed"
        )
        command = sys.executable, "-m", "edge_pv", "fleet", "train", table, *FAST
        run = subprocess.Popen([*command, "--out", tmp_path / "dask", "--scheduler", address])
        stack.callback(run.kill)
        eventually(lambda: client.processing()[doomed], 60)
        workers["doomed"].kill()
        assert run.wait(180) == 0
    subprocess.run([*command, "--out", tmp_path / "local", "--jobs", "2"], check=True)
    on_dask, here = (
        {p.name: p.read_bytes() for p in (tmp_path / n).glob("*.epv")} for n in ("dask", "local")
    )
    assert len(here) == 4
    assert on_dask == here

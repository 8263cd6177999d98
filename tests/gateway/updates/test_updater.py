import io
import json
import os
import zipfile
from dataclasses import replace
from hashlib import sha256

import numpy as np
import onnx
import pytest
from network import needs_mosquitto
from support import DAY, FLAGS, NOON, START, cli, eventually, scale_power, simulate

from edge_pv import InputError, load_bundle
from edge_pv.bundle import archive, signing
from edge_pv.bundle.file import make_bundle, starter_bundle
from edge_pv.gateway.config.settings import MqttSettings
from edge_pv.gateway.updates.remote import Remote

HISTORY = simulate(14, seed=7)
TRUST = 'trusted_keys = ["operator.pub"]'


def span(first_day, last_day):
    return HISTORY.select(
        (HISTORY.time > NOON + first_day * DAY) & (HISTORY.time <= NOON + last_day * DAY)
    )


def signed(data, key):
    return signing.sign_bundle(data, signing.load_private_key(key))


def push(gateway, data, fails=False):
    (gateway.folder / "pushed.epv").write_bytes(data)
    return cli(
        "bundle",
        "push",
        gateway.folder / "pushed.epv",
        "--site",
        "roof",
        "--port",
        gateway.port,
        fails=fails,
    )


def order(gateway, key, *words, fails=False):
    return cli(*words, "--site", "roof", "--key", key, "--config", gateway.config, fails=fails)


def edited(bundle, change):
    """The bundle's members after `change`, with checksums that fit."""
    members = archive.unpack(bundle.data)
    manifest = json.loads(members.pop("manifest.json"))
    change(manifest, members)
    manifest["checksums"] = {name: sha256(data).hexdigest() for name, data in members.items()}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as packed:
        for name, data in ({"manifest.json": json.dumps(manifest).encode()} | members).items():
            packed.writestr(name, data)
    return buffer.getvalue()


def biased(bundle):
    link = bundle.model.heads.link.copy()
    link[:, 1] -= 0.6
    return make_bundle(
        bundle.manifest, replace(bundle.model, heads=replace(bundle.model.heads, link=link))
    )


def refer_outside(_manifest, members):
    graph = onnx.load_from_string(members["cnn.onnx"])
    onnx.external_data_helper.set_external_data(graph.graph.initializer[0], "weights.bin")
    members["cnn.onnx"] = graph.SerializeToString()


def test_the_whole_loop(gateway, peer, key):
    gateway.configure(top=TRUST).spawn().peer.feed(span(-1, 11))
    table, file = gateway.folder / "h.csv", gateway.folder / "roof.epv"
    eventually(
        lambda: (
            cli("export", "--config", gateway.config, "--out", table)
            and len(table.read_text().splitlines()) > 1100
        )
    )
    cli(
        "train", table, *FLAGS, "--site-id", "roof", "--size", 12, "--generations", 1, "--out", file
    )
    cli("bundle", "sign", file, "--key", key)
    new, old = load_bundle(file).id, starter_bundle().id
    assert f"installed {new} (RMSE" in push(gateway, file.read_bytes())
    assert "done already" in push(gateway, file.read_bytes())
    gateway.kill()
    assert gateway.spawn().peer.feed(span(11, 12))["bundle"] == new
    status = cli("bundle", "status", "--site", "roof", "--port", gateway.port).split()
    assert [status[status.index(name) + 1] for name in ("active", "previous", "status")] == [
        new,
        old,
        "online",
    ]
    assert f"rolled back to {old}" in order(gateway, key, "bundle", "rollback")
    assert peer.feed(span(12, 13))["bundle"] == old
    assert "no earlier bundle" in order(gateway, key, "bundle", "rollback", fails=True)
    assert "replayed" in push(gateway, file.read_bytes(), fails=True)


def test_each_refusal_gives_its_reason_and_the_old_bundle_serves_on(gateway, peer, key, bundle):
    signing.generate_keys(gateway.folder / "other.key", gateway.folder / "other.pub")
    older, good = signed(bundle.data, key), signed(bundle.data, key)
    gateway.configure(top=TRUST).start().peer.feed(span(-1, 3))
    push(gateway, good)

    def with_(change):
        return signed(edited(bundle, change), key)

    newest = signed(bundle.data, key)
    zeros = archive.array_to_bytes(np.zeros((3, 16)))
    refusals = [
        ("not signed", bundle.data),
        ("no trusted key", signed(bundle.data, gateway.folder / "other.key")),
        ("altered", newest[:500] + bytes([newest[500] ^ 1]) + newest[501:]),
        ("cut short", newest[:-1000]),
        ("cut short", newest[:1000] + newest[2000:]),
        ("size limit", signed(os.urandom(archive.MAX_BYTES + 1), key)),
        ("replayed", older),
        ("for the site 'barn'", with_(lambda manifest, _: manifest["site"].update(id="barn"))),
        ("for another site", with_(lambda manifest, _: manifest["site"].update(latitude=40.0))),
        ("30-minute steps", with_(lambda manifest, _: manifest.update(step_min=30))),
        ("newer than this release", with_(lambda manifest, _: manifest.update(format=99))),
        ("unexpected member", with_(lambda _, members: members.update({"../../out.npy": b""}))),
        ("unpacks to over", with_(lambda _, members: members.update({"a.npy": bytes(2**26)}))),
        ("outside file", with_(refer_outside)),
        ("known-answer", with_(lambda _, members: members.update({"known_answer.npy": zeros}))),
        ("clearly worse", signed(biased(bundle).data, key)),
    ]
    for at, (reason, data) in enumerate(refusals):
        assert reason in push(gateway, data, fails=True)
        assert peer.feed(span(3 + at / 24, 3 + (at + 1) / 24))["bundle"] == bundle.id
    assert {path.name for path in gateway.state.glob("bundles/**/*.*")} == {
        "slots.json",
        f"{bundle.id}.epv",
    }


def test_with_no_trusted_key_every_push_is_refused(gateway, key, bundle):
    assert "trusts no key" in push(gateway.start(), signed(bundle.data, key), fails=True)


def test_a_push_to_nobody_gives_up(broker, bundle, key):
    with (
        Remote(MqttSettings(port=broker.port), ["edge-pv/roof/reply"], 0.3) as remote,
        pytest.raises(InputError, match="did not answer"),
    ):
        remote.push("roof", signed(bundle.data, key))


@needs_mosquitto
def test_a_push_goes_on_where_a_dropped_link_left_it(gateway, broker, key, bundle):
    gateway.configure(top=TRUST).start()
    sent = []

    def drop_once(have, _total):
        sent.append(have)
        if len(sent) == 3:
            broker.stop()
            broker.start()

    with Remote(MqttSettings(port=broker.port), ["edge-pv/roof/reply"]) as remote:
        assert f"installed {bundle.id}" in remote.push("roof", signed(bundle.data, key), drop_once)
    assert sent == sorted(sent)
    assert len(sent) > 4


def test_the_inbox_is_treated_alike(gateway, peer, key, bundle):
    gateway.configure(top=TRUST).start()
    inbox = gateway.state / "inbox"
    (inbox / "roof.epv").write_bytes(bundle.data)
    assert (
        "not signed" in peer.wait("bundle", lambda status: status["last_refusal"])["last_refusal"]
    )
    eventually((inbox / "roof.epv.refused").exists)
    (inbox / "roof.epv").write_bytes(signed(bundle.data, key))
    assert peer.wait("bundle", lambda status: status["active"] == bundle.id)["on_probation"]


def test_a_bundle_that_proves_worse_is_taken_back(gateway, peer, key, bundle):
    gateway.configure(top=TRUST).start().peer.feed(HISTORY.before(START + 3600))
    assert "no recent daylight" in push(gateway, signed(biased(bundle).data, key))
    peer.feed(span(-0.5, 2))
    status = peer.wait("bundle", lambda status: "proved worse" in (status["last_change"] or ""))
    assert status["active"] == peer.feed(span(2, 2.5))["bundle"] == starter_bundle().id


@pytest.mark.parametrize("fault", ["while running", "on disk"])
def test_a_bundle_that_fails_is_taken_back(gateway, peer, key, bundle, fault):
    gateway.configure(top=TRUST).start().peer.feed(span(-1, 0))
    push(gateway, signed(bundle.data, key))
    if fault == "on disk":
        gateway.stop()
        (gateway.state / f"bundles/roof/{bundle.id}.epv").write_bytes(b"worn out")
        gateway.start()
    else:
        heads = gateway.daemon.sites["roof"].durable.station.bundle.model.heads
        object.__setattr__(heads, "link", heads.link * np.nan)
    peer.heard["edge-pv/roof/forecast"].clear()
    assert peer.feed(span(0, 1 / 96))["bundle"] == starter_bundle().id
    assert peer.wait("bundle", lambda status: "rolled back, because" in status["last_change"])


def test_an_expansion_arrives_and_only_a_signed_order_settles_it(gateway, peer, key):
    # One neighbour is served by the same daemon, and the other is only heard on its topic.
    gateway.configure(top=TRUST, sites=("roof", "barn"), site='step_min = 60\nneighbours = ["far"]')
    gateway.config.write_text(gateway.config.read_text().replace('["far"]', '["barn", "far"]', 1))
    gateway.start()
    peer.wait("edge-pv/barn/status")
    assert peer.wait("capacity")["state"] == "learning"
    roofs = {
        name: simulate(28, roof=at, step_s=3600) for at, name in enumerate(("far", "barn", "roof"))
    }
    roofs["roof"] = scale_power(roofs["roof"], START + 20 * DAY, 1.2)
    for day in range(28):
        for name, history in roofs.items():
            rows = history.select((history.time - START) // DAY == day).only(["power_kw"]).rows()
            # With no temperature, a rise in a first April could be a thaw.
            readings = ({"time": t, "temp_air_c": 15 + t % 7, **values} for t, values in rows)
            peer.send(f"edge-pv/{name}/telemetry", *readings)
        peer.forecast(START + (day + 1) * DAY - 3600, "barn")
    event = peer.wait("events")
    assert (event["id"], event["confidence"]) == ("roof-expansion-20240421", "high")
    assert event["k"] == pytest.approx(1.2, abs=0.02)
    assert peer.wait("capacity", lambda m: m["state"] == "expanded")["unacknowledged"] == [
        event["id"]
    ]
    assert not peer.all("edge-pv/barn/events")

    misdirected = signing.seal(signing.load_private_key(key), action="accept", site="barn")
    for envelope, reason in (
        (misdirected[64:], "no trusted key"),
        (misdirected, "for the site 'barn'"),
    ):
        peer.send("order", envelope)
        peer.wait("reply", lambda reply, reason=reason: reason in reply["reason"])
    stale = signing.seal(signing.load_private_key(key), action="accept", site="roof")
    order(gateway, key, "capacity", "acknowledge", "--event", event["id"])
    peer.send("order", stale)
    peer.wait("reply", lambda reply: "replayed" in reply["reason"])
    assert peer.wait("capacity", lambda m: not m["unacknowledged"])["state"] == "expanded"
    order(gateway, key, "capacity", "accept")
    assert peer.wait("capacity", lambda m: m["state"] == "normal")["standing_k"] == 1


def test_a_rollout_stops_at_an_early_refusal_and_skips_what_is_done(gateway, peer, key, bundle):
    gateway.configure(top=TRUST, sites=("a", "b", "c")).start()
    peer.wait("edge-pv/c/bundle")
    folder = gateway.folder / "bundles"
    folder.mkdir()
    for name in "ac":
        bundle.save(folder / f"{name}.epv")
    (folder / "b.epv").write_bytes(edited(bundle, lambda manifest, _: manifest.update(step_min=30)))
    command = "fleet", "push", folder, "--key", key, "--port", gateway.port
    assert "rollout has stopped" in cli(*command, "--first", 2, fails=True)
    assert [peer.wait(f"edge-pv/{name}/bundle")["active"] == bundle.id for name in "abc"] == [
        True,
        False,
        False,
    ]
    bundle.save(folder / "b.epv")
    text = cli(*command)
    assert (text.count("already"), text.count("installed")) == (1, 2), text

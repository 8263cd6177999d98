"""An order that was given up on never acts."""

import time

import pytest
from network import Broker, Gateway, Peer, needs_mosquitto
from support import cli

from edge_pv.bundle import signing
from edge_pv.bundle.file import starter_bundle
from edge_pv.gateway.config.settings import MqttSettings
from edge_pv.gateway.updates import presence
from edge_pv.gateway.updates.remote import Remote
from edge_pv.gateway.updates.updater import order_id

TRUST = 'trusted_keys = ["operator.pub"]'
QUEUEING = "listener {port} 127.0.0.1\nallow_anonymous true\nqueue_qos0_messages true\n"


def first_release_s(key):
    """A command as the first release signs it: with no size."""
    return signing.seal(signing.load_private_key(key), action="accept", site="roof")


def carried_out(gateway):
    gateway.barrier()
    return gateway.daemon.sites["roof"].durable.slots.state.command_sequence > 0


@needs_mosquitto
def test_orders_that_a_broker_has_queued_do_not_act(tmp_path, key):
    with (
        Broker(tmp_path, QUEUEING) as broker,
        Peer(broker.port) as peer,
        Gateway(tmp_path, broker.port, peer) as gateway,
    ):
        accept = "capacity", "accept", "--site", "roof", "--key", key, "--port", broker.port
        gateway.configure(top=TRUST).start().stop()
        assert "will not act on this later" in cli(*accept, "--timeout", 0.3, fails=True)
        peer.send("order", *[first_release_s(key)] * 50, qos=0)
        gateway.start()
        assert not carried_out(gateway)
        assert gateway.daemon.sites["roof"].messages > 51
        assert "accepted K" in cli(*accept)
        assert carried_out(gateway)


def test_the_first_release_s_command_still_works(gateway, key):
    gateway.configure(top=TRUST).start()
    with Remote(MqttSettings(port=gateway.port), ["edge-pv/roof/reply"]) as remote:
        assert "accepted K" in remote.order("roof", first_release_s(key))


@pytest.mark.parametrize("action", ["accept", "install"])
def test_an_answer_that_was_held_up_does_not_act(gateway, peer, key, bundle, monkeypatch, action):
    secret = signing.load_private_key(key)
    if action == "install":
        body, envelope = signing.split_signed(signing.sign_bundle(bundle.data, secret))
    else:
        body = bytes(presence.COMMAND_SIZE)
        envelope = signing.seal(secret, action=action, site="roof", size=len(body))

    def chunk(at):
        return (
            bytes.fromhex(order_id(envelope)) + at.to_bytes(4) + body[at : at + presence.CHUNK_SIZE]
        )

    def answer(name, payload):
        peer.send(name, payload)
        gateway.barrier()
        return peer.all("reply")[-2]

    gateway.configure(top=TRUST).start()
    reply = answer("order", envelope)
    for at in range(0, len(body) if action == "install" else 0, presence.CHUNK_SIZE):
        reply = answer("chunk", chunk(at))
    held_up = chunk(reply["have"])
    monkeypatch.setattr(presence, "monotonic", lambda: time.monotonic() + presence.ANSWER_S + 1)
    for name, payload in (("order", envelope), ("chunk", held_up)):
        reply = answer(name, payload)
        assert reply["state"] == "receiving"
    assert not carried_out(gateway) and peer.wait("bundle")["active"] == starter_bundle().id
    assert answer("chunk", chunk(reply["have"]))["state"] == "done"

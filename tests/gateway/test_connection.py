import signal
import ssl
import time

import pytest
import trustme
from network import needs_mosquitto
from support import eventually

from edge_pv.gateway.config.settings import MqttSettings
from edge_pv.gateway.config.settings_file import credential
from edge_pv.gateway.mqtt import client, connection


def test_no_packet_holds_more_filters_than_aws_takes(broker):
    own = client.Client(MqttSettings())
    own.connect("127.0.0.1", broker.port)
    packets = own.subscribe_all({f"topic/{at}": 0 for at in range(20)})
    own.disconnect()
    assert [len(filters) for filters in packets.values()] == [8, 8, 4]


@needs_mosquitto
def test_a_frozen_broker_is_logged_and_a_quiet_one_is_not(gateway, broker, monkeypatch, caplog):
    monkeypatch.setattr(connection, "_QUIET_S", 0.0)
    monkeypatch.setattr(connection, "_ANSWER_S", 1.5)
    gateway.start()
    time.sleep(2.5)
    assert "does not answer" not in caplog.text
    broker.process.send_signal(signal.SIGSTOP)
    try:
        eventually(lambda: "does not answer" in caplog.text)
    finally:
        broker.process.send_signal(signal.SIGCONT)
    gateway.barrier()


def test_the_user_s_own_authority_is_not_held_to_strict_rules(tmp_path, monkeypatch):
    def as_python_3_13(**options):
        context = usual(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    usual = ssl.create_default_context
    monkeypatch.setattr(ssl, "create_default_context", as_python_3_13)
    trustme.CA().cert_pem.write_to_path(tmp_path / "ca.pem")
    own, public = (
        client._tls_context(MqttSettings(**keys))
        for keys in ({"ca_file": tmp_path / "ca.pem"}, {"tls": True, "host": "a"})
    )
    assert [bool(c.verify_flags & ssl.VERIFY_X509_STRICT) for c in (own, public)] == [False, True]
    assert own.verify_mode == ssl.CERT_REQUIRED and own.check_hostname


@pytest.mark.parametrize("readable", [False, True])
def test_an_absolute_path_that_is_closed_gives_way_to_the_credential(
    tmp_path, monkeypatch, readable
):
    (handed := tmp_path / "mqtt-password").write_text("secret")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    (own := tmp_path / "etc" / "mqtt-password").parent.mkdir()
    if readable:
        own.write_text("other")
    assert credential(own) == (own if readable else handed)

"""Listening to all of a broker's topics for a while, and choosing among what is recognised."""

import re
import time
from collections.abc import Mapping

from edge_pv.gateway.config.settings import MqttSettings
from edge_pv.gateway.discovery.by_announcement import by_announcement
from edge_pv.gateway.discovery.by_preset import by_preset
from edge_pv.gateway.discovery.proposal import Proposal, mappings_of
from edge_pv.gateway.updates.remote import Remote

MAX_TOPICS, MAX_BYTES, _MAX_TOPIC_LENGTH, _MOST_SHOWN = 20_000, 64 * 2**20, 300, 20
# All that a Victron says until it is asked for more.
_VICTRON = re.compile(r"N/(\w+)/system/0/Serial")
# Victron's PV inverters and its chargers are different panels, so both count.
_ADD_UP = {"victron", "victron-dc"}


def listen(mqtt: MqttSettings, seconds: float) -> dict[str, bytes]:
    """Each topic's last payload, within the limits. It publishes only Victron's keepalive."""
    heard: dict[str, bytes] = {}
    room = MAX_BYTES
    with Remote(mqtt, ["#"]) as remote:
        until = time.monotonic() + seconds
        while message := remote.receive(until):
            name, before = message.topic, heard.get(message.topic)
            if before is None and (portal := _VICTRON.fullmatch(name)):
                for mapping in mappings_of({"preset": "victron", "device": portal[1]}):
                    if wanted := mapping.keepalive:
                        remote.publish(wanted.topic, wanted.message(first=True))
            grows = len(message.payload) - len(before or b"")
            fits = grows <= room and (before is not None or len(heard) < MAX_TOPICS)
            # A Shelly's later messages are partial, and need not hold its power.
            is_poorer = before and b"power" in before and b"power" not in message.payload
            if fits and len(name) <= _MAX_TOPIC_LENGTH and not is_poorer:
                heard[name], room = message.payload, room - grows
    return heard


def choose(heard: Mapping[str, bytes]) -> tuple[list[Proposal], list[Proposal]]:
    """The inputs to turn on, and the others.

    Only one power is turned on, since a second is as likely to be the same panels again.
    """
    known = list(by_preset(heard))
    covered = {proposal.topic for proposal in known}
    known += [proposal for proposal in by_announcement(heard) if proposal.topic not in covered]
    found = sorted({repr(p.table): p for p in known}.values(), key=_rank)
    powers = [proposal for proposal in found if proposal.is_power and proposal.is_solar]
    chosen = powers[:1]
    if chosen and chosen[0].table.get("preset") in _ADD_UP:
        chosen = [p for p in powers if p.table.get("preset") in _ADD_UP]
    chosen += [proposal for proposal in found if not proposal.is_power][:1]
    return chosen, [proposal for proposal in found if proposal not in chosen][:_MOST_SHOWN]


def _rank(proposal: Proposal) -> tuple[bool, ...]:
    preset = str(proposal.table.get("preset", ""))
    return (
        not proposal.is_solar,
        not preset.endswith("hybrid"),
        proposal.reading is None,
        not preset,
    )

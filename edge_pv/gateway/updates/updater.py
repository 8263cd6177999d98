"""Carrying out signed orders: installing bundles, rolling back, and settling capacity events."""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Any

from edge_pv.bundle import archive, signing
from edge_pv.bundle.file import parse_bundle, read_bytes
from edge_pv.bundle.signing import Order
from edge_pv.errors import InputError, quote
from edge_pv.gateway.state.durable import DurableStation
from edge_pv.gateway.updates.trial import TRIAL_S, check_site, run_trial
from edge_pv.gateway.wire.messages import clock_is_set
from edge_pv.gateway.wire.payloads import Reply
from edge_pv.series.glossary import DAY_S

log = logging.getLogger(__name__)

PROBATION_S = 7 * DAY_S
# A chunk starts with its order's id and its offset.
ID_SIZE, OFFSET_SIZE = 8, 4


def order_id(envelope: bytes) -> str:
    return sha256(envelope).digest()[:ID_SIZE].hex()


class Updater:
    """One site's updates. A bundle's bytes are taken only after a valid order has announced them.

    `changed` is called when the bundle, the capacity state or `refusal` has changed.
    """

    def __init__(
        self, durable: DurableStation, keys: Sequence[Any], changed: Callable[[], None]
    ) -> None:
        self._durable, self._slots, self._keys, self._changed = (
            durable,
            durable.slots,
            keys,
            changed,
        )
        self._pending: tuple[str, Order] | None = None
        self._reviewed_day: int | None = None
        self.refusal: str | None = None

    def take_order(self, envelope: bytes, now: float) -> Reply:
        request = order_id(envelope)
        try:
            order = signing.unseal(envelope, self._keys)
            if self._is_done(order, now):
                return _reply(request, "done", "this had been done already")
            if order.action != "install":
                return _reply(request, "done", self._command(order))
            self._pending, part = (request, order), self._part(request)
            for other in self._slots.make_folder().glob("*.part"):
                if other != part:
                    other.unlink()
            part.touch()
            return self._progress(request, order)
        except (InputError, OSError) as error:
            return self._refuse(request, error)

    def take_chunk(self, payload: bytes) -> Reply:
        request, start = payload[:ID_SIZE].hex(), ID_SIZE + OFFSET_SIZE
        if not self._pending or self._pending[0] != request:
            return _reply(request, "unknown", "send the order first")
        order, offset = self._pending[1], int.from_bytes(payload[ID_SIZE:start])
        try:
            with self._part(request).open("ab") as file:
                if file.tell() == offset:
                    file.write(payload[start : start + order.size - offset])
            return self._progress(request, order)
        except (InputError, OSError) as error:
            return self._refuse(request, error)

    def take_file(self, path: Path, now: float) -> Reply:
        try:
            body, envelope = signing.split_signed(read_bytes(path))
            order = signing.unseal(envelope, self._keys)
            signing.check_body(order, body)
            done = self._is_done(order, now)
            return _reply(
                path.name, "done", "active already" if done else self._install(order, body)
            )
        except InputError as error:
            return self._refuse(path.name, error)

    @property
    def needs_review(self) -> bool:
        since, now = self._slots.state.probation_from, self._durable.time
        if since is None or now is None:
            return False
        return (now - since) // DAY_S not in (0, self._reviewed_day)

    def review(self) -> None:
        """Once a day during probation, hold the new bundle against the one before it."""
        durable, state = self._durable, self._slots.state
        assert state.probation_from is not None and durable.time is not None
        self._reviewed_day = (durable.time - state.probation_from) // DAY_S
        with suppress(InputError):  # with the old one damaged there is nothing to go back to
            rival = self._slots.bundle(state.previous or state.active)
            since = max(state.probation_from, durable.time - TRIAL_S)
            trial = run_trial(durable.station, durable.station.bundle, rival, since)
            if trial.clearly_worse:
                log.error("%s: %s proved worse (%s); going back", durable.id, state.active, trial)
                self._slots.roll_back(f"rolled back, because {state.active} proved worse: {trial}")
                durable.use(durable.active_bundle())
        if not 0 <= durable.time - state.probation_from < PROBATION_S:
            self._slots.update_anyway(probation_from=None)
        self._changed()

    def _is_done(self, order: Order, now: float) -> bool:
        """Whether this is the last order again, as after a lost reply. Refuses older ones."""
        state, install = self._slots.state, order.action == "install"
        last = state.install_sequence if install else state.command_sequence
        if not install and order.site != self._durable.id:
            raise InputError(f"the order is for the site {quote(order.site)}")
        if order.size > archive.MAX_BYTES:
            raise InputError(f"it is over the size limit of {archive.MAX_BYTES >> 20} MB")
        if clock_is_set(now) and order.sequence / 1e6 > now + DAY_S:
            raise InputError("it was signed in the future; check both clocks, and sign it again")
        if order.sequence == last and (not install or self._is_active(order)):
            return True
        if order.sequence <= last:
            raise InputError("it is an old one replayed; to use it again, sign it again")
        return False

    def _is_active(self, order: Order) -> bool:
        return sha256(self._durable.station.bundle.data).hexdigest() == order.sha256

    def _part(self, request: str) -> Path:
        return self._slots.folder / f"{request}.part"

    def _progress(self, request: str, order: Order) -> Reply:
        part = self._part(request)
        if (size := part.stat().st_size) < order.size:
            return _reply(request, "receiving", "", size)
        body, self._pending = part.read_bytes(), None
        part.unlink()
        signing.check_body(order, body)
        return _reply(request, "done", self._install(order, body), size)

    def _install(self, order: Order, body: bytes) -> str:
        durable, bundle = self._durable, parse_bundle(body)
        if order.sequence <= self._slots.state.install_sequence:
            raise InputError("a newer bundle was installed meanwhile")
        check_site(bundle, durable.id, durable.site)
        bundle.check_step(durable.step_s // 60)
        now = durable.time or order.sequence // 10**6
        try:
            trial = run_trial(durable.station, bundle, durable.station.bundle, now - TRIAL_S)
        except Exception as error:  # from NumPy or onnxruntime
            raise InputError(f"it fails on the site's recent days ({quote(error)})") from None
        if trial.clearly_worse:
            raise InputError(f"it does clearly worse than the active bundle ({trial})")
        self._slots.install(bundle, order.sequence, now)
        self._reviewed_day = None
        durable.use(bundle)
        return self._finish(f"installed {bundle.id} ({trial})")

    def _command(self, order: Order) -> str:
        durable, station = self._durable, self._durable.station
        if order.action == "rollback":
            if self._slots.state.previous is None:
                raise InputError("there is no earlier bundle to go back to")
            self._slots.roll_back("rolled back on request", command_sequence=order.sequence)
            durable.use(durable.active_bundle())
            return self._finish(f"rolled back to {durable.station.bundle.id}")
        seen = [e for e in station.open_events() if order.event in (None, e.id(durable.id))]
        if order.event and not seen:
            raise InputError(f"no event {quote(order.event)} is open; see the capacity topic")
        station.acknowledge(seen)
        done = f"acknowledged {len(seen)} event{'s' * (len(seen) != 1)}"
        if order.action == "accept":
            done = f"accepted K = {station.capacity().standing_k} as the new 1, and {done}"
            station.accept_capacity()
        # Saved before the order counts as done: after a crash, doing it twice does no harm.
        durable.save()
        durable.store.commit()
        self._slots.update_anyway(command_sequence=order.sequence)
        return self._finish(done)

    def _finish(self, done: str) -> str:
        log.info("%s: %s", self._durable.id, done)
        self.refusal = None
        self._changed()
        return done

    def _refuse(self, request: str, error: Exception) -> Reply:
        reason = str(error)
        if isinstance(error, OSError):
            reason = f"the gateway cannot store it ({error.strerror})"
        log.warning("%s: refused the update %s: %s", self._durable.id, quote(request), reason)
        self.refusal = reason
        self._changed()
        return _reply(request, "refused", reason)


def _reply(request: str, state: Any, reason: str, have: int = 0) -> Reply:
    return {"schema": 1, "id": request, "state": state, "reason": reason, "have": have}

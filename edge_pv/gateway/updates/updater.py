"""Carrying out signed orders: installing bundles, rolling back, and settling capacity events."""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any

from edge_pv.bundle import archive, signing
from edge_pv.bundle.file import parse_bundle, read_bytes
from edge_pv.bundle.signing import Order
from edge_pv.engine import reports
from edge_pv.errors import InputError, quote
from edge_pv.gateway.state.durable import DurableStation
from edge_pv.gateway.updates.presence import CHUNK_SIZE, Echo, Question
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


@dataclass
class _Pending:
    request: str
    order: Order
    question: Question | None = None


class Updater:
    """One site's updates. A bundle's bytes are taken only after a valid order has announced them.

    `changed` is called when the bundle, the capacity state or `refusal` has changed.
    """

    def __init__(
        self, durable: DurableStation, keys: Sequence[Any], changed: Callable[[], None]
    ) -> None:
        self._durable = durable
        self._slots = durable.slots
        self._keys = keys
        self._changed = changed
        self._pending: _Pending | None = None
        self._echo: Echo | None = None
        self._reviewed_day: int | None = None
        self.refusal: str | None = None

    def take_order(self, envelope: bytes, now: float) -> Reply | None:
        """Nothing is carried out here but a command with no size; see `presence`."""
        request = order_id(envelope)
        try:
            order = signing.unseal(envelope, self._keys)
            if self._is_done(order, now):
                return _reply(request, "done", "this had been done already")
            if order.action != "install" and not order.size:
                return self._take_plain_command(request, order)
            if not self._pending or self._pending.request != request:
                self._pending = _Pending(request, order)
            if order.action == "install":
                self._prepare_part(request)
            return self._ask(self._pending)
        except (InputError, OSError) as error:
            return self._refuse(request, error)

    def take_chunk(self, payload: bytes) -> Reply:
        request, start, pending = payload[:ID_SIZE].hex(), ID_SIZE + OFFSET_SIZE, self._pending
        if not pending or pending.request != request:
            return _reply(request, "unknown", "send the order first")
        order, offset = pending.order, int.from_bytes(payload[ID_SIZE:start])
        try:
            if pending.question and pending.question.stands and offset == pending.question.offset:
                self._pending = None
                return _reply(request, "done", self._carry_out(request, order), order.size)
            if order.action == "install":
                with self._part(request).open("ab") as file:
                    if file.tell() == offset:
                        file.write(payload[start : start + order.size - offset])
            return self._ask(pending)
        except (InputError, OSError) as error:
            return self._refuse(request, error)

    def _take_plain_command(self, request: str, order: Order) -> Reply | None:
        if not self._echo or self._echo.request != request:
            self._echo = Echo(request)
            return None
        if is_live := self._echo.hear():
            self._echo = None
            return _reply(request, "done", self._command(order))
        return None if is_live is None else _reply(request, "unknown", "send the order again")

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
            raise InputError(f"the order is for the site {quote(order.site)}; check --site")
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

    def _prepare_part(self, request: str) -> None:
        for other in self._slots.make_folder().glob("*.part"):
            if other != self._part(request):
                other.unlink()
        self._part(request).touch()

    def _ask(self, pending: _Pending) -> Reply:
        """For the bundle's next bytes or, once none is lacking, for a sign of the sender."""
        request = pending.request
        size = pending.order.size
        install = pending.order.action == "install"
        if install and (have := self._part(request).stat().st_size) < size:
            return _reply(request, "receiving", "", have)
        if not size:
            raise InputError("the bundle is empty; sign it again")
        if not (pending.question and pending.question.stands):
            pending.question = Question(size, CHUNK_SIZE if install else size)
        return _reply(request, "receiving", "", pending.question.offset)

    def _carry_out(self, request: str, order: Order) -> str:
        if order.action != "install":
            return self._command(order)
        body = self._part(request).read_bytes()
        self._part(request).unlink()
        signing.check_body(order, body)
        return self._install(order, body)

    def _install(self, order: Order, body: bytes) -> str:
        durable, bundle = self._durable, parse_bundle(body)
        if order.sequence <= self._slots.state.install_sequence:
            raise InputError(
                "a newer bundle was installed meanwhile; to replace it, sign this one again"
            )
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
        durable = self._durable
        if order.sequence <= self._slots.state.command_sequence:
            raise InputError("a newer order was carried out meanwhile; give this one again")
        if order.action == "rollback":
            if self._slots.state.previous is None:
                raise InputError("there is no earlier bundle to go back to")
            self._slots.roll_back("rolled back on request", command_sequence=order.sequence)
            durable.use(durable.active_bundle())
            return self._finish(f"rolled back to {durable.station.bundle.id}")
        done = self._settle_events(order)
        # Saved before the order counts as done: after a crash, doing it twice does no harm.
        durable.save()
        durable.store.commit()
        self._slots.update_anyway(command_sequence=order.sequence)
        return self._finish(done)

    def _settle_events(self, order: Order) -> str:
        station, site = self._durable.station, self._durable.id
        if order.action == "retire":
            station.retire_device(order.device or "")
            station.acknowledge(
                [e for e in reports.open_events(station) if e.device == order.device]
            )
            return f"retired {quote(order.device)}"
        seen = [e for e in reports.open_events(station) if order.event in (None, e.id(site))]
        if order.event and not seen:
            raise InputError(f"no event {quote(order.event)} is open; see the capacity topic")
        station.acknowledge(seen)
        done = f"acknowledged {len(seen)} event{'s' * (len(seen) != 1)}"
        if order.action == "accept":
            done = f"accepted K = {station.capacity().standing_k} as the new 1, and {done}"
            station.accept_capacity()
        return done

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

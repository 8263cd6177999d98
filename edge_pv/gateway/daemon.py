"""The daemon: one loop that reads the broker, runs the stations, saves and publishes."""

import logging
import math
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache, partial

from edge_pv.bundle.file import load_bundle
from edge_pv.errors import InputError
from edge_pv.gateway import link as links
from edge_pv.gateway.inbox import Inbox
from edge_pv.gateway.intake import Handler
from edge_pv.gateway.link import Link, Message
from edge_pv.gateway.messages import clock_is_set
from edge_pv.gateway.notify import Notifier
from edge_pv.gateway.open_meteo import Poller
from edge_pv.gateway.router import Router
from edge_pv.gateway.service import Service
from edge_pv.gateway.settings import Settings
from edge_pv.gateway.store import Store
from edge_pv.gateway.topics import topic
from edge_pv.gateway.trial import check_site
from edge_pv.gateway.worker import Worker, configured_bundle
from edge_pv.series.glossary import STEPS_MIN

log = logging.getLogger(__name__)

# Up to this many sites each have a connection, and so a last will, of their own.
MAX_LINKS = 32
# How long readings wait for a commit: fewer writes make an SD card last.
_BATCH_S, _ACK_BATCH_S, _ACK_BATCH = 28.0, 5.0, 8
# A gateway with no clock battery boots into the past. Until a time server has had its say, readings
# that seem to lie in the future are kept, and are offered again if the clock jumps ahead.
_PARKING_S, _PARKING_BYTES = 1800, 6 * 2**20
_STORE_RETRY_S, _TICK_S = 15.0, 60 * min(STEPS_MIN)


class Daemon:
    """Making one raises `InputError`. Other threads may read it while they hold `lock`."""

    def __init__(self, settings: Settings, clock: Callable[[], float] = time.time) -> None:
        self.settings, self.clock, self.lock = settings, clock, threading.Lock()
        self.services: dict[str, Service] = {}
        self.links: dict[Link, Router[tuple[Service, Handler]]] = {}
        self.notifier = Notifier()
        self._stopping = False
        self._unsaved: dict[Service, None] = {}
        self._chores: dict[Service, None] = {}
        self._commit_at, self._retry_at, self._second_at = math.inf, 0.0, 0.0
        self._ticked: float | None = None
        self._parked: list[tuple[Service, Handler, Message]] = []
        self._parking, self._started = _PARKING_BYTES * (settings.clock == "wall"), time.monotonic()
        self._poller = Poller(settings.open_meteo, settings.sites) if settings.open_meteo else None
        self._start_services()
        updaters = {name: service.updater for name, service in self.services.items()}
        self._inbox = Inbox(settings.state_dir / "inbox", updaters)
        self._talkers = [service for service in self.services.values() if service.keepalives]

    def run(self) -> None:
        """Serve until `stop` is called."""
        with ExitStack() as stack:
            if self.settings.web:
                from edge_pv.gateway.web.server import serving  # 3 MB that most do without

                stack.enter_context(serving(self, self.settings.web))
            stack.callback(self.close)
            self.notifier.send("READY=1")
            log.info("started; sites: %d, state: %s", len(self.services), self.settings.state_dir)
            while not self._stopping:
                self._step()

    def stop(self) -> None:
        self._stopping = True

    def _step(self) -> None:
        """One round: wait for work, and do it."""
        busy = self._chores or self._second_at == 0
        next_tick = _TICK_S - self.clock() % _TICK_S
        waits = 0 if busy else 1.0, next_tick, self._commit_at - time.monotonic()
        ready = links.wait(self.links, min(waits))
        with self.lock:
            self._tick()
            for link in ready:
                self._receive(link)
            if time.monotonic() >= self._second_at:
                self._every_second()
            for link in self.links:
                link.maintain()
                link.flush()
            self._do_chore()
            if time.monotonic() >= self._commit_at:
                self._commit()

    def close(self) -> None:
        self.notifier.send("STOPPING=1")
        with self.lock:
            self._retry_at = 0
            self._commit()
            for link in self.links:
                link.close()
            self._commit()
            # A snapshot outlasts an upgrade better than a journal that new code must replay.
            for service in self.services.values():
                self.notifier.extend()
                service.worker.save()
            self.store.close()

    def _start_services(self) -> None:
        settings, load = self.settings, cache(load_bundle)
        keys = settings.load_keys()
        bundles = [configured_bundle(site, load) for site in settings.sites]
        names = [site.id for site in settings.sites]
        groups = [[name] for name in names] if len(names) <= MAX_LINKS else [names]
        link_of = {name: link for g in groups for link in [self._add_link(g)] for name in g}
        self.store = Store(settings.state_dir, settings.retention_days)
        for site, bundle in zip(settings.sites, bundles, strict=True):
            self.notifier.extend()
            worker = Worker(site, bundle, self.store)
            try:
                check_site(bundle, site.id, site.site)
            except InputError as error:
                log.warning("%s: using the settings' bundle, although %s", site.id, error)
            service = self.services[site.id] = Service(
                worker, site, settings, link_of[site.id], keys
            )
            worker.on_entry = partial(self._on_entry, service)
            worker.on_forecast = partial(self._on_forecast, service)
        for name, neighbours in settings.neighbours().items():
            service = self.services[name]
            for near in self.services.keys() & neighbours:
                self.services[near].worker.followers.append(service.worker)
            subscriptions = service.link.subscriptions
            for pattern, qos, handle in service.routes(
                n for n in neighbours if n not in self.services
            ):
                subscriptions[pattern] = max(qos, subscriptions.get(pattern, 0))
                self.links[service.link].add(pattern, (service, handle))
        for service in self.services.values():
            if settings.clock == "data":
                service.worker.reissue()
            elif not clock_is_set(self.clock()):
                service.worker.forecast = None
        self._commit_at = 0

    def _add_link(self, sites: list[str]) -> Link:
        client_id = f"{self.settings.mqtt.client_id}-{sites[0]}"
        statuses = [topic(name, "status") for name in sites]
        if len(sites) > 1:
            statuses.insert(0, topic(f"_daemon/{client_id}", "status"))
        link = Link(self.settings.mqtt, client_id, statuses)
        self.links[link] = Router()
        return link

    def _on_entry(self, service: Service) -> None:
        self._unsaved[service] = None
        self._commit_within(_BATCH_S)

    def _on_forecast(self, service: Service) -> None:
        service.offer_forecast()
        service.link.flush()
        self._commit_within(0)

    def _commit_within(self, seconds: float) -> None:
        self._commit_at = min(self._commit_at, time.monotonic() + seconds)

    def _tick(self) -> None:
        now = self.clock()
        if self.settings.clock == "data" or now // _TICK_S == self._ticked:
            return
        jumped = now // _TICK_S - (self._ticked or 0) > 1
        self._ticked = now // _TICK_S
        if not clock_is_set(now):
            log.warning("the clock is not set; until it is, only readings with a time are used")
            return
        for service in self.services.values():
            service.tick(now)
            if service.worker.forecast is None:
                service.worker.reissue()
            self.notifier.pulse()
        if jumped:
            parked, self._parked = self._parked, []
            for service, handle, message in parked:
                service.worker.station.timeline.set_aside -= Counter(refused=1)
                service.receive(handle, message, now)
        if time.monotonic() - self._started > _PARKING_S:
            self._parked, self._parking = [], 0

    def _receive(self, link: Link) -> None:
        router, now = self.links[link], self.clock()
        for message in link.read():
            for service, handle in router.find(message.topic):
                if service.receive(handle, message, now) and self._parking > 0:
                    self._parking -= len(message.payload) + 200
                    self._parked.append((service, handle, message._replace(backlog=True)))
        if link.unacked:
            # The broker sends no more than about 20 until they are acknowledged.
            self._commit_within(0 if len(link.unacked) >= _ACK_BATCH else _ACK_BATCH_S)

    def _every_second(self) -> None:
        self._second_at, now = time.monotonic() + 0.95, self.clock()
        self._inbox.scan(now)
        for service in self._talkers:
            service.keep_alive()
        if self._poller and clock_is_set(now):
            for name, spans in self._poller.collect():
                self.services[name].intake.take_spans(spans)
        if self.store.failed:
            self._commit_within(0)
        if not any(link.stalled for link in self.links):
            self.notifier.pulse()
        online = all(link.online for link in self.links)
        self.notifier.status(
            self.store.problem or ("online" if online else "waiting for the broker")
        )

    def _do_chore(self) -> None:
        """One slow job a round, so that a thousand of them hold nothing up."""
        if self._chores:
            del self._chores[service := next(iter(self._chores))]
            try:
                if service.updater.needs_review:
                    service.updater.review()
                if service.worker.needs_snapshot:
                    service.worker.save()
            except Exception:  # one site's fault must not stop the others
                log.exception("%s: upkeep failed", service.worker.id)

    def _store_is_back(self) -> bool:
        if self.store.failed and time.monotonic() >= self._retry_at:
            self._retry_at = time.monotonic() + _STORE_RETRY_S
            self.store.retry()
            return not self.store.failed
        return False

    def _commit(self) -> None:
        if self._store_is_back():
            for service in self.services.values():
                if not self.store.failed:
                    service.worker.save(everything=True)
        unsaved, self._unsaved, self._commit_at = self._unsaved, {}, math.inf
        for service in unsaved:
            service.worker.flush()
        self.store.commit()
        # Even if the store has failed: unacknowledged, the readings would stop coming.
        for link in self.links:
            link.acknowledge()
        for service in unsaved:
            service.deliver_events()
            if service.worker.needs_snapshot or service.updater.needs_review:
                self._chores[service] = None

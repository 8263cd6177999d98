"""The HTTP server. It only ever reads, and only while the daemon's loop is between rounds."""

import json
import logging
import socket
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any

from edge_pv.errors import InputError
from edge_pv.gateway.config.settings import WebSettings
from edge_pv.gateway.outputs.site_view import SiteView, Viewable
from edge_pv.gateway.web import attention
from edge_pv.gateway.web.list_page import list_page
from edge_pv.gateway.web.metrics import metrics
from edge_pv.gateway.web.site_page import site_page

log = logging.getLogger(__name__)

MAX_CONNECTIONS, _TIMEOUT_S = 16, 5
_HTML, _TEXT = "text/html; charset=utf-8", "text/plain; version=0.0.4; charset=utf-8"


def _health(views: list[SiteView]) -> dict[str, object]:
    problems = {problem for view in views for problem in attention.problems(view)}
    troubled = [
        {"site": view.id, "state": state, "problems": attention.problems(view)}
        for view, state in attention.ranked(views)
        if state in attention.URGENT
    ]
    return {"ok": not problems, "problems": sorted(problems)[:20], "attention": troubled[:100]}


def _answer(sites: Mapping[str, Viewable], path: str) -> tuple[int, str, str]:
    views = (site.view() for site in sites.values())
    if path == "/healthz":
        health = _health(list(views))
        return 200 if health["ok"] else 503, "application/json", json.dumps(health)
    if path == "/metrics":
        return 200, _TEXT, metrics(views)
    if path == "/" and len(sites) > 1:
        return 200, _HTML, list_page(list(views))
    name = next(iter(sites)) if path == "/" else path.removeprefix("/sites/")
    if name in sites:
        return 200, _HTML, site_page(sites[name].view(), listed=len(sites) > 1)
    return 404, _TEXT, "No such page. There are /, /sites/ID, /healthz and /metrics.\n"


class _Server(ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    block_on_close = False

    def __init__(
        self, settings: WebSettings, lock: threading.Lock, sites: Mapping[str, Viewable]
    ) -> None:
        self.address_family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
        self.lock, self.sites = lock, sites
        self._room = threading.Semaphore(MAX_CONNECTIONS)
        super().__init__((settings.host, settings.port), _Handler)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._room.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            super().finish_request(request, client_address)
        except OSError:  # the browser has left
            pass
        except Exception:
            log.exception("the status page failed")
        finally:
            self._room.release()


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout, server_version, sys_version = _TIMEOUT_S, "edge-pv", ""

    def do_GET(self) -> None:
        if self.server.lock.acquire(timeout=_TIMEOUT_S):
            try:
                status, kind, text = _answer(self.server.sites, self.path.partition("?")[0])
            finally:
                self.server.lock.release()
        else:
            status, kind, text = 503, _TEXT, "The daemon is busy; try again.\n"
        body = text.encode(errors="replace")
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'")
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    def do_HEAD(self) -> None:
        self.do_GET()

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not worth an SD card's writes."""


@contextmanager
def serving(
    settings: WebSettings, lock: threading.Lock, sites: Mapping[str, Viewable]
) -> Iterator[None]:
    """Serve from other threads, which look at `sites` only while they hold `lock`."""
    try:
        server = _Server(settings, lock, sites)
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"web: cannot listen on {settings.host}:{settings.port} ({error}); "
            "choose another web.port or web.host"
        ) from None
    host = f"[{settings.host}]" if ":" in settings.host else settings.host
    log.info("the status page is at http://%s:%d/", host, server.server_address[1])
    threading.Thread(target=server.serve_forever, daemon=True).start()
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()

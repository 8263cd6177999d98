"""A file whose age tells a container's health check that the daemon is at work."""

import logging
import math
import time
from pathlib import Path

log = logging.getLogger(__name__)

_EVERY_S = 10


class HealthFile:
    """Does nothing with no `path`."""

    def __init__(self, path: Path | None) -> None:
        self._path, self._touched = path, -math.inf

    def show(self, healthy: bool) -> None:
        """Keep the file fresh, or remove it."""
        now = time.monotonic()
        if self._path is None or (healthy and now - self._touched < _EVERY_S):
            return
        self._touched = now if healthy else -math.inf
        try:
            self._path.touch() if healthy else self._path.unlink(missing_ok=True)
        except OSError as error:
            log.warning("health_file: %s; name a file in a folder that is writable", error)

"""A folder in which a signed bundle can be dropped, as SITE.epv."""

import logging
import os
from collections.abc import Mapping
from pathlib import Path

from edge_pv.errors import quote
from edge_pv.gateway.updater import Updater

log = logging.getLogger(__name__)


class Inbox:
    """A file that is installed is removed; one that is refused is renamed to NAME.refused."""

    def __init__(self, folder: Path, updaters: Mapping[str, Updater]) -> None:
        self._folder, self._updaters = folder, updaters
        # Each file's size and time at the last look, and whether it has been dealt with.
        self._seen: dict[str, tuple[int, int]] = {}
        self._stuck: set[tuple[str, tuple[int, int]]] = set()

    def scan(self, now: float) -> None:
        """Take one file that has not changed since the last scan, so is no longer being copied."""
        before = self._seen
        try:
            self._folder.mkdir(exist_ok=True)
            with os.scandir(self._folder) as entries:
                stats = {
                    e.name: e.stat() for e in entries if e.name.endswith(".epv") and e.is_file()
                }
        except OSError:
            return
        self._seen = {name: (stat.st_size, stat.st_mtime_ns) for name, stat in stats.items()}
        self._stuck &= self._seen.items()
        for name, state in sorted((self._seen.items() & before.items()) - self._stuck)[:1]:
            self._stuck.add((name, state))
            self._take(self._folder / name, now)

    def _take(self, path: Path, now: float) -> None:
        site = next(iter(self._updaters)) if len(self._updaters) == 1 else path.stem
        try:
            if site not in self._updaters:
                log.warning("%s in the inbox names no site; call it SITE.epv", quote(path.name))
            elif self._updaters[site].take_file(path, now)["state"] == "done":
                path.unlink()
                return
            path.replace(f"{path}.refused")
        except OSError as error:
            log.warning(
                "%s cannot be cleared from the inbox (%s)", quote(path.name), error.strerror
            )

"""A folder in which a signed bundle can be dropped, as SITE.epv."""

import logging
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path

from edge_pv.errors import quote
from edge_pv.gateway.updates.updater import Updater

log = logging.getLogger(__name__)

# Scans for which a copy over a poor link may pause.
_PATIENCE = 30


class Inbox:
    """A file that is installed is removed; one that is refused is renamed to NAME.refused."""

    def __init__(self, folder: Path, updaters: Mapping[str, Updater]) -> None:
        self._folder, self._updaters = folder, updaters
        # By each file's name, size and time: for how many scans it has not changed.
        self._calm: dict[tuple[str, int, int], int] = {}

    def scan(self, now: float) -> None:
        """Take one file that is no longer being copied. To be called about once a second."""
        try:
            self._folder.mkdir(exist_ok=True)
            with os.scandir(self._folder) as entries:
                files = [e for e in entries if e.name.endswith(".epv") and e.is_file()]
            states = sorted((e.name, e.stat().st_size, e.stat().st_mtime_ns) for e in files)
        except OSError:
            return
        self._calm = {state: self._calm.get(state, 0) + 1 for state in states}
        for state, scans in self._calm.items():
            path = self._folder / state[0]
            # A copy that is under way lacks the record that closes a zip.
            if scans > _PATIENCE or (scans > 1 and zipfile.is_zipfile(path)):
                # Not again, should it prove impossible to move.
                self._calm[state] = -(2**62)
                self._take(path, now)
                return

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

"""Logging for a service: journald's priorities, and a limit on repeats."""

import logging
import os
import time

_PRIORITY = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4}
LINES, PERIOD_S = 10, 600


class RateLimit(logging.Filter):
    """Each kind of line may appear `LINES` times in `PERIOD_S`; the next says what was left out."""

    def __init__(self) -> None:
        super().__init__()
        self._periods: dict[tuple[str, int], tuple[float, int]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        kind, now = (record.pathname, record.lineno), time.monotonic()
        start, count = self._periods.get(kind, (now, 0))
        if now - start >= PERIOD_S:
            if count > LINES:
                record.msg = f"{record.msg} ({count - LINES} more like it were left out)"
            start, count = now, 0
        self._periods[kind] = start, count + 1
        return count < LINES


class _ForJournal(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        priority = _PRIORITY.get(record.levelno, 3)
        return "\n".join(f"<{priority}>{line}" for line in super().format(record).splitlines())


def start_logging(level: str) -> None:
    handler = logging.StreamHandler()
    plain = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%d %H:%M:%S")
    handler.setFormatter(_ForJournal() if "JOURNAL_STREAM" in os.environ else plain)
    handler.addFilter(RateLimit())
    logging.basicConfig(level=level.upper(), handlers=[handler], force=True)

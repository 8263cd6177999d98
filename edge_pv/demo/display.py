"""Forecast against actual: the running score, and a day drawn in the terminal."""

import math
from datetime import datetime, time, tzinfo
from typing import Any

import numpy as np
from rich.text import Text

from edge_pv.history.days import day_table
from edge_pv.history.table import History
from edge_pv.series.glossary import DAY_S, HOUR_S, POWER
from edge_pv.series.times import parse_time

_ROWS, _GUTTER = 14, 9
_STYLES = {"█": "yellow", "●": "bold cyan", "·": "bold cyan", "░": "blue"}


class Display:
    def __init__(self, history: History, zone: tzinfo, step_s: int) -> None:
        self._zone, self._step_s, first = zone, step_s, int(history.time[0]) // DAY_S * DAY_S
        days = (int(history.time[-1]) - first) // DAY_S + 1
        power = day_table(history, POWER, first, days, step_s).ravel().clip(0).tolist()
        self._actual = {first + i * step_s: kw for i, kw in enumerate(power) if not math.isnan(kw)}
        self._top = 1.1 * max(self._actual.values(), default=0) or 1.0
        # By start: the forecast of an hour before, and the latest forecast's points.
        self._earlier: dict[int, dict[str, Any]] = {}
        self._ahead: dict[int, dict[str, Any]] = {}
        self._doubted: set[int] = set()
        self.issued = 0

    def take(self, forecast: dict[str, Any]) -> None:
        self.issued = int(parse_time(forecast["issued"]))
        self._ahead = {self.issued + i * self._step_s: p for i, p in enumerate(forecast["points"])}
        start = self.issued + HOUR_S - self._step_s
        self._earlier[start] = self._ahead[start]
        # What the daemon has set aside, such as a frozen value, is no outcome to be scored on.
        if forecast["inputs"][POWER] != "ok":
            self._doubted.add(self.issued - self._step_s)

    def score(self, since: float = 0) -> str:
        """Of the forecasts made an hour ahead, in daylight."""
        rows = [
            (self._actual[t], self._actual[t - HOUR_S], p["power_kw"], p["p10_kw"], p["p90_kw"])
            for t, p in self._earlier.items()
            if since <= t < self.issued
            and {t, t - HOUR_S} <= self._actual.keys()
            and self._doubted.isdisjoint((t, t - HOUR_S))
        ]
        columns = np.array(rows).reshape(-1, 5).T
        actual, _, power, _, _ = columns
        actual, last, power, low, high = columns[:, np.maximum(actual, power) > 0.02 * self._top]
        if not len(actual):
            return "no daylight to score yet"
        ours, naive = (math.sqrt(np.mean((guess - actual) ** 2)) for guess in (power, last))
        inside = np.mean((low <= actual) & (actual <= high))
        decimals = max(2 - math.floor(math.log10(self._top / 4)), 0)
        return (
            f"RMSE 1 h ahead {ours:.{decimals}f} kW (last value: {naive:.{decimals}f} kW), "
            f"{inside:.0%} within p10 to p90"
        )

    def draw(self, width: int) -> Text:
        """The day of issue: the past as measured, and the rest as forecast."""
        now = datetime.fromtimestamp(self.issued, self._zone)
        midnight, columns = datetime.combine(now, time(), self._zone).timestamp(), 96
        columns = max(min(columns, width - _GUTTER - 1), 24)
        cells = np.full((_ROWS, columns), " ")

        def row(kw: float) -> int:
            return min(int(kw / self._top * _ROWS), _ROWS - 1)

        for column in range(columns):
            start = int(midnight + column * DAY_S / columns) // self._step_s * self._step_s
            if start < self.issued:
                cells[: round(self._actual.get(start, 0) / self._top * _ROWS), column] = "█"
                if (point := self._earlier.get(start)) and point["power_kw"]:
                    cells[row(point["power_kw"]), column] = "·"
            elif (point := self._ahead.get(start)) and point["power_kw"]:
                cells[row(point["p10_kw"]) : row(point["p90_kw"]) + 1, column] = "░"
                cells[row(point["power_kw"]), column] = "●"
        text = Text(f"{now:%a %d %b %Y %H:%M}, in kW\n", no_wrap=True, overflow="crop")
        for at in reversed(range(_ROWS)):
            label = f"{self._top * (at + 0.5) / _ROWS:.{int(self._top < 100)}f}" * (at % 3 == 1)
            text.append(f"{label:>{_GUTTER - 2}} │")
            for cell in cells[at].tolist():
                text.append(cell, _STYLES.get(cell))
            text.append("\n")
        hours = "".join(f"{hour:02}:00".ljust(columns // 4) for hour in range(0, 24, 6))
        text.append(f"{'└':>{_GUTTER}}{'─' * columns}\n{'':{_GUTTER}}{hours}\n")
        legend = "actual", "forecast", "forecast of 1 h before", "p10 to p90"
        for (mark, style), meaning in zip(_STYLES.items(), legend, strict=True):
            text.append(mark, style).append(f" {meaning}   ")
        return text.append(f"\n{self.score()}")

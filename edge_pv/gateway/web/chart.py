"""A small SVG chart. Its marks stretch with the page, while its text keeps its size."""

import math
from collections.abc import Iterable
from html import escape

import numpy as np

from edge_pv.series.glossary import Floats


class Chart:
    """Each mark has a CSS class. The y range is widened to round numbers."""

    def __init__(self, x: tuple[float, float], y: tuple[float, float]) -> None:
        rough = max(y[1] - y[0], 1e-6) / 5
        decade = 10.0 ** math.floor(math.log10(rough))
        step = next(decade * m for m in (1, 2, 2.5, 5, 10) if decade * m >= rough)
        first = math.floor(y[0] / step)
        self._ticks = [i * step for i in range(first, max(math.ceil(y[1] / step), first + 1) + 1)]
        self._range, self._marks = x, list[str]()

    def line(self, x: Floats, y: Floats, kind: str) -> None:
        """Broken where `y` is NaN. With round caps, a lone point shows as a dot."""
        known = ~np.isnan(y)
        joined = np.r_[False, known[:-1]][known]
        points = self._points(x[known], y[known])
        self._path(
            "".join(f"L{p}" if j else f"M{p}h0" for p, j in zip(points, joined, strict=True)), kind
        )

    def dots(self, x: Floats, y: Floats, kind: str) -> None:
        known = ~np.isnan(y)
        self._path("".join(f"M{point}h0" for point in self._points(x[known], y[known])), kind)

    def band(self, x: Floats, low: Floats, high: Floats, kind: str) -> None:
        if len(x):
            self._path(
                f"M{'L'.join(self._points(np.r_[x, x[::-1]], np.r_[low, high[::-1]]))}Z", kind
            )

    def patches(self, x: Floats, y: Floats, kind: str) -> None:
        """A filled shape for each row of corners."""
        shapes = (f"M{'L'.join(self._points(a, b))}Z" for a, b in zip(x, y, strict=True))
        self._path("".join(shapes), kind)

    def bars(self, x: Floats, heights: Floats, width: float, kind: str) -> None:
        sides = width / 2 * np.array([-1, 1, 1, -1])
        self.patches(x[:, None] + sides, np.outer(heights, [0, 0, 1, 1]), kind)

    def whiskers(self, x: Floats, low: Floats, high: Floats, kind: str) -> None:
        known = ~np.isnan(low)
        self.patches(np.array([x, x]).T[known], np.array([low, high]).T[known], kind)

    def rule(self, x: float, kind: str) -> None:
        self._path(f"M{self._x(x):.2f} 0V100", kind)

    def html(self, description: str, labels: Iterable[tuple[float, str]]) -> str:
        grid = "".join(f"M0 {self._y(tick):.2f}H100" for tick in self._ticks)
        texts = [
            f'<text class="y" x="-6" y="{self._y(tick):.2f}%">{tick:.6g}</text>'
            for tick in self._ticks
        ]
        texts += [
            f'<text x="{self._x(x):.2f}%" y="100%" dy="18">{escape(text)}</text>'
            for x, text in labels
        ]
        return (
            f'<div class="chart"><svg role="img" aria-label="{escape(description)}">'
            '<svg viewBox="0 0 100 100" preserveAspectRatio="none">'
            f'<path class="grid" d="{grid}"/>{"".join(self._marks)}</svg>'
            f"{''.join(texts)}</svg></div>"
        )

    def _x(self, x: float) -> float:
        return 100 * (x - self._range[0]) / (self._range[1] - self._range[0])

    def _y(self, y: float) -> float:
        return min(max(100 * (self._ticks[-1] - y) / (self._ticks[-1] - self._ticks[0]), 0), 100)

    def _points(self, x: Floats, y: Floats) -> list[str]:
        return [f"{self._x(a):.2f} {self._y(b):.2f}" for a, b in zip(x, y, strict=True)]

    def _path(self, path: str, kind: str) -> None:
        self._marks.append(f'<path class="{kind}" d="{path}"/>')

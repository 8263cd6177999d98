"""Finding the planes that best explain an array's cells: robust Gauss-Newton, with priors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from edge_pv.array.cells import Seen
from edge_pv.array.planes import Layout, plane_output
from edge_pv.series.glossary import Floats
from edge_pv.series.sun import Sun, seen_from

# Errors are shares of the output there plus this share of the peak, so that dawn does not rule.
_FLOOR = 0.2
# The errors at which a cell's weight halves. Shade and cloud only take away, so a cell that lies
# under the fit is doubted sooner than one above it.
_UNDER, _OVER = 0.04, 0.12
# A cell's error as the priors see it. It is large because neighbouring cells err together.
_CELL_ERROR = 0.08
# How far each part may stray from its start: slopes [rad], haze, and a guessed place [degrees].
_SLOPE, _GIVEN_SLOPE, _HAZE, _LATITUDE, _LONGITUDE = 0.4, 0.12, 0.2, 6.0, 8.0
_GIVEN_SHARE = 0.15
# A further plane must leave no more than this share of the misfit, and be worth naming.
_BETTER, _SMALLEST = 0.7, 0.1
MOST_PLANES = 3
_NUDGE = 1e-4


@dataclass(frozen=True)
class Problem:
    """What a layout is fitted to.

    Attributes
    ----------
    limit
        Where the inverter clips; infinite if it does not.
    guess
        The layout that the priors pull toward.
    planes_given, place_given
        Which parts of `guess` the user has stated.
    """

    seen: Seen
    limit: float
    guess: Layout
    planes_given: bool
    place_given: bool

    @cached_property
    def given_sun(self) -> Sun:
        return self.sun(self.guess.latitude, self.guess.longitude)

    def sun(self, latitude: float, longitude: float) -> Sun:
        return seen_from(self.seen.hour_angle, self.seen.declination, latitude, longitude)


def fit_layout(problem: Problem, start: Layout, most_planes: int) -> Layout:
    """Refine `start`. Unless the planes were given, also try one plane more and one fewer."""
    best, misfit = _refine(problem, start)
    if problem.planes_given:
        return best
    if len(best.sizes) > 1:
        fewer, worse = _refine(problem, _joined(best))
        if misfit > (_BETTER + 0.1) * worse or best.sizes.min() < _SMALLEST / 2 * best.sizes.sum():
            return fewer
    if len(best.sizes) < most_planes:
        more, better = _refine(problem, _split(best))
        if better < _BETTER * misfit and more.sizes.min() > _SMALLEST * more.sizes.sum():
            return more
    return best


def _split(layout: Layout) -> Layout:
    """The largest plane as two halves, one turned to the east and one to the west."""
    at = int(layout.sizes.argmax())
    order = np.append(np.arange(len(layout.sizes)), at)
    sizes, east = layout.sizes[order], layout.slopes_east[order]
    sizes[[at, -1]] *= 0.55
    east[[at, -1]] += 0.5, -0.5
    return replace(layout, sizes=sizes, slopes_east=east, slopes_north=layout.slopes_north[order])


def _joined(layout: Layout) -> Layout:
    """The smallest plane merged into the next smallest."""
    order = np.argsort(layout.sizes)
    pair, rest = order[:2], order[2:]
    east, north = (
        np.append(slopes[rest], np.average(slopes[pair], weights=layout.sizes[pair]))
        for slopes in (layout.slopes_east, layout.slopes_north)
    )
    sizes = np.append(layout.sizes[rest], layout.sizes[pair].sum())
    return replace(layout, sizes=sizes, slopes_east=east, slopes_north=north)


def _pack(layout: Layout) -> Floats:
    shared = layout.latitude, layout.longitude, layout.haze
    return np.concatenate([np.log(layout.sizes), layout.slopes_east, layout.slopes_north, shared])


def _unpack(numbers: Floats) -> Layout:
    log_sizes, east, north = numbers[:-3].reshape(3, -1)
    return Layout(np.exp(log_sizes), east, north, *numbers[-3:].tolist())


def _prior(problem: Problem, planes: int) -> tuple[Floats, Floats]:
    """The packed layout that is expected, and the inverse of its covariance."""
    guess, given = problem.guess, problem.planes_given
    if not given:
        each = np.zeros(planes, int)
        east, north = guess.slopes_east[each], guess.slopes_north[each]
        guess = replace(guess, sizes=guess.sizes[each], slopes_east=east, slopes_north=north)
    place = (1e-4, 1e-4) if problem.place_given else (_LATITUDE, _LONGITUDE)
    slopes = [_GIVEN_SLOPE if given else _SLOPE * planes**0.5] * 2 * planes
    precision = np.diag(np.array([*[np.inf] * planes, *slopes, *place, _HAZE]) ** -2.0)
    # Only the planes' shares have a prior. Their sum has none, lest a wrong capacity matter.
    precision[:planes, :planes] = (np.eye(planes) - 1 / planes) / (
        _GIVEN_SHARE if given else 1
    ) ** 2
    return _pack(guess), precision


def _linearise(problem: Problem, layout: Layout) -> tuple[Floats, Floats]:
    """The output at each cell, and its derivative by each packed number."""
    sizes, east, north, haze = layout.sizes, layout.slopes_east, layout.slopes_north, layout.haze
    sun = (
        problem.given_sun if problem.place_given else problem.sun(layout.latitude, layout.longitude)
    )
    nudged = (
        np.concatenate([east, east + _NUDGE, east]),
        np.concatenate([north, north, north + _NUDGE]),
    )
    each, by_east, by_north = sizes[:, None] * plane_output(sun, *nudged, haze).reshape(
        3, len(sizes), -1
    )
    output = each.sum(axis=0)
    by_place = [output, output]
    if not problem.place_given:
        moved = (
            (layout.latitude + _NUDGE, layout.longitude),
            (layout.latitude, layout.longitude + _NUDGE),
        )
        by_place = [layout.output(problem.sun(*place)) for place in moved]
    by_shared = np.array([*by_place, sizes @ plane_output(sun, east, north, haze + _NUDGE)])
    changes = np.concatenate([by_east - each, by_north - each, by_shared - output])
    slopes = np.concatenate([each, changes / _NUDGE]) * (output < problem.limit)
    return np.minimum(output, problem.limit), slopes


def _refine(problem: Problem, layout: Layout, rounds: int = 8) -> tuple[Layout, float]:
    """The nearest best layout with as many planes, and its misfit."""
    seen, numbers, planes = problem.seen, _pack(layout), len(layout.sizes)
    expected, precision = _prior(problem, planes)
    trust = (seen.clear_days + 0.01) / (seen.clear_days + 1) / _CELL_ERROR**2
    floor = _FLOOR * seen.output.max()
    # The most that one round may move each number, since the slopes hold only nearby.
    stride = np.array([*[0.3] * 3 * planes, 3, 3, 0.2])
    for _ in range(rounds):
        output, slopes = _linearise(problem, _unpack(numbers))
        scale = np.maximum(output, seen.output) + floor
        errors, slopes = (seen.output - output) / scale, slopes / scale
        doubt = 1 + (errors / np.where(errors < 0, _UNDER, _OVER)) ** 2
        strayed = numbers - expected
        weighted = slopes * (trust / doubt)
        curvature = weighted @ slopes.T + precision + np.diag(0.1 / stride**2)
        step = np.linalg.solve(curvature, weighted @ errors - precision @ strayed)
        numbers = numbers + step / max((np.abs(step) / stride).max(), 1)
        if (np.abs(step) < 0.01 * stride).all():
            break
    misfit = _UNDER**2 * trust @ np.log1p((errors / _UNDER) ** 2)
    return _unpack(numbers), float(misfit + strayed @ precision @ strayed)

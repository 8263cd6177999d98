"""Finding the planes that best explain an array's clear-sky output.

The method is Gauss-Newton with a Cauchy loss, by reweighting, and Gaussian priors. It fits each
plane's size and slopes, the turbidity, the spacing of rows and, where they are not given, the
coordinates. `layout_search.py` decides which planes there are. The constants were chosen by trial,
and tests/array/test_model.py holds the results against pvlib.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from edge_pv.array.mounts import FIXED, VERTICAL, Mount
from edge_pv.array.planes import USUAL_GCR, Layout
from edge_pv.array.sun_bins import BinMeans
from edge_pv.series.glossary import Floats
from edge_pv.series.sun import Sun, seen_from

# An error is a share of the output there plus this share of the peak, so that dawn does not rule.
_DAWN_FLOOR = 0.2
# The errors at which a bin's weight halves. Shade and cloud only take away, so a bin that lies
# under the fit is doubted sooner than one above it.
_HALF_WEIGHT_UNDER, _HALF_WEIGHT_OVER = 0.04, 0.12
# The standard error of a bin's output. It is large because neighbouring bins err together.
_BIN_ERROR = 0.08
# What a bin that has met no clear day still counts for.
_CLOUDY_BIN_WEIGHT = 0.01

# The priors' standard deviations. Slopes are in radians, shares in logs, and places in degrees.
_ASSUMED_SLOPE_SD, _GIVEN_SLOPE_SD = 0.4, 0.12
_ASSUMED_SHARE_SD, _GIVEN_SHARE_SD = 1.0, 0.15
_GUESSED_PLACE_SD, _GIVEN_PLACE_SD = (6.0, 8.0), (1e-4, 1e-4)
_TURBIDITY_SD, _LOG_GCR_SD = 0.2, 0.3
# Trackers stand on nearly level ground. Vertical rows are upright, but may run some way off north.
_TRACKER_SLOPE_SD, _VERTICAL_SLOPE_SD = 0.05, (0.05, 0.4)

_MOST_ITERATIONS = 8
# The most that one iteration may move a plane's parameters, and each shared one.
_PLANE_STRIDE = 0.3
_SHARED_STRIDES = {"latitude": 3, "longitude": 3, "turbidity": 0.2, "log_gcr": 0.2}
# Levenberg's damping, and the step that counts as converged, both relative to those strides.
_DAMPING, _CONVERGED = 0.1, 0.01
# The step of the finite differences.
_DELTA = 1e-4


@dataclass(frozen=True)
class Prior:
    """What is assumed before any output is seen.

    Attributes
    ----------
    planes_given, place_given
        Which parts of the layout the user has stated.
    is_array
        False for a light sensor, which has one plane and no capacity to watch.
    capacity_kw
        The site's, which tells how likely a tracker is.
    """

    layout: Layout
    planes_given: bool
    place_given: bool
    is_array: bool = True
    capacity_kw: float = 1.0


@dataclass(frozen=True)
class Problem:
    """What a layout is fitted to. `limit` is the clipping level, and may be infinite."""

    measured: BinMeans
    limit: float
    prior: Prior

    def sun(self, latitude: float, longitude: float) -> Sun:
        return seen_from(self.measured.hour_angle, self.measured.declination, latitude, longitude)

    def sun_of(self, layout: Layout) -> Sun:
        if self.prior.place_given:
            return self._sun_at_given_place
        return self.sun(layout.latitude, layout.longitude)

    @cached_property
    def _sun_at_given_place(self) -> Sun:
        return self.sun(self.prior.layout.latitude, self.prior.layout.longitude)

    @cached_property
    def bin_weights(self) -> Floats:
        clear_days = self.measured.clear_days
        return (clear_days + _CLOUDY_BIN_WEIGHT) / (clear_days + 1) / _BIN_ERROR**2


def usual_layout(prior: Prior, kind: str, planes: int = 1) -> Layout:
    """What is expected of an array with no stated planes, on this kind of mount."""
    assumed = prior.layout
    if kind == FIXED:
        east, north = assumed.slopes_east.repeat(planes), assumed.slopes_north.repeat(planes)
    else:
        east = np.array([np.pi / 2, -np.pi / 2]) if kind == VERTICAL else np.zeros(1)
        north = np.zeros(len(east))
    return replace(
        assumed,
        sizes=assumed.sizes.repeat(len(east)),
        slopes_east=east,
        slopes_north=north,
        mounts=() if kind == FIXED else (Mount(kind),) * len(east),
        gcr=USUAL_GCR[kind],
    )


def misfits_of(problem: Problem, outputs: Floats) -> Floats:
    """The Cauchy loss of each row of (layouts, bins). The outputs are before clipping."""
    errors, _ = _relative_errors(problem, np.minimum(outputs, problem.limit))
    return _cauchy_loss(problem, errors)


def refine_layout(problem: Problem, layout: Layout) -> tuple[Layout, float]:
    """The nearest best layout with the same mounts, and its misfit, which includes the prior's."""
    parameters = _to_parameters(layout)
    expected, precision = _gaussian_prior(problem.prior, layout)
    strides = np.array([*[_PLANE_STRIDE] * 3 * len(layout.sizes), *_SHARED_STRIDES.values()])
    for _ in range(_MOST_ITERATIONS):
        output, jacobian = _output_and_jacobian(problem, _with_parameters(layout, parameters))
        errors, scale = _relative_errors(problem, output)
        jacobian = jacobian / scale
        half_weight_error = np.where(errors < 0, _HALF_WEIGHT_UNDER, _HALF_WEIGHT_OVER)
        weighted = jacobian * (problem.bin_weights / (1 + (errors / half_weight_error) ** 2))
        from_prior = parameters - expected
        hessian = weighted @ jacobian.T + precision + np.diag(_DAMPING / strides**2)
        step = np.linalg.solve(hessian, weighted @ errors - precision @ from_prior)
        parameters = parameters + step / max((np.abs(step) / strides).max(), 1)
        if (np.abs(step) < _CONVERGED * strides).all():
            break
    misfit = float(_cauchy_loss(problem, errors) + from_prior @ precision @ from_prior)
    return _with_parameters(layout, parameters), misfit


def _relative_errors(problem: Problem, output: Floats) -> tuple[Floats, Floats]:
    """Each bin's error as a share, and what that is a share of."""
    measured = problem.measured.output
    scale = np.maximum(output, measured) + _DAWN_FLOOR * measured.max()
    return (measured - output) / scale, scale


def _cauchy_loss(problem: Problem, errors: Floats) -> Floats:
    """Layouts are compared by this, which is symmetric, unlike the weights in the fit."""
    losses = _HALF_WEIGHT_UNDER**2 * np.log1p((errors / _HALF_WEIGHT_UNDER) ** 2)
    return np.asarray(losses @ problem.bin_weights)


def _to_parameters(layout: Layout) -> Floats:
    """The planes' log sizes, east slopes and north slopes; then those of `_SHARED_STRIDES`."""
    shared = layout.latitude, layout.longitude, layout.turbidity, math.log(layout.gcr)
    return np.concatenate([np.log(layout.sizes), layout.slopes_east, layout.slopes_north, shared])


def _with_parameters(layout: Layout, parameters: Floats) -> Layout:
    *of_planes, latitude, longitude, turbidity, log_gcr = parameters.tolist()
    log_sizes, east, north = np.reshape(of_planes, (3, -1))
    sizes, gcr = np.exp(log_sizes), math.exp(log_gcr)
    return Layout(sizes, east, north, latitude, longitude, turbidity, layout.mounts, gcr)


def _gaussian_prior(prior: Prior, layout: Layout) -> tuple[Floats, Floats]:
    """The expected parameters of such a layout, and the inverse of their covariance."""
    planes, kind = len(layout.sizes), layout.mount_kind
    expected = prior.layout if prior.planes_given else usual_layout(prior, kind, planes)
    if prior.planes_given:
        east_sd, north_sd, share_sd = _GIVEN_SLOPE_SD, _GIVEN_SLOPE_SD, _GIVEN_SHARE_SD
    elif kind == FIXED:
        # Several planes may each lie further from the assumed one, since they partly cancel.
        east_sd = north_sd = _ASSUMED_SLOPE_SD * planes**0.5
        share_sd = _ASSUMED_SHARE_SD
    else:
        east_sd, north_sd = _VERTICAL_SLOPE_SD if kind == VERTICAL else [_TRACKER_SLOPE_SD] * 2
        share_sd = _GIVEN_SHARE_SD
    place_sd = _GIVEN_PLACE_SD if prior.place_given else _GUESSED_PLACE_SD
    of_planes = np.repeat([np.inf, east_sd, north_sd], planes)
    precision = np.diag(np.array([*of_planes, *place_sd, _TURBIDITY_SD, _LOG_GCR_SD]) ** -2.0)
    # Only the planes' shares have a prior. Their sum has none, so a wrong capacity does no harm.
    precision[:planes, :planes] = (np.eye(planes) - 1 / planes) / share_sd**2
    return _to_parameters(expected), precision


def _output_and_jacobian(problem: Problem, layout: Layout) -> tuple[Floats, Floats]:
    """The output at each bin, and its derivatives as (parameters, bins)."""
    east, north = layout.slopes_east, layout.slopes_north
    sun = problem.sun_of(layout)

    # One call gives the planes as they are, turned a little east, and turned a little north.
    thrice = replace(
        layout,
        sizes=np.tile(layout.sizes, 3),
        slopes_east=np.concatenate([east, east + _DELTA, east]),
        slopes_north=np.concatenate([north, north, north + _DELTA]),
        mounts=layout.mounts * 3,
    )
    by_plane, turned_east, turned_north = thrice.output_by_plane(sun).reshape(3, len(east), -1)
    output = by_plane.sum(axis=0)

    moved_north = moved_east = closer_rows = output
    if not problem.prior.place_given:
        moved_north = layout.output(problem.sun(layout.latitude + _DELTA, layout.longitude))
        moved_east = layout.output(problem.sun(layout.latitude, layout.longitude + _DELTA))
    if layout.mounts:
        closer_rows = replace(layout, gcr=layout.gcr * math.exp(_DELTA)).output(sun)
    hazier = replace(layout, turbidity=layout.turbidity + _DELTA).output(sun)
    shared = np.array([moved_north, moved_east, hazier, closer_rows])

    differences = np.concatenate([turned_east - by_plane, turned_north - by_plane, shared - output])
    # A plane's derivative by its log size is its own output. Nothing moves a clipped output.
    jacobian = np.concatenate([by_plane, differences / _DELTA]) * (output < problem.limit)
    return np.minimum(output, problem.limit), jacobian

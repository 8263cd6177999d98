"""Which planes an array has: how many, and on what kind of mount.

Each fit refines the layout so far, and tries a few others. Another one is taken only if it explains
the output clearly better. The constants were chosen by trial.
"""

from dataclasses import replace

import numpy as np

from edge_pv.array.mounts import FIXED, MOUNT_KINDS, VERTICAL
from edge_pv.array.plane_fit import Problem, misfits_of, refine_layout, usual_layout
from edge_pv.array.planes import Layout
from edge_pv.series.site import DUAL_AXIS

MOST_PLANES = 3

# A plane is added if it cuts the misfit by 30%, and is removed again unless it cuts it by 20%.
# The gap keeps the number from changing at every fit.
_MISFIT_TO_ADD, _MISFIT_TO_REMOVE = 0.7, 0.8
# Likewise for the smallest plane's share of the array.
_SHARE_TO_ADD, _SHARE_TO_REMOVE = 0.1, 0.05
# A plane is split into two of this share each, turned east and west by this slope [rad]. They are
# over half, since each gets less light than the whole did.
_SPLIT_SHARE, _SPLIT_SLOPE = 0.55, 0.5
# The odds against a mount that is not fixed, by the site's capacity [kW]. Nearly all roofs are
# fixed, while a solar farm may as well have trackers as not.
_CAPACITIES_KW, _ODDS_AGAINST = (20, 1000), (200, 1)
# Dual-axis trackers and vertical rows are rare at any size, which multiplies those odds. Since bins
# err together, their misfit must also be lower by the share that a further plane's must.
_RARE_KINDS, _RARE_ODDS = (DUAL_AXIS, VERTICAL), 10
# A tracker that backtracks catches all the beam that falls on its ground. Behind clipping it thus
# looks just like a flat plane of the ground's size, and only the ratio of the modules' power to the
# clipping level tells them apart. These are a usual high ratio, and the deviation of its log.
_USUAL_DC_AC_RATIO, _LOG_DC_AC_SD = 1.4, 0.25
# Refining takes far longer than a first look, and seldom cuts the misfit by more than this factor.
_GAIN_OF_REFINING = 2.5
# A first look tries these sizes, as multiples of the highest output.
_TRIED_SIZES = np.geomspace(0.8, 2, 12)


def fit_layout(problem: Problem, start: Layout, most_planes: int) -> Layout:
    """Refine `start`. Unless the planes were given, also try other mounts and numbers of planes."""
    if problem.prior.planes_given:
        return refine_layout(problem, start)[0]
    best, misfit = _best_on_same_mount(problem, start, most_planes)
    cost = _cost(problem, best, misfit)
    for kind in MOUNT_KINDS:
        # A light sensor has one face.
        if kind == best.mount_kind or (kind == VERTICAL and not problem.prior.is_array):
            continue
        if _rarity(problem, kind) >= cost:
            continue
        other, misfit = _first_look(problem, kind, best)
        # The usual fixed plane may be far from the real ones, so its first misfit says little.
        if kind == FIXED or _cost(problem, other, misfit / _GAIN_OF_REFINING) < cost:
            other, misfit = _best_on_same_mount(problem, other, most_planes)
            if (other_cost := _cost(problem, other, misfit)) < cost:
                best, cost = other, other_cost
    return best


def _cost(problem: Problem, layout: Layout, misfit: float) -> float:
    """The misfit, plus twice the log of the odds against such a mount and such a DC/AC ratio."""
    kind, dc_ac_ratio = layout.mount_kind, layout.nameplate / problem.limit
    cost = (misfit / _MISFIT_TO_ADD if kind in _RARE_KINDS else misfit) + _rarity(problem, kind)
    if dc_ac_ratio > _USUAL_DC_AC_RATIO:
        cost += (np.log(dc_ac_ratio / _USUAL_DC_AC_RATIO) / _LOG_DC_AC_SD) ** 2
    return float(cost)


def _rarity(problem: Problem, kind: str) -> float:
    """Twice the log of the odds against a kind of mount."""
    if kind == FIXED:
        return 0.0
    log_capacity = np.log(problem.prior.capacity_kw)
    log_odds = np.interp(log_capacity, np.log(_CAPACITIES_KW), np.log(_ODDS_AGAINST))
    return 2 * float(log_odds + (np.log(_RARE_ODDS) if kind in _RARE_KINDS else 0))


def _best_on_same_mount(problem: Problem, start: Layout, most_planes: int) -> tuple[Layout, float]:
    """The layout, and its misfit. Only fixed planes are split and merged."""
    best, misfit = refine_layout(problem, start)
    if best.mount_kind != FIXED:
        return best, misfit
    if len(best.sizes) > 1:
        fewer, misfit_of_fewer = refine_layout(problem, _merge_smallest(best))
        gains_little = misfit > _MISFIT_TO_REMOVE * misfit_of_fewer
        if gains_little or _smallest_share(best) < _SHARE_TO_REMOVE:
            return fewer, misfit_of_fewer
    if len(best.sizes) < most_planes:
        more, misfit_of_more = refine_layout(problem, _split_largest(best))
        if misfit_of_more < _MISFIT_TO_ADD * misfit and _smallest_share(more) > _SHARE_TO_ADD:
            return more, misfit_of_more
    return best, misfit


def _first_look(problem: Problem, kind: str, so_far: Layout) -> tuple[Layout, float]:
    """The usual layout on a kind of mount, with only its size fitted, and its misfit."""
    usual = usual_layout(problem.prior, kind)
    usual = replace(usual, latitude=so_far.latitude, longitude=so_far.longitude)
    output = usual.output(problem.sun_of(usual))
    factors = _TRIED_SIZES * problem.measured.output.max() / (output.max() or 1.0)
    misfits = misfits_of(problem, np.outer(factors, output))
    return replace(usual, sizes=factors[misfits.argmin()] * usual.sizes), float(misfits.min())


def _smallest_share(layout: Layout) -> float:
    return float(layout.sizes.min() / layout.sizes.sum())


def _split_largest(layout: Layout) -> Layout:
    largest = int(layout.sizes.argmax())
    order, halves = np.append(np.arange(len(layout.sizes)), largest), [largest, -1]
    sizes, east = layout.sizes[order], layout.slopes_east[order]
    sizes[halves] *= _SPLIT_SHARE
    east[halves] += _SPLIT_SLOPE, -_SPLIT_SLOPE
    return replace(layout, sizes=sizes, slopes_east=east, slopes_north=layout.slopes_north[order])


def _merge_smallest(layout: Layout) -> Layout:
    order = np.argsort(layout.sizes)
    pair, rest = order[:2], order[2:]
    east, north = (
        np.append(slopes[rest], np.average(slopes[pair], weights=layout.sizes[pair]))
        for slopes in (layout.slopes_east, layout.slopes_north)
    )
    sizes = np.append(layout.sizes[rest], layout.sizes[pair].sum())
    return replace(layout, sizes=sizes, slopes_east=east, slopes_north=north)

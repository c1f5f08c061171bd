"""Curves as the kernels see them: what is left to buy once every minimum is paid."""

import numpy as np

from distsolve.kernels.costs import BARE_CAP, CAP_WEIGHT, FLOOR, LEVEL_CAP, ROOM, Costs
from distsolve.kernels.elementary import STEEPEST
from distsolve.model.arrays import Floats
from distsolve.model.curves import Curves

FLOOR_REACHED = 34.0  # once the removable risk is exp(-34) of the floor, a double cannot tell them apart


def scale_and_growth(curves: Curves) -> tuple[Floats, Floats]:
    """The cost of a bare level, past the minimum spend. The scale is NaN for what cannot be bought."""
    growth = 1 / curves.column("kappa")
    alpha = curves.column("alpha")
    scale = (alpha if curves.min_spend is None else alpha + curves.min_spend) * growth
    if curves.rate is not None:
        scale = np.where(np.isnan(curves.rate), scale, 1 / curves.rate)
    return scale, np.fmax(growth, 0.0, out=growth)


def room_above_minimum(curves: Curves) -> Floats:
    return np.maximum(curves.most_spend() - curves.column("min_spend"), 0.0)


def bare_level_for(scale: Floats, growth: Floats, spend: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.where(growth > 0, np.log1p(growth * (spend / scale)) / growth, spend / scale)


def base_level(curves: Curves) -> Floats:
    """The level that each minimum spend buys; empty if there are none."""
    return np.zeros(0) if curves.min_spend is None else curves.level(curves.min_spend)


def costs_of(curves: Curves) -> Costs:
    scale, growth = scale_and_growth(curves)
    if curves.floor is None and curves.max_spend is None and not np.isnan(scale.sum()):
        return Costs(scale, growth, np.zeros((0, 5)))
    rules = np.full((curves.size, 5), np.inf)
    rules[:, FLOOR], rules[:, ROOM] = 0.0, room_above_minimum(curves)
    scale[np.isnan(scale)] = 1.0
    rows = np.flatnonzero((rules[:, ROOM] < np.inf) | (curves.column("floor") > 0))
    floor = curves.column("floor")[rows]
    if curves.min_spend is not None:  # what the minimum removes leaves the floor a larger part of the rest
        removable = (1 - floor) * np.exp(-curves.bare_level(curves.min_spend)[rows])
        floor = np.divide(floor, floor + removable, out=np.zeros(len(rows)), where=floor > 0)
    with np.errstate(divide="ignore"):
        cap = bare_level_for(scale[rows], growth[rows], rules[rows, ROOM])
        cap = np.minimum(cap, STEEPEST / growth[rows])
        cap = np.clip(np.log1p(-floor) - np.log(floor) + FLOOR_REACHED, 0.0, cap)
        floor = np.where(cap > 0, floor, 0.0)
        level = np.where(cap > 0, -np.logaddexp(np.log(floor), np.log1p(-floor) - cap), 0.0)
    rules[rows, FLOOR], rules[rows, BARE_CAP], rules[rows, LEVEL_CAP] = floor, cap, level
    rules[rows, CAP_WEIGHT] = scale[rows] * np.exp(growth[rows] * cap + (cap - level)) / (1 - floor)
    return Costs(scale, growth, rules)

"""The cut pool, and the curve that the master draws through it.

Each cut touches its city's curve at a knot (depth, spend, weight). The master does not take the highest
cut, which would ignore the curve's bend. It joins neighbouring knots by a convex spline that lies above
both cuts, and continues past the last as an exponential. The bound never rests on this model.
"""

import math
from typing import NamedTuple

from distsolve.kernels import answers
from distsolve.kernels.compiling import inlined, inner, kernel, spliced
from distsolve.kernels.elementary import clip, larger, smaller
from distsolve.kernels.survey import SKETCH_DEPTHS
from distsolve.model.arrays import Floats, Offsets

KNOTS = 6  # a city keeps no more than this
VERTICES = 2 + 2 * KNOTS
DEPTH, SPEND, WEIGHT, ERROR = range(4)  # columns of a knot; a vertex has the first three


class Pool(NamedTuple):
    first_weight: Floats  # per city: a slope at depth zero
    deepest: Floats
    least_growth: Floats  # among its protections
    growth: Floats  # of the tail
    exact: Offsets  # 1 where the tail alone is the city's curve
    knot_count: Offsets
    knots: Floats  # [city, knot, column], rising; a sketched knot has infinite error
    vertex_count: Offsets
    vertices: Floats  # [city, vertex, column]; weight is linear in depth between them


@inlined
def _position(depth: float, weight: float, other: Floats) -> float:
    """Positive if the point lies past a knot. Either coordinate may be level, so both count."""
    return depth - other[DEPTH] + (weight - other[WEIGHT]) / larger(weight, other[WEIGHT])


@inlined
def _is_sheer(depth: float, spend: float, weight: float) -> bool:
    """Whether the curve has all but turned vertical here, as it does at a cap or close to a floor."""
    return weight * depth > 1e4 * spend


@inlined
def _move(knots: Floats, source: int, target: int) -> None:
    for column in range(4):
        knots[target, column] = knots[source, column]


@inner
def _insert(
    knots: Floats, count: int, depth: float, spend: float, weight: float, error: float, deepest: float
) -> int:
    """Add a knot, dropping those that it contradicts or outdoes, and the farthest if there is no room."""
    kept = 0
    for k in range(count):
        old = knots[k]
        above_new = old[SPEND] - spend - weight * (old[DEPTH] - depth)
        above_old = spend - old[SPEND] - old[WEIGHT] * (depth - old[DEPTH])
        allowed = 2.0 * error
        twins = abs(_position(depth, weight, old)) < 1e-11 or smaller(depth, old[DEPTH]) >= deepest
        outdone = old[ERROR] > 2.0 * error and above_new + above_old < old[ERROR]
        if not (smaller(above_new, above_old) < -allowed or outdone or twins):
            _move(knots, k, kept)
            kept += 1
    if kept == KNOTS:
        kept -= 1
        if _position(depth, weight, knots[0]) > -_position(depth, weight, knots[kept]):
            for k in range(kept):
                _move(knots, k + 1, k)
    at = kept
    while at > 0 and _position(depth, weight, knots[at - 1]) < 0.0:
        _move(knots, at - 1, at)
        at -= 1
    knots[at, DEPTH], knots[at, SPEND], knots[at, WEIGHT], knots[at, ERROR] = depth, spend, weight, error
    return kept + 1


@inlined
def _set(vertices: Floats, v: int, depth: float, spend: float, weight: float) -> None:
    vertices[v, DEPTH], vertices[v, SPEND], vertices[v, WEIGHT] = depth, spend, weight


@inner
def _join(pool: Pool, i: int) -> int:
    """Join the knots. Where two cuts cross, the weight is the mean slope between them, which fits both.

    Returns a knot so inexact that it pulls the spline off a better one, or -1.
    """
    vertices, depth, spend, weight = pool.vertices[i], 0.0, 0.0, pool.first_weight[i]
    _set(vertices, 0, 0.0, 0.0, 0.0)
    _set(vertices, 1, 0.0, 0.0, weight if weight < math.inf else 0.0)
    count, worst = 2, -1
    for k in range(pool.knot_count[i]):
        knot = pool.knots[i, k]
        end, top = clip(knot[DEPTH], depth, pool.deepest[i]), larger(knot[WEIGHT], weight)
        span = end - depth
        if span > 0.0 and top > weight:
            mean = clip((knot[SPEND] - spend) / span, weight, top)
            if end == pool.deepest[i] and _is_sheer(end, knot[SPEND], top):
                top = (
                    2.0 * mean - weight + 1e-9 * mean
                )  # at its end, any weight from the last slope up is true
            after = span * ((mean - weight) / (top - weight))
            spend += (span - after) * 0.5 * (weight + mean)
            _set(vertices, count, larger(end - after, depth), spend, mean)
            count, span, weight = count + 1, after, mean
        depth, spend, weight = end, spend + span * 0.5 * (weight + top), top
        _set(vertices, count, depth, spend, weight)
        count += 1
        if worst >= 0 and 4.0 * knot[ERROR] < smaller(abs(spend - knot[SPEND]), pool.knots[i, worst, ERROR]):
            return worst
        worst = k if worst < 0 or knot[ERROR] > pool.knots[i, worst, ERROR] else worst
    pool.vertex_count[i] = count
    return -1


@spliced
def _draw(pool: Pool, i: int) -> None:
    while True:
        misleading = _join(pool, i)
        if misleading < 0:
            return
        pool.knot_count[i] -= 1
        for k in range(misleading, pool.knot_count[i]):
            _move(pool.knots[i], k + 1, k)


@inner
def _tail_growth(pool: Pool, i: int) -> float:
    """The growth of the weight into the last knot, from the nearest one that is clear of their errors.

    It is kept low: a tail that is too flat draws the next knot far out, but one too steep hardly moves it.
    """
    last = pool.knots[i, pool.knot_count[i] - 1]
    depth, weight = 0.0, pool.first_weight[i]
    for k in range(pool.knot_count[i] - 2, -1, -1):
        knot = pool.knots[i, k]
        span = last[DEPTH] - knot[DEPTH]
        if span > 1e-9 and span * span * last[WEIGHT] > 10.0 * (last[ERROR] + knot[ERROR]):
            depth, weight = knot[DEPTH], knot[WEIGHT]
            break
    return clip(
        math.log(last[WEIGHT] / weight) / larger(last[DEPTH] - depth, 1e-9), 0.0, 0.4 + pool.least_growth[i]
    )


@kernel
def learn(pool: Pool, cuts: Floats, accuracy: float, sketch: Floats) -> None:
    """Take in a round's cuts or the first sketch, if given, and draw each city that has no vertices then."""
    for i in range(len(sketch)):
        depth, spend, weight, count = 0.0, 0.0, pool.first_weight[i], 0
        for k, next_depth in enumerate(SKETCH_DEPTHS):
            if not pool.exact[i] and next_depth < pool.deepest[i]:
                top = larger(sketch[i, k], weight)
                depth, spend, weight = next_depth, spend + (next_depth - depth) * 0.5 * (weight + top), top
                _set(pool.knots[i], k, depth, spend, weight)
                pool.knots[i, k, ERROR], count = math.inf, k + 1
        pool.knot_count[i], pool.vertex_count[i] = count, 0
    for i in range(len(cuts)):
        for which in (answers.PROVING, answers.PLANNED):
            cut = cuts[i, which]
            depth, spend, weight = larger(cut[answers.DEPTH], 0.0), cut[answers.SPEND], cut[answers.WEIGHT]
            unsolved = (
                spend == 0.0 and cut[answers.INTERCEPT] < -1e-3 * weight * pool.deepest[i]
            )  # touches nowhere
            if pool.exact[i] or not (depth > 0.0 or weight > pool.first_weight[i]) or unsolved:
                continue
            error = abs(spend - cut[answers.INTERCEPT] - weight * depth)
            if not error < math.inf:
                continue
            if _is_sheer(depth, spend, weight):  # its weight says little, and the cut's value even less
                depth, error = pool.deepest[i] if depth > pool.deepest[i] - 3.0 * accuracy else depth, 0.0
            elif error < 0.1 * spend:  # the cut is the more accurate of the two
                spend -= error
            weight = larger(weight, pool.first_weight[i])
            error = larger(error, 0.1 * accuracy * smaller(weight, 1e3 * spend / larger(depth, 1e-300)))
            error += 1e-14 * (spend + weight * depth)
            pool.knot_count[i] = _insert(
                pool.knots[i], pool.knot_count[i], depth, spend, weight, error, pool.deepest[i]
            )
            pool.vertex_count[i] = 0
    for i in range(len(pool.vertex_count)):
        if pool.vertex_count[i] == 0:
            _draw(pool, i)
            known = pool.knot_count[i] > 0 and pool.knots[i, 0, ERROR] < math.inf
            pool.growth[i] = _tail_growth(pool, i) if known else pool.least_growth[i]

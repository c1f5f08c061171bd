"""Come down to a problem's price in strides, and stop short where money is as good as free.

Against caps and floors a lower price buys nothing more, and its multipliers would drown the spends.
"""

import math

from distsolve.methods.cuts.master.price_search import MasterSolution, PriceSearch
from distsolve.methods.cuts.master.state import MasterState
from distsolve.methods.cuts.presolve import Presolved
from distsolve.methods.cuts.reach import too_cheap
from distsolve.methods.shards import Halted
from distsolve.model.arrays import Floats

LEAST_PRICE_STRIDE = 1.0  # in log-price: a price that is as good as zero need be no more exact
MOST_PRICE_STRIDE = 5.0  # after a longer one, the last solution may be too far away to start from
MOST_RESTARTS, RESTART_EASING = 3, 10.0  # three such easings use up the margin in SATURATING
RESTART_ACCURACY = 1e-7  # close to a floor, a rough solution is a bad start for the next stride
MOST_PRICED_DEPTH = 3000.0  # a loss over a price and a marginal cost, all doubles, has a smaller logarithm


def solve_at_price(
    state: MasterState,
    presolved: Presolved,
    search: PriceSearch,
    free: float,
    distance: float,
    option_spend: Floats,
    halted: Halted,
) -> MasterSolution:
    """Money is free once one more level is worth `free` times all that is in play."""
    model = state.model
    typical = float(max(model.unit.max(), presolved.options.scale.max(initial=0.0)))

    def price_at(leverage: float) -> float:
        """The log-price at which one more level is worth this many times the money in play."""
        money = typical + float(model.spend.sum() + model.limited_spend.sum() + option_spend.sum())
        return max(presolved.log_price, presolved.log_attack - state.depth - math.log(leverage * money))

    log_price, restarts = price_at(free), 0
    if log_price > presolved.log_price:
        log_price = max(log_price, (model.log_price[0] if state.steps else price_at(1.0)) - MOST_PRICE_STRIDE)
    while True:
        distance = max(distance, min(abs(log_price - model.log_price[0]), 1.0))
        model.log_price[0] = log_price
        solved = state.solve(search, distance, option_spend, halted)
        if not (abs(solved.depth) < MOST_PRICED_DEPTH and solved.multiplier < math.inf):
            # It diverged. Start cold, solve more closely, and stop sooner.
            if (restarts := restarts + 1) > MOST_RESTARTS:
                raise too_cheap(presolved)
            state.clear()
            option_spend[:], free, distance = 0.0, free / RESTART_EASING, 1.0
            search = search._replace(accuracy=min(search.accuracy, RESTART_ACCURACY))
            log_price = price_at(1.0)
            continue
        lower = price_at(free)
        near = lower > presolved.log_price and lower > log_price - LEAST_PRICE_STRIDE
        if log_price == presolved.log_price or near or halted():
            return solved
        log_price = max(lower, log_price - MOST_PRICE_STRIDE)

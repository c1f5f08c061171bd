"""What a pass is given, and its room to work in."""

from typing import Annotated, NamedTuple

import numpy as np

from distsolve.methods.projects.city.layout import Portfolio
from distsolve.model.arrays import FloatCube, Floats, FloatTable, Offsets
from distsolve.model.projects import Schedule

BARE = -1  # in place of a row


class Limits(NamedTuple):
    """A node of the search."""

    first: Schedule  # per row: its window
    last: Schedule
    cap: Floats  # per state, on damage
    held: FloatCube  # the stakes, after the loose projects that are surely built
    hope: FloatTable  # [holder, state]: the least part of the damage that other loose projects might leave


class Prices(NamedTuple):
    weight: Floats  # per state
    money: Floats  # per period
    # A tangent's, or empty. Both are per unit of the state's weight.
    share: FloatCube  # [holder, state, slot]: what the stake counts for
    kink: FloatCube  # [holder, state, slot]: u, or infinity


class Workspace(NamedTuple):
    price: Floats  # per period, in the city at hand
    values: Floats  # by digit
    totals: Floats  # by combination, like the next four
    known: Floats
    built: Annotated[Offsets, 2]  # [combination, period]: the mask of joint rows
    bits: Annotated[Offsets, 2]  # [combination, choice]: its row's bit
    parts: Annotated[Offsets, 2]  # [combination, choice]: its part of the combination's number
    sheltered: FloatCube  # [holder of the patch, state, slot]
    bare: FloatTable  # [holder of the patch, period]
    without: Floats  # per period, like the next
    within: Floats
    credit: Floats  # per state
    covered_by: Offsets  # per holder: the last row that was seen to cover it
    work: Offsets  # one number: about the nanoseconds that have gone on combinations and knapsacks

    @classmethod
    def of(cls, portfolio: Portfolio) -> "Workspace":
        periods, (holders, states, slots) = portfolio.periods, portfolio.stake.shape
        combinations, patch = int(portfolio.combinations.max()), int(np.diff(portfolio.patch_offsets).max())
        joint = int((portfolio.last_joint - portfolio.first_joint).max())
        return cls(
            np.zeros(periods),
            np.zeros(1 + periods * int(np.diff(portfolio.choices).max(initial=0))),
            np.zeros(combinations),
            np.zeros(combinations),
            np.zeros((combinations, periods), np.int64),
            np.zeros((combinations, joint), np.int64),
            np.zeros((combinations, joint), np.int64),
            np.zeros((patch, states, slots)),
            np.zeros((patch, periods)),
            np.zeros(periods),
            np.zeros(periods),
            np.zeros(states),
            np.full(holders, BARE),
            np.zeros(1, np.int64),
        )

"""The ways to write a problem of projects as a linear programme. All have the same optimum."""

from typing import Literal, NamedTuple


class Form(NamedTuple):
    # None gives each asset the patterns of all its projects. A number gives each asset and threat a
    # probability chain, whose first layers are replaced by up to that many patterns.
    chain_after: int | None = None
    tangents: bool = False  # of exp, under each chain
    attack: Literal["ladder", "greatest", "logarithm"] = "ladder"  # see attack.py
    cumulative: bool = False  # a variable says that a project is built by a period, not in it
    carried: bool = False  # a variable for the money that each period leaves, not a row for all spent so far
    whole: bool = False  # variables that come out whole anyway are declared so

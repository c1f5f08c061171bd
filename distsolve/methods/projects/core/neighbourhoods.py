"""Parts of a large core to search around the incumbent, where a dive would have to settle all of it."""

import numpy as np

from distsolve.methods.projects.core.model import NOTHING, Core
from distsolve.model.arrays import Floats, Offsets, owners, reduce_groups, spans
from distsolve.model.projects import Schedule

SEEDS = 8  # contested projects in each neighbourhood
COLUMNS = 120  # with the projects that share a term with them: a search of so many takes milliseconds
CONTESTED = 0.2  # of the choices: those that the incumbent could leave at the least penalty


def some_projects(core: Core, penalty: Floats, plan: Schedule, random: np.random.Generator) -> Offsets:
    """By their places in the catalogue. `penalty` is the root's."""
    taken, count = core.columns_of(plan), max(COLUMNS // (core.periods + 1), 2 * SEEDS)
    regret = reduce_groups(np.minimum, np.where(taken, np.inf, penalty), core.choices)
    regret -= reduce_groups(np.add, np.where(taken & (penalty < np.inf), penalty, 0.0), core.choices)
    contested = np.argsort(regret, kind="stable")[: max(int(CONTESTED * len(regret)), count)]
    contested = random.permutation(contested)
    terms, choice = core.terms, core.choice[core.terms.event // core.periods]
    layers = random.permutation(np.flatnonzero(np.isin(choice, contested[:SEEDS])))
    shared = owners(terms.layers)[layers[np.unique(choice[layers], return_index=True)[1]]]
    beside = choice[spans(terms.layers[shared], terms.layers[shared + 1])[1]]
    is_built = reduce_groups(np.add, (taken & (core.event != NOTHING)).astype(float), core.choices) > 0
    beside = beside[is_built[beside] | np.isin(beside, contested)]
    chosen = list(dict.fromkeys([*contested[:SEEDS], *beside, *contested[:count]]))[:count]
    return core.project[np.isin(core.choice, chosen)]

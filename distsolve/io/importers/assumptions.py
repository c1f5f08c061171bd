"""What a problem needs and FEMA does not publish. The command line reads its defaults here, without NumPy."""

from typing import NamedTuple


class Assumptions(NamedTuple):
    """Each cost is a protection's alpha, as a fraction of the building value that it covers."""

    attack_probability: float = 0.001
    asset_cost: float = 0.0002
    county_cost: float = 0.0001
    state_cost: float = 0.00005
    hazard_cost: float = 0.0002
    kappa: float = 1.0
